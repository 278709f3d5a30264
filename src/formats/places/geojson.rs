//! Shapes from GeoJSON.

use std::path::Path;

use geo::{Coord, LineString, MultiPolygon, Polygon};
use serde_json::Value;

use crate::formats::fields::coordinate;
use crate::formats::fields::text::{FileError, quoted, read_text};
use crate::model::{Shape, ShapeError};

/// Reference systems in degrees: WGS 84, and ETRS89, NAD83 and GDA, which are
/// within two metres of it.
const GEOGRAPHIC_SYSTEMS: [&str; 7] = ["CRS84", "4326", "4979", "4258", "4269", "4283", "7844"];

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

/// Reads a file as [`shape_from_json`] reads a value.
pub fn read_shape(path: &Path) -> Result<Shape, FileError> {
    let text = read_text(path)?;
    let shape = parse(&text).and_then(|value| shape_from_json(&value));
    shape.map_err(|error| FileError::new(path, error))
}

/// Parses a document, and refuses one that declares any coordinates but
/// longitudes and latitudes.
pub(super) fn parse(text: &str) -> Result<Value, GeoJsonError> {
    let value =
        serde_json::from_str(text).map_err(|error| GeoJsonError::NotJson(error.to_string()))?;
    check_reference_system(&value)?;
    Ok(value)
}

/// The union of the polygons in a geometry, a Feature or a FeatureCollection.
/// Points and lines beside them are left out.
pub fn shape_from_json(value: &Value) -> Result<Shape, GeoJsonError> {
    check_reference_system(value)?;
    let mut geometries = Geometries::default();
    geometries.add(value)?;
    if geometries.polygons.is_empty() {
        let content = match geometries.other_type {
            Some(name) => format!("a {}", quoted(name)),
            None => "no geometry".to_owned(),
        };
        return Err(GeoJsonError::NoArea(content));
    }
    Ok(Shape::drawn(&MultiPolygon(geometries.polygons))?)
}

fn check_reference_system(value: &Value) -> Result<(), GeoJsonError> {
    if let Some(name) = value["crs"]["properties"]["name"].as_str()
        && !GEOGRAPHIC_SYSTEMS.iter().any(|code| name.contains(code))
    {
        return Err(GeoJsonError::Projected(quoted(name)));
    }
    Ok(())
}

/// What has been found in a document so far.
#[derive(Default)]
struct Geometries<'a> {
    polygons: Vec<Polygon>,
    /// The type of the last geometry without an area, for an error to name.
    other_type: Option<&'a str>,
}

impl<'a> Geometries<'a> {
    fn add(&mut self, value: &'a Value) -> Result<(), GeoJsonError> {
        let Some(type_name) = value["type"].as_str() else {
            return Ok(());
        };
        let coordinates = &value["coordinates"];
        match type_name.trim().to_ascii_lowercase().as_str() {
            "polygon" => {
                let polygon = polygon(coordinates).ok_or(GeoJsonError::Nesting("Polygon"))?;
                self.polygons.push(polygon);
            }
            "multipolygon" => {
                let polygons =
                    list(coordinates, polygon).ok_or(GeoJsonError::Nesting("MultiPolygon"))?;
                self.polygons.extend(polygons);
            }
            "feature" => self.add(&value["geometry"])?,
            "featurecollection" | "geometrycollection" => {
                let members = value["features"]
                    .as_array()
                    .or(value["geometries"].as_array());
                for member in members.into_iter().flatten() {
                    self.add(member)?;
                }
            }
            _ => self.other_type = Some(type_name),
        }
        Ok(())
    }
}

/// `None` unless `value` is an array and `read_item` can read all of it.
fn list<T>(value: &Value, read_item: impl Fn(&Value) -> Option<T>) -> Option<Vec<T>> {
    value.as_array()?.iter().map(read_item).collect()
}

fn polygon(value: &Value) -> Option<Polygon> {
    let mut rings = list(value, ring)?.into_iter();
    let exterior = rings.next()?;
    Some(Polygon::new(exterior, rings.collect()))
}

fn ring(value: &Value) -> Option<LineString> {
    list(value, coord).map(LineString)
}

/// Reads `[longitude, latitude]`. The numbers may be strings.
pub(super) fn coord(pair: &Value) -> Option<Coord> {
    let number = |value: &Value| match value {
        Value::String(text) => coordinate::number(text),
        other => other.as_f64(),
    };
    Some(Coord {
        x: number(&pair[0])?,
        y: number(&pair[1])?,
    })
}
