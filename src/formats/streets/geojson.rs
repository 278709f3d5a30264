//! GeoJSON lines. They join only where they share a vertex.

use std::io::Read;

use serde::Deserialize;
use serde_json::Value;
use serde_json::value::RawValue;

use super::access::WayTags;
use super::error::StreetsError;
use super::ways::{Chains, Point, Ways};
use crate::formats::fields::text::{TextError, escaped, utf8_or_western};
use crate::model::Position;

const MAX_BYTES: u64 = 256 << 20;
const CREDIT_CHARACTERS: usize = 200;

/// A collection, a feature or a geometry.
#[derive(Deserialize)]
struct Object<'a> {
    r#type: String,
    #[serde(borrow, default)]
    features: Vec<&'a RawValue>,
    #[serde(borrow)]
    geometry: Option<Box<Object<'a>>>,
    #[serde(borrow)]
    coordinates: Option<&'a RawValue>,
    properties: Option<Value>,
    attribution: Option<Value>,
}

struct Lines {
    tagged: Chains<Point>,
    /// Lines without `highway`. Among lines that have it, they are rails and rivers.
    untagged: Option<Chains<Point>>,
}

pub(super) fn read(source: impl Read) -> Result<Ways, StreetsError> {
    let mut bytes = Vec::new();
    source
        .take(MAX_BYTES + 1)
        .read_to_end(&mut bytes)
        .map_err(TextError::Io)?;
    if bytes.len() as u64 > MAX_BYTES {
        return Err(StreetsError::TooLarge);
    }
    // A sequence of features may have a record separator before each.
    bytes.retain(|byte| *byte != 0x1e);
    let text = utf8_or_western(bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&bytes));
    match text.trim_start().chars().next() {
        Some('{') => {}
        Some('<') if text.contains("<osm") => return Err(StreetsError::Xml),
        _ => return Err(StreetsError::NoMap),
    }
    let mut lines = Lines {
        tagged: Chains::new(),
        untagged: Some(Chains::new()),
    };
    let mut credit = None;
    for object in serde_json::Deserializer::from_str(&text).into_iter::<Object>() {
        let object = object.map_err(unreadable)?;
        for feature in &object.features {
            let feature: Option<Object> =
                serde_json::from_str(feature.get()).map_err(unreadable)?;
            feature.map(|feature| lines.add(&feature)).transpose()?;
        }
        lines.add(&object)?;
        if let Some(Value::String(text)) = object.attribution {
            credit = Some(text.chars().take(CREDIT_CHARACTERS).collect());
        }
    }
    let (ways, points) = lines.untagged.unwrap_or(lines.tagged).number_nodes();
    Ok(Ways {
        points,
        credit,
        ..ways
    })
}

fn unreadable(error: serde_json::Error) -> StreetsError {
    match error.is_data() {
        true => StreetsError::NoMap,
        false => StreetsError::Damaged(escaped(&error.to_string())),
    }
}

impl Lines {
    fn add(&mut self, object: &Object) -> Result<(), StreetsError> {
        let geometry = object.geometry.as_deref().unwrap_or(object);
        let coordinates = geometry.coordinates.map_or("[]", RawValue::get);
        let lines: Vec<Vec<Vec<Option<f64>>>> = match geometry.r#type.as_str() {
            "LineString" => vec![serde_json::from_str(coordinates).map_err(unreadable)?],
            "MultiLineString" => serde_json::from_str(coordinates).map_err(unreadable)?,
            _ => return Ok(()),
        };
        let tags = tags_of(object);
        if tags.has_highway() {
            self.untagged = None;
        }
        for line in lines {
            let points: Option<Vec<Point>> = line.iter().map(|vertex| point_of(vertex)).collect();
            let points = points.ok_or(StreetsError::NotDegrees)?;
            if tags.is_walkable() {
                self.tagged.add(points.iter().copied(), tags.is_enclosed)?;
            }
            if let Some(untagged) = self.untagged.as_mut().filter(|_| !tags.is_barred()) {
                untagged.add(points.into_iter(), tags.is_enclosed)?;
            }
        }
        Ok(())
    }
}

fn point_of(vertex: &[Option<f64>]) -> Option<Point> {
    let (lon, lat) = ((*vertex.first()?)?, (*vertex.get(1)?)?);
    // The halves of a line that was cut at the antimeridian must meet.
    let lon = if lon == -180.0 { 180.0 } else { lon };
    Position::new(lat, lon).map(Point::of)
}

fn tags_of<'a>(object: &'a Object) -> WayTags<'a> {
    let mut tags = WayTags::default();
    for (key, value) in object
        .properties
        .iter()
        .filter_map(Value::as_object)
        .flatten()
    {
        add_property(&mut tags, &key.to_ascii_lowercase(), value);
    }
    tags
}

fn add_property<'a>(tags: &mut WayTags<'a>, key: &str, value: &'a Value) {
    match (key, value) {
        // GDAL packs the rarer tags into one text, as "foot"=>"no","bridge"=>"yes".
        ("other_tags", Value::String(packed)) => {
            let pairs = packed.trim_matches('"').split("\",\"");
            for (key, value) in pairs.filter_map(|pair| pair.split_once("\"=>\"")) {
                tags.add(key, value);
            }
        }
        ("tags", Value::Object(inner)) => {
            for (key, value) in inner {
                add_property(tags, key, value);
            }
        }
        // Geofabrik's shapefiles call it so.
        ("fclass", _) => add_property(tags, "highway", value),
        // OSMnx lists the values of the ways that it has merged.
        (_, Value::Array(values)) => {
            for value in values {
                add_property(tags, key, value);
            }
        }
        (_, Value::String(text)) if !text.is_empty() => tags.add(key, text),
        (_, Value::Bool(truth)) => tags.add(key, if *truth { "yes" } else { "no" }),
        _ => {}
    }
}
