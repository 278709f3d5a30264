//! Which columns hold the time, and how it is written.

use std::borrow::Cow;
use std::str::FromStr;

use jiff::fmt::strtime;
use jiff::tz::TimeZone;

use super::sample::Sample;
use super::{Options, Skip, TraceError};
use crate::formats::fields::coordinate;
use crate::formats::fields::header::{Header, Rank};
use crate::formats::fields::table::is_rounded_by_spreadsheet;
use crate::formats::fields::text::quoted;
use crate::formats::fields::timestamp::{self, DateOrder, Day, TimestampParts};
use crate::model::Time;

/// A smaller number is more likely a count since the start of a log than a Unix time.
const EARLIEST_UNIX_TIME: Time = Time::from_secs(300_000_000);
/// 1901. Spreadsheets put a bare time of day in 1899 or 1900, and .NET puts an unset date in the year 1.
const EARLIEST_TIME: Time = Time::from_secs(-2_177_452_800);
/// 1990 to 2060, in a spreadsheet's days.
const SPREADSHEET_DAYS: std::ops::Range<f64> = 32_874.0..58_441.0;
pub const ZONE_NOTE: &str =
    "its times name no zone, so they are read as UTC; --time-zone names another";

/// A way of writing times that is not recognised unasked.
#[derive(Clone, Debug, PartialEq)]
pub enum TimeFormat {
    /// Unix time, however small.
    Unix,
    /// Days since 30 December 1899.
    Spreadsheet,
    Pattern(String),
}

impl FromStr for TimeFormat {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "unix" => Ok(Self::Unix),
            "excel" => Ok(Self::Spreadsheet),
            _ if text.contains('%') => Ok(Self::Pattern(text.to_owned())),
            _ => Err("give unix, excel, or a strftime pattern such as \"%d%m%y %H%M%S\""),
        }
    }
}

#[derive(Debug)]
pub struct TimeColumns {
    /// Their cells, joined by spaces, spell the time.
    pub columns: Vec<usize>,
    format: Option<TimeFormat>,
    order: Option<DateOrder>,
    zone: Option<TimeZone>,
}

#[derive(Clone, Copy, PartialEq)]
enum Holds {
    Instant,
    Date,
    Clock,
}

impl TimeColumns {
    pub fn new(columns: Vec<usize>, options: &Options) -> Self {
        Self {
            columns,
            format: options.time_format.clone(),
            order: options.date_order,
            zone: options.time_zone.clone(),
        }
    }

    pub fn find(
        table: &Sample,
        options: &Options,
        notes: &mut Vec<String>,
    ) -> Result<Self, TraceError> {
        let mut times = Self::new(time_columns(table, options)?, options);
        let first = times.columns[0];
        let days =
            |cell: &str| coordinate::number(cell).filter(|days| SPREADSHEET_DAYS.contains(days));
        // Seconds since midnight look alike, but rise by whole units within a few rows.
        let long_fraction = |cell: &str| {
            cell.split_once(['.', ','])
                .is_some_and(|(_, fraction)| fraction.len() > 3)
        };
        if times.format.is_none()
            && times.columns.len() == 1
            && table.mostly(first, |cell| days(cell).is_some())
            && table.values(first).any(long_fraction)
        {
            notes.push(
                "its times are read as a spreadsheet's day numbers; --time-format says otherwise"
                    .to_owned(),
            );
            times.format = Some(TimeFormat::Spreadsheet);
        }
        let named_zone = times
            .columns
            .iter()
            .find_map(|&column| zone_in_name(&table.headers[column].name));
        times.zone = times.zone.or(named_zone);
        let lacks_zone = |row: &Vec<String>| {
            let text = times.text(&|column| row.get(column).map_or("", String::as_str).into());
            times.unix(&text).is_none()
                && times
                    .stamp(&text)
                    .is_some_and(|stamp| stamp.offset.is_none())
        };
        if times.zone.is_none() && table.rows.iter().any(lacks_zone) {
            let zone_column = table.find(|header| header.is("timezone tz utcoffset tzoffset"));
            match zone_column.filter(|&column| table.mostly(column, is_offset)) {
                Some(column) => times.columns.push(column),
                None => notes.push(ZONE_NOTE.to_owned()),
            }
        }
        Ok(times)
    }

