//! Lists of POIs, from CSV or GeoJSON.

use std::path::Path;

use serde_json::{Map, Value};

use super::geojson;
use crate::formats::fields::coordinate::{self, Axis};
use crate::formats::fields::header::{Header, among};
use crate::formats::fields::table::{self, Rows, TableStart};
use crate::formats::fields::text::{FileError, quoted, read_text};

/// One POI, with the keys of `[[pois]]`, and any others that the file has.
#[derive(Clone, Debug, PartialEq)]
pub struct PoiRow {
    /// Such as `sites.csv line 12`.
    pub location: String,
    pub keys: Map<String, Value>,
}

pub fn read(path: &Path) -> Result<Vec<PoiRow>, FileError> {
    let text = read_text(path)?;
    let is_json = text
        .trim_start()
        .lines()
        .take(2)
        .any(|line| line.starts_with('{'));
    let rows = if is_json {
        features(&text)
    } else {
        table_rows(&text)
    };
    let rows = rows.map_err(|problem| FileError::new(path, problem))?;
    let placed = |row: PoiRow| PoiRow {
        location: format!("{} {}", path.display(), row.location),
        ..row
    };
    Ok(rows.into_iter().map(placed).collect())
}

/// The key for each column. Of several synonyms the surest is taken, and the others keep their own names.
fn keys(headers: &[Header]) -> Vec<String> {
    let mut keys: Vec<_> = headers.iter().map(Header::key).collect();
    let surest = |rank: &dyn Fn(&Header) -> Option<u8>| {
        headers
            .iter()
            .enumerate()
            .filter_map(|(column, header)| Some((rank(header)?, column)))
            .min()
    };
    let by_names = |names: &[&str]| {
        surest(&|header| {
            names
                .iter()
                .position(|names| header.is(names))
                .map(|rank| rank as u8)
        })
    };
    let ids = "poiid siteid stopid stationid placeid locationid storeid depotid zoneid geofenceid fenceid customerid";
    let names =
        "poiname sitename stopname stationname placename locationname storename title label";
    let found = [
        ("id", by_names(&["id", ids, "poi site code ref identifier"])),
        ("name", by_names(&["name", names])),
        ("lat", surest(&|header| header.coordinate_rank(Axis::Lat))),
        ("lon", surest(&|header| header.coordinate_rank(Axis::Lon))),
        // `radius_m` is the learning radius, and stays so.
        (
            "circle_m",
            by_names(&["circlem", "circle circleradius circleradiusm"]),
        ),
    ];
    for (key, column) in found
        .into_iter()
        .filter_map(|(key, found)| Some((key, found?.1)))
    {
        if !headers[column].has("km ft feet mi miles") {
            keys[column] = key.to_owned();
        }
    }
    keys
}

fn table_rows(text: &str) -> Result<Vec<PoiRow>, String> {
    let with_keys = |start: TableStart| {
        (
            keys(
                &start
                    .cells
                    .iter()
                    .map(|name| Header::new(name))
                    .collect::<Vec<_>>(),
            ),
            start,
        )
    };
    let is_header = |keys: &[String]| {
        let has = |names: &str| keys.iter().any(|key| among(names, key));
        has("id name") && ((has("lat") && has("lon")) || has("polygon"))
    };
    let (keys, start) = table::starts(text.as_bytes()).map(with_keys).find(|(keys, _)| is_header(keys)).ok_or(
        "no header row names an id, a latitude and a longitude: begin the list with a line like id,lat,lon",
    )?;
    if let Some((_, twice)) = keys
        .iter()
        .enumerate()
        .find(|(at, key)| !key.is_empty() && keys[..*at].contains(key))
    {
        return Err(format!(
            "line {} has two columns for {}: remove one",
            start.line,
            quoted(twice)
        ));
    }
    let mut rows = Rows::new(
        &text.as_bytes()[start.offset..],
        start.separator,
        start.line,
    );
    rows.next_row()?;
    let mut pois = Vec::new();
    while let Some(row) = rows.next_row()? {
        let (line, cells) = (row.line, row.cells());
        let has_numbers = cells
            .iter()
            .filter(|cell| coordinate::number(cell).is_some())
            .count()
            >= 2;
        if (row.is_comment() && !has_numbers) || cells == start.cells {
            continue;
        }
        if row.is_wider_than(keys.len()) {
            return Err(format!(
                "line {line} has more cells than the header: quote any cell that holds the separator"
            ));
        }
        let filled = keys
            .iter()
            .zip(&cells)
            .filter(|(key, cell)| !key.is_empty() && !cell.is_empty());
        let values = filled.map(|(key, cell)| Ok((key.clone(), typed(key, cell)?)));
        let keys = values
            .collect::<Result<_, String>>()
            .map_err(|problem| format!("line {line}: {problem}"))?;
        pois.push(PoiRow {
            location: format!("line {line}"),
            keys: with_id(with_hemispheres(keys)),
        });
    }
    match pois.split_last() {
        Some((last, others)) if is_total(last, others) => Err(format!(
            "{} is the sum of the rows above it: remove it",
            last.location
        )),
        _ => Ok(pois),
    }
}

