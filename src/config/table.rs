//! Reading typed settings out of a table, with errors that know their key.

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use super::TOP_LEVEL;
use super::error::SettingError;
use super::key_path::{KeyPath, Segment};
use super::value::{ValueDeserializer, ValueError};

/// Keys and their values, whether from TOML, the environment, a POI list or the
/// API.
pub type Table = Map<String, Value>;

/// The keys of a settings type.
pub(super) fn keys_of<T: Default + Serialize>() -> Vec<String> {
    match serde_json::to_value(T::default()) {
        Ok(Value::Object(defaults)) => defaults.keys().cloned().collect(),
        _ => Vec::new(),
    }
}

pub(super) fn prefixed(section: &str, keys: &[String]) -> Vec<String> {
    keys.iter().map(|key| format!("{section}.{key}")).collect()
}

/// Moves these keys, where present, into a table of their own.
pub(super) fn take(table: &mut Table, keys: &[impl AsRef<str>]) -> Table {
    keys.iter()
        .filter_map(|key| table.remove_entry(key.as_ref()))
        .collect()
}

/// Removes a top-level key and reads its value, or gives the default.
pub(super) fn section<T: Default + DeserializeOwned>(
    table: &mut Table,
    key: &str,
) -> Result<T, SettingError> {
    match table.remove(key) {
        Some(value) => parse(key, value),
        None => Ok(T::default()),
    }
}

/// Reads `value`, which stands at `path`.
///
/// The environment and CSV files hold only text, and ids are often written as
/// numbers. So a value of the wrong type is converted, and the whole is read
/// again. Each value is converted at most once.
pub(super) fn parse<T: DeserializeOwned>(
    path: impl Into<KeyPath>,
    value: impl Into<Value>,
) -> Result<T, SettingError> {
    let path = path.into();
    let mut value = value.into();
    // The value that was converted last, and the error that it gave as written.
    let mut last_converted: Option<(KeyPath, ValueError)> = None;
    loop {
        let error = match serde_path_to_error::deserialize(ValueDeserializer(&value)) {
            Ok(parsed) => return Ok(parsed),
            Err(error) => error,
        };
        let inner_path = key_path(error.path());
        let cause = error.into_inner();
        if !matches!(cause, ValueError::InvalidType { .. }) {
            return Err(explain(path.join(&inner_path), cause));
        }
        if let Some((converted, first_cause)) = last_converted
            && converted == inner_path
        {
            return Err(explain(path.join(&inner_path), first_cause));
        }
        if !value_at(&mut value, &inner_path).is_some_and(convert) {
            return Err(explain(path.join(&inner_path), cause));
        }
        last_converted = Some((inner_path, cause));
    }
}

fn key_path(path: &serde_path_to_error::Path) -> KeyPath {
    use serde_path_to_error::Segment::{Map, Seq};

    let segments = path.iter().map_while(|segment| match segment {
        Map { key } => Some(Segment::Key(key.clone())),
        Seq { index } => Some(Segment::Index(*index as isize)),
        _ => None,
    });
    KeyPath(segments.collect())
}

fn value_at<'a>(mut value: &'a mut Value, path: &KeyPath) -> Option<&'a mut Value> {
    for segment in &path.0 {
        value = match segment {
            Segment::Key(key) => value.get_mut(key)?,
            Segment::Index(index) => value.get_mut(*index as usize)?,
        };
    }
    Some(value)
}

/// Replaces text by the JSON that it spells, or a number by its text, and says
/// whether it could.
fn convert(value: &mut Value) -> bool {
    let converted = match value {
        // Spreadsheets write TRUE and FALSE.
        Value::String(text) => serde_json::from_str(text)
            .or_else(|_| serde_json::from_str(&text.to_lowercase()))
            .ok(),
        Value::Number(number) => Some(Value::String(number.to_string())),
        _ => None,
    };
    let Some(converted) = converted else {
        return false;
    };
    *value = converted;
    true
}

fn explain(path: KeyPath, cause: ValueError) -> SettingError {
    match cause {
        ValueError::UnknownKey { known } => unknown_key(path, known),
        cause => SettingError::value(path, cause),
    }
}

/// Fails on the first key that is still in the table at `path`.
pub(super) fn refuse_rest(
    path: impl Into<KeyPath>,
    table: &Table,
    known: &[String],
) -> Result<(), SettingError> {
    match table.keys().next() {
        Some(key) => Err(unknown_key(path.into().key(key), known)),
        None => Ok(()),
    }
}

fn unknown_key(path: KeyPath, known: &[impl AsRef<str>]) -> SettingError {
    let key = path.last_key().unwrap_or_default();
    // In TOML, a key that is written below a section's header is in that
    // section.
    if TOP_LEVEL.contains(&key) {
        return SettingError::misplaced(path);
    }
    let suggestion = nearest(key, known).map(|nearest| nearest.key);
    SettingError::unknown(path, suggestion)
}

pub(super) struct Nearest<'a> {
    pub key: &'a str,
    /// The Jaro-Winkler similarity, from 0 to 1.
    pub similarity: f64,
}

/// The first of the known keys that are nearest in spelling. Of a dotted key,
/// only the last part is compared.
pub(super) fn nearest<'a>(key: &str, known: &'a [impl AsRef<str>]) -> Option<Nearest<'a>> {
    let normalise = |key: &str| {
        let last = key.rsplit('.').next().unwrap_or_default();
        last.to_lowercase().replace("lng", "lon")
    };
    let key = normalise(key);
    let mut best: Option<Nearest> = None;
    for candidate in known {
        let candidate = candidate.as_ref();
        let similarity = strsim::jaro_winkler(&key, &normalise(candidate));
        if best
            .as_ref()
            .is_none_or(|best| similarity > best.similarity)
        {
            best = Some(Nearest {
                key: candidate,
                similarity,
            });
        }
    }
    best
}

/// Calls `read` on the table at `path`. If it fails without knowing the key at
/// fault, that is found by elimination: it is the first key without which
/// `read` succeeds.
///
/// The engine and the solver check whole tables, and this is how their errors
/// come to point at a line.
pub(super) fn read_and_blame<T>(
    path: impl Into<KeyPath>,
    table: &Table,
    mut read: impl FnMut(Table) -> Result<T, SettingError>,
) -> Result<T, SettingError> {
    let mut error = match read(table.clone()) {
        Ok(value) => return Ok(value),
        Err(error) => error,
    };
    if error.path != path.into() {
        return Err(error);
    }
    for key in table.keys() {
        let mut others = table.clone();
        others.remove(key);
        if read(others).is_ok() {
            error.path = error.path.key(key);
            break;
        }
    }
    Err(error)
}

/// The path of the item that makes the list under `key` wrong, which is the
/// last of the shortest beginning that `accepts` refuses.
pub(super) fn blame_item<T>(key: &str, items: &[T], accepts: impl Fn(&[T]) -> bool) -> KeyPath {
    let list = KeyPath::from(key);
    match (0..items.len()).find(|&last| !accepts(&items[..=last])) {
        Some(index) => list.index(index),
        None => list,
    }
}

/// The defaults, with the fields that `own` has replaced.
pub(super) fn overridden<T: Clone + Serialize + DeserializeOwned>(
    defaults: &T,
    own: Table,
) -> Result<T, SettingError> {
    if own.is_empty() {
        return Ok(defaults.clone());
    }
    let mut merged = match serde_json::to_value(defaults) {
        Ok(Value::Object(defaults)) => defaults,
        _ => Table::new(),
    };
    merged.extend(own);
    parse(KeyPath::default(), merged)
}
