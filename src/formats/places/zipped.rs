//! What a ZIP archive may be: a workbook, a KMZ, a shapefile, a GTFS feed, or one
//! other file.

use std::path::Path;

use super::error::PlacesError;
use super::layer::{Layer, Room};
use super::{shapefile, table};
use crate::formats::fields::archive::Archive;
use crate::formats::fields::text::{MAX_TEXT_BYTES, TextError, decode_text, quoted};
use crate::formats::fields::workbook::Workbook;

pub(super) enum Unpacked {
    Layer(Layer),
    /// The text of the one file that matters, with the column that gives its ids.
    Text(String, Option<&'static str>),
}

pub(super) fn read(path: &Path, mut archive: Archive, room: Room) -> Result<Unpacked, PlacesError> {
    if archive.is_workbook() {
        return read_workbook(Workbook::open(archive)?, room).map(Unpacked::Layer);
    }
    if let Some(name) = archive.ending_in(&[".shp"])? {
        let shapes = archive.read(&name)?.unwrap_or_default();
        let stem = &name[..name.len() - "shp".len()];
        let mut beside = |ending: &str| Ok(archive.read(&format!("{stem}{ending}"))?);
        let mut layer = Layer::new(room);
        shapefile::read(&shapes, &mut beside, &mut layer)?;
        return Ok(Unpacked::Layer(layer));
    }
    let stops = archive.named("stops.txt")?;
    let id_column = stops.is_some().then_some("stop_id");
    let name = match stops.or(archive.kml()?) {
        None => archive.ending_in(&[".csv", ".tsv", ".geojson", ".json"])?,
        found => found,
    };
    let problem = "this ZIP archive holds no KML, shapefile, GTFS stops, CSV or GeoJSON: \
                   give one of those, or a workbook saved as xlsx";
    let name = name.ok_or_else(|| PlacesError::Unreadable(problem.to_owned()))?;
    let bytes = archive.read(&name)?.unwrap_or_default();
    if bytes.len() as u64 > MAX_TEXT_BYTES {
        return Err(TextError::TooLarge.into());
    }
    Ok(Unpacked::Text(decode_text(path, &bytes)?, id_column))
}

/// Reads the first sheet that has a header for places.
fn read_workbook(mut workbook: Workbook, room: Room) -> Result<Layer, PlacesError> {
    let sheets = workbook.sheets();
    for sheet in &sheets {
        let mut layer = Layer::new(room);
        match table::read(&workbook.text_of(sheet)?, &mut layer) {
            Err(PlacesError::NoHeader) => continue,
            outcome => outcome?,
        }
        if sheets.len() > 1 {
            layer
                .notes
                .push(format!("only its sheet {} is read", quoted(sheet)));
        }
        return Ok(layer);
    }
    Err(PlacesError::NoHeader)
}
