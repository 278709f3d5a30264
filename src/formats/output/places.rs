//! Discovered places as GeoJSON, which is also a list of POIs.

use std::io::{self, Write};

use serde::Serialize;

use super::feature::rounded;
use crate::discovery::Place;
use crate::model::PoiId;

/// The properties that describe a place, and are no settings of its POI.
pub const STATISTICS: [&str; 3] = ["stops", "device_count", "median_stay_s"];

#[derive(Serialize)]
#[serde(tag = "type")]
struct Feature<'a> {
    id: &'a PoiId,
    properties: Properties,
    geometry: Point,
}

#[derive(Serialize)]
struct Properties {
    purpose: &'static str,
    stops: usize,
    device_count: usize,
    median_stay_s: u64,
}

#[derive(Serialize)]
#[serde(tag = "type")]
struct Point {
    coordinates: [f64; 2],
}

/// Writes a FeatureCollection with a line for each place, so that it is easy
/// to edit and to compare.
pub fn write(mut out: impl Write, places: &[Place]) -> io::Result<()> {
    write!(out, r#"{{"type":"FeatureCollection","features":["#)?;
    let mut separator = "";
    for place in places {
        let feature = Feature {
            id: &place.id,
            properties: Properties {
                purpose: "site",
                stops: place.stops,
                device_count: place.devices,
                median_stay_s: place.median_stay.seconds().round() as u64,
            },
            geometry: Point {
                coordinates: [rounded(place.centre.lon, 6), rounded(place.centre.lat, 6)],
            },
        };
        write!(out, "{separator}\n{}", serde_json::to_string(&feature)?)?;
        separator = ",";
    }
    writeln!(out, "\n]}}")?;
    out.flush()
}
