//! Reading typed settings out of a table, with errors that name the key.

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};
use serde_path_to_error::Segment;

use super::TOP_LEVEL;

pub type Table = Map<String, Value>;

/// The keys of a settings type.
pub(super) fn keys_of<T: Default + Serialize>() -> Vec<String> {
    let defaults = serde_json::to_value(T::default()).unwrap_or_default();
    defaults
        .as_object()
        .map(|table| table.keys().cloned().collect())
        .unwrap_or_default()
}

/// Moves these keys, where present, into a table of their own.
pub(super) fn take(table: &mut Table, keys: &[String]) -> Table {
    keys.iter()
        .filter_map(|key| table.remove_entry(key))
        .collect()
}

/// `place` is the key that the value stands under, or empty.
///
/// The environment and CSV files hold only text, and ids come as numbers, so where the type is
/// wrong, text is tried as what it spells and a number as text.
pub(super) fn parse<T: DeserializeOwned>(
    place: &str,
    value: impl Into<Value>,
) -> Result<T, String> {
    let mut value = value.into();
    let mut tried: Vec<(String, String)> = Vec::new();
    loop {
        let error = match serde_path_to_error::deserialize(&value) {
            Ok(parsed) => return Ok(parsed),
            Err(error) => error,
        };
        let path = error.path().to_string();
        let key = match (place, path.as_str()) {
            (key, ".") | ("", key) => key.to_owned(),
            _ => format!(
                "{place}{}{path}",
                if path.starts_with('[') { "" } else { "." }
            ),
        };
        let cause = error.inner().to_string();
        let wrong_type = cause.starts_with("invalid type");
        if let Some((_, first)) = tried.iter().find(|(earlier, _)| *earlier == key) {
            return Err(explain(&key, if wrong_type { first } else { &cause }));
        }
        let found = error
            .path()
            .iter()
            .try_fold(&mut value, |inner, segment| match segment {
                Segment::Seq { index } => inner.get_mut(*index),
                Segment::Map { key } => inner.get_mut(key),
                _ => None,
            });
        match found
            .filter(|_| wrong_type)
            .and_then(|found| Some((respelled(found)?, found)))
        {
            Some((respelled, found)) => *found = respelled,
            None => return Err(explain(&key, &cause)),
        }
        tried.push((key, cause));
    }
}

fn respelled(value: &Value) -> Option<Value> {
    match value {
        Value::String(text) => serde_json::from_str(text)
            .or_else(|_| serde_json::from_str(&text.to_lowercase()))
            .ok(),
        Value::Number(number) => Some(number.to_string().into()),
        _ => None,
    }
}

fn explain(key: &str, cause: &str) -> String {
    if cause.starts_with("unknown field") {
        let known: Vec<String> = cause
            .split('`')
            .skip(3)
            .step_by(2)
            .map(str::to_owned)
            .collect();
        return unknown_key(key, &known);
    }
    let plain = [
        ("f64", "a number"),
        ("u8", "a whole number from 0 to 255"),
        ("u16", "a whole number from 0 to 65535"),
        ("u32", "a whole number, 0 or more"),
        ("u64", "a whole number, 0 or more"),
        ("usize", "a whole number, 0 or more"),
        ("a boolean", "true or false"),
        ("a string", "text in quotes"),
        ("a map", "a [section]"),
        ("a sequence", "a list, or [[sections]] with double brackets"),
    ];
    let cause = plain.iter().fold(cause.to_owned(), |cause, (rust, plain)| {
        cause.replace(&format!("expected {rust}"), &format!("expected {plain}"))
    });
    format!("{key}: {cause}")
}

/// The known key nearest in spelling to the last part of `key`, and how alike they are, from 0 to 1.
pub(super) fn nearest<'a>(key: &str, known: &'a [String]) -> Option<(&'a str, f64)> {
    let last = |key: &str| {
        key.rsplit('.')
            .next()
            .unwrap_or_default()
            .to_lowercase()
            .replace("lng", "lon")
    };
    let likeness = |candidate: &'a String| {
        (
            candidate.as_str(),
            strsim::jaro_winkler(&last(key), &last(candidate)),
        )
    };
    known
        .iter()
        .rev()
        .map(likeness)
        .max_by(|a, b| a.1.total_cmp(&b.1))
}

pub(super) fn unknown_key(key: &str, known: &[String]) -> String {
    match nearest(key, known) {
        _ if TOP_LEVEL
            .iter()
            .any(|top| key.rsplit('.').next() == Some(top)) =>
        {
            format!(
                "{key:?} is in the wrong place: move it to the top of the file, above the first section"
            )
        }
        Some((suggestion, _)) => format!("unknown key {key:?}: did you mean {suggestion:?}?"),
        None => format!("unknown key {key:?}: remove it"),
    }
}

/// Fails on the first key still in the table.
pub(super) fn refuse_rest(place: &str, table: &Table, known: &[String]) -> Result<(), String> {
    let dot = if place.is_empty() { "" } else { "." };
    table.keys().next().map_or(Ok(()), |key| {
        Err(unknown_key(&format!("{place}{dot}{key}"), known))
    })
}
