//! A table with a row for each place. GTFS's `stops.txt` is one.

use std::rc::Rc;

use super::cells::Cells;
use super::columns::Columns;
use super::error::{Location, PlacesError};
use super::geometry::is_wkt;
use super::layer::{Layer, Record};
use super::names::ColumnName;
use crate::formats::fields::coordinate;
use crate::formats::fields::table::{self, TableStart};
use crate::formats::fields::text::quoted;

const SAMPLE_ROWS: usize = 50;

pub(super) fn read(text: &str, layer: &mut Layer) -> Result<(), PlacesError> {
    let (header, columns) = find_header(text).ok_or(PlacesError::NoHeader)?;
    let columns = Rc::new(columns);
    let mut rows = header.rows(text.as_bytes());
    rows.next_row()?;

    while let Some(row) = rows.next_row()? {
        let location = Location::Line(row.line);
        let cells = row.cells();
        // A row with coordinates is a POI, even if its id begins with `#`.
        let has_numbers = table::count_numbers(&cells) >= 2;
        if cells == header.cells {
            continue;
        }
        let record = Record {
            location,
            columns: columns.clone(),
            cells: cells.iter().collect(),
            own_id: None,
            geometry: None,
        };
        let has_geometry = || matches!(record.combined_geometry(), Ok(Some(_)));
        if row.is_comment() && !has_numbers && !has_geometry() {
            continue;
        }
        if row.is_wider_than(header.cells.len()) {
            return Err(PlacesError::TooManyCells(location));
        }
        // GTFS needs no position for the nodes and boarding areas within a station.
        if matches!(record.text_of("location_type"), "3" | "4" | "3.0" | "4.0")
            && !record.has_place()
        {
            layer.leave_out(location);
        } else {
            layer.add(record)?;
        }
    }

    if let Some((last, others)) = layer.records.split_last()
        && is_total(last, others)
    {
        return Err(PlacesError::Total(last.location));
    }
    note_guessed_order(&columns, layer);
    Ok(())
}

/// A title can mention latitude and longitude too, so a line that also names the
/// POIs is preferred.
fn find_header(text: &str) -> Option<(TableStart, Columns)> {
    let mut fallback = None;
    for start in table::starts(text.as_bytes()).chain(lone_column(text)) {
        let names = Vec::from_iter(start.cells.iter().map(|name| ColumnName::new(name)));
        let by_name = Columns::new(names.clone(), &[]);
        if !by_name.has_usual_place() && by_name.combined.is_none() {
            continue;
        }
        let sample = sample(&start, text);
        let columns = Columns::new(names, &sample.iter().collect::<Vec<_>>());
        let is_named = columns.id.or(columns.name).is_some();
        if columns.has_usual_place() && is_named {
            return Some((start, columns));
        }
        let lat = columns
            .column_of("lat")
            .filter(|_| columns.has_usual_place());
        let has_digits = |cells: &Cells| {
            lat.is_some_and(|lat| cells.get(lat).text.contains(|c: char| c.is_ascii_digit()))
        };
        let is_borne_out = sample.is_empty()
            || sample.iter().any(has_digits)
            || columns.combined.is_some()
            || columns.column_of("polygon").is_some();
        // Spaces part the words of a title, and the two numbers of a position.
        let is_plain = start.separator != b' ' || columns.has_usual_place();
        if fallback.is_none() && is_borne_out && is_plain {
            fallback = Some((start, columns));
        }
    }
    fallback
}

/// A table may have nothing but its geometries.
fn lone_column(text: &str) -> Option<TableStart> {
    let name = text.lines().next()?.trim().trim_matches('"');
    (!name.contains([',', ';', ' '])).then(|| TableStart {
        offset: 0,
        line: 1,
        separator: b'\t',
        cells: vec![name.to_owned()],
    })
}

fn sample(header: &TableStart, text: &str) -> Vec<Cells> {
    let mut rows = header.rows(text.as_bytes());
    let rows = std::iter::from_fn(|| Some(rows.next_row().ok()??.cells().iter().collect()));
    rows.skip(1).take(SAMPLE_ROWS).collect()
}

fn note_guessed_order(columns: &Columns, layer: &mut Layer) {
    let Some(combined) = columns.combined.filter(|it| it.order.is_none()) else {
        return;
    };
    let is_bare_pair = |record: &Record| {
        let cell = record.cells.get(combined.column).text;
        !cell.starts_with('{') && !is_wkt(cell) && !cell.is_empty()
    };
    if !columns.has_usual_place() && layer.records.iter().any(is_bare_pair) {
        let name = quoted(&columns.names[combined.column].header.name);
        layer.notes.push(format!(
            "{name} is read as latitude, then longitude; if it is not, name it lon_lat"
        ));
    }
}

/// Whether `record` is a spreadsheet's total, which can be a valid position.
fn is_total(record: &Record, others: &[Record]) -> bool {
    let is_sum = |key: &str| {
        let value = |record: &Record| coordinate::number(record.text_of(key));
        let sum: f64 = others.iter().filter_map(value).sum();
        value(record).is_some_and(|total| (total - sum).abs() < 1e-6)
    };
    others.len() > 1 && is_sum("lat") && is_sum("lon")
}
