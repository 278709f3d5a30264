//! Trace and capture files, streamed. What a file is, and what its columns mean, is found from its start.

pub mod capture;
mod delimited;
mod files;
mod gpx;
mod json;
mod mapping;
pub mod recording;
mod sample;
mod time_columns;

use std::io::{self, Read};

use encoding_rs::Encoding;
use jiff::tz::TimeZone;

use self::capture::ArrivalClock;
use self::files::Text;
pub use self::files::{TraceFile, find_files};
pub use self::time_columns::TimeFormat;
use crate::formats::fields::timestamp::DateOrder;
use crate::formats::payloads::Decoder;
use crate::model::{Fix, Rejection, Time};

/// What the user has said about the files. A column is given by its name, or by its number from 1.
#[derive(Clone, Debug, Default)]
pub struct Options {
    pub id_column: Option<String>,
    pub time_column: Option<String>,
    pub date_column: Option<String>,
    pub lat_column: Option<String>,
    pub lon_column: Option<String>,
    pub accuracy_column: Option<String>,
    /// The one device of every fix in a trace.
    pub device_id: Option<String>,
    pub date_order: Option<DateOrder>,
    pub time_format: Option<TimeFormat>,
    pub time_zone: Option<TimeZone>,
    pub encoding: Option<&'static Encoding>,
}

/// Why a whole file cannot be read. The caller adds the file's name.
#[derive(Debug, thiserror::Error)]
pub enum TraceError {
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

impl From<io::Error> for TraceError {
    fn from(error: io::Error) -> Self {
        Self::Unreadable(crate::formats::fields::text::unreadable(&error))
    }
}

/// What became of a file's rows.
#[derive(Debug, Default, PartialEq)]
pub struct Report {
    pub fixes: u64,
    pub skipped: u64,
    /// The line and the cause.
    pub first_skipped: Option<(u64, String)>,
    /// What was assumed, each with the flag that says otherwise.
    pub notes: Vec<String>,
}

/// Takes each arrival, with its fix unless a capture's message held none.
pub type Receiver<'a> = &'a mut dyn FnMut(Time, Option<Fix<'_>>) -> io::Result<()>;

/// Reads one file, whose bytes come from `bytes`.
pub fn read(
    source: &TraceFile,
    bytes: impl Read,
    options: &Options,
    decoder: &Decoder,
    receiver: Receiver,
) -> Result<Report, TraceError> {
    let text = Text::open(bytes, options.encoding)?;
    let device = options.device_id.as_deref().unwrap_or(&source.device);
    let mut collector = Collector {
        receiver,
        options,
        device,
        report: Report::default(),
        understood: false,
        arrivals: ArrivalClock::default(),
    };
    let start = text.head().trim_ascii_start();
    if start.is_empty() {
        return Err(TraceError::Unreadable(
            "it is empty: give a trace or a capture".to_owned(),
        ));
    } else if start.starts_with(b"<") && gpx::is_xml(start) {
        gpx::read(text, &mut collector)?;
    } else if json::is_json(start) {
        json::read(text, decoder, &mut collector)?;
    } else {
        delimited::read(text, &mut collector)?;
    }
    match &collector.report.first_skipped {
        Some((line, cause)) if !collector.understood => Err(TraceError::Unreadable(format!(
            "none of its {} rows is a usable fix; line {line}: {cause}",
            collector.report.skipped
        ))),
        _ => Ok(collector.report),
    }
}

/// Why one row is left out.
#[derive(Debug, thiserror::Error)]
enum Skip {
    #[error(transparent)]
    Rejected(#[from] Rejection),
    #[error("{0}")]
    Because(&'static str),
    #[error("the {what} {} {problem}", crate::formats::fields::text::quoted(text))]
    Value {
        what: &'static str,
        text: String,
        problem: &'static str,
    },
}

/// Where every reader puts its rows.
struct Collector<'a, 'r> {
    receiver: Receiver<'r>,
    options: &'a Options,
    /// The device of rows that name none.
    device: &'a str,
    report: Report,
    /// Whether any row has shown that the file is being read in the right way.
    understood: bool,
    arrivals: ArrivalClock,
}

impl Collector<'_, '_> {
    fn arrive(&mut self, arrival: Time, fix: Option<Fix>) -> Result<(), TraceError> {
        self.understood = true;
        self.report.fixes += u64::from(fix.is_some());
        (self.receiver)(arrival, fix).map_err(TraceError::Output)
    }

    fn skip(&mut self, line: u64, cause: &Skip) {
        self.understood |= matches!(cause, Skip::Rejected(Rejection::NoFix));
        self.report.skipped += 1;
        self.report
            .first_skipped
            .get_or_insert_with(|| (line, cause.to_string()));
    }

    fn note(&mut self, note: &str) {
        if !self.report.notes.iter().any(|known| known == note) {
            self.report.notes.push(note.to_owned());
        }
    }

    fn note_western(&mut self) {
        self.note(
            "its encoding is not UTF-8, so it is read as Windows-1252; --encoding names another",
        );
    }
}

#[cfg(test)]
mod tests;
