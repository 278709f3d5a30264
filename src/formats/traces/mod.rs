//! Streams the fixes of trace files and captures.
//!
//! The start of a file decides what kind of file it is, and what its columns
//! mean. The rest is then read in one pass.

pub mod capture;
mod collector;
mod date_order;
mod delimited;
mod device_column;
mod error;
mod files;
mod gpx;
mod json;
mod mapping;
mod peekable_text;
mod position_columns;
pub mod recording;
mod sample;
mod time_columns;

use std::io::Read;

use encoding_rs::Encoding;
use jiff::tz::TimeZone;

use self::collector::Collector;
pub use self::collector::{Arrived, Receiver, Report, SkippedRow};
pub use self::error::TraceError;
pub use self::files::{TraceFile, find_files};
use self::peekable_text::PeekableText;
pub use self::time_columns::TimeFormat;
use crate::formats::fields::timestamp::DateOrder;
use crate::formats::payloads::Decoder;

/// What the user has said about the files. A column is given by its name, or by
/// its number from 1.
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

/// Reads one file, whose content comes from `bytes`, and hands its fixes to
/// `receiver`. `decoder` reads the messages if the file is a capture.
pub fn read(
    file: &TraceFile,
    bytes: impl Read,
    options: &Options,
    decoder: &Decoder,
    receiver: Receiver,
) -> Result<Report, TraceError> {
    let text = PeekableText::open(bytes, options.encoding)?;
    let default_device = options.device_id.as_deref().unwrap_or(&file.device);
    let mut collector = Collector::new(receiver, default_device);
    let start = text.head().trim_ascii_start();
    if start.is_empty() {
        return Err(TraceError::unreadable(
            "it is empty: give a trace or a capture",
        ));
    }
    if gpx::is_xml(start) {
        gpx::read(text, options, &mut collector)?;
    } else if json::is_json(start) {
        json::read(text, options, decoder, &mut collector)?;
    } else {
        delimited::read(text, options, &mut collector)?;
    }
    collector.finish()
}

#[cfg(test)]
mod tests;
