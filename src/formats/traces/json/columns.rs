//! Reads JSON records as the rows of a table. Every value in a record is a
//! column, named by its path, like `gps.lat`.

use serde_json::Value;
use smallvec::{SmallVec, smallvec};

use super::Record;
use crate::formats::fields::json_scanner::{Found, JsonScanner, KeyCase, escape_key, unescape_key};
use crate::formats::payloads::generic_synonyms;
use crate::formats::traces::Options;
use crate::formats::traces::collector::Collector;
use crate::formats::traces::date_order::DatedLine;
use crate::formats::traces::error::{Skip, TraceError};
use crate::formats::traces::mapping::ColumnMapping;
use crate::formats::traces::sample::{MAX_COLUMNS, Sample};

/// A record's values, by column.
type Values<'a> = SmallVec<[Found<'a>; 16]>;

pub(super) struct JsonColumns {
    mapping: ColumnMapping,
    /// Looks only for the columns that `mapping` reads.
    scanner: JsonScanner,
    width: usize,
}

impl JsonColumns {
    /// Finds the columns in `first_values`. `records` is only read if the order
    /// of day and month has to be inferred.
    pub(super) fn find<'a>(
        first_values: &[Value],
        records: impl Iterator<Item = Record<'a>>,
        options: &Options,
    ) -> Result<Self, TraceError> {
        let mut pointers = Vec::new();
        let mut rows = Vec::new();
        for value in first_values {
            rows.push(to_row(value, &mut pointers));
        }
        let names: Vec<String> = pointers
            .iter()
            .map(|pointer| column_name(pointer))
            .collect();
        let sample = Sample::new(&names, rows);

        let mapping = ColumnMapping::find(&sample, options)?;
        let mut columns = Self {
            scanner: scanner_for(&mapping, &pointers),
            mapping,
            width: pointers.len(),
        };
        if columns.mapping.time.needs_order(&sample) {
            let dates: Vec<_> = records.filter_map(|record| columns.date(record)).collect();
            columns.mapping.time.infer_order(&dates)?;
        }
        Ok(columns)
    }

    pub(super) fn notes(&self) -> &[String] {
        &self.mapping.notes
    }

    pub(super) fn read(&self, record: Record, collector: &mut Collector) -> Result<(), TraceError> {
        let mut values = self.no_values();
        if self.scanner.scan(record.json, &mut values).is_err() {
            collector.skip(record.line, &Skip::NotJson);
            return Ok(());
        }
        let cells = |column: usize| values[column].value.text();
        let named_device = self.mapping.device(&cells);
        let device = named_device.as_deref().unwrap_or(collector.default_device);
        collector.add_row(record.line, self.mapping.fix(device, &cells))
    }

    fn date(&self, record: Record) -> Option<DatedLine> {
        let mut values = self.no_values();
        self.scanner.scan(record.json, &mut values).ok()?;
        let cells = |column: usize| values[column].value.text();
        Some(DatedLine {
            line: record.line,
            text: self.mapping.time.text(&cells).into_owned(),
        })
    }

    #[inline]
    fn no_values<'a>(&self) -> Values<'a> {
        smallvec![Found::default(); self.width]
    }
}

fn scanner_for(mapping: &ColumnMapping, pointers: &[String]) -> JsonScanner {
    let mut scanner = JsonScanner::default();
    for column in mapping.columns() {
        let pointer = &pointers[column];
        scanner.want(pointer, KeyCase::Exact, column, 1);
        // A synonym that is no column itself stands in for a missing value.
        for synonym in generic_synonyms(pointer) {
            if !pointers.iter().any(|known| known == synonym) {
                scanner.want(synonym, KeyCase::Exact, column, 0);
            }
        }
    }
    scanner
}

/// A record's cells. `pointers` has the pointer of each column so far, and
/// gains one for each new column.
fn to_row(record: &Value, pointers: &mut Vec<String>) -> Vec<String> {
    let mut row = Vec::new();
    flatten(record, "", &mut |pointer, text| {
        let column = match column_of(pointer, record, pointers) {
            Some(column) => column,
            None if pointers.len() == MAX_COLUMNS => return,
            None => {
                pointers.push(pointer.to_owned());
                pointers.len() - 1
            }
        };
        if row.len() <= column {
            row.resize(column + 1, String::new());
        }
        row[column] = text;
    });
    row
}

/// The known column for the value at `pointer` in `record`, if there is one.
fn column_of(pointer: &str, record: &Value, pointers: &[String]) -> Option<usize> {
    if let Some(column) = pointers.iter().position(|known| known == pointer) {
        return Some(column);
    }
    // Records that say `lat` and records that say `latitude` fill one column.
    let synonyms = generic_synonyms(pointer);
    pointers
        .iter()
        .position(|known| synonyms.contains(&known.as_str()) && record.pointer(known).is_none())
}

/// `/gps/lat` is named `gps.lat`. GeoJSON's properties go by their own names,
/// and its coordinates by `lon` and `lat`.
fn column_name(pointer: &str) -> String {
    let path = pointer.strip_prefix("/properties/").unwrap_or(pointer);
    let dotted = path.trim_start_matches('/').replace('/', ".");
    unescape_key(&dotted)
        .replace("coordinates.0", "lon")
        .replace("coordinates.1", "lat")
}

/// Calls `each` with the pointer and the text of every cell in `value`, whose
/// own pointer is `pointer`. Only GeoJSON's pair is split among the arrays.
fn flatten(value: &Value, pointer: &str, each: &mut dyn FnMut(&str, String)) {
    match value {
        Value::Null => {}
        Value::Object(members) => {
            for (key, member) in members {
                flatten(member, &format!("{pointer}/{}", escape_key(key)), each);
            }
        }
        Value::Array(pair)
            if pointer.ends_with("/coordinates") && pair.iter().all(Value::is_number) =>
        {
            for (index, number) in pair.iter().take(2).enumerate() {
                each(&format!("{pointer}/{index}"), number.to_string());
            }
        }
        Value::String(text) => each(pointer, text.clone()),
        other => each(pointer, other.to_string()),
    }
}
