//! Dates and times as trackers, loggers and spreadsheets write them.

mod free_form;

use jiff::civil::{self, Date};
use jiff::tz::{Offset, TimeZone};

use super::coordinate;
use crate::model::Time;

/// The order of a date's parts where the year does not lead with four digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DateOrder {
    Dmy,
    Mdy,
    Ymd,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Day {
    Known(Date),
    /// Three numbers whose order the text does not show.
    Unordered {
        parts: [i16; 3],
        dotted: bool,
    },
}

impl Day {
    pub fn date(self, order: Option<DateOrder>) -> Option<Date> {
        match (self, order) {
            (Self::Known(date), _) => Some(date),
            (
                Self::Unordered {
                    parts: [day, month, year],
                    ..
                },
                Some(DateOrder::Dmy),
            )
            | (
                Self::Unordered {
                    parts: [month, day, year],
                    ..
                },
                Some(DateOrder::Mdy),
            )
            | (
                Self::Unordered {
                    parts: [year, month, day],
                    ..
                },
                Some(DateOrder::Ymd),
            ) => date(year, month, day),
            (Self::Unordered { .. }, None) => None,
        }
    }
}

/// What a text says about a date, a time of day, or both.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct TimestampParts {
    pub day: Option<Day>,
    pub clock: Option<civil::Time>,
    pub offset: Option<Offset>,
    /// The text names its zone by an abbreviation that several zones share.
    pub needs_zone: bool,
}

impl TimestampParts {
    #[inline]
    pub fn parse(text: &str) -> Option<Self> {
        Self::iso(text.as_bytes()).or_else(|| free_form::parse(text))
    }

    /// Without an offset of its own the stamp is in `zone`, or else in UTC.
    #[inline]
    pub fn time(self, order: Option<DateOrder>, zone: Option<&TimeZone>) -> Option<Time> {
        let local = self
            .day?
            .date(order)?
            .to_datetime(self.clock.unwrap_or(civil::Time::MIN));
        let timestamp = match (self.offset, zone) {
            (Some(offset), _) => offset.to_timestamp(local),
            (None, Some(zone)) => zone.to_timestamp(local),
            (None, None) if self.needs_zone => return None,
            (None, None) => Offset::UTC.to_timestamp(local),
        };
        timestamp.ok().map(Time::from)
    }

    /// Days since 30 December 1899, as spreadsheets count them, to the millisecond.
    pub fn from_spreadsheet_days(days: f64) -> Option<Self> {
        let since = jiff::SignedDuration::from_millis((days * 86_400_000.0).round() as i64);
        let local = date(1899, 12, 30)?
            .to_datetime(civil::Time::MIN)
            .checked_add(since)
            .ok()?;
        Some(Self {
            day: Some(Day::Known(local.date())),
            clock: Some(local.time()),
            ..Self::default()
        })
    }

    /// The quick way through the commonest spelling, `2026-09-21T14:13:20.25Z`.
    #[inline]
    fn iso(text: &[u8]) -> Option<Self> {
        let (head, mut rest) = text.split_first_chunk::<19>()?;
        if [head[4], head[7], head[13], head[16]] != *b"--::" || !matches!(head[10], b'T' | b' ') {
            return None;
        }
        let two = |at: usize| {
            let (tens, ones) = (head[at].wrapping_sub(b'0'), head[at + 1].wrapping_sub(b'0'));
            (tens < 10 && ones < 10).then(|| (tens * 10 + ones) as i8)
        };
        let mut nanos = 0;
        if let [b'.', fraction @ ..] = rest {
            let (digits, after) =
                fraction.split_at(fraction.iter().take_while(|b| b.is_ascii_digit()).count());
            (nanos, rest) = (nanoseconds(digits), after);
        }
        let offset = match rest {
            b"" => None,
            b"Z" | b"+00:00" => Some(Offset::UTC),
            _ => return None,
        };
        let day = Date::new(
            i16::from(two(0)?) * 100 + i16::from(two(2)?),
            two(5)?,
            two(8)?,
        )
        .ok()?;
        let clock = civil::Time::new(two(11)?, two(14)?, two(17)?, nanos).ok()?;
        Some(Self {
            day: Some(Day::Known(day)),
            clock: Some(clock),
            offset,
            needs_zone: false,
        })
    }
}

/// The digits after a decimal point.
fn nanoseconds(digits: &[u8]) -> i32 {
    (0..9).fold(0, |nanos, place| {
        nanos * 10 + digits.get(place).map_or(0, |digit| i32::from(digit - b'0'))
    })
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

/// Unix seconds, milliseconds, microseconds or nanoseconds, told apart by their size.
pub fn unix(text: &str) -> Option<Time> {
    let micros = if let Ok(whole) = text.parse::<i64>() {
        match whole {
            ..0 => return None,
            0..100_000_000_000 => whole * 1_000_000,
            100_000_000_000..100_000_000_000_000 => whole * 1000,
            100_000_000_000_000..100_000_000_000_000_000 => whole,
            _ => whole / 1000,
        }
    } else {
        let number = coordinate::number(text).filter(|number| *number >= 0.0)?;
        let units = [(1e11, 1e6), (1e14, 1e3), (1e17, 1.0), (1e19, 1e-3)];
        (number * units.into_iter().find(|(limit, _)| number < *limit)?.1).round() as i64
    };
    Some(Time::from_micros(micros))
}

/// A message's time: a Unix time, or a date and a time of day that can be read in only one way.
#[inline]
pub fn instant(text: &str, zone: Option<&TimeZone>) -> Option<Time> {
    if let Some(stamp) = TimestampParts::iso(text.as_bytes()) {
        return stamp.time(None, zone);
    }
    let compact = text.len() == 14 && text.starts_with("20");
    let free_form = || {
        free_form::parse(text)
            .filter(|stamp| stamp.clock.is_some())?
            .time(None, zone)
    };
    if compact {
        free_form().or_else(|| unix(text))
    } else {
        unix(text).or_else(free_form)
    }
}

/// An IANA name such as `Europe/Zurich`, or an offset such as `+02:00`.
pub fn zone(name: &str) -> Result<TimeZone, String> {
    let fixed = || {
        TimestampParts::parse(&format!("00:00 {name}"))?
            .offset
            .map(TimeZone::fixed)
    };
    TimeZone::get(name).ok().or_else(fixed).ok_or_else(|| {
        format!("{name:?} is not a time zone: give an IANA name such as Europe/Zurich, or an offset such as +02:00")
    })
}
