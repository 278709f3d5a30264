//! Why a file cannot be read, and why one of its rows is skipped.

use std::io;

#[cfg(feature = "binary-files")]
use crate::formats::fields::archive::ArchiveError;
use crate::formats::fields::coordinate;
use crate::formats::fields::table::TableError;
use crate::formats::fields::text::{TextError, quoted};
use crate::formats::fields::xml::XmlError;
use crate::model::{Position, Rejection};

/// Why a whole file cannot be read. The caller adds the file's name.
#[derive(Debug, thiserror::Error)]
pub enum TraceError {
    /// The file is at fault, and no flag would help.
    #[error("{0}")]
    Unreadable(String),
    /// A flag is wrong or missing.
    #[error("{0}")]
    Flag(String),
    /// The dates read so far fit more than one order.
    #[error("{0}")]
    DateOrder(String),
    /// The receiver of the fixes failed.
    #[error(transparent)]
    Output(io::Error),
}

impl TraceError {
    pub(super) fn unreadable(problem: impl ToString) -> Self {
        Self::Unreadable(problem.to_string())
    }
}

impl From<io::Error> for TraceError {
    fn from(error: io::Error) -> Self {
        Self::unreadable(TextError::Io(error))
    }
}

impl From<TextError> for TraceError {
    fn from(error: TextError) -> Self {
        Self::unreadable(error)
    }
}

impl From<TableError> for TraceError {
    fn from(error: TableError) -> Self {
        Self::unreadable(error)
    }
}

impl From<XmlError> for TraceError {
    fn from(error: XmlError) -> Self {
        Self::unreadable(error)
    }
}

#[cfg(feature = "binary-files")]
impl From<ArchiveError> for TraceError {
    fn from(error: ArchiveError) -> Self {
        Self::unreadable(error)
    }
}

/// Why one row is left out.
#[derive(Debug, thiserror::Error)]
pub(super) enum Skip {
    #[error(transparent)]
    Rejected(#[from] Rejection),
    #[error("the line is not JSON, or is nested too deeply")]
    NotJson,
    #[error("the line has no `topic`")]
    NoTopic,
    #[error("the line's `tst` is missing or is not a time")]
    NoArrival,
    #[error("it has more cells than the header: quote any cell that holds the separator")]
    TooManyCells,
    #[error("the file has more than a million waypoints and route points")]
    TooManyWaypoints,
    #[error(
        "the coordinates are no degrees, and look projected: export them in WGS 84 (EPSG:4326)"
    )]
    Projected,
    #[error("a coordinate is out of range: are latitude and longitude swapped?")]
    Swapped,
    #[error("it has no date, since no RMC or ZDA sentence has come before it")]
    NoDate,
    #[error("it has no time")]
    NoTime,
    #[error("it has no position")]
    NoPosition,
    #[error("the {what} {} {problem}", quoted(text))]
    BadValue {
        what: &'static str,
        text: String,
        problem: &'static str,
    },
}

/// Checks a position, and guesses at the cause where it is out of range.
#[inline]
pub(super) fn checked_position(lat: f64, lon: f64) -> Result<Position, Skip> {
    coordinate::position(lat, lon).map_err(|rejection| match rejection {
        Rejection::OutOfRange if Position::new(lon, lat).is_some() => Skip::Swapped,
        Rejection::OutOfRange if lat.abs().max(lon.abs()) > 1000.0 => Skip::Projected,
        other => other.into(),
    })
}

/// The `problem` of a value like `3.52094E+14`.
pub(super) const ROUNDED: &str = "was rounded by a spreadsheet: export it with all its digits";

impl Skip {
    pub(super) fn bad_value(what: &'static str, text: &str, problem: &'static str) -> Self {
        Self::BadValue {
            what,
            text: text.to_owned(),
            problem,
        }
    }

    /// For a `text` that should have been a coordinate.
    pub(super) fn not_degrees(what: &'static str, text: &str) -> Self {
        if text.is_empty() {
            return Self::NoPosition;
        }
        Self::bad_value(what, text, "is not a number of degrees, like 47.3769")
    }
}
