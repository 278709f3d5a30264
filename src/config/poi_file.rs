//! One entry of `poi_files`, and the POIs of its list.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use serde_json::Value;

use super::definition::Definition;
use super::error::SettingError;
use super::key_path::KeyPath;
use super::list_columns::{is_common_word, is_fixed, is_for_learned_only, is_setting};
use super::poi_keys::KEYS;
use super::table::{Table, parse, refuse_rest, take};
use crate::engine::MAX_POIS;
use crate::formats::fields::text::{escaped, quoted};
use crate::formats::output::places::STATISTICS;
use crate::formats::places::{Layer, Record, Room, find_ids, read_layer};

/// A column is judged by this many of its values.
const SAMPLE_ROWS: usize = 100;
/// A warning names this many columns.
const LISTED_COLUMNS: usize = 20;
const FILE_KEYS: [&str; 4] = ["path", "id_column", "id_prefix", "tag_columns"];
/// These differ from POI to POI, and so can only be columns.
const ROW_KEYS: [&str; 5] = ["id", "name", "lat", "lon", "polygon"];

type Define<'a> = &'a mut dyn FnMut(Table) -> Result<Definition, SettingError>;

#[derive(Deserialize)]
struct FileKeys {
    path: PathBuf,
    id_column: Option<String>,
    #[serde(default)]
    id_prefix: String,
    #[serde(default)]
    tag_columns: Vec<String>,
}

pub(super) struct PoiFile {
    key_path: KeyPath,
    own: FileKeys,
    path: PathBuf,
    /// For each POI that has no value of its own.
    shared: Table,
}

impl PoiFile {
    /// `entry` is a file's name, or a table.
    pub fn new(key_path: KeyPath, entry: Value, folder: &Path) -> Result<Self, SettingError> {
        let mut keys = match entry {
            Value::Object(keys) => keys,
            name => Table::from_iter([("path".to_owned(), name)]),
        };
        let own: FileKeys = parse(key_path.clone(), take(&mut keys, &FILE_KEYS))?;
        let mut known = KEYS.all.clone();
        known.retain(|key| !ROW_KEYS.contains(&key.as_str()));
        let shared = take(&mut keys, &known);
        known.extend(FILE_KEYS.map(str::to_owned));
        refuse_rest(key_path.clone(), &keys, &known)?;
        Ok(Self {
            key_path,
            path: folder.join(&own.path),
            own,
            shared,
        })
    }

    /// `defined` is how many POIs there are already.
    pub fn read(
        &self,
        defined: usize,
        define: Define,
        warnings: &mut Vec<String>,
    ) -> Result<Vec<Definition>, SettingError> {
        let room = Room {
            limit: MAX_POIS,
            used: defined,
        };
        let layer = read_layer(&self.path, room)
            .map_err(|error| self.error(format_args!("poi_files: {error}")))?;
        let stem = self.path.file_stem().unwrap_or_default().to_string_lossy();
        let ids = find_ids(&layer, self.own.id_column.as_deref(), &stem)
            .map_err(|error| self.error_in_file(error))?;

        let tagged = layer
            .keys_of_columns(&self.own.tag_columns)
            .map_err(|error| self.error_in_file(error))?;
        let mut filled: BTreeSet<&str> =
            layer.records.iter().flat_map(Record::filled_keys).collect();
        // A column that is asked for as a tag is the list's own.
        filled.retain(|key| !tagged.contains(*key) || (is_setting(key) && !is_common_word(key)));
        let mut read: BTreeSet<&str> = filled.iter().copied().filter(|it| is_setting(it)).collect();
        let mut notes = layer.notes.clone();
        let definitions = match self.define_all(&layer, &ids.ids, &read, define) {
            Ok(definitions) => definitions,
            Err(error) => {
                let foreign = self.foreign_columns(&layer, &read, define);
                if foreign.is_empty() {
                    return Err(error);
                }
                for (column, cause) in foreign {
                    read.remove(column);
                    notes.push(format!(
                        "the column {} is taken for the list's own: {cause}",
                        quoted(column)
                    ));
                }
                self.define_all(&layer, &ids.ids, &read, define)?
            }
        };

        notes.extend(ids.note);
        if definitions.iter().all(|it| it.poi.learner().is_none()) {
            read.retain(|key| !is_for_learned_only(key));
        }
        let mut ignored = &filled - &read;
        // `discover` writes the statistics, so they deserve no warning.
        ignored.retain(|key| !STATISTICS.contains(key) && Some(*key) != ids.key.as_deref());
        if !ignored.is_empty() {
            let mut names: Vec<String> = ignored
                .iter()
                .take(LISTED_COLUMNS)
                .map(|it| quoted(it))
                .collect();
            names.extend((ignored.len() > LISTED_COLUMNS).then(|| "…".to_owned()));
            notes.push(format!(
                "these columns are no settings, and are ignored: {}",
                names.join(", ")
            ));
        }
        if definitions.is_empty() {
            notes.push("it lists no POIs: check the export".to_owned());
        }
        let file = self.own.path.display();
        warnings.extend(notes.iter().map(|note| escaped(&format!("{file}: {note}"))));
        Ok(definitions)
    }

