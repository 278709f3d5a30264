//! Dates and times as trackers, loggers and spreadsheets write them.

mod free_form;

use jiff::SignedDuration;
use jiff::civil::{self, Date};
use jiff::tz::{Offset, TimeZone};

use super::coordinate::{self, leading_digits};
use crate::model::Time;

/// The order of a date's parts where the year does not lead with four digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DateOrder {
    Dmy,
    Mdy,
    Ymd,
}

/// A date, as far as its text tells it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Day {
    Known(Date),
    /// Three numbers whose order the text does not show, as in `03/04/26`.
    Unordered {
        numbers: [i16; 3],
        /// Whether a dot follows the first number.
        dotted: bool,
    },
}

impl Day {
    /// `None` if an order is needed and missing, or gives no real date.
    pub fn date(self, order: Option<DateOrder>) -> Option<Date> {
        let [first, second, third] = match self {
            Self::Known(date) => return Some(date),
            Self::Unordered { numbers, .. } => numbers,
        };
        match order? {
            DateOrder::Dmy => date(third, second, first),
            DateOrder::Mdy => date(third, first, second),
            DateOrder::Ymd => date(first, second, third),
        }
    }
}

/// What a text says about a date, a time of day, or both.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct TimestampParts {
    pub day: Option<Day>,
    pub time_of_day: Option<civil::Time>,
    pub offset: Option<Offset>,
    /// The text names its zone by an abbreviation that several zones share.
    pub needs_zone: bool,
}

impl TimestampParts {
    #[inline]
    pub fn parse(text: &str) -> Option<Self> {
        Self::parse_iso(text.as_bytes()).or_else(|| free_form::parse(text))
    }

    /// The instant that the parts name. Without an offset of their own they are
    /// in `zone`, or else in UTC. A date alone stands for its midnight.
    #[inline]
    pub fn to_time(self, order: Option<DateOrder>, zone: Option<&TimeZone>) -> Option<Time> {
        let date = self.day?.date(order)?;
        let local = date.to_datetime(self.time_of_day.unwrap_or(civil::Time::MIN));
        let timestamp = match (self.offset, zone) {
            (Some(offset), _) => offset.to_timestamp(local),
            (None, Some(zone)) => zone.to_timestamp(local),
            (None, None) if self.needs_zone => return None,
            (None, None) => Offset::UTC.to_timestamp(local),
        };
        timestamp.ok().map(Time::from)
    }

    /// From days since 30 December 1899, as spreadsheets count them, to the
    /// nearest millisecond.
    pub fn from_spreadsheet_days(days: f64) -> Option<Self> {
        let epoch = date(1899, 12, 30)?.to_datetime(civil::Time::MIN);
        let elapsed = SignedDuration::from_millis((days * 86_400_000.0).round() as i64);
        let local = epoch.checked_add(elapsed).ok()?;
        Some(Self {
            day: Some(Day::Known(local.date())),
            time_of_day: Some(local.time()),
            ..Self::default()
        })
    }

    /// The fast path for the commonest form, `2026-09-21T14:13:20.25Z`. Offsets
    /// other than zero are left to the free-form parser.
    #[inline]
    fn parse_iso(text: &[u8]) -> Option<Self> {
        let (head, mut rest) = text.split_first_chunk::<19>()?;
        let separators = [head[4], head[7], head[13], head[16]];
        if separators != *b"--::" || !matches!(head[10], b'T' | b' ') {
            return None;
        }
        let mut nanos = 0;
        if let [b'.', fraction @ ..] = rest {
            let length = leading_digits(fraction);
            nanos = nanoseconds(&fraction[..length]);
            rest = &fraction[length..];
        }
        let offset = match rest {
            b"" => None,
            b"Z" | b"+00:00" => Some(Offset::UTC),
            _ => return None,
        };

        let two_digits = |at: usize| {
            let tens = head[at].wrapping_sub(b'0');
            let ones = head[at + 1].wrapping_sub(b'0');
            (tens < 10 && ones < 10).then(|| (tens * 10 + ones) as i8)
        };
        let year = i16::from(two_digits(0)?) * 100 + i16::from(two_digits(2)?);
        let date = Date::new(year, two_digits(5)?, two_digits(8)?).ok()?;
        let time = civil::Time::new(two_digits(11)?, two_digits(14)?, two_digits(17)?, nanos);
        Some(Self {
            day: Some(Day::Known(date)),
            time_of_day: Some(time.ok()?),
            offset,
            needs_zone: false,
        })
    }
}

