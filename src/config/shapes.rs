//! The polygons in the settings, each given as GeoJSON or as a file's name.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde_json::Value;

use super::table::Table;
use crate::formats::places::geojson::{read_shape, shape_from_json};
use crate::model::{Borders, Shape};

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
    files: HashMap<PathBuf, Arc<Shape>>,
}

impl ShapeReader {
    pub fn new(folder: Option<&Path>) -> Self {
        Self {
            folder: folder.map(Path::to_owned),
            files: HashMap::new(),
        }
    }

    pub fn read(&mut self, key: &'static str, value: &Value) -> Result<Arc<Shape>, PolygonError> {
        let wrong = |cause: String| PolygonError { key, cause };
        let Value::String(name) = value else {
            let shape = shape_from_json(value).map_err(|error| wrong(error.to_string()))?;
            return Ok(Arc::new(shape));
        };
        let Some(folder) = &self.folder else {
            return Err(wrong("send the GeoJSON itself, not a file's name".into()));
        };

        let path = folder.join(name);
        if let Some(shape) = self.files.get(&path) {
            return Ok(shape.clone());
        }
        let shape = read_shape(&path).map_err(|error| wrong(error.to_string()))?;
        let shape = Arc::new(shape);
        self.files.insert(path, shape.clone());
        Ok(shape)
    }

    /// The `keep_out` and `within` of `keys`, or else those of `defaults`.
    pub fn borders(&mut self, keys: &Table, defaults: &Borders) -> Result<Borders, PolygonError> {
        let mut borders = defaults.clone();
        if let Some(value) = keys.get("keep_out") {
            borders.keep_out = Some(self.read("keep_out", value)?);
        }
        if let Some(value) = keys.get("within") {
            borders.within = Some(self.read("within", value)?);
        }
        Ok(borders)
    }
}
