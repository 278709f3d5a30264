//! GeoJSON with a Feature for each place, and the zones and stations of GBFS.
//!
//! Only one feature is parsed at a time.

use serde::de::IgnoredAny;
use serde_json::{Map, Value};

use super::cells::{Cell, Cells};
use super::error::{Location, PlacesError};
use super::geojson::check_declared_system;
use super::layer::{Layer, Record};
use crate::formats::fields::json_scanner::{self, Found, JsonScanner, KeyCase, RawJson};

const DOCUMENT: [&str; 6] = [
    "/type",
    "/crs",
    "/features",
    "/data/geofencing_zones/features",
    "/data/stations",
    "/spatialReference",
];
const FEATURE: [&str; 3] = ["/id", "/properties", "/geometry"];

struct Members<const N: usize>(JsonScanner);

impl<const N: usize> Members<N> {
    fn new(pointers: [&str; N]) -> Self {
        let mut scanner = JsonScanner::default();
        for (index, pointer) in pointers.into_iter().enumerate() {
            scanner.want(pointer, KeyCase::Exact, index, 0);
        }
        Self(scanner)
    }

    fn of<'a>(&self, json: &'a str) -> Result<[RawJson<'a>; N], PlacesError> {
        let mut found = [Found::default(); N];
        if self.0.scan(json, &mut found).is_err() {
            let error = serde_json::from_str::<IgnoredAny>(json).err();
            let cause = error.map_or("nested too deeply".to_owned(), |error| error.to_string());
            return Err(PlacesError::NotJson(cause));
        }
        Ok(found.map(|found| found.value))
    }
}

pub(super) fn read(text: &str, layer: &mut Layer) -> Result<(), PlacesError> {
    let lines = text.lines().filter(|line| !line.trim().is_empty());
    if lines
        .clone()
        .take(2)
        .filter(|it| json_scanner::is_valid(it))
        .count()
        == 2
    {
        return read_features(lines, |_| (), layer);
    }
    let [kind, crs, features, zones, stations, esri] = Members::new(DOCUMENT).of(text)?;
    check_declared_system(&parsed(crs))?;
    let unreadable = |problem: &str| Err(PlacesError::Unreadable(problem.to_owned()));
    if !esri.is_absent() {
        unreadable("this is Esri JSON, which is not read: ask its service for f=geojson")
    } else if kind.text() == "Topology" {
        unreadable(
            "this is TopoJSON, which is not read: convert it with ogr2ogr out.geojson in.json",
        )
    } else if features.is_array() {
        read_features(json_scanner::items(features.json()), |_| (), layer)
    } else if zones.is_array() {
        read_features(json_scanner::items(zones.json()), keep_zone_name, layer)
    } else if stations.is_array() {
        read_stations(stations.json(), layer)
    } else if kind.text().eq_ignore_ascii_case("Feature") {
        read_features([text].into_iter(), |_| (), layer)
    } else if kind.is_string() {
        add(layer, 1, Map::new(), None, Some(text.to_owned()))
    } else {
        unreadable(
            "it holds no features: give a GeoJSON FeatureCollection with a Feature for each POI",
        )
    }
}

fn parsed(value: RawJson) -> Value {
    serde_json::from_str(value.json()).unwrap_or_default()
}

fn read_features<'a>(
    features: impl Iterator<Item = &'a str>,
    adjust: fn(&mut Map<String, Value>),
    layer: &mut Layer,
) -> Result<(), PlacesError> {
    let members = Members::new(FEATURE);
    for (feature, number) in features.zip(1..) {
        let found = members.of(feature);
        let [id, properties, geometry] = found.map_err(|it| it.at(Location::Feature(number)))?;
        let mut properties = match parsed(properties) {
            Value::Object(properties) => properties,
            _ => Map::new(),
        };
        adjust(&mut properties);
        let id = match parsed(id) {
            Value::String(id) => Some(id.trim().to_owned()),
            Value::Number(id) => Some(id.to_string()),
            _ => None,
        };
        let geometry = (!geometry.is_absent()).then(|| geometry.json().to_owned());
        add(layer, number, properties, id, geometry)?;
    }
    Ok(())
}

/// A zone's rules are for riders, and say nothing of its fence.
fn keep_zone_name(properties: &mut Map<String, Value>) {
    properties.retain(|key, _| key == "name");
    take_first_language(properties);
}

/// From GBFS 3.0 on, a name is a list of its translations.
fn take_first_language(properties: &mut Map<String, Value>) {
    for value in properties.values_mut() {
        if let Some(text) = value.pointer("/0/text") {
            *value = text.clone();
        }
    }
}

fn read_stations(stations: &str, layer: &mut Layer) -> Result<(), PlacesError> {
    layer.id_column = Some("station_id");
    for (station, number) in json_scanner::items(stations).zip(1..) {
        let mut properties: Map<String, Value> = serde_json::from_str(station).unwrap_or_default();
        take_first_language(&mut properties);
        let area = properties.remove("station_area").filter(Value::is_object);
        add(
            layer,
            number,
            properties,
            None,
            area.map(|it| it.to_string()),
        )?;
    }
    Ok(())
}

fn add(
    layer: &mut Layer,
    number: u64,
    properties: Map<String, Value>,
    own_id: Option<String>,
    geometry: Option<String>,
) -> Result<(), PlacesError> {
    let mut cells = Cells::default();
    for value in properties.values() {
        let (text, is_json) = match value {
            Value::Null => (String::new(), false),
            Value::String(text) => (text.clone(), false),
            other => (other.to_string(), true),
        };
        cells.push(Cell {
            text: &text,
            is_json,
        });
    }
    let names = properties.into_iter().map(|(name, _)| name).collect();
    let record = Record {
        location: Location::Feature(number),
        columns: layer.columns(names, &cells),
        cells,
        own_id,
        geometry,
    };
    layer.add_feature(record)
}