    /// Settles the order of day and month by the dates that fit only one. `dates` gives lines and texts.
    pub fn settle_order(
        &mut self,
        dates: impl Iterator<Item = (u64, String)>,
    ) -> Result<(), TraceError> {
        const ORDERS: [DateOrder; 3] = [DateOrder::Dmy, DateOrder::Mdy, DateOrder::Ymd];
        let (mut fitting, mut unordered) = (ORDERS.to_vec(), Vec::new());
        for (line, text) in dates {
            let Some(day @ Day::Unordered { dotted, .. }) =
                TimestampParts::parse(&text).and_then(|stamp| stamp.day)
            else {
                continue;
            };
            let repeated = unordered.last().is_some_and(|(_, _, last, _)| *last == day);
            if repeated || ORDERS.iter().all(|order| day.date(Some(*order)).is_none()) {
                continue;
            }
            fitting.retain(|order| day.date(Some(*order)).is_some());
            if fitting.is_empty() {
                return Err(TraceError::Flag(format!(
                    "line {line}: the date {} has its day and month in another order than earlier ones: \
                     make them agree, or choose with --date-order",
                    quoted(&text)
                )));
            }
            unordered.push((line, text, day, dotted));
        }
        // No convention writes month.day.year.
        if fitting[0] == DateOrder::Dmy && unordered.iter().all(|(.., dotted)| *dotted) {
            fitting.truncate(1);
        }
        for (line, text, day, _) in &unordered {
            let mut readings = fitting.iter().filter_map(|order| day.date(Some(*order)));
            if let Some((one, other)) = readings
                .next()
                .and_then(|one| Some((one, readings.find(|other| *other != one)?)))
            {
                return Err(TraceError::DateOrder(format!(
                    "line {line}: the date {} is ambiguous, {one} or {other}: \
                     say which comes first with --date-order dmy, mdy or ymd",
                    quoted(text)
                )));
            }
        }
        self.order = (fitting.len() == 1 && !unordered.is_empty()).then(|| fitting[0]);
        Ok(())
    }

    /// Whether some of the rows have dates whose order is still open.
    pub fn needs_order(&self, table: &Sample) -> bool {
        let unordered = |row: &Vec<String>| {
            let stamp = TimestampParts::parse(
                &self.text(&|column| row.get(column).map_or("", String::as_str).into()),
            );
            matches!(
                stamp,
                Some(TimestampParts {
                    day: Some(Day::Unordered { .. }),
                    ..
                })
            )
        };
        self.order.is_none() && self.format.is_none() && table.rows.iter().any(unordered)
    }

