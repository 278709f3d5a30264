//! Reads a list of POIs from a table or from GeoJSON.

mod features;
mod keys;
mod table;

use std::path::Path;

use serde_json::{Map, Value};

use crate::formats::fields::text::{FileError, read_text};

/// One POI, with the keys of `[[pois]]` and any others that the file has.
#[derive(Clone, Debug, PartialEq)]
pub struct PoiRow {
    /// Where it is written, such as `sites.csv line 12`.
    pub location: String,
    pub keys: Map<String, Value>,
}

pub fn read(path: &Path) -> Result<Vec<PoiRow>, FileError> {
    let text = read_text(path)?;
    // JSON below a comment is refused as JSON, and not as a table.
    let mut first_lines = text.trim_start().lines().take(2);
    let mut rows = if first_lines.any(|line| line.starts_with('{')) {
        features::read(&text).map_err(|problem| FileError::new(path, problem))?
    } else {
        table::read(&text).map_err(|problem| FileError::new(path, problem))?
    };
    for row in &mut rows {
        row.location = format!("{} {}", path.display(), row.location);
        // A list that has names and no ids is keyed by its names.
        if let Some(name) = row.keys.get("name").cloned() {
            row.keys.entry("id").or_insert(name);
        }
    }
    Ok(rows)
}
