//! Instants and durations, in microseconds. Arithmetic saturates, so no input
//! can overflow.

use std::fmt;
use std::ops::{Add, Sub};
use std::str::FromStr;

use jiff::{SpanRelativeTo, Timestamp};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

const MICROS_A_SECOND: i64 = 1_000_000;

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("{0:?} is not a time: write it like 2026-09-21T14:13:20Z")]
pub struct ParseTimeError(String);

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("{0:?} is not a duration: write it with a unit, like \"90s\", \"5m\" or \"7d\"")]
pub struct ParseSpanError(String);

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("{0}, or \"off\"")]
pub struct ParseSpanOrOffError(ParseSpanError);

/// An instant. It is RFC 3339 in text formats, and microseconds since 1970 in
/// binary ones.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(i64);

impl Time {
    pub const MIN: Self = Self(i64::MIN);
    pub const MAX: Self = Self(i64::MAX);

    pub const fn from_micros(micros: i64) -> Self {
        Self(micros)
    }

    pub const fn from_secs(seconds: i64) -> Self {
        Self(seconds.saturating_mul(MICROS_A_SECOND))
    }

    pub const fn micros(self) -> i64 {
        self.0
    }

    /// The last multiple of `step` that is not after this instant.
    pub fn floor(self, step: Span) -> Self {
        Self(self.0.saturating_sub(self.0.rem_euclid(step.0.max(1))))
    }

    /// The first multiple of `step` after this instant.
    pub fn next_multiple(self, step: Span) -> Self {
        self.floor(step) + step
    }

    /// An instant beyond jiff's range becomes the nearest one within it.
    pub fn timestamp(self) -> Timestamp {
        match Timestamp::from_microsecond(self.0) {
            Ok(timestamp) => timestamp,
            Err(_) if self.0 < 0 => Timestamp::MIN,
            Err(_) => Timestamp::MAX,
        }
    }
}

impl From<Timestamp> for Time {
    fn from(timestamp: Timestamp) -> Self {
        Self(timestamp.as_microsecond())
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.timestamp().fmt(f)
    }
}

impl FromStr for Time {
    type Err = ParseTimeError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        text.parse::<Timestamp>()
            .map(Self::from)
            .map_err(|_| ParseTimeError(text.to_owned()))
    }
}

/// A duration, written like `90s`, `5m`, `1h30m` or `7d`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Span(i64);

impl Span {
    pub const ZERO: Self = Self(0);

    pub const fn from_micros(micros: i64) -> Self {
        Self(micros)
    }

    pub const fn from_secs(seconds: i64) -> Self {
        Self(seconds.saturating_mul(MICROS_A_SECOND))
    }

    pub const fn from_mins(minutes: i64) -> Self {
        Self::from_secs(minutes.saturating_mul(60))
    }

    pub const fn from_hours(hours: i64) -> Self {
        Self::from_mins(hours.saturating_mul(60))
    }

    pub const fn from_days(days: i64) -> Self {
        Self::from_hours(days.saturating_mul(24))
    }

    pub const fn micros(self) -> i64 {
        self.0
    }

    pub fn seconds(self) -> f64 {
        self.0 as f64 / MICROS_A_SECOND as f64
    }

    pub fn times(self, factor: f64) -> Self {
        Self((self.0 as f64 * factor) as i64)
    }

    /// Negative spans become zero.
    pub fn to_std(self) -> std::time::Duration {
        std::time::Duration::from_micros(self.0.max(0) as u64)
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0 == 0 {
            return f.write_str("0s");
        }
        // The largest unit that gives a whole number.
        let units = [
            (Self::from_days(1), "d"),
            (Self::from_hours(1), "h"),
            (Self::from_mins(1), "m"),
            (Self::from_secs(1), "s"),
            (Self(1000), "ms"),
        ];
        match units.iter().find(|(unit, _)| self.0 % unit.0 == 0) {
            Some((unit, name)) => write!(f, "{}{name}", self.0 / unit.0),
            None => write!(f, "{}us", self.0),
        }
    }
}

impl FromStr for Span {
    type Err = ParseSpanError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let invalid = || ParseSpanError(text.to_owned());
        let span: jiff::Span = text.trim().parse().map_err(|_| invalid())?;
        // This refuses months and years, which have no fixed length.
        let duration = span
            .to_duration(SpanRelativeTo::days_are_24_hours())
            .map_err(|_| invalid())?;
        match i64::try_from(duration.as_micros()) {
            Ok(micros) if micros >= 0 => Ok(Self(micros)),
            _ => Err(invalid()),
        }
    }
}

/// A duration that can also be `off`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SpanOrOff(pub Option<Span>);

impl fmt::Display for SpanOrOff {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Some(span) => span.fmt(f),
            None => f.write_str("off"),
        }
    }
}

impl FromStr for SpanOrOff {
    type Err = ParseSpanOrOffError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if text.trim().eq_ignore_ascii_case("off") {
            return Ok(Self(None));
        }
        let span = text.parse().map_err(ParseSpanOrOffError)?;
        Ok(Self(Some(span)))
    }
}

/// Implements an operator by the saturating method of `i64` that is named.
macro_rules! arithmetic {
    ($($operator:ident $method:ident $saturating:ident: $left:ident, $right:ident => $result:ident;)*) => {$(
        impl $operator<$right> for $left {
            type Output = $result;

            fn $method(self, right: $right) -> $result {
                $result(self.0.$saturating(right.0))
            }
        }
    )*};
}

arithmetic! {
    Add add saturating_add: Time, Span => Time;
    Sub sub saturating_sub: Time, Span => Time;
    Sub sub saturating_sub: Time, Time => Span;
    Add add saturating_add: Span, Span => Span;
    Sub sub saturating_sub: Span, Span => Span;
}

/// Serialises a type as text in formats that people read, and as its inner
/// value in the store.
macro_rules! text_or_raw {
    ($($name:ident),*) => {$(
        impl Serialize for $name {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                if serializer.is_human_readable() {
                    serializer.collect_str(self)
                } else {
                    self.0.serialize(serializer)
                }
            }
        }

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                if deserializer.is_human_readable() {
                    String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
                } else {
                    Deserialize::deserialize(deserializer).map(Self)
                }
            }
        }
    )*};
}

text_or_raw!(Time, Span, SpanOrOff);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_read_and_print_with_units() {
        for (text, seconds) in [
            ("90s", 90),
            ("5m", 300),
            ("1h30m", 5400),
            ("7d", 604_800),
            ("0s", 0),
        ] {
            let span: Span = text.parse().unwrap();
            assert_eq!(span, Span::from_secs(seconds));
            assert_eq!(span.to_string().parse(), Ok(span));
        }
        for text in ["5", "-5m", "1 month", "", "soon"] {
            assert!(
                text.parse::<Span>()
                    .unwrap_err()
                    .to_string()
                    .contains("with a unit"),
                "{text}"
            );
        }
        assert_eq!("off".parse(), Ok(SpanOrOff(None)));
    }

    #[test]
    fn extreme_times_neither_overflow_nor_fail_to_print() {
        assert_eq!(Time::MAX + Span::from_days(1), Time::MAX);
        assert!(Time::MAX.to_string().starts_with("9999"));
        assert_eq!(
            Time::from_micros(1_790_000_000_250_000).to_string(),
            "2026-09-21T14:13:20.25Z"
        );
    }
}
