//! Shapes from GeoJSON.

use std::path::Path;

use geo::{Coord, LineString, MultiPolygon, Polygon};
use serde_json::Value;

use crate::formats::fields::coordinate;
use crate::formats::fields::text::{FileError, quoted, read_text};
use crate::model::{Shape, ShapeError};

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum GeoJsonError {
    #[error("it is not JSON ({0}): export it again as GeoJSON")]
    NotJson(String),
    #[error(
        "it holds {0} and no area: give a GeoJSON Polygon or MultiPolygon, bare or in a Feature"
    )]
    NoArea(String),
    #[error(
        "the coordinates of a {0} are nested wrongly: a Polygon's are [[[longitude, latitude], …]]"
    )]
    Nesting(&'static str),
    #[error("its coordinates are in {0}: export it in WGS 84 (EPSG:4326)")]
    Projected(String),
    #[error(transparent)]
    Shape(#[from] ShapeError),
}

pub fn read_shape(path: &Path) -> Result<Shape, FileError> {
    let shape = parse(&read_text(path)?).and_then(|value| shape_from_json(&value));
    shape.map_err(|error| FileError::new(path, error.to_string()))
}

/// Parses a document, and refuses one that declares anything but longitudes and latitudes.
pub fn parse(text: &str) -> Result<Value, GeoJsonError> {
    let value =
        serde_json::from_str(text).map_err(|error| GeoJsonError::NotJson(error.to_string()))?;
    check_reference_system(&value)?;
    Ok(value)
}

/// The union of the polygons in a geometry, a Feature or a FeatureCollection. Markers and lines beside them are left out.
pub fn shape_from_json(value: &Value) -> Result<Shape, GeoJsonError> {
    check_reference_system(value)?;
    let (mut polygons, mut other) = (Vec::new(), None);
    collect(value, &mut polygons, &mut other)?;
    if polygons.is_empty() {
        return Err(GeoJsonError::NoArea(
            other.map_or("no geometry".to_owned(), |kind| {
                format!("a {}", quoted(kind))
            }),
        ));
    }
    Ok(Shape::drawn(&MultiPolygon(polygons))?)
}

fn check_reference_system(value: &Value) -> Result<(), GeoJsonError> {
    // ETRS89, NAD83 and GDA are within two metres of WGS 84.
    let in_degrees = |name: &str| {
        ["CRS84", "4326", "4979", "4258", "4269", "4283", "7844"]
            .iter()
            .any(|code| name.contains(code))
    };
    match value["crs"]["properties"]["name"].as_str() {
        Some(name) if !in_degrees(name) => Err(GeoJsonError::Projected(quoted(name))),
        _ => Ok(()),
    }
}

fn collect<'a>(
    value: &'a Value,
    polygons: &mut Vec<Polygon>,
    other: &mut Option<&'a str>,
) -> Result<(), GeoJsonError> {
    let coordinates = &value["coordinates"];
    let Some(kind) = value["type"].as_str() else {
        return Ok(());
    };
    match kind.trim().to_ascii_lowercase().as_str() {
        "polygon" => polygons.push(polygon(coordinates).ok_or(GeoJsonError::Nesting("Polygon"))?),
        "multipolygon" => polygons
            .extend(list(coordinates, polygon).ok_or(GeoJsonError::Nesting("MultiPolygon"))?),
        "feature" => collect(&value["geometry"], polygons, other)?,
        "featurecollection" | "geometrycollection" => {
            for member in value["features"]
                .as_array()
                .or(value["geometries"].as_array())
                .into_iter()
                .flatten()
            {
                collect(member, polygons, other)?;
            }
        }
        _ => *other = Some(kind),
    }
    Ok(())
}

fn list<T>(value: &Value, item: impl Fn(&Value) -> Option<T>) -> Option<Vec<T>> {
    value.as_array()?.iter().map(item).collect()
}

fn polygon(rings: &Value) -> Option<Polygon> {
    let mut rings = list(rings, |ring| list(ring, coord).map(LineString))?.into_iter();
    Some(Polygon::new(rings.next()?, rings.collect()))
}

pub fn coord(pair: &Value) -> Option<Coord> {
    let number = |value: &Value| {
        value
            .as_f64()
            .or_else(|| coordinate::number(value.as_str()?))
    };
    Some(Coord {
        x: number(&pair[0])?,
        y: number(&pair[1])?,
    })
}
