//! A list of POIs as GeoJSON, with a Feature for each.

use serde_json::{Map, Value};

use super::PoiRow;
use super::keys::{self, BadCell};
use crate::formats::places::geojson::{self, GeoJsonError};

#[derive(Debug, thiserror::Error)]
pub(super) enum FeaturesError {
    #[error(transparent)]
    GeoJson(#[from] GeoJsonError),
    #[error("it holds no features: give a GeoJSON FeatureCollection with a Feature for each POI")]
    NoFeatures,
    #[error("feature {number}: {problem}")]
    Property { number: usize, problem: BadCell },
    #[error("feature {number}: its Point has no coordinates: write them as [longitude, latitude]")]
    NoCoordinates { number: usize },
}

pub(super) fn read(text: &str) -> Result<Vec<PoiRow>, FeaturesError> {
    let document = geojson::parse(text)?;
    let features = match &document["features"] {
        Value::Array(features) => features.as_slice(),
        _ if document["type"] == "Feature" => std::slice::from_ref(&document),
        _ => return Err(FeaturesError::NoFeatures),
    };
    let mut pois = Vec::new();
    for (feature, number) in features.iter().zip(1..) {
        let mut keys = property_keys(feature)
            .map_err(|problem| FeaturesError::Property { number, problem })?;
        let geometry = &feature["geometry"];
        if let Some(coordinates) = point_coordinates(geometry) {
            let point =
                geojson::coord(coordinates).ok_or(FeaturesError::NoCoordinates { number })?;
            keys.insert("lat".to_owned(), point.y.into());
            keys.insert("lon".to_owned(), point.x.into());
        } else if !geometry.is_null() {
            keys.retain(|key, _| key != "lat" && key != "lon");
            keys.insert("polygon".to_owned(), geometry.clone());
        }
        let location = format!("feature {number}");
        pois.push(PoiRow { location, keys });
    }
    Ok(pois)
}

/// The keys that a feature's `id` and `properties` give.
fn property_keys(feature: &Value) -> Result<Map<String, Value>, BadCell> {
    let mut keys = Map::new();
    // A GIS numbers its features, so an id among the properties replaces this.
    insert(&mut keys, "id".to_owned(), &feature["id"])?;
    if let Some(properties) = feature["properties"].as_object() {
        let names: Vec<String> = properties.keys().cloned().collect();
        for (key, value) in keys::for_columns(&names)
            .into_iter()
            .zip(properties.values())
        {
            insert(&mut keys, key, value)?;
        }
    }
    Ok(keys)
}

/// Text is read like a table's cell, and an empty value leaves the key unset.
fn insert(keys: &mut Map<String, Value>, key: String, value: &Value) -> Result<(), BadCell> {
    let value = match value {
        Value::Null => return Ok(()),
        Value::String(text) if text.trim().is_empty() => return Ok(()),
        Value::String(text) => keys::value(&key, text.trim())?,
        Value::Number(number) if key == "id" || key == "name" => number.to_string().into(),
        other => other.clone(),
    };
    keys.insert(key, value);
    Ok(())
}

/// The coordinates of a Point, or of a MultiPoint that has just one.
fn point_coordinates(geometry: &Value) -> Option<&Value> {
    let coordinates = &geometry["coordinates"];
    match geometry["type"].as_str()? {
        "Point" => Some(coordinates),
        "MultiPoint" if coordinates[1].is_null() => Some(&coordinates[0]),
        _ => None,
    }
}
