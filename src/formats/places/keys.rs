//! Turns a record's cells into the keys and values of `[[pois]]`.

use serde_json::{Map, Value};

use super::cells::Cell;
use super::error::PlacesError;
use super::layer::Record;
use super::radius::{Unit, is_blank, metres_in};
use super::{geojson, geometry};
use crate::formats::fields::coordinate::{self, Axis};

/// Two columns for one of these leave it open where the fence is.
const PLACE_KEYS: [&str; 4] = ["lat", "lon", "circle_m", "polygon"];

impl Record {
    /// The keys of its filled cells, but for those that are read in another way.
    pub fn filled_keys(&self) -> impl Iterator<Item = &str> {
        self.filled().map(|(key, _)| key)
    }

    fn filled(&self) -> impl Iterator<Item = (&str, Cell<'_>)> {
        let columns = &*self.columns;
        let radius = columns.radius.get().map(|radius| radius.column);
        let combined = columns.combined.filter(|_| !columns.has_usual_place());
        let taken = [radius, combined.map(|combined| combined.column)];
        let numbered = columns.keys.iter().enumerate();
        numbered
            .filter(move |(column, _)| !taken.contains(&Some(*column)))
            .map(|(column, key)| (&**key, self.cells.get(column)))
            .filter(|(key, cell)| !key.is_empty() && !cell.text.is_empty())
            .filter(|(key, cell)| hemisphere(key, cell.text).is_none())
    }

    /// All its keys but `id`. A cell whose key is not `wanted` is not even read.
    pub fn keys(&self, wanted: &dyn Fn(&str) -> bool) -> Result<Map<String, Value>, PlacesError> {
        self.read_keys(wanted)
            .map_err(|error| error.at(self.location))
    }

    fn read_keys(&self, wanted: &dyn Fn(&str) -> bool) -> Result<Map<String, Value>, PlacesError> {
        let geometry = self.geometry()?;
        let mut keys = Map::new();
        for (key, cell) in self.filled() {
            let is_replaced = geometry.is_some() && matches!(key, "lat" | "lon");
            if key == "id" || is_replaced || !wanted(key) {
                continue;
            }
            let value = value(key, cell)?;
            let first = keys.entry(key).or_insert_with(|| value.clone());
            if *first != value && PLACE_KEYS.contains(&key) {
                return Err(PlacesError::RepeatedColumn(key.to_owned()));
            }
        }
        self.apply_hemispheres(&mut keys);
        if let Some(geometry) = geometry {
            insert_geometry(&mut keys, geometry)?;
        }
        let has_fence = keys.contains_key("polygon") || keys.contains_key("circle_m");
        if !has_fence && let Some(metres) = self.radius()? {
            keys.insert("circle_m".to_owned(), metres.into());
        }
        Ok(keys)
    }

    /// Columns for the latitude and the longitude win over a geometry in a cell.
    pub(super) fn geometry(&self) -> Result<Option<Value>, PlacesError> {
        if let Some(json) = &self.geometry {
            return geometry::from_json(json).map(Some);
        }
        let has_usual = ["lat", "polygon"].map(|key| self.text_of(key)) != [""; 2];
        if has_usual && self.columns.has_usual_place() {
            return Ok(None);
        }
        self.combined_geometry()
    }

    pub(super) fn combined_geometry(&self) -> Result<Option<Value>, PlacesError> {
        let Some(combined) = self.columns.combined else {
            return Ok(None);
        };
        match self.cells.get(combined.column).text {
            "" => Ok(None),
            cell => geometry::from_cell(cell, combined.order).map(Some),
        }
    }

    /// Lists write a radius of zero where they have none.
    fn radius(&self) -> Result<Option<f64>, PlacesError> {
        let Some(radius) = self.columns.radius.get() else {
            return Ok(None);
        };
        let cell = self.cells.get(radius.column);
        if is_blank(cell.text) {
            return Ok(None);
        }
        let digits = cell.text.trim_end_matches(char::is_alphabetic);
        let unit = match (&cell.text[digits.len()..], radius.unit) {
            ("", Unit::Metres(metres)) => Some(metres),
            ("", Unit::Unknown) => {
                let name = &self.columns.names[radius.column].header.name;
                let problem = "has a unit that is not known: use m, km, ft, yd or mi";
                return Err(PlacesError::bad_cell("column", name, problem));
            }
            (unit, _) => metres_in(unit),
        };
        let text = digits.trim();
        // No circle has a radius of thousands of kilometres.
        let key = if unit >= Some(1000.0) { "" } else { "radius" };
        let length = value(key, Cell { text, ..cell })?.as_f64();
        let problem = "is not a length: write it in metres, like 150";
        let bad = || PlacesError::bad_cell("radius", cell.text, problem);
        let (length, unit) = length.zip(unit).ok_or_else(bad)?;
        Ok(Some(length * unit).filter(|metres| *metres != 0.0))
    }

    /// Moves the sign from a column `N/S` or `E/W` into its coordinate.
    fn apply_hemispheres(&self, keys: &mut Map<String, Value>) {
        for (column, key) in self.columns.keys.iter().enumerate() {
            if let Some((coordinate, sign)) = hemisphere(key, self.cells.get(column).text)
                && let Some(degrees) = keys.get(coordinate).and_then(Value::as_f64)
            {
                // A coordinate that is negative already stays so.
                keys.insert(coordinate.to_owned(), degrees.min(degrees * sign).into());
            }
        }
    }
}

/// The coordinate that a cell gives a sign to, and that sign.
fn hemisphere(key: &str, cell: &str) -> Option<(&'static str, f64)> {
    match key {
        "n_s" | "ns" => Some(("lat", Axis::Lat.hemisphere(cell)?)),
        "e_w" | "ew" => Some(("lon", Axis::Lon.hemisphere(cell)?)),
        _ => None,
    }
}

fn insert_geometry(keys: &mut Map<String, Value>, geometry: Value) -> Result<(), PlacesError> {
    let Some(coordinates) = geometry::point_coordinates(&geometry) else {
        keys.insert("polygon".to_owned(), geometry);
        return Ok(());
    };
    let point = geojson::coord(coordinates).ok_or(PlacesError::NoCoordinates)?;
    keys.insert("lat".to_owned(), point.y.into());
    keys.insert("lon".to_owned(), point.x.into());
    Ok(())
}

/// The value that a cell gives to `key`.
fn value(key: &str, Cell { text, is_json }: Cell) -> Result<Value, PlacesError> {
    let degrees = |axis| {
        let problem = "is not a coordinate: write it in degrees, like 47.3769";
        let degrees = coordinate::degrees(text, axis, None).map(Value::from);
        degrees.ok_or_else(|| PlacesError::bad_cell(key, text, problem))
    };
    match key {
        "name" => Ok(text.into()),
        _ if is_json => geometry::from_json(text),
        "polygon" | "keep_out" | "within" if text.starts_with('{') => geometry::from_json(text),
        "polygon" => Ok(text.into()),
        "lat" => degrees(Axis::Lat),
        "lon" => degrees(Axis::Lon),
        "radius" | "circle_m" | "radius_m" | "buffer_m" if may_have_thousands_separator(text) => {
            let problem = "has a thousands separator or three decimals: write it with neither";
            Err(PlacesError::bad_cell(key, text, problem))
        }
        _ => Ok(guess_type(text)),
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