    #[inline]
    pub fn text<'a>(&self, cell: &impl Fn(usize) -> Cow<'a, str>) -> Cow<'a, str> {
        if let [only] = self.columns[..] {
            return cell(only);
        }
        let mut text = String::with_capacity(40);
        for (place, &column) in self.columns.iter().enumerate() {
            let part = cell(column);
            // A missing time of day is no midnight, and a spreadsheet drops the zeros that lead hhmmss.
            let whole_digits = part.bytes().take_while(u8::is_ascii_digit).count();
            let compact =
                place == 1 && self.columns.len() < 4 && coordinate::number(&part).is_some();
            let padding = if compact && !is_hours_and_minutes(&part) {
                6_usize.saturating_sub(whole_digits)
            } else {
                0
            };
            let date = part
                .strip_suffix(" 00:00:00")
                .filter(|_| place == 0)
                .unwrap_or(&part);
            text.extend([
                if place > 0 { " " } else { "" },
                &"000000"[..padding],
                if part.is_empty() { "?" } else { date },
            ]);
        }
        text.into()
    }

    #[inline]
    pub fn read(&self, text: &str) -> Result<Time, Skip> {
        let stamp = || self.stamp(text);
        let time = self.unix(text).or_else(|| {
            let stamp = stamp()?;
            stamp.time(
                self.order
                    .or_else(|| order_that_changes_nothing(stamp.day?)),
                self.zone.as_ref(),
            )
        });
        time.filter(|time| *time >= EARLIEST_TIME).ok_or_else(|| {
            let problem = match stamp() {
                _ if text.is_empty() => return Skip::Because("it has no time"),
                _ if time.is_some() => {
                    "is before 1901, so its date is a placeholder: name the real one with --date-column"
                }
                _ if is_rounded_by_spreadsheet(text) => {
                    "was rounded by a spreadsheet: export it with all its digits"
                }
                Some(TimestampParts { day: None, .. }) => "has no date: name the date's column with --date-column",
                Some(TimestampParts { needs_zone: true, .. }) if self.zone.is_none() => {
                    "needs --time-zone: several zones have that name"
                }
                Some(_) => "is no date in this file's order of day and month: see --date-order",
                None => "is not a known form of date and time: describe it with --time-format",
            };
            Skip::Value { what: "time", text: text.to_owned(), problem }
        })
    }

    #[inline]
    fn unix(&self, text: &str) -> Option<Time> {
        match self.format {
            Some(TimeFormat::Unix) => timestamp::unix(text),
            Some(_) => None,
            None => recognised_unix(text),
        }
    }

    #[inline]
    fn stamp(&self, text: &str) -> Option<TimestampParts> {
        match &self.format {
            None => TimestampParts::parse(text),
            Some(TimeFormat::Unix) => None,
            Some(TimeFormat::Spreadsheet) => {
                TimestampParts::from_spreadsheet_days(coordinate::number(text)?)
            }
            Some(TimeFormat::Pattern(pattern)) => {
                let parts = strtime::parse(pattern, text).ok()?;
                let (day, clock) = (
                    Some(Day::Known(parts.to_date().ok()?)),
                    parts.to_time().ok(),
                );
                Some(TimestampParts {
                    day,
                    clock,
                    offset: parts.offset(),
                    needs_zone: false,
                })
            }
        }
    }
}

/// As in `utc_time`, `Time (GMT+2)` or `Time [Europe/Zurich]`.
fn zone_in_name(name: &str) -> Option<TimeZone> {
    let upper = name.to_ascii_uppercase();
    if let Some(at) = upper.find("UTC").or_else(|| upper.find("GMT")) {
        let after = upper[at + 3..].trim_start().trim_end_matches([')', ']']);
        let has_offset = after.contains(|c: char| c.is_ascii_digit());
        return if has_offset {
            timestamp::zone(after).ok()
        } else {
            Some(TimeZone::UTC)
        };
    }
    timestamp::zone(
        name.split(['(', ')', '[', ']'])
            .nth(1)
            .filter(|remark| remark.contains('/'))?,
    )
    .ok()
}

/// 5/5/2026 needs no order.
fn order_that_changes_nothing(day: Day) -> Option<DateOrder> {
    matches!(day, Day::Unordered { parts: [a, b, _], .. } if a == b).then_some(DateOrder::Dmy)
}

/// `14.13`, as against `141320.5`.
fn is_hours_and_minutes(text: &str) -> bool {
    text.split_once('.')
        .is_some_and(|(hours, minutes)| hours.len() <= 2 && minutes.len() == 2)
}

fn is_offset(text: &str) -> bool {
    text.starts_with(['+', '-', 'U', 'G', 'Z'])
        && TimestampParts::parse(&format!("00:00 {text}"))
            .is_some_and(|stamp| stamp.offset.is_some())
}

#[inline]
fn recognised_unix(text: &str) -> Option<Time> {
    let has_date_separator = text
        .bytes()
        .skip(1)
        .take(4)
        .any(|byte| matches!(byte, b'-' | b'/'));
    let is_compact_date = || {
        matches!(text.split('.').next().map(str::len), Some(12 | 14))
            && TimestampParts::parse(text).is_some()
    };
    if has_date_separator || is_compact_date() || is_rounded_by_spreadsheet(text) {
        return None;
    }
    timestamp::unix(text).filter(|time| *time >= EARLIEST_UNIX_TIME)
}

