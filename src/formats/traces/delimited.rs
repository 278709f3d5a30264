//! Reads CSV, TSV and other delimited tables, GeoLife's `.plt` among them.

use std::borrow::Cow;

use super::Options;
use super::collector::Collector;
use super::date_order::DatedLine;
use super::error::{Skip, TraceError};
use super::mapping::ColumnMapping;
use super::peekable_text::PeekableText;
use super::position_columns::PositionColumns;
use super::sample::{SAMPLE_ROWS, Sample, cells_of};
use super::time_columns::TimeColumns;
use crate::formats::fields::coordinate::{self, Axis};
use crate::formats::fields::table::{self, Row, Rows, TableStart};
use crate::formats::fields::timestamp::TimestampParts;

const GEOLIFE_TITLE: &[u8] = b"Geolife trajectory";
const GEOLIFE_TITLE_LINES: u64 = 6;
/// The length of a date like `03/04/2026`, with the space after it.
const DATE_BYTES: usize = 11;

/// Where a table begins in its file.
struct Table {
    start: TableStart,
    /// Whether the line at `start` is a header, and not the first row.
    has_header: bool,
}

pub(super) fn read(
    mut text: PeekableText,
    options: &Options,
    collector: &mut Collector,
) -> Result<(), TraceError> {
    let Some((table, mapping)) = text.analyse(|head| analyse(head, options))? else {
        return Ok(());
    };
    for note in &mapping.notes {
        collector.note(note);
    }
    let start = &table.start;
    let mut rows = Rows::new(text.into_reader(start.offset), start.separator, start.line);
    if table.has_header {
        rows.next_row()?;
    }
    let address = unquoted_address(&start.cells);
    let mut has_ids_in_windows_1252 = false;
    while let Some(row) = rows.next_row()? {
        let surplus = address.map_or(0, |_| row.width().saturating_sub(start.cells.len()));
        let is_shifted = |column| address.is_some_and(|address| column > address);
        let cells = |column| {
            row.cell(if is_shifted(column) {
                column + surplus
            } else {
                column
            })
        };
        let named_device;
        let fix = if row.is_wider_than(start.cells.len() + surplus) {
            Err(Skip::TooManyCells)
        } else {
            named_device = mapping.device(&cells);
            has_ids_in_windows_1252 |= matches!(named_device, Some(Cow::Owned(_)));
            let device = named_device.as_deref().unwrap_or(collector.default_device);
            mapping.fix(device, &cells)
        };
        // Only a row that fails is checked for these, which keeps the others
        // fast and lets an id begin with `#`.
        if fix.is_err() && (row.is_comment() || table.is_repeated_header(&row)) {
            continue;
        }
        collector.add_row(row.line, fix)?;
    }
    if has_ids_in_windows_1252 {
        collector.note_windows_1252();
    }
    Ok(())
}

/// Finds the table in the start of a file, and what its columns mean. `None`
/// for a GeoLife file without rows.
fn analyse(head: &[u8], options: &Options) -> Result<Option<(Table, ColumnMapping)>, TraceError> {
    let title = head.get(..GEOLIFE_TITLE.len()).unwrap_or_default();
    if title.eq_ignore_ascii_case(GEOLIFE_TITLE) {
        return analyse_geolife(head);
    }
    let table = Table::find(head, options)?;
    let sample = table.sample(head);
    let mut mapping = ColumnMapping::find(&sample, options)?;
    if mapping.time.needs_order(&sample) {
        let dates = table.dates(head, &mapping.time);
        mapping.time.infer_order(&dates)?;
    }
    Ok(Some((table, mapping)))
}

/// GeoLife's files have fixed columns, in UTC, and no header.
fn analyse_geolife(head: &[u8]) -> Result<Option<(Table, ColumnMapping)>, TraceError> {
    let is_row = |start: &TableStart| start.line > GEOLIFE_TITLE_LINES && start.separator == b',';
    let Some(mut start) = table::starts(head).find(is_row) else {
        return Ok(None);
    };
    let names = ["lat", "lon", "", "", "", "date", "time"];
    start.cells = names.map(str::to_owned).into();
    let options = Options {
        date_column: Some("date".into()),
        time_column: Some("time".into()),
        ..Options::default()
    };
    let mut mapping = ColumnMapping::find(&Sample::new(&start.cells, Vec::new()), &options)?;
    // The format is known, so nothing has been assumed.
    mapping.notes.clear();
    Ok(Some((Table::without_header(start), mapping)))
}

impl Table {
    fn with_header(start: TableStart) -> Self {
        Self {
            start,
            has_header: true,
        }
    }

    fn without_header(start: TableStart) -> Self {
        Self {
            start,
            has_header: false,
        }
    }

