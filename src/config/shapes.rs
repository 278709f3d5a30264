//! The polygons in the settings, each given as GeoJSON, as WKT or as a file's name, and
//! the street maps.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde_json::Value;

use super::table::Table;
use crate::formats::fields::text::escaped;
use crate::formats::places::{DrawnShape, is_wkt, read_shape, shape_from_json};
use crate::formats::streets::{StreetMap, read_streets};
use crate::model::{Borders, Metres, Shape};

/// A polygon that cannot be read.
#[derive(Debug, thiserror::Error)]
#[error("{key}: {cause}")]
pub(super) struct PolygonError {
    pub key: &'static str,
    cause: String,
}

/// Reads polygons. Each file is read once, and its shape is then shared.
pub(super) struct ShapeReader {
    /// Where relative paths start. `None` where no file may be read, as for the
    /// API.
    folder: Option<PathBuf>,
    /// By path, and by the bits of `buffer_m`.
    files: HashMap<(PathBuf, Option<u64>), Arc<Shape>>,
    street_maps: HashMap<PathBuf, Arc<StreetMap>>,
    notes: Vec<String>,
    /// The first only, since a list may have thousands.
    repair: Option<String>,
}

impl ShapeReader {
    pub fn new(folder: Option<&Path>) -> Self {
        Self {
            folder: folder.map(Path::to_owned),
            files: HashMap::new(),
            street_maps: HashMap::new(),
            notes: Vec::new(),
            repair: None,
        }
    }

    pub fn read(
        &mut self,
        key: &'static str,
        value: &Value,
        buffer: Option<Metres>,
    ) -> Result<Arc<Shape>, PolygonError> {
        let wrong = |cause: String| PolygonError { key, cause };
        let Some(name) = value.as_str().filter(|text| !is_wkt(text.trim())) else {
            let drawn = shape_from_json(value, buffer).map_err(|error| wrong(error.to_string()))?;
            return Ok(self.keep_notes(key, drawn));
        };
        let Some(folder) = &self.folder else {
            return Err(wrong("send the GeoJSON itself, not a file's name".into()));
        };

        let file = (folder.join(name), buffer.map(|metres| metres.0.to_bits()));
        if let Some(shape) = self.files.get(&file) {
            return Ok(shape.clone());
        }
        let drawn = read_shape(&file.0, buffer).map_err(|error| wrong(error.to_string()))?;
        let shape = self.keep_notes(&escaped(name), drawn);
        self.files.insert(file, shape.clone());
        Ok(shape)
    }

    pub fn street_map(&mut self, name: &str) -> Result<Arc<StreetMap>, PolygonError> {
        let wrong = |cause: String| PolygonError {
            key: "streets",
            cause,
        };
        let Some(folder) = &self.folder else {
            return Err(wrong(
                "the API names no files: set it in [learning], which holds for this POI too".into(),
            ));
        };
        let path = folder.join(name);
        if let Some(map) = self.street_maps.get(&path) {
            return Ok(map.clone());
        }
        let map = Arc::new(read_streets(&path).map_err(|error| wrong(error.to_string()))?);
        self.street_maps.insert(path, map.clone());
        Ok(map)
    }

    fn keep_notes(&mut self, source: &str, drawn: DrawnShape) -> Arc<Shape> {
        let with_source = |note: String| format!("{source}: {note}");
        self.notes.extend(drawn.notes.into_iter().map(with_source));
        if self.repair.is_none() {
            self.repair = drawn.repair.map(with_source);
        }
        Arc::new(drawn.shape)
    }

    pub fn into_warnings(self) -> impl Iterator<Item = String> {
        self.notes.into_iter().chain(self.repair)
    }

    /// The `keep_out` and `within` of `keys`, or else those of `defaults`.
    pub fn borders(&mut self, keys: &Table, defaults: &Borders) -> Result<Borders, PolygonError> {
        let mut borders = defaults.clone();
        if let Some(value) = keys.get("keep_out") {
            borders.keep_out = Some(self.read("keep_out", value, None)?);
        }
        if let Some(value) = keys.get("within") {
            borders.within = Some(self.read("within", value, None)?);
        }
        Ok(borders)
    }
}
