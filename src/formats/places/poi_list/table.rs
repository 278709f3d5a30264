//! A list of POIs as a table, with a row for each.

use serde_json::{Map, Value};

use super::PoiRow;
use super::keys::{self, BadCell};
use crate::formats::fields::coordinate::Axis;
use crate::formats::fields::table::{self, TableError, TableStart};
use crate::formats::fields::text::quoted;

#[derive(Debug, thiserror::Error)]
pub(super) enum PoiTableError {
    #[error(transparent)]
    Table(#[from] TableError),
    #[error(
        "no header row names an id, a latitude and a longitude: \
         begin the list with a line like id,lat,lon"
    )]
    NoHeader,
    #[error("line {line} has two columns for {}: remove one", quoted(key))]
    RepeatedColumn { line: u64, key: String },
    #[error("line {line} has more cells than the header: quote any cell that holds the separator")]
    TooManyCells { line: u64 },
    #[error("line {line}: {problem}")]
    Cell { line: u64, problem: BadCell },
    #[error("{location} is the sum of the rows above it: remove it")]
    Total { location: String },
}

pub(super) fn read(text: &str) -> Result<Vec<PoiRow>, PoiTableError> {
    let (header, column_keys) = find_header(text)?;
    let mut rows = header.rows(text.as_bytes());
    rows.next_row()?;

    let mut pois = Vec::new();
    while let Some(row) = rows.next_row()? {
        let line = row.line;
        let cells = row.cells();
        // A row with coordinates is a POI, even if its id begins with `#`.
        let is_comment = row.is_comment() && table::count_numbers(&cells) < 2;
        if is_comment || cells == header.cells {
            continue;
        }
        if row.is_wider_than(column_keys.len()) {
            return Err(PoiTableError::TooManyCells { line });
        }
        let keys = row_keys(&column_keys, &cells)
            .map_err(|problem| PoiTableError::Cell { line, problem })?;
        let location = format!("line {line}");
        pois.push(PoiRow { location, keys });
    }

    if let Some((last, others)) = pois.split_last()
        && is_total(last, others)
    {
        let location = last.location.clone();
        return Err(PoiTableError::Total { location });
    }
    Ok(pois)
}

/// The first line that names what a POI needs, and the key of each column.
fn find_header(text: &str) -> Result<(TableStart, Vec<String>), PoiTableError> {
    for start in table::starts(text.as_bytes()) {
        let keys = keys::for_columns(&start.cells);
        let has = |wanted: &str| keys.iter().any(|key| key == wanted);
        let has_id = has("id") || has("name");
        let has_geometry = (has("lat") && has("lon")) || has("polygon");
        if !has_id || !has_geometry {
            continue;
        }
        for (column, key) in keys.iter().enumerate() {
            if !key.is_empty() && keys[..column].contains(key) {
                return Err(PoiTableError::RepeatedColumn {
                    line: start.line,
                    key: key.clone(),
                });
            }
        }
        return Ok((start, keys));
    }
    Err(PoiTableError::NoHeader)
}

fn row_keys(column_keys: &[String], cells: &[String]) -> Result<Map<String, Value>, BadCell> {
    let mut keys = Map::new();
    for (key, cell) in column_keys.iter().zip(cells) {
        if !key.is_empty() && !cell.is_empty() {
            keys.insert(key.clone(), keys::value(key, cell)?);
        }
    }
    apply_hemisphere(&mut keys, Axis::Lat);
    apply_hemisphere(&mut keys, Axis::Lon);
    Ok(keys)
}

/// Moves the sign from a column `N/S` or `E/W` into its coordinate.
fn apply_hemisphere(keys: &mut Map<String, Value>, axis: Axis) {
    let (coordinate_key, hemisphere_keys) = match axis {
        Axis::Lat => ("lat", ["n_s", "ns"]),
        Axis::Lon => ("lon", ["e_w", "ew"]),
    };
    let Some(degrees) = keys.get(coordinate_key).and_then(Value::as_f64) else {
        return;
    };
    for key in hemisphere_keys {
        if let Some(Value::String(text)) = keys.get(key)
            && let Some(sign) = axis.hemisphere(text)
        {
            // A coordinate that is negative already stays so.
            let signed = degrees.min(degrees * sign);
            keys.remove(key);
            keys.insert(coordinate_key.to_owned(), signed.into());
            return;
        }
    }
}

/// Whether `row` is a spreadsheet's total, which can be a valid position.
fn is_total(row: &PoiRow, others: &[PoiRow]) -> bool {
    let is_sum = |key: &str| {
        let value = |row: &PoiRow| row.keys.get(key)?.as_f64();
        let sum: f64 = others.iter().filter_map(value).sum();
        value(row).is_some_and(|total| (total - sum).abs() < 1e-6)
    };
    others.len() > 1 && is_sum("lat") && is_sum("lon")
}