    /// Finds the header below any titles, or else the first row of a table that
    /// has no header.
    fn find(head: &[u8], options: &Options) -> Result<Self, TraceError> {
        // What to fall back on if no header yields a position. Even a wrong
        // guess lets a later error list the columns, or name a row's fault.
        let mut first_naming_coordinates: Option<TableStart> = None;
        let mut widest_above_rows: Option<TableStart> = None;
        let mut first_row: Option<TableStart> = None;

        for start in table::starts(head) {
            let values = start.cells.iter().filter(|it| is_value(it)).count();
            let has_numbers = values >= 2;
            let is_row = has_numbers && start.cells.len() > 2 && !start.cells[0].starts_with('#');
            if is_row && first_row.is_none() {
                first_row = Some(start);
            } else if !has_numbers && names_coordinates(&start, options) {
                let table = Self::with_header(start);
                if table.yields_a_position(head, options) {
                    return Ok(table);
                }
                first_naming_coordinates.get_or_insert(table.start);
            } else if first_row.is_none() && start.separator != b' ' {
                let width_to_beat = widest_above_rows
                    .as_ref()
                    .map_or(0, |best| best.cells.len());
                // Of equally wide lines the lowest wins, unless it looks like a row.
                if start.cells.len() >= width_to_beat + usize::from(values > 0) {
                    widest_above_rows = Some(start);
                }
            }
        }

        if let Some(start) = first_naming_coordinates {
            // Given the columns' numbers, any line "names" the coordinates, so
            // one that comes below a row is no header.
            let lat_column = options.lat_column.as_deref().unwrap_or_default();
            let is_by_number = lat_column.parse::<usize>().is_ok();
            let is_above_rows = first_row.as_ref().is_none_or(|row| start.line < row.line);
            if is_above_rows || !is_by_number {
                return Ok(Self::with_header(start));
            }
        }
        let row_width = first_row.as_ref().map_or(0, |row| row.cells.len());
        if let Some(start) = widest_above_rows
            && start.cells.len() + 1 >= row_width
        {
            return Ok(Self::with_header(start));
        }
        match first_row {
            Some(start) => Ok(Self::without_header(start)),
            None => Err(TraceError::unreadable(
                "it is not a table, JSON, GPX, KML, NMEA or a capture: \
                 a table begins with a line like id,time,lat,lon",
            )),
        }
    }

    /// Tells a real header from a title that mentions latitude and longitude:
    /// all the columns are found, and some row has a position in them.
    fn yields_a_position(&self, head: &[u8], options: &Options) -> bool {
        let sample = self.sample(head);
        if ColumnMapping::find(&sample, options).is_err() {
            return false;
        }
        let Ok(position) = PositionColumns::find(&sample, options) else {
            return false;
        };
        let width = self.start.cells.len();
        sample.rows.iter().any(|row| {
            let fits_header = row.iter().skip(width).all(String::is_empty);
            fits_header && position.read(&cells_of(row)).is_ok()
        })
    }

    fn sample(&self, head: &[u8]) -> Sample {
        let mut rows = self.start.rows(head);
        let all_rows = std::iter::from_fn(|| match rows.next_row() {
            Ok(Some(row)) => Some(row.cells()),
            Ok(None) | Err(_) => None,
        });
        let header_rows = usize::from(self.has_header);
        let first_rows = all_rows.skip(header_rows).take(SAMPLE_ROWS).collect();
        if self.has_header {
            Sample::new(&self.start.cells, first_rows)
        } else {
            Sample::new(&vec![String::new(); self.start.cells.len()], first_rows)
        }
    }

    /// The times in `head` by which to infer the order of day and month.
    fn dates(&self, head: &[u8], time: &TimeColumns) -> Vec<DatedLine> {
        let mut rows = self.start.rows(head);
        let mut dates: Vec<DatedLine> = Vec::new();
        while let Ok(Some(row)) = rows.next_row() {
            let text = time.text(&|column| row.cell(column));
            // The rows of one day mostly begin alike, and one is enough.
            let last_date = dates.last().and_then(|last| last.text.get(..DATE_BYTES));
            if last_date.is_none() || last_date != text.get(..DATE_BYTES) {
                dates.push(DatedLine {
                    line: row.line,
                    text: text.into_owned(),
                });
            }
        }
        dates
    }

    /// Files that were joined end to end repeat their header.
    fn is_repeated_header(&self, row: &Row) -> bool {
        let header = &self.start.cells;
        // Comparing one cell first saves collecting them all for most rows.
        self.has_header && row.cell(1) == header[1] && row.cells() == *header
    }
}

/// Traccar does not quote its addresses, so their commas shift the cells after them.
fn unquoted_address(header: &[String]) -> Option<usize> {
    let column_of = |name: &str| header.iter().position(|cell| cell == name);
    column_of("protocol")
        .and(column_of("fixTime"))
        .and(column_of("address"))
}

/// Whether a cell holds a number, a position or a time, as no column's name does.
fn is_value(cell: &str) -> bool {
    let is_instant = |parts: TimestampParts| parts.day.is_some() && parts.time_of_day.is_some();
    let is_degrees =
        |axis| cell.contains(['.', '°']) && coordinate::degrees(cell, axis, None).is_some();
    coordinate::number(cell).is_some()
        || is_degrees(Axis::Lat)
        || is_degrees(Axis::Lon)
        || coordinate::pair(cell, None).is_some()
        || TimestampParts::parse(cell).is_some_and(is_instant)
}

fn names_coordinates(start: &TableStart, options: &Options) -> bool {
    let header_only = Sample::new(&start.cells, Vec::new());
    PositionColumns::find(&header_only, options).is_ok()
}