    fn define_all(
        &self,
        layer: &Layer,
        ids: &[String],
        read: &BTreeSet<&str>,
        define: Define,
    ) -> Result<Vec<Definition>, SettingError> {
        let mut definitions = Vec::new();
        for (record, id) in layer.records.iter().zip(ids) {
            let id = format!("{}{id}", self.own.id_prefix);
            let keys = self.keys(record, &id, &|key| read.contains(key))?;
            definitions.push(define(keys).map_err(|error| {
                let poi = format!(
                    "POI {} ({} {})",
                    quoted(&id),
                    self.path.display(),
                    record.location
                );
                error.in_poi(poi, self.key_path.clone())
            })?);
        }
        Ok(definitions)
    }

    fn keys(
        &self,
        record: &Record,
        id: &str,
        wanted: &dyn Fn(&str) -> bool,
    ) -> Result<Table, SettingError> {
        let mut keys = record
            .keys(wanted)
            .map_err(|error| self.error_in_file(error))?;
        keys.insert("id".to_owned(), id.into());
        let has_polygon = keys.contains_key("polygon");
        let is_fixed = is_fixed(&keys) || self.shared.contains_key("circle_m");
        // A list may mix kinds of fences, and a key holds for those that it fits.
        keys.retain(|key, _| !(is_fixed && is_common_word(key) && is_for_learned_only(key)));
        for (key, value) in &self.shared {
            let fits = match key.as_str() {
                "tags" => false,
                "circle_m" => !has_polygon,
                "buffer_m" => has_polygon,
                _ => !(is_fixed && is_for_learned_only(key)),
            };
            if fits {
                keys.entry(key).or_insert_with(|| value.clone());
            }
        }
        self.add_tags(record, &mut keys);
        Ok(keys)
    }

    /// The entry's tags, then the row's own, and then its `tag_columns`. Of two with
    /// one name, the later wins.
    fn add_tags(&self, record: &Record, keys: &mut Table) {
        let mut tags = Table::new();
        let own = keys.remove("tags");
        for table in self.shared.get("tags").cloned().into_iter().chain(own) {
            match as_table(table) {
                Ok(table) => tags.extend(table),
                // Defining the POI then says what is wrong with it.
                Err(other) => return drop(keys.insert("tags".to_owned(), other)),
            }
        }
        for column in &self.own.tag_columns {
            match record.text_under(column) {
                "" => {}
                text => drop(tags.insert(column.clone(), text.into())),
            }
        }
        if !tags.is_empty() {
            keys.insert("tags".to_owned(), tags.into());
        }
    }

    /// The columns that bear a setting's name by chance, each with a fault of one
    /// of its values. Most of their values are none that the setting takes.
    fn foreign_columns<'a>(
        &self,
        layer: &Layer,
        read: &BTreeSet<&'a str>,
        define: Define,
    ) -> Vec<(&'a str, SettingError)> {
        let mut foreign = Vec::new();
        for &column in read.iter().filter(|key| is_common_word(key)) {
            let mut attempt = |record: &Record, with_column: bool| {
                let is_wanted = |key: &str| match is_common_word(key) {
                    true => with_column && key == column,
                    false => KEYS.all.iter().any(|known| known == key),
                };
                let keys = self.keys(record, "sample", &is_wanted)?;
                let has_column = keys.contains_key(column);
                define(keys).map(|_| has_column)
            };
            let records = layer.records.iter();
            let sample = records.filter(|record| record.filled_keys().any(|key| key == column));
            let mut accepted = 0;
            let mut faults = Vec::new();
            let rows = if column == "tags" {
                usize::MAX
            } else {
                SAMPLE_ROWS
            };
            for record in sample.take(rows) {
                match attempt(record, true) {
                    Ok(has_column) => accepted += usize::from(has_column),
                    Err(fault) if attempt(record, false).is_ok() => faults.push(fault),
                    Err(_) => {}
                }
            }
            // Many lists have tags of their own, and those must never break one.
            let tolerated = if column == "tags" { 0 } else { accepted };
            if faults.len() > tolerated {
                foreign.push((column, faults.swap_remove(0)));
            }
        }
        foreign
    }

    fn error(&self, message: impl std::fmt::Display) -> SettingError {
        SettingError::invalid(self.key_path.clone(), message)
    }

    fn error_in_file(&self, error: impl std::fmt::Display) -> SettingError {
        self.error(escaped(&format!(
            "poi_files: {}: {error}",
            self.path.display()
        )))
    }
}

/// A cell holds a table as its JSON.
fn as_table(value: Value) -> Result<Table, Value> {
    match value {
        Value::Object(table) => Ok(table),
        Value::String(ref text) => serde_json::from_str(text).map_err(|_| value),
        other => Err(other),
    }
}