fn holds(table: &Sample, column: usize) -> Option<Holds> {
    let kind = |cell: &str| match TimestampParts::parse(cell) {
        _ if recognised_unix(cell).is_some() => Some(Holds::Instant),
        // 14.13.20 in a column of times, and 141320, only look like dates.
        stamp
            if names_clock(&table.headers[column])
                && stamp.is_none_or(|stamp| stamp.clock.is_none()) =>
        {
            let digits = cell.starts_with(|c: char| c.is_ascii_digit());
            let is_clock = coordinate::number(cell).is_some()
                || TimestampParts::parse(&format!("2000-01-01 {cell}")).is_some();
            (digits && is_clock).then_some(Holds::Clock)
        }
        Some(TimestampParts { day: None, .. }) => Some(Holds::Clock),
        Some(TimestampParts { clock, .. }) => Some(if clock.is_some() {
            Holds::Instant
        } else {
            Holds::Date
        }),
        None => None,
    };
    let at_midnight = table.values(column).all(|cell| cell.ends_with(" 00:00:00"));
    let found = [Holds::Instant, Holds::Date, Holds::Clock]
        .into_iter()
        .find(|holds| table.mostly(column, |cell| kind(cell) == Some(*holds)));
    found.map(|holds| if at_midnight { Holds::Date } else { holds })
}

fn names_clock(header: &Header) -> bool {
    header.has("time zeit uhrzeit hora heure ora tijd clock utc") && !header.has("date datum fecha")
}

fn time_columns(table: &Sample, options: &Options) -> Result<Vec<usize>, TraceError> {
    let named = table.ranked(Header::time_rank);
    let kinds: Vec<_> = named
        .iter()
        .map(|&(rank, column)| (rank, column, holds(table, column)))
        .collect();
    let best = |wanted| -> Option<(Rank, usize)> {
        kinds
            .iter()
            .find(|(.., holds)| *holds == Some(wanted))
            .map(|&(rank, column, _)| (rank, column))
    };
    let date = table.chosen("--date-column", options.date_column.as_ref())?;
    match (
        date,
        table.chosen("--time-column", options.time_column.as_ref())?,
    ) {
        (Some(date), time) => {
            return Ok([date]
                .into_iter()
                .chain(time.or(best(Holds::Clock).map(|best| best.1)))
                .collect());
        }
        (None, Some(time)) => {
            let date = best(Holds::Date).filter(|_| holds(table, time) == Some(Holds::Clock));
            return Ok(date.map(|best| best.1).into_iter().chain([time]).collect());
        }
        (None, None) => {}
    }
    let whole = best(Holds::Instant).map(|(rank, column)| (rank, vec![column]));
    let split = best(Holds::Date)
        .zip(best(Holds::Clock))
        .map(|(date, clock)| (date.0.max(clock.0), vec![date.1, clock.1]));
    let in_parts = || {
        let parts = [
            "year yyyy yr",
            "month mon",
            "day dd",
            "hour hours hh hr",
            "minute minutes min",
            "second seconds sec ss",
        ];
        let columns: Vec<_> = parts
            .iter()
            .map_while(|names| table.find(|header| header.is(names)))
            .collect();
        (columns.len() >= 5).then_some(columns)
    };
    let unnamed = || {
        let spells_instant = |cell: &str| {
            TimestampParts::parse(cell)
                .is_some_and(|stamp| stamp.day.is_some() && stamp.clock.is_some())
        };
        let mut found = (0..table.headers.len()).filter(|&column| {
            !table.headers[column].has("eta") && table.mostly(column, spells_instant)
        });
        found
            .next()
            .filter(|_| found.next().is_none())
            .map(|column| vec![column])
    };
    // The rows of a column that only has the right name will say what is wrong with them.
    let is_bare_date =
        |cell: &str| TimestampParts::parse(cell).is_some_and(|stamp| stamp.clock.is_none());
    let unproven = || {
        named
            .iter()
            .find(|(_, column)| !table.mostly(*column, is_bare_date))
            .map(|&(_, column)| vec![column])
    };
    let proven = whole
        .into_iter()
        .chain(split)
        .min_by_key(|(rank, _)| *rank)
        .map(|(_, columns)| columns);
    proven
        .or_else(in_parts)
        .or_else(unnamed)
        .or_else(unproven)
        .ok_or_else(|| {
            TraceError::Flag(format!(
                "no column holds the time of day: name it with --time-column{}",
                table.listed()
            ))
        })
}
