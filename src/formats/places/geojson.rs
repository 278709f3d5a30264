//! Draws the polygons and lines of a GeoJSON value.

use geo::{Coord, LineString, Polygon};
use serde_json::Value;

use super::error::{Location, PlacesError};
use super::geometry::check_reference_system;
use crate::formats::fields::coordinate;
use crate::formats::fields::text::quoted;
use crate::model::{Drawing, Metres, Shape};

/// Refuses a `crs` member that declares any coordinates but longitudes and latitudes.
pub(super) fn check_declared_system(crs: &Value) -> Result<(), PlacesError> {
    let properties = &crs["properties"];
    match (&properties["name"], &properties["code"]) {
        (Value::String(name), _) => check_reference_system(name),
        (_, Value::Number(code)) => check_reference_system(&format!("EPSG:{code}")),
        _ => Ok(()),
    }
}

/// What has been found in a document so far.
pub(super) struct Geometries {
    pub drawing: Drawing,
    has_area: bool,
    has_lines: bool,
    /// The type of the last other geometry, for an error to name.
    other_type: Option<String>,
}

impl Geometries {
    pub fn new(buffer: Option<Metres>) -> Self {
        Self {
            drawing: Drawing::new(buffer),
            has_area: false,
            has_lines: false,
            other_type: None,
        }
    }

    /// Takes a geometry, a Feature or a FeatureCollection.
    pub fn add(&mut self, value: &Value) -> Result<(), PlacesError> {
        check_declared_system(&value["crs"])?;
        let Some(type_name) = value["type"].as_str() else {
            return Ok(());
        };
        let coordinates = &value["coordinates"];
        let nesting = PlacesError::Nesting;
        match type_name.trim().to_ascii_lowercase().as_str() {
            "polygon" => self.add_polygons(&[polygon(coordinates).ok_or(nesting("Polygon"))?]),
            "multipolygon" => {
                self.add_polygons(&list(coordinates, polygon).ok_or(nesting("MultiPolygon"))?)
            }
            "linestring" | "multilinestring" if !self.drawing.takes_lines() => {
                self.has_lines = true;
                Ok(())
            }
            "linestring" => self.add_lines(&[line(coordinates).ok_or(nesting("LineString"))?]),
            "multilinestring" => {
                self.add_lines(&list(coordinates, line).ok_or(nesting("MultiLineString"))?)
            }
            "feature" => self.add(&value["geometry"]),
            "featurecollection" => {
                let features = value["features"].as_array().into_iter().flatten();
                features.zip(1..).try_for_each(|(feature, number)| {
                    let added = self.add(feature);
                    added.map_err(|error| error.at(Location::Feature(number)))
                })
            }
            "geometrycollection" => {
                let mut members = value["geometries"].as_array().into_iter().flatten();
                members.try_for_each(|member| self.add(member))
            }
            _ => {
                self.other_type = Some(type_name.to_owned());
                Ok(())
            }
        }
    }

    fn add_polygons(&mut self, polygons: &[Polygon]) -> Result<(), PlacesError> {
        for polygon in polygons {
            self.has_area = true;
            self.drawing.add_polygon(polygon)?;
        }
        Ok(())
    }

    fn add_lines(&mut self, lines: &[LineString]) -> Result<(), PlacesError> {
        for line in lines {
            self.has_area = true;
            self.drawing.add_line(line)?;
        }
        Ok(())
    }

    pub fn shape(&self) -> Result<Shape, PlacesError> {
        match &self.other_type {
            _ if self.has_area => Ok(Shape::of_drawing(&self.drawing)?),
            _ if self.has_lines => Err(PlacesError::OnlyLines),
            Some(name) => Err(PlacesError::NoArea(format!("a {}", quoted(name)))),
            None => Err(PlacesError::NoArea("no geometry".to_owned())),
        }
    }
}

/// `None` unless `value` is an array and `read_item` can read all of it.
fn list<T>(value: &Value, read_item: impl Fn(&Value) -> Option<T>) -> Option<Vec<T>> {
    value.as_array()?.iter().map(read_item).collect()
}

fn polygon(value: &Value) -> Option<Polygon> {
    let mut rings = list(value, line)?.into_iter();
    let exterior = rings.next().unwrap_or_else(LineString::empty);
    Some(Polygon::new(exterior, rings.collect()))
}

fn line(value: &Value) -> Option<LineString> {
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
