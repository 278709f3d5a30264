//! The POIs of the settings: those in `[[pois]]`, and the rows of `poi_files`.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use serde_json::Value;

use super::definition::{Definition, Origin};
use super::error::SettingError;
use super::key_path::KeyPath;
use super::poi_keys::KEYS;
use super::pois::PoiDefaults;
use super::shapes::ShapeReader;
use super::table::{Table, nearest, parse, read_and_blame, section};
use crate::engine::Purpose;
use crate::formats::output::places::STATISTICS;
use crate::formats::places::poi_list;

/// A column this similar to a key is taken for a typing error, and any other
/// for the user's own.
const TYPO_SIMILARITY: f64 = 0.93;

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

    let files: Vec<PathBuf> = section(table, "poi_files")?;
    for (index, file) in files.iter().enumerate() {
        let path = KeyPath::from("poi_files").index(index);
        let rows = poi_list::read(&folder.join(file))
            .map_err(|error| SettingError::invalid(path.clone(), format!("poi_files: {error}")))?;
        let mut columns = Columns {
            own_purpose: !rows.iter().any(|row| names_a_purpose(&row.keys)),
            ignored: BTreeMap::new(),
        };
        for mut row in rows {
            row.keys.retain(|column, _| !columns.is_ignored(column));
            let id = row.keys.get("id").cloned();
            let definition = define(row.keys)
                .map_err(|error| error.in_poi(describe(id.as_ref(), row.location), path.clone()))?;
            definitions.push(definition);
        }

        let ignored = columns.ignored();
        if !ignored.is_empty() {
            warnings.push(format!(
                "{}: these columns are no settings, and are ignored: {ignored:?}",
                file.display()
            ));
        }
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

/// Whether a learned POI has a `purpose` that is one of ours.
fn names_a_purpose(keys: &Table) -> bool {
    let is_fixed = keys.contains_key("circle_m") || keys.contains_key("polygon");
    let is_ours = |value: &Value| parse::<Purpose>("purpose", value.clone()).is_ok();
    !is_fixed && keys.get("purpose").is_some_and(is_ours)
}

/// Whether each column of a POI list is ignored, decided once for all its rows.
struct Columns {
    ignored: BTreeMap<String, bool>,
    /// Many lists have a `purpose` of their own, such as "delivery".
    own_purpose: bool,
}

impl Columns {
    /// A column of the user's own, such as an address, is ignored. A misspelt
    /// key is not, so that it is refused.
    fn is_ignored(&mut self, column: &str) -> bool {
        // `discover` writes these, so they deserve no warning.
        if STATISTICS.contains(&column) {
            return true;
        }
        if let Some(is_ignored) = self.ignored.get(column) {
            return *is_ignored;
        }
        let is_ignored = match nearest(column, &KEYS.all) {
            Some(nearest) if nearest.key == "purpose" => self.own_purpose || column != "purpose",
            Some(nearest) => nearest.similarity < TYPO_SIMILARITY,
            None => true,
        };
        self.ignored.insert(column.to_owned(), is_ignored);
        is_ignored
    }

    fn ignored(&self) -> BTreeSet<&str> {
        let ignored = self.ignored.iter().filter(|(_, is_ignored)| **is_ignored);
        ignored.map(|(column, _)| column.as_str()).collect()
    }
}
