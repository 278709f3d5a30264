//! The settings file and the `GEOFENCED__` variables: merging them into one
//! table, and tracing a key back to its line or its variable.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::Path;

use serde_json::Value;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::ConfigError;
use super::error::SettingError;
use super::key_path::{KeyPath, Segment};
use super::table::Table;

pub(super) const VARIABLE_PREFIX: &str = "GEOFENCED__";

/// How far beyond the end of a list an index may lie. Other variables can fill
/// the gap.
const MAX_LIST_GAP: usize = 10_000;

pub(super) struct Sources<'a> {
    file: Option<&'a Path>,
    text: &'a str,
    /// In the order in which they were applied.
    overrides: Vec<Override>,
}

/// A variable, and the key that it set.
struct Override {
    variable: String,
    path: KeyPath,
}

#[derive(Debug, thiserror::Error)]
#[error("the index lies far outside the list: number its items from 0")]
struct IndexTooLarge;

impl<'a> Sources<'a> {
    pub fn new(file: Option<&'a Path>, text: &'a str) -> Self {
        Self {
            file,
            text,
            overrides: Vec::new(),
        }
    }

    /// The file's values, with those of the variables laid over them. An empty
    /// variable counts as unset.
    pub fn merge(&mut self, variables: BTreeMap<String, String>) -> Result<Table, ConfigError> {
        let mut settings = self.read_file()?;
        for (variable, text) in variables {
            let Some(name) = variable.strip_prefix(VARIABLE_PREFIX) else {
                continue;
            };
            if text.is_empty() {
                continue;
            }
            let mut path = KeyPath::from(name.to_lowercase().replace("__", ".").as_str());
            let slot = make_slot(&mut settings, &mut path)
                .map_err(|error| ConfigError(format!("{variable}: {error}")))?;
            *slot = Value::String(text);
            self.overrides.push(Override { variable, path });
        }
        Ok(std::mem::take(as_table(&mut settings)))
    }

    fn read_file(&self) -> Result<Value, ConfigError> {
        let document = DeTable::parse(self.text).map_err(|error| self.syntax_error(&error))?;
        let mut entries: Vec<_> = document.into_inner().into_iter().collect();
        // A section sorts before the quoted keys that reach into it.
        entries.sort_by(|(a, _), (b, _)| a.get_ref().cmp(b.get_ref()));

        let mut settings = Value::Null;
        for (key, value) in entries {
            // At the top level, a quoted key such as "mqtt.url" is a path too.
            let mut path = KeyPath::from(key.get_ref().as_ref());
            let slot = make_slot(&mut settings, &mut path)
                .map_err(|error| self.error_at(key.span().start, error))?;
            merge_into(slot, self.to_json(value)?);
        }
        Ok(settings)
    }

    /// Dates and times become text, and `nan` and `inf` become null.
    fn to_json(&self, value: Spanned<DeValue>) -> Result<Value, ConfigError> {
        let offset = value.span().start;
        let too_large = || {
            self.error_at(
                offset,
                "the number is too large: if it is text, put it in quotes",
            )
        };
        Ok(match value.into_inner() {
            DeValue::String(text) => text.into_owned().into(),
            DeValue::Boolean(flag) => flag.into(),
            DeValue::Datetime(time) => time.to_string().into(),
            DeValue::Integer(integer) => i64::from_str_radix(integer.as_str(), integer.radix())
                .map_err(|_| too_large())?
                .into(),
            DeValue::Float(float) => match float.as_str().parse::<f64>() {
                Ok(number) if !number.is_infinite() || float.as_str().contains("inf") => {
                    number.into()
                }
                _ => return Err(too_large()),
            },
            DeValue::Array(items) => {
                let items = items.into_iter().map(|item| self.to_json(item));
                Value::Array(items.collect::<Result<_, _>>()?)
            }
            DeValue::Table(entries) => {
                let mut table = Table::new();
                for (key, value) in entries {
                    table.insert(key.into_inner().into_owned(), self.to_json(value)?);
                }
                Value::Object(table)
            }
        })
    }

    /// The parser's own `Display` is of no use here, because it quotes the
    /// line, which may hold a password.
    fn syntax_error(&self, error: &toml::de::Error) -> ConfigError {
        let message = error.message();
        let Some(span) = error.span() else {
            return ConfigError(format!("{}: not valid TOML: {message}", self.file_name()));
        };
        let position = Position::of(self.text, span.start);
        let line = self.text.lines().nth(position.line - 1).unwrap_or_default();
        let hint = if line.contains('\\') {
            " (write a Windows path in 'single quotes')"
        } else {
            ""
        };
        ConfigError(format!(
            "{}: line {}, column {}: not valid TOML: {message}{hint}",
            self.file_name(),
            position.line,
            position.column
        ))
    }

    /// Puts before the error where its key is set.
    pub fn locate(&self, error: &SettingError) -> ConfigError {
        ConfigError(format!("{}: {error}", self.origin(&error.path.0)))
    }

