//! Reads a row's time from one or more columns.

mod search;
mod zone_column;

use std::borrow::Cow;
use std::ops::Range;
use std::str::FromStr;

use jiff::fmt::strtime;
use jiff::tz::TimeZone;

use self::zone_column::ZoneColumn;
use super::Options;
use super::date_order::{self, DatedLine};
use super::error::{ROUNDED, Skip, TraceError};
use super::sample::{Cells, Sample, cells_of};
use crate::formats::fields::coordinate::{self, leading_digits};
use crate::formats::fields::table::is_rounded_by_spreadsheet;
use crate::formats::fields::timestamp::{self, DateOrder, Day, TimestampParts};
use crate::model::Time;

/// In 1979. A smaller number is more likely a count since the start of a log
/// than a Unix time.
const EARLIEST_UNIX_TIME: Time = Time::from_secs(300_000_000);
/// In 1901. Spreadsheets put a bare time of day in 1899 or 1900, and .NET puts
/// an unset date in the year 1.
const EARLIEST_TIME: Time = Time::from_secs(-2_177_452_800);
/// 1990 to 2060, in a spreadsheet's day numbers.
const SPREADSHEET_DAYS: Range<f64> = 32_874.0..58_441.0;

pub(super) const ZONE_NOTE: &str =
    "its times name no zone, so they are read as UTC; --time-zone names another";
const SPREADSHEET_NOTE: &str =
    "its times are read as a spreadsheet's day numbers; --time-format says otherwise";

/// The value of `--time-format`.
#[derive(Clone, Debug, PartialEq)]
pub enum TimeFormat {
    /// Unix time, however small.
    Unix,
    /// Days since 30 December 1899.
    Spreadsheet,
    /// A strftime pattern.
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

/// Which columns hold the time, and how it is written.
#[derive(Debug)]
pub(super) struct TimeColumns {
    /// Their cells, joined by spaces, are the text of the time.
    columns: Vec<usize>,
    /// `None` to recognise each time by its look.
    format: Option<TimeFormat>,
    order: Option<DateOrder>,
    zone: Option<TimeZone>,
    /// Gives each row's zone, where nothing gives the whole file's.
    zone_column: Option<ZoneColumn>,
}

impl TimeColumns {
    /// For a file that is not a table, and so only uses [`Self::read`].
    pub(super) fn without_columns(options: &Options) -> Self {
        Self {
            columns: Vec::new(),
            format: options.time_format.clone(),
            order: options.date_order,
            zone: options.time_zone.clone(),
            zone_column: None,
        }
    }

    /// Finds the columns, their format and their zone. What it has to assume is
    /// added to `notes`.
    pub(super) fn find(
        sample: &Sample,
        options: &Options,
        notes: &mut Vec<String>,
    ) -> Result<Self, TraceError> {
        let mut time = Self {
            columns: search::time_columns(sample, options)?,
            ..Self::without_columns(options)
        };
        if time.format.is_none()
            && let [column] = time.columns[..]
            && holds_spreadsheet_days(sample, column)
        {
            notes.push(SPREADSHEET_NOTE.to_owned());
            time.format = Some(TimeFormat::Spreadsheet);
        }
        if time.zone.is_none() {
            let zone_of = |&column: &usize| zone_in_name(&sample.headers[column].name);
            time.zone = time.columns.iter().find_map(zone_of);
        }
        if time.zone.is_none() && sample.rows.iter().any(|row| time.lacks_offset(row)) {
            time.zone_column = ZoneColumn::find(sample);
            let note = time.zone_column.as_ref().map(|it| it.note(sample));
            notes.push(note.unwrap_or_else(|| ZONE_NOTE.to_owned()));
        }
        Ok(time)
    }

    pub(super) fn columns(&self) -> impl Iterator<Item = usize> {
        let zone = self.zone_column.as_ref().map(|zone| zone.column);
        self.columns.iter().copied().chain(zone)
    }

    pub(super) fn last_column(&self) -> usize {
        self.columns.last().copied().unwrap_or_default()
    }

    fn lacks_offset(&self, row: &[String]) -> bool {
        let text = self.text(&cells_of(row));
        self.unix(&text).is_none()
            && self
                .parts(&text)
                .is_some_and(|parts| parts.offset.is_none())
    }

    /// Whether the sample has dates like `03/04/26` whose order is still open.
    pub(super) fn needs_order(&self, sample: &Sample) -> bool {
        if self.order.is_some() || self.format.is_some() {
            return false;
        }
        sample.rows.iter().any(|row| {
            let parts = TimestampParts::parse(&self.text(&cells_of(row)));
            let day = parts.and_then(|parts| parts.day);
            matches!(day, Some(Day::Unordered { .. }))
        })
    }

    pub(super) fn infer_order(&mut self, dates: &[DatedLine]) -> Result<(), TraceError> {
        self.order = date_order::infer(dates)?;
        Ok(())
    }

