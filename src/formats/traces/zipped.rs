//! Reads a workbook, a KMZ, or an archive that holds one trace.

use std::io::{Cursor, Read};

use super::collector::Collector;
use super::error::TraceError;
use super::peekable_text::PeekableText;
use super::{Options, delimited};
use crate::formats::fields::archive::Archive;
use crate::formats::fields::text::{quoted, read_whole};
use crate::formats::fields::workbook::Workbook;

const ENDINGS: [&str; 7] = [
    ".csv", ".tsv", ".gpx", ".json", ".jsonl", ".geojson", ".nmea",
];

/// Reads a workbook's fixes, or else returns the one file that an archive holds.
pub(super) fn read(
    bytes: impl Read,
    options: &Options,
    collector: &mut Collector,
) -> Result<Option<Vec<u8>>, TraceError> {
    let mut archive = Archive::open(Box::new(Cursor::new(read_whole(bytes)?)))?;
    if archive.is_workbook() {
        read_workbook(Workbook::open(archive)?, options, collector)?;
        return Ok(None);
    }
    let name = match archive.kml()? {
        None => archive.ending_in(&ENDINGS)?,
        found => found,
    };
    let problem =
        "this ZIP archive holds no trace: give CSV, GPX, KML, or a workbook saved as xlsx";
    let name = name.ok_or_else(|| TraceError::unreadable(problem))?;
    Ok(archive.read(&name)?)
}

/// Reads the first sheet that has a table of fixes, or else fails as the first sheet does.
fn read_workbook(
    mut workbook: Workbook,
    options: &Options,
    collector: &mut Collector,
) -> Result<(), TraceError> {
    let sheets = workbook.sheets();
    let mut first_error = None;
    for sheet in &sheets {
        let text = workbook.text_of(sheet)?;
        let text = PeekableText::open(text.as_bytes(), None)?;
        match delimited::read(text, options, collector) {
            Err(error @ (TraceError::Output(_) | TraceError::DateOrder(_))) => return Err(error),
            Err(error) if collector.has_fixes() => return Err(error),
            Err(error) => first_error = first_error.or(Some(error)),
            Ok(()) if sheets.len() == 1 => return Ok(()),
            Ok(()) => {
                let cause = first_error.map(|error| format!(", and not the first, since {error}"));
                let cause = cause.unwrap_or_default();
                collector.note(&format!("only its sheet {} is read{cause}", quoted(sheet)));
                return Ok(());
            }
        }
    }
    Err(first_error.unwrap_or_else(|| TraceError::unreadable("it has no sheet: save it again")))
}