    /// Where the value at `path` comes from or, if it is a default, the table
    /// around it.
    fn origin(&self, mut path: &[Segment]) -> String {
        // The file is parsed again, so that a load that succeeds need not keep
        // the spans.
        let document = DeTable::parse(self.text)
            .map(Spanned::into_inner)
            .unwrap_or_default();
        while let Some((_, parent)) = path.split_last() {
            let mut newest_first = self.overrides.iter().rev();
            if let Some(whole) = newest_first.find(|set| path.starts_with(&set.path.0)) {
                return whole.variable.clone();
            }

            // A table may be partly from the file and partly from variables.
            let mut origins = Vec::new();
            if let Some(offset) = offset_of(&document, path) {
                origins.push(self.file_and_line(offset));
            }
            for set in &self.overrides {
                if set.path.0.starts_with(path) {
                    origins.push(set.variable.clone());
                }
            }
            if !origins.is_empty() {
                return origins.join(" or ");
            }
            path = parent;
        }

        if self.overrides.is_empty() {
            self.file_name()
        } else {
            format!("{} or a {VARIABLE_PREFIX} variable", self.file_name())
        }
    }

    fn error_at(&self, offset: usize, problem: impl Display) -> ConfigError {
        ConfigError(format!("{}: {problem}", self.file_and_line(offset)))
    }

    fn file_and_line(&self, offset: usize) -> String {
        let line = Position::of(self.text, offset).line;
        format!("{}: line {line}", self.file_name())
    }

    fn file_name(&self) -> String {
        match self.file {
            Some(file) => file.display().to_string(),
            None => "the settings".to_owned(),
        }
    }
}

/// A line and a column, both counted from 1.
struct Position {
    line: usize,
    column: usize,
}

impl Position {
    fn of(text: &str, offset: usize) -> Self {
        let before = &text[..text.floor_char_boundary(offset)];
        let last_line = before.rsplit('\n').next().unwrap_or_default();
        Self {
            line: before.matches('\n').count() + 1,
            column: last_line.chars().count() + 1,
        }
    }
}

/// The byte offset at which the key or the list item at `path` is written.
fn offset_of(document: &DeTable, path: &[Segment]) -> Option<usize> {
    document.iter().find_map(|(key, value)| {
        let top = KeyPath::from(key.get_ref().as_ref());
        let rest = path.strip_prefix(top.0.as_slice())?;
        offset_within(value, key.span().start, rest)
    })
}

/// The same for a path that starts at `value`, which is written at `offset`.
fn offset_within(value: &Spanned<DeValue>, offset: usize, path: &[Segment]) -> Option<usize> {
    let Some((first, rest)) = path.split_first() else {
        return Some(offset);
    };
    match (first, value.get_ref()) {
        (Segment::Key(name), DeValue::Table(table)) => {
            let (key, value) = table.get_key_value(name.as_str())?;
            offset_within(value, key.span().start, rest)
        }
        (Segment::Index(index), DeValue::Array(items)) => {
            let item = items.get(usize::try_from(*index).ok()?)?;
            offset_within(item, item.span().start, rest)
        }
        _ => None,
    }
}

/// The value at `path`, for which tables and lists are made as needed. Negative
/// indices in `path` are replaced by those that they stand for.
fn make_slot<'a>(
    mut value: &'a mut Value,
    path: &mut KeyPath,
) -> Result<&'a mut Value, IndexTooLarge> {
    for segment in &mut path.0 {
        value = match segment {
            Segment::Key(key) => as_table(value).entry(key.as_str()).or_insert(Value::Null),
            Segment::Index(index) => {
                let items = as_list(value);
                let position = make_room(items, *index)?;
                *index = position as isize;
                &mut items[position]
            }
        };
    }
    Ok(value)
}

/// Pads the list with nulls until it has an item at `index`, and returns its
/// position from the start.
fn make_room(items: &mut Vec<Value>, index: isize) -> Result<usize, IndexTooLarge> {
    let distance = index.unsigned_abs();
    if distance > items.len() + MAX_LIST_GAP {
        return Err(IndexTooLarge);
    }
    if index >= 0 {
        items.resize(items.len().max(distance + 1), Value::Null);
        return Ok(distance);
    }
    let missing = distance.saturating_sub(items.len());
    items.splice(0..0, vec![Value::Null; missing]);
    Ok(items.len() - distance)
}

/// Makes `value` an empty table unless it is a table.
fn as_table(value: &mut Value) -> &mut Table {
    match value {
        Value::Object(table) => table,
        other => {
            *other = Value::Object(Table::new());
            as_table(other)
        }
    }
}

/// Makes `value` an empty list unless it is a list.
fn as_list(value: &mut Value) -> &mut Vec<Value> {
    match value {
        Value::Array(items) => items,
        other => {
            *other = Value::Array(Vec::new());
            as_list(other)
        }
    }
}

/// Two tables are merged key by key. Any other value replaces the old one.
fn merge_into(old: &mut Value, new: Value) {
    match (old, new) {
        (Value::Object(old), Value::Object(new)) => {
            for (key, value) in new {
                merge_into(old.entry(key).or_insert(Value::Null), value);
            }
        }
        (old, new) => *old = new,
    }
}
