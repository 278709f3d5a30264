//! CSV, TSV and their kin, GeoLife's `.plt` among them.

use std::borrow::Cow;

use super::files::Text;
use super::mapping::{ColumnMapping, PositionColumns};
use super::sample::{SAMPLE_ROWS, Sample};
use super::{Collector, Options, Skip, TraceError};
use crate::formats::fields::coordinate;
use crate::formats::fields::table::{self, Rows, TableStart};

const GEOLIFE_TITLE_LINES: u64 = 6;

struct Plan {
    start: TableStart,
    has_header: bool,
    mapping: ColumnMapping,
}

pub fn read(mut text: Text, collector: &mut Collector) -> Result<(), TraceError> {
    let Some(Plan {
        start,
        has_header,
        mapping,
    }) = text.study(|head| plan(head, collector.options))?
    else {
        return Ok(());
    };
    mapping.notes.iter().for_each(|note| collector.note(note));
    let mut rows = Rows::new(text.into_reader(start.offset), start.separator, start.line);
    if has_header {
        rows.next_row().map_err(TraceError::Unreadable)?;
    }
    let western = std::cell::Cell::new(false);
    while let Some(row) = rows.next_row().map_err(TraceError::Unreadable)? {
        let cell = |column| {
            let cell = row.cell(column);
            western.set(
                western.get()
                    || (matches!(cell, Cow::Owned(_)) && Some(column) == mapping.device()),
            );
            cell
        };
        let outcome = if row.is_wider_than(start.cells.len()) {
            Err(Skip::Because(
                "it has more cells than the header: quote any cell that holds the separator",
            ))
        } else {
            mapping.read(cell, collector)?
        };
        // Files that were joined repeat their header.
        if let Err(skip) = outcome
            && !row.is_comment()
            && !(has_header && row.cell(1) == start.cells[1] && row.cells() == start.cells)
        {
            collector.skip(row.line, &skip);
        }
    }
    if western.get() {
        collector.note_western();
    }
    Ok(())
}

/// `None` for a GeoLife file without rows.
fn plan(head: &[u8], options: &Options) -> Result<Option<Plan>, TraceError> {
    if head
        .get(..18)
        .is_some_and(|title| title.eq_ignore_ascii_case(b"Geolife trajectory"))
    {
        return geolife(head);
    }
    let (start, has_header) = find_start(head, options)?;
    let table = sample(head, &start, has_header);
    let mut mapping = ColumnMapping::find(&table, options)?;
    if mapping.times.needs_order(&table) {
        let mut rows = Rows::new(&head[start.offset..], start.separator, start.line);
        let mut dates = Vec::<(u64, String)>::new();
        while let Ok(Some(row)) = rows.next_row() {
            let text = mapping.times.text(&|column| row.cell(column));
            // Rows of one day mostly begin alike, and one of them is enough.
            if dates.last().is_none_or(|(_, last)| {
                last.get(..11).is_none() || last.get(..11) != text.get(..11)
            }) {
                dates.push((row.line, text.into_owned()));
            }
        }
        mapping.times.settle_order(dates.into_iter())?;
    }
    Ok(Some(Plan {
        start,
        has_header,
        mapping,
    }))
}

fn geolife(head: &[u8]) -> Result<Option<Plan>, TraceError> {
    let mut starts = table::starts(head);
    let Some(start) =
        starts.find(|start| start.line > GEOLIFE_TITLE_LINES && start.separator == b',')
    else {
        return Ok(None);
    };
    let names = ["lat", "lon", "", "", "", "date", "time"].map(str::to_owned);
    let columns = Options {
        date_column: Some("date".into()),
        time_column: Some("time".into()),
        ..Options::default()
    };
    let mapping = ColumnMapping::find(&Sample::named(&names), &columns)?;
    let mut plan = Plan {
        start: TableStart {
            cells: names.into(),
            ..start
        },
        has_header: false,
        mapping,
    };
    plan.mapping.notes.clear();
    Ok(Some(plan))
}

/// Finds the header below any titles, or else the first row of a table that has none.
fn find_start(head: &[u8], options: &Options) -> Result<(TableStart, bool), TraceError> {
    let (mut unproven, mut likeliest, mut first_row) = (None, None::<TableStart>, None);
    for start in table::starts(head) {
        let numbers = start
            .cells
            .iter()
            .filter(|cell| coordinate::number(cell).is_some())
            .count();
        if numbers >= 2
            && first_row.is_none()
            && !start.cells[0].starts_with('#')
            && start.cells.len() > 2
        {
            first_row = Some(start.clone());
        }
        if numbers < 2 && PositionColumns::find(&Sample::named(&start.cells), options).is_ok() {
            let table = sample(head, &start, true);
            let has_position = |place: PositionColumns| {
                let fitting = table
                    .rows
                    .iter()
                    .filter(|row| row.iter().skip(start.cells.len()).all(String::is_empty));
                fitting.into_iter().any(|row| {
                    place
                        .read(&|column| row.get(column).map_or("", String::as_str).into())
                        .is_ok()
                })
            };
            // A title may mention latitude and longitude too, but then no time.
            if ColumnMapping::find(&table, options).is_ok()
                && PositionColumns::find(&table, options).is_ok_and(has_position)
            {
                return Ok((start, true));
            }
            unproven.get_or_insert(start);
        } else if first_row.is_none()
            && start.separator != b' '
            && likeliest
                .as_ref()
                .is_none_or(|best| start.cells.len() >= best.cells.len())
        {
            likeliest = Some(start);
        }
    }
    let width = first_row.as_ref().map_or(0, |row| row.cells.len());
    let by_number = options
        .lat_column
        .as_ref()
        .is_some_and(|column| column.parse::<usize>().is_ok());
    let header = unproven
        .filter(|start| !by_number || first_row.as_ref().is_none_or(|row| start.line < row.line));
    let header = header.or(likeliest.filter(|start| start.cells.len() + 1 >= width));
    header.map(|start| (start, true)).or(first_row.map(|start| (start, false))).ok_or_else(|| {
        let problem = "it is not a table, JSON Lines, GPX or a capture: a table begins with a line like id,time,lat,lon";
        TraceError::Unreadable(problem.to_owned())
    })
}

fn sample(head: &[u8], start: &TableStart, has_header: bool) -> Sample {
    let unnamed = vec![String::new(); start.cells.len()];
    let mut table = Sample::named(if has_header { &start.cells } else { &unnamed });
    let mut rows = Rows::new(&head[start.offset..], start.separator, start.line);
    let cells = std::iter::from_fn(|| Some(rows.next_row().ok()??.cells()));
    table.rows = cells.skip(has_header.into()).take(SAMPLE_ROWS).collect();
    table
}
