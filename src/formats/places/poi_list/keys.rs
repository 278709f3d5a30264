//! Turns a list's column names and cells into the keys and values of
//! `[[pois]]`.

use serde_json::Value;

use crate::formats::fields::coordinate::{self, Axis};
use crate::formats::fields::header::{Header, Rank};
use crate::formats::fields::table::is_rounded_by_spreadsheet;
use crate::formats::fields::text::quoted;

// The column names for a key, in groups from the surest to the least sure.
const ID: &[&str] = &[
    "id",
    "poiid siteid stopid stationid placeid locationid storeid depotid zoneid geofenceid \
     fenceid customerid",
    "poi site code ref identifier",
];
const NAME: &[&str] = &[
    "name",
    "poiname sitename stopname stationname placename locationname storename title label",
];
/// `radius_m` is not among these, since it is the key of the learning radius.
const CIRCLE: &[&str] = &["circlem", "circle circleradius circleradiusm"];

/// The key for each column. Of several synonyms the surest is taken, and the
/// others keep their own names.
pub(super) fn for_columns(names: &[String]) -> Vec<String> {
    let headers: Vec<Header> = names.iter().map(|name| Header::new(name)).collect();
    let by_name = |groups: &[&str]| surest_column(&headers, |header| group_of(header, groups));
    let by_axis = |axis| surest_column(&headers, |header| header.coordinate_rank(axis));
    let recognised = [
        ("id", by_name(ID)),
        ("name", by_name(NAME)),
        ("lat", by_axis(Axis::Lat)),
        ("lon", by_axis(Axis::Lon)),
        ("circle_m", by_name(CIRCLE)),
    ];

    let mut keys: Vec<String> = headers.iter().map(Header::key).collect();
    for (key, column) in recognised {
        // A length in another unit must not be taken for metres.
        if let Some(column) = column
            && !headers[column].has("km ft feet mi miles")
        {
            keys[column] = key.to_owned();
        }
    }
    keys
}

fn group_of(header: &Header, groups: &[&str]) -> Option<Rank> {
    let index = groups.iter().position(|names| header.is(names))?;
    Some(index as Rank)
}

fn surest_column(headers: &[Header], rank_of: impl Fn(&Header) -> Option<Rank>) -> Option<usize> {
    let (_, column) = headers
        .iter()
        .enumerate()
        .filter_map(|(column, header)| Some((rank_of(header)?, column)))
        .min()?;
    Some(column)
}

#[derive(Debug, thiserror::Error)]
#[error("the {key} {} {problem}", quoted(cell))]
pub(super) struct BadCell {
    key: String,
    cell: String,
    problem: &'static str,
}

/// The value that a cell's text gives to `key`.
pub(super) fn value(key: &str, cell: &str) -> Result<Value, BadCell> {
    let bad_cell = |problem| BadCell {
        key: key.to_owned(),
        cell: cell.to_owned(),
        problem,
    };
    let degrees = |axis| match coordinate::degrees(cell, axis, None) {
        Some(degrees) => Ok(degrees.into()),
        None => Err(bad_cell(
            "is not a coordinate: write it in degrees, like 47.3769",
        )),
    };
    match key {
        "id" if is_rounded_by_spreadsheet(cell) => Err(bad_cell(
            "was rounded by a spreadsheet: format the column as text and enter it again",
        )),
        "id" | "name" | "polygon" => Ok(cell.into()),
        "lat" => degrees(Axis::Lat),
        "lon" => degrees(Axis::Lon),
        "circle_m" | "radius_m" if may_have_thousands_separator(cell) => Err(bad_cell(
            "has a thousands separator or three decimals: write it with neither",
        )),
        _ => Ok(guess_type(cell)),
    }
}

/// Whether the cell is a number like `1.500`, which is 1.5 or 1500.
fn may_have_thousands_separator(cell: &str) -> bool {
    let Some((before, after)) = cell.split_once([',', '.']) else {
        return false;
    };
    let is_first_group = (1..=3).contains(&before.len()) && before != "0";
    is_first_group && after.len() == 3 && coordinate::number(cell).is_some()
}

/// An integer, a float, a boolean or else text.
fn guess_type(cell: &str) -> Value {
    if let Some(number) = coordinate::number(cell) {
        if number.fract() == 0.0 && number.abs() < 1e15 {
            return (number as i64).into();
        }
        return number.into();
    }
    match cell.to_ascii_lowercase().parse::<bool>() {
        Ok(boolean) => boolean.into(),
        Err(_) => cell.into(),
    }
}