/// A spreadsheet's total can be a valid position.
fn is_total(row: &PoiRow, others: &[PoiRow]) -> bool {
    let sums_up = |key| {
        let value = |row: &PoiRow| row.keys.get(key)?.as_f64();
        value(row).is_some_and(|total| {
            (total - others.iter().filter_map(value).sum::<f64>()).abs() < 1e-6
        })
    };
    others.len() > 1 && sums_up("lat") && sums_up("lon")
}

/// Applies the columns `N/S` and `E/W`.
fn with_hemispheres(mut keys: Map<String, Value>) -> Map<String, Value> {
    for (key, axis, columns) in [
        ("lat", Axis::Lat, ["n_s", "ns"]),
        ("lon", Axis::Lon, ["e_w", "ew"]),
    ] {
        let found = columns
            .into_iter()
            .find_map(|column| Some((column, axis.hemisphere(keys.get(column)?.as_str()?)?)));
        if let Some((column, sign)) = found
            && let Some(degrees) = keys.get(key).and_then(Value::as_f64)
        {
            keys.remove(column);
            keys.insert(key.to_owned(), degrees.min(degrees * sign).into());
        }
    }
    keys
}

fn typed(key: &str, cell: &str) -> Result<Value, String> {
    let refuse = |problem: &str| Err(format!("the {key} {} {problem}", quoted(cell)));
    let degrees = |axis| match coordinate::degrees(cell, axis, None) {
        Some(degrees) => Ok(degrees.into()),
        None => refuse("is not a coordinate: write it in degrees, like 47.3769"),
    };
    let grouped = |(whole, rest): (&str, &str)| {
        rest.len() == 3 && (1..=3).contains(&whole.len()) && whole != "0"
    };
    match (key, coordinate::number(cell)) {
        ("id", _) if table::is_rounded_by_spreadsheet(cell) => {
            refuse("was rounded by a spreadsheet: format the column as text and enter it again")
        }
        ("id" | "name" | "polygon", _) => Ok(cell.into()),
        ("lat", _) => degrees(Axis::Lat),
        ("lon", _) => degrees(Axis::Lon),
        ("circle_m" | "radius_m", Some(_)) if cell.split_once([',', '.']).is_some_and(grouped) => {
            refuse("has a thousands separator or three decimals: write it with neither")
        }
        (_, Some(number)) if number.fract() == 0.0 && number.abs() < 1e15 => {
            Ok((number as i64).into())
        }
        (_, Some(number)) => Ok(number.into()),
        (_, None) => Ok(cell
            .to_ascii_lowercase()
            .parse::<bool>()
            .map_or_else(|_| cell.into(), Value::from)),
    }
}

/// A list that has names and no ids is keyed by its names.
fn with_id(mut keys: Map<String, Value>) -> Map<String, Value> {
    if let Some(name) = keys.get("name").cloned() {
        keys.entry("id").or_insert(name);
    }
    keys
}

fn features(text: &str) -> Result<Vec<PoiRow>, String> {
    let document = geojson::parse(text).map_err(|error| error.to_string())?;
    let features = match &document["features"] {
        Value::Array(features) => features.as_slice(),
        _ if document["type"] == "Feature" => std::slice::from_ref(&document),
        _ => {
            return Err(
                "it holds no features: give a GeoJSON FeatureCollection with a Feature for each POI".into()
            );
        }
    };
    let row = |(feature, number): (&Value, usize)| {
        let location = format!("feature {number}");
        let keys = feature_keys(feature).map_err(|problem| format!("{location}: {problem}"))?;
        Ok(PoiRow { location, keys })
    };
    features.iter().zip(1..).map(row).collect()
}

fn feature_keys(feature: &Value) -> Result<Map<String, Value>, String> {
    let properties: Vec<_> = feature["properties"]
        .as_object()
        .into_iter()
        .flatten()
        .collect();
    let headers: Vec<_> = properties
        .iter()
        .map(|(name, _)| Header::new(name))
        .collect();
    let own_id = ("id".to_owned(), &feature["id"]);
    let mut found = Map::new();
    // A GIS numbers its features, so an id among the properties comes later and wins.
    for (key, value) in [own_id].into_iter().chain(
        keys(&headers)
            .into_iter()
            .zip(properties.iter().map(|p| p.1)),
    ) {
        let value = match value {
            Value::Null => continue,
            Value::String(text) if text.trim().is_empty() => continue,
            Value::String(text) => typed(&key, text.trim())?,
            Value::Number(number) if among("id name", &key) => number.to_string().into(),
            other => other.clone(),
        };
        found.insert(key, value);
    }
    let geometry = &feature["geometry"];
    let point = match geometry["type"].as_str() {
        Some("Point") => &geometry["coordinates"],
        Some("MultiPoint") if geometry["coordinates"][1].is_null() => &geometry["coordinates"][0],
        _ if geometry.is_null() => return Ok(with_id(found)),
        _ => {
            found.retain(|key, _| !among("lat lon", key));
            found.insert("polygon".to_owned(), geometry.clone());
            return Ok(with_id(found));
        }
    };
    let point = geojson::coord(point)
        .ok_or("its Point has no coordinates: write them as [longitude, latitude]")?;
    found.extend([
        ("lat".to_owned(), point.y.into()),
        ("lon".to_owned(), point.x.into()),
    ]);
    Ok(with_id(found))
}
