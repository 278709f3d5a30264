//! Tells a file's format by its content, and reads it.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::Path;

use super::cells::Cells;
use super::error::{Location, PlacesError};
use super::layer::{Layer, Record, Room};
use super::{features, geometry, kml, table};
use crate::formats::fields::text::{FileError, TextError, ZIP_MAGIC, decode_text, read_whole};
use crate::formats::fields::xml;

const SHAPEFILE_MAGIC: &[u8] = b"\0\0\x27\x0a";

pub fn read_layer(path: &Path, room: Room) -> Result<Layer, FileError> {
    let layer = read(path, room).map_err(|error| FileError::new(path, error))?;
    Ok(layer.finish())
}

fn read(path: &Path, room: Room) -> Result<Layer, PlacesError> {
    let mut file = BufReader::new(File::open(path).map_err(TextError::Io)?);
    let start = file.fill_buf().map_err(TextError::Io)?;
    if start.starts_with(ZIP_MAGIC) {
        return binary::read_archive(path, file, room);
    }
    if start.starts_with(SHAPEFILE_MAGIC) {
        return binary::read_shapefile(path, file, room);
    }
    read_text(&decode_text(path, &read_whole(file)?)?, room)
}

fn read_text(text: &str, room: Room) -> Result<Layer, PlacesError> {
    let mut layer = Layer::new(room);
    let start = text.trim_start();
    let first_line = start.lines().next().unwrap_or_default();
    if start.is_empty() {
        return Ok(layer);
    }
    if xml::is_xml(start.as_bytes()) {
        kml::read(text, &mut layer)?;
    } else if start.lines().take(2).any(|line| line.starts_with('{')) {
        // JSON below a comment is refused as JSON, and not as a table.
        features::read(text, &mut layer)?;
    } else if start
        .strip_prefix('[')
        .is_some_and(|rest| rest.trim_start().starts_with('{'))
    {
        let problem = "it is a JSON array: give a GeoJSON FeatureCollection, or CSV";
        return Err(PlacesError::Unreadable(problem.to_owned()));
    } else if geometry::is_wkt(first_line.trim()) {
        for (line, number) in text.lines().zip(1..).filter(|it| !it.0.trim().is_empty()) {
            add_wkt(line, number, &mut layer)?;
        }
    } else if geometry::is_wkt(start.trim_end()) {
        add_wkt(text, 1, &mut layer)?;
    } else {
        table::read(text, &mut layer)?;
    }
    Ok(layer)
}

fn add_wkt(wkt: &str, line: u64, layer: &mut Layer) -> Result<(), PlacesError> {
    let location = Location::Line(line);
    let geometry = geometry::from_wkt(wkt.trim()).map_err(|error| error.at(location))?;
    let cells = Cells::default();
    let record = Record {
        location,
        columns: layer.columns(Vec::new(), &cells),
        cells,
        own_id: None,
        geometry: Some(geometry.to_string()),
    };
    layer.add(record)
}

#[cfg(feature = "binary-files")]
mod binary {
    use std::io::ErrorKind;

    use super::*;
    use crate::formats::fields::archive::Archive;
    use crate::formats::places::shapefile;
    use crate::formats::places::zipped::{self, Unpacked};

    pub fn read_archive(
        path: &Path,
        file: BufReader<File>,
        room: Room,
    ) -> Result<Layer, PlacesError> {
        match zipped::read(path, Archive::open(Box::new(file))?, room)? {
            Unpacked::Layer(layer) => Ok(layer),
            Unpacked::Text(text, id_column) => {
                let mut layer = read_text(&text, room)?;
                layer.id_column = layer.id_column.or(id_column);
                Ok(layer)
            }
        }
    }

    pub fn read_shapefile(
        path: &Path,
        file: BufReader<File>,
        room: Room,
    ) -> Result<Layer, PlacesError> {
        let mut beside = |ending: &str| {
            for ending in [ending.to_owned(), ending.to_uppercase()] {
                match File::open(path.with_extension(ending)) {
                    Err(error) if error.kind() == ErrorKind::NotFound => {}
                    file => return Ok(Some(read_whole(file.map_err(TextError::Io)?)?)),
                }
            }
            Ok(None)
        };
        let mut layer = Layer::new(room);
        shapefile::read(&read_whole(file)?, &mut beside, &mut layer)?;
        Ok(layer)
    }
}

#[cfg(not(feature = "binary-files"))]
mod binary {
    pub use read_archive as read_shapefile;

    use super::*;

    pub fn read_archive(_: &Path, _: BufReader<File>, _: Room) -> Result<Layer, PlacesError> {
        let problem = "this build reads no workbook, archive or shapefile: \
                       give CSV, KML or GeoJSON, or build with the feature binary-files";
        Err(PlacesError::Unreadable(problem.to_owned()))
    }
}
