//! Discovered places as GeoJSON, which is also a list of POIs.

use std::io::{self, Write};

use serde::Serialize;

use super::feature::rounded;
use crate::discovery::Place;
use crate::engine::Learning;
use crate::model::{Metres, PoiId, Span, StopRule};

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
    #[serde(flatten)]
    settings: StopSettings,
    stops: usize,
    device_count: usize,
    median_stay_s: u64,
}

/// What a site needs to count the stops that its place was found by. `None`
/// where a site's default does.
#[derive(Clone, Copy, Serialize)]
struct StopSettings {
    #[serde(skip_serializing_if = "Option::is_none")]
    min_stop: Option<Span>,
    #[serde(skip_serializing_if = "Option::is_none")]
    stop_radius_m: Option<Metres>,
    #[serde(skip_serializing_if = "Option::is_none")]
    radius_m: Option<Metres>,
}

impl StopSettings {
    fn of(rule: StopRule) -> Self {
        let site = Learning::for_sites();
        let widening = rule.radius.0 / site.stop_radius_m.0;
        let is_wider = widening > 1.0;
        let radius = (site.radius_m.0 * widening).round().min(100_000.0);
        Self {
            min_stop: Some(rule.min_stop).filter(|span| Some(*span) != site.min_stop.0),
            stop_radius_m: is_wider.then_some(rule.radius),
            radius_m: is_wider.then_some(Metres(radius)),
        }
    }
}

#[derive(Serialize)]
#[serde(tag = "type")]
struct Point {
    coordinates: [f64; 2],
}

/// Writes a FeatureCollection with a line for each place, so that it is easy
/// to edit and to compare.
pub fn write(mut out: impl Write, places: &[Place], rule: StopRule) -> io::Result<()> {
    let settings = StopSettings::of(rule);
    write!(out, r#"{{"type":"FeatureCollection","features":["#)?;
    let mut separator = "";
    for place in places {
        let feature = Feature {
            id: &place.id,
            properties: Properties {
                purpose: "site",
                settings,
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
