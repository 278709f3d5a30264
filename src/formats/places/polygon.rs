//! One shape, from all that a file or a value holds.

use std::path::Path;

use serde_json::Value;

use super::error::PlacesError;
use super::file::read_layer;
use super::geojson::Geometries;
use super::geometry;
use super::layer::{Record, Room};
use crate::formats::fields::text::FileError;
use crate::model::{MAX_VERTICES, Metres, Shape};

pub struct DrawnShape {
    pub shape: Shape,
    /// What the user is told where a polygon had to be repaired.
    pub repair: Option<String>,
    /// What else was assumed.
    pub notes: Vec<String>,
}

/// The union of a file's polygons, widened by `buffer`. With that, its lines count too.
pub fn read_shape(path: &Path, buffer: Option<Metres>) -> Result<DrawnShape, FileError> {
    let room = Room {
        limit: 2 * MAX_VERTICES,
        used: 0,
    };
    let layer = read_layer(path, room)?;
    let mut geometries = Geometries::new(buffer);
    for record in &layer.records {
        let added = add_record(record, &mut geometries);
        added.map_err(|error| FileError::new(path, error.at(record.location)))?;
    }
    finish(&geometries, layer.notes).map_err(|error| FileError::new(path, error))
}

fn add_record(record: &Record, geometries: &mut Geometries) -> Result<(), PlacesError> {
    let geometry = match (&record.geometry, record.text_of("polygon")) {
        (Some(_), _) => record.geometry()?,
        (None, "") => record.combined_geometry()?,
        (None, cell) => Some(geometry::from_cell(cell, None)?),
    };
    geometries.add(&geometry.unwrap_or_default())
}

/// Reads GeoJSON, or a text in WKT, as [`read_shape`] reads a file.
pub fn shape_from_json(value: &Value, buffer: Option<Metres>) -> Result<DrawnShape, PlacesError> {
    let mut geometries = Geometries::new(buffer);
    match value {
        Value::String(wkt) => geometries.add(&geometry::from_wkt(wkt.trim())?)?,
        _ => geometries.add(value.pointer("/data/geofencing_zones").unwrap_or(value))?,
    }
    finish(&geometries, Vec::new())
}

fn finish(geometries: &Geometries, notes: Vec<String>) -> Result<DrawnShape, PlacesError> {
    let repair = geometries.drawing.repaired.map(|start| {
        format!(
            "polygons with a ring that touches itself or has no area are repaired; \
             the first begins at [{}, {}]",
            start.x, start.y
        )
    });
    Ok(DrawnShape {
        shape: geometries.shape()?,
        repair,
        notes,
    })
}
