//! The value of `enter_stop`.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::model::{ParseSpanError, Span};

/// How long a device must stand inside a fence before it enters.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum EnterStop {
    #[default]
    Off,
    After(Span),
    /// A site learns it. For any other POI it is off.
    Auto,
}

impl EnterStop {
    /// `None` where it is yet to be learned.
    pub fn fixed(self) -> Option<Span> {
        match self {
            Self::Off => Some(Span::ZERO),
            Self::After(wait) => Some(wait),
            Self::Auto => None,
        }
    }
}

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("{0}, or \"off\", or \"auto\" for a site")]
pub struct ParseEnterStopError(ParseSpanError);

impl FromStr for EnterStop {
    type Err = ParseEnterStopError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.trim().to_ascii_lowercase().as_str() {
            "off" => Ok(Self::Off),
            "auto" => Ok(Self::Auto),
            _ => text.parse().map(Self::After).map_err(ParseEnterStopError),
        }
    }
}

impl fmt::Display for EnterStop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Off => f.write_str("off"),
            Self::After(wait) => wait.fmt(f),
            Self::Auto => f.write_str("auto"),
        }
    }
}

impl Serialize for EnterStop {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for EnterStop {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        text.parse().map_err(de::Error::custom)
    }
}