/// The nanoseconds that the digits after a decimal point stand for.
fn nanoseconds(digits: &[u8]) -> i32 {
    let mut nanos = 0;
    for index in 0..9 {
        let digit = digits.get(index).map_or(0, |digit| digit - b'0');
        nanos = nanos * 10 + i32::from(digit);
    }
    nanos
}

/// Two-digit years run from 1970 to 2069.
fn date(year: i16, month: i16, day: i16) -> Option<Date> {
    let century = match year {
        0..70 => 2000,
        70..100 => 1900,
        100..1000 => return None,
        _ => 0,
    };
    Date::new(century + year, month.try_into().ok()?, day.try_into().ok()?).ok()
}

/// Unix seconds, milliseconds, microseconds or nanoseconds, told apart by their
/// size: 10^11 seconds are in the year 5138, and as many milliseconds in 1973.
pub fn unix(text: &str) -> Option<Time> {
    // A whole number is kept out of floats, which would round nanoseconds.
    if let Ok(whole) = text.parse::<i64>() {
        let micros = match whole {
            ..0 => return None,
            0..100_000_000_000 => whole * 1_000_000,
            100_000_000_000..100_000_000_000_000 => whole * 1000,
            100_000_000_000_000..100_000_000_000_000_000 => whole,
            _ => whole / 1000,
        };
        return Some(Time::from_micros(micros));
    }
    let number = coordinate::number(text)?;
    let micros_per_unit = match number {
        0.0..1e11 => 1e6,
        1e11..1e14 => 1e3,
        1e14..1e17 => 1.0,
        1e17..1e19 => 1e-3,
        _ => return None,
    };
    Some(Time::from_micros((number * micros_per_unit).round() as i64))
}

/// Reads a message's time: a Unix time, or a date and a time of day that can be
/// read in only one way.
#[inline]
pub fn instant(text: &str, zone: Option<&TimeZone>) -> Option<Time> {
    if let Some(parts) = TimestampParts::parse_iso(text.as_bytes()) {
        return parts.to_time(None, zone);
    }
    let free_form = || {
        let parts = free_form::parse(text).filter(|parts| parts.time_of_day.is_some())?;
        parts.to_time(None, zone)
    };
    // 20260302140509 would also pass for Unix milliseconds.
    let may_be_compact_date = leading_digits(text.as_bytes()) == 14 && text.starts_with("20");
    if may_be_compact_date {
        free_form().or_else(|| unix(text))
    } else {
        unix(text).or_else(free_form)
    }
}

/// Reads an offset such as `+02:00`, or an abbreviation such as `CET`.
pub fn offset(text: &str) -> Option<Offset> {
    // The parser takes a sign for an offset only after a time of day.
    TimestampParts::parse(&format!("00:00 {text}"))?.offset
}

#[derive(Debug, thiserror::Error)]
#[error(
    "{0:?} is not a time zone: give an IANA name such as Europe/Zurich, or an offset such as +02:00"
)]
pub struct UnknownZone(String);

/// Reads an IANA name such as `Europe/Zurich`, or an offset such as `+02:00`.
pub fn zone(name: &str) -> Result<TimeZone, UnknownZone> {
    if let Ok(zone) = TimeZone::get(name) {
        return Ok(zone);
    }
    match offset(name) {
        Some(offset) => Ok(TimeZone::fixed(offset)),
        None => Err(UnknownZone(name.to_owned())),
    }
}
