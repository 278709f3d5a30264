//! Finds the columns that hold the time, by their names and their values.

use super::recognised_unix;
use crate::formats::fields::coordinate;
use crate::formats::fields::header::Header;
use crate::formats::fields::timestamp::TimestampParts;
use crate::formats::traces::Options;
use crate::formats::traces::error::TraceError;
use crate::formats::traces::sample::{Candidate, Sample};

/// The names of the columns of a time that has one for each of its numbers.
const COMPONENTS: [&str; 6] = [
    "year yyyy yr",
    "month mon",
    "day dd",
    "hour hours hh hr",
    "minute minutes min",
    "second seconds sec ss",
];

/// What a column's values say about the time.
#[derive(Clone, Copy, PartialEq)]
enum Content {
    Instant,
    Date,
    TimeOfDay,
}

/// One or more columns whose cells, in this order, make up the time.
pub(super) fn time_columns(sample: &Sample, options: &Options) -> Result<Vec<usize>, TraceError> {
    let candidates = sample.candidates(Header::time_rank);
    let surest = |wanted: Content| {
        let holds_wanted =
            |candidate: &&Candidate| content(sample, candidate.column) == Some(wanted);
        candidates.iter().find(holds_wanted).copied()
    };

    // Where the user names one half of the time, the other is looked for.
    let mut date = sample.chosen("--date-column", options.date_column.as_deref())?;
    let mut time = sample.chosen("--time-column", options.time_column.as_deref())?;
    match (date, time) {
        (Some(_), None) => time = surest(Content::TimeOfDay).map(|found| found.column),
        (None, Some(time)) if content(sample, time) == Some(Content::TimeOfDay) => {
            date = surest(Content::Date).map(|found| found.column);
        }
        _ => {}
    }
    if date.is_some() || time.is_some() {
        return Ok(date.into_iter().chain(time).collect());
    }

    // A pair of columns is as sure as its less sure name, and loses a tie.
    let instant = surest(Content::Instant);
    if let Some(date) = surest(Content::Date)
        && let Some(time) = surest(Content::TimeOfDay)
        && instant.is_none_or(|instant| date.rank.max(time.rank) < instant.rank)
    {
        return Ok(vec![date.column, time.column]);
    }
    if let Some(instant) = instant {
        return Ok(vec![instant.column]);
    }
    if let Some(columns) = component_columns(sample) {
        return Ok(columns);
    }
    if let Some(column) = only_column_of_instants(sample) {
        return Ok(vec![column]);
    }

    // A column that only has the right name is still taken, so that its rows
    // can say what is wrong with them.
    let is_bare_date =
        |cell: &str| TimestampParts::parse(cell).is_some_and(|parts| parts.time_of_day.is_none());
    for candidate in &candidates {
        if !sample.mostly(candidate.column, is_bare_date) {
            return Ok(vec![candidate.column]);
        }
    }
    Err(sample.flag_error("no column holds the time of day: name it with --time-column"))
}

/// Columns for the year, month, day, hour, minute and perhaps the second.
fn component_columns(sample: &Sample) -> Option<Vec<usize>> {
    let columns: Vec<usize> = COMPONENTS
        .iter()
        .map_while(|names| sample.find(|header| header.is(names)))
        .collect();
    (columns.len() >= 5).then_some(columns)
}

/// The column, of any name, that holds dates with times, if there is just one.
fn only_column_of_instants(sample: &Sample) -> Option<usize> {
    let is_instant = |cell: &str| {
        TimestampParts::parse(cell)
            .is_some_and(|parts| parts.day.is_some() && parts.time_of_day.is_some())
    };
    let columns: Vec<usize> = (0..sample.headers.len())
        .filter(|&column| !sample.headers[column].has("eta") && sample.mostly(column, is_instant))
        .collect();
    match columns[..] {
        [only] => Some(only),
        _ => None,
    }
}

/// What most of a column's values are.
fn content(sample: &Sample, column: usize) -> Option<Content> {
    let header = &sample.headers[column];
    let named_time_of_day = header.has("time zeit uhrzeit hora heure ora tijd clock utc")
        && !header.has("date datum fecha");
    let mostly_is = |content: &Content| {
        sample.mostly(column, |cell| {
            cell_content(cell, named_time_of_day) == Some(*content)
        })
    };
    let content = [Content::Instant, Content::Date, Content::TimeOfDay]
        .into_iter()
        .find(mostly_is)?;
    // Spreadsheets and databases add a midnight to a date.
    let mut times = sample
        .values(column)
        .filter(|cell| cell_content(cell, named_time_of_day).is_some());
    if times.all(|cell| cell.ends_with(" 00:00:00")) {
        return Some(Content::Date);
    }
    Some(content)
}

fn cell_content(cell: &str, named_time_of_day: bool) -> Option<Content> {
    if recognised_unix(cell).is_some() {
        return Some(Content::Instant);
    }
    let parts = TimestampParts::parse(cell);
    // Under a name like `time`, 14.13.20 and 141320 only look like dates.
    if named_time_of_day && parts.is_none_or(|parts| parts.time_of_day.is_none()) {
        let starts_with_digit = cell.starts_with(|c: char| c.is_ascii_digit());
        let can_follow_a_date = coordinate::number(cell).is_some()
            || TimestampParts::parse(&format!("2000-01-01 {cell}")).is_some();
        return (starts_with_digit && can_follow_a_date).then_some(Content::TimeOfDay);
    }
    let parts = parts?;
    match (parts.day, parts.time_of_day) {
        (None, _) => Some(Content::TimeOfDay),
        (Some(_), None) => Some(Content::Date),
        (Some(_), Some(_)) => Some(Content::Instant),
    }
}