    /// The text of a row's time, put together from its cells.
    #[inline]
    pub(super) fn text<'a>(&self, cells: &impl Cells<'a>) -> Cow<'a, str> {
        if let [only] = self.columns[..] {
            return cells(only);
        }
        // More columns than a date and a time are year, month, etc.
        let second_is_time_of_day = self.columns.len() < 3;
        let mut text = String::with_capacity(40);
        for (index, &column) in self.columns.iter().enumerate() {
            let cell = cells(column);
            if index > 0 {
                text.push(' ');
            }
            if cell.is_empty() {
                // This fails to parse, where a bare date would mean midnight.
                text.push('?');
            } else if index == 0 {
                // Spreadsheets and databases add a midnight to a date.
                text.push_str(cell.strip_suffix(" 00:00:00").unwrap_or(&cell));
            } else {
                if index == 1 && second_is_time_of_day {
                    text.push_str(dropped_zeros(&cell));
                }
                text.push_str(&cell);
            }
        }
        text.into()
    }

    /// Reads the text of a time.
    #[inline]
    pub(super) fn read(&self, text: &str) -> Result<Time, Skip> {
        self.read_in(text, self.zone.as_ref())
    }

    #[inline]
    pub(super) fn read_row<'a>(&self, cells: &impl Cells<'a>) -> Result<Time, Skip> {
        let text = self.text(cells);
        match &self.zone_column {
            None => self.read(&text),
            Some(zones) => self.read_in(&text, Some(&zones.read(&cells(zones.column))?)),
        }
    }

    #[inline]
    fn read_in(&self, text: &str, zone: Option<&TimeZone>) -> Result<Time, Skip> {
        match self.unix(text).or_else(|| self.calendar_time(text, zone)) {
            Some(time) if time >= EARLIEST_TIME => Ok(time),
            Some(_) => {
                let problem = "is before 1901, so its date is a placeholder: \
                               name the real one with --date-column";
                Err(Skip::bad_value("time", text, problem))
            }
            None => Err(self.why_unreadable(text)),
        }
    }

    #[cold]
    fn why_unreadable(&self, text: &str) -> Skip {
        if text.is_empty() {
            return Skip::NoTime;
        }
        if is_rounded_by_spreadsheet(text) {
            return Skip::bad_value("time", text, ROUNDED);
        }
        let problem = match self.parts(text) {
            None => "is not a known form of date and time: describe it with --time-format",
            Some(parts) if parts.day.is_none() => {
                "has no date: name the date's column with --date-column"
            }
            Some(parts) if parts.needs_zone && self.zone.is_none() => {
                "needs --time-zone: several zones have that name"
            }
            Some(_) => "is no date in this file's order of day and month: see --date-order",
        };
        Skip::bad_value("time", text, problem)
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
    fn calendar_time(&self, text: &str, zone: Option<&TimeZone>) -> Option<Time> {
        let parts = self.parts(text)?;
        let order = match (self.order, parts.day?) {
            // 5/5/2026 is the same day whether the day or the month leads.
            (None, Day::Unordered { numbers, .. }) if numbers[0] == numbers[1] => {
                Some(DateOrder::Dmy)
            }
            (order, _) => order,
        };
        parts.to_time(order, zone)
    }

    #[inline]
    fn parts(&self, text: &str) -> Option<TimestampParts> {
        match &self.format {
            None => TimestampParts::parse(text),
            Some(TimeFormat::Unix) => None,
            Some(TimeFormat::Spreadsheet) => {
                TimestampParts::from_spreadsheet_days(coordinate::number(text)?)
            }
            Some(TimeFormat::Pattern(pattern)) => {
                let parsed = strtime::parse(pattern, text).ok()?;
                Some(TimestampParts {
                    day: Some(Day::Known(parsed.to_date().ok()?)),
                    time_of_day: parsed.to_time().ok(),
                    offset: parsed.offset(),
                    needs_zone: false,
                })
            }
        }
    }
}

fn holds_spreadsheet_days(sample: &Sample, column: usize) -> bool {
    let is_day_number =
        |cell: &str| coordinate::number(cell).is_some_and(|days| SPREADSHEET_DAYS.contains(&days));
    // Seconds since midnight are of the same size, but have few decimals.
    let has_long_fraction = |cell: &str| {
        cell.split_once(['.', ','])
            .is_some_and(|(_, fraction)| fraction.len() > 3)
    };
    sample.mostly(column, is_day_number) && sample.values(column).any(has_long_fraction)
}

/// The zone in a name like `utc_time`, `Time (GMT+2)` or `Time
/// [Europe/Zurich]`.
fn zone_in_name(name: &str) -> Option<TimeZone> {
    let upper = name.to_ascii_uppercase();
    if let Some(at) = upper.find("UTC").or_else(|| upper.find("GMT")) {
        let offset = upper[at + 3..].trim_start().trim_end_matches([')', ']']);
        if !offset.contains(|c: char| c.is_ascii_digit()) {
            return Some(TimeZone::UTC);
        }
        return timestamp::zone(offset).ok();
    }
    let in_brackets = name.split(['(', ')', '[', ']']).nth(1)?;
    if !in_brackets.contains('/') {
        return None;
    }
    timestamp::zone(in_brackets).ok()
}

/// The leading zeros that a spreadsheet has dropped from a time of day that is
/// written as hhmmss: one for `91500`.
fn dropped_zeros(time_of_day: &str) -> &'static str {
    if coordinate::number(time_of_day).is_none() {
        return "";
    }
    // `14.13` is hours and minutes, unlike `141320.5`.
    if let Some((hours, minutes)) = time_of_day.split_once('.')
        && hours.len() <= 2
        && minutes.len() == 2
    {
        return "";
    }
    let digits = leading_digits(time_of_day.as_bytes());
    "000000".get(digits..).unwrap_or_default()
}

/// Reads a Unix time where the text cannot well be anything else.
#[inline]
fn recognised_unix(text: &str) -> Option<Time> {
    // This rules out most dates without parsing them.
    let mut second_to_fifth = text.bytes().skip(1).take(4);
    if second_to_fifth.any(|byte| matches!(byte, b'-' | b'/')) {
        return None;
    }
    let whole_length = text.find('.').unwrap_or(text.len());
    let is_compact_date = matches!(whole_length, 12 | 14) && TimestampParts::parse(text).is_some();
    if is_compact_date || is_rounded_by_spreadsheet(text) {
        return None;
    }
    timestamp::unix(text).filter(|time| *time >= EARLIEST_UNIX_TIME)
}
