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
mod kml;
mod mapping;
mod nmea;
mod peekable_text;
mod position_columns;
mod recorder;
pub mod recording;
mod sample;
mod time_columns;
#[cfg(feature = "binary-files")]
mod zipped;

use std::io::Read;

use encoding_rs::Encoding;
use jiff::tz::TimeZone;

use self::collector::Collector;
pub use self::collector::{Arrived, Receiver, Report, SkippedRow};
pub use self::error::TraceError;
pub use self::files::{TraceFile, find_files};
use self::peekable_text::PeekableText;
pub use self::time_columns::TimeFormat;
use crate::formats::fields::coordinate::PairOrder;
use crate::formats::fields::text::quoted;
use crate::formats::fields::timestamp::DateOrder;
use crate::formats::fields::xml;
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
    /// The order in a cell that holds both coordinates.
    pub pair_order: Option<PairOrder>,
}

impl Options {
    fn check_names_tracks(&self, format: &str) -> Result<(), TraceError> {
        match self.id_column.as_deref() {
            None | Some("name") => Ok(()),
            Some(_) => Err(TraceError::Flag(format!(
                "in {format}, --id-column can only be `name`, for each track's name"
            ))),
        }
    }
}

/// Reads one file, whose content comes from `bytes`, and hands its fixes to
/// `receiver`. `decoder` reads the messages if the file is a capture.
pub fn read(
    file: &TraceFile,
    mut bytes: impl Read,
    options: &Options,
    decoder: &Decoder,
    receiver: Receiver,
) -> Result<Report, TraceError> {
    let default_device = options.device_id.as_deref().unwrap_or(&file.device);
    let mut collector = Collector::new(receiver, default_device);
    let mut magic = Vec::new();
    bytes.by_ref().take(4).read_to_end(&mut magic)?;
    let bytes = magic.chain(bytes);
    #[cfg(feature = "binary-files")]
    if magic == crate::formats::fields::text::ZIP_MAGIC {
        if let Some(unpacked) = zipped::read(bytes, options, &mut collector)? {
            read_text(&unpacked[..], options, decoder, &mut collector)?;
        }
        return collector.finish();
    }
    read_text(bytes, options, decoder, &mut collector)?;
    collector.finish()
}

fn read_text(
    bytes: impl Read,
    options: &Options,
    decoder: &Decoder,
    collector: &mut Collector,
) -> Result<(), TraceError> {
    let text = PeekableText::open(bytes, options.encoding)?;
    let start = text.head().trim_ascii_start();
    if start.is_empty() {
        Err(TraceError::unreadable(
            "it is empty: give a trace or a capture",
        ))
    } else if xml::is_xml(start) {
        read_xml(text, options, collector)
    } else if json::is_json(start) {
        json::read(text, options, decoder, collector)
    } else if recorder::is_recording(start) {
        recorder::read(text, collector)
    } else if nmea::is_log(start) {
        nmea::read(text, collector)
    } else {
        delimited::read(text, options, collector)
    }
}

fn read_xml(
    text: PeekableText,
    options: &Options,
    collector: &mut Collector,
) -> Result<(), TraceError> {
    match xml::root_name(text.head()).as_deref() {
        // Without a root, the reader names the fault.
        Some("gpx") | None => gpx::read(text, options, collector),
        Some("kml") => kml::read(text, options, collector),
        Some("TrainingCenterDatabase") => Err(TraceError::unreadable(
            "this is TCX, which is not read: convert it with gpsbabel -i gtrnctr -f in.tcx -o gpx -F out.gpx",
        )),
        Some(root) => Err(TraceError::Unreadable(format!(
            "this XML is {} and not GPX or KML: export it as one of those, or as CSV",
            quoted(root)
        ))),
    }
}

#[cfg(test)]
mod tests;
