//! The POIs of the settings: those in `[[pois]]`, and the rows of `poi_files`.

use std::path::Path;

use serde_json::Value;

use super::definition::{Definition, Origin};
use super::error::SettingError;
use super::key_path::KeyPath;
use super::poi_file::PoiFile;
use super::pois::PoiDefaults;
use super::shapes::ShapeReader;
use super::table::{Table, parse, read_and_blame, section};

/// Takes `pois` and `poi_files` from the table, and defines their POIs in that
/// order.
pub(super) fn read_pois(
    table: &mut Table,
    folder: &Path,
    defaults: &PoiDefaults,
    shapes: &mut ShapeReader,
    warnings: &mut Vec<String>,
) -> Result<Vec<Definition>, SettingError> {
    let mut define = |keys| defaults.define(keys, shapes, Origin::File);
    let mut definitions = Vec::new();

    let list = KeyPath::from("pois");
    let entries: Vec<Value> = section(table, "pois")?;
    for (index, entry) in entries.into_iter().enumerate() {
        let keys: Table = parse(list.index(index), entry)?;
        let definition =
            read_and_blame(KeyPath::default(), &keys, &mut define).map_err(|error| {
                let poi = describe(keys.get("id"), format!("[[pois]] number {}", index + 1));
                let path = list.index(index).join(&error.path);
                error.in_poi(poi, path)
            })?;
        definitions.push(definition);
    }

    let files: Vec<Value> = section(table, "poi_files")?;
    for (index, entry) in files.into_iter().enumerate() {
        let file = PoiFile::new(KeyPath::from("poi_files").index(index), entry, folder)?;
        definitions.extend(file.read(definitions.len(), &mut define, warnings)?);
    }

    // One is enough, since all POIs may share the polygon at fault.
    if let Some(warning) = definitions.iter().find_map(Definition::warning) {
        warnings.push(warning);
    }
    Ok(definitions)
}

/// Names a POI in an error.
fn describe(id: Option<&Value>, location: String) -> String {
    match id {
        Some(id) => format!("POI {id} ({location})"),
        None => location,
    }
}
