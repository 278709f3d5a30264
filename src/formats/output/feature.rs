//! Fences as RFC 7946 GeoJSON.

use serde::Serialize;
use serde_json::{Map, Value, json};

use crate::model::{Fence, PoiId, Shape, Timetable};

/// A Polygon where the shape has one part, and a MultiPolygon otherwise.
#[derive(Serialize)]
#[serde(tag = "type", content = "coordinates")]
pub enum Geometry {
    Polygon(Vec<Vec<(f64, f64)>>),
    MultiPolygon(Vec<Vec<Vec<(f64, f64)>>>),
}

impl From<&Shape> for Geometry {
    fn from(shape: &Shape) -> Self {
        match <[_; 1]>::try_from(shape.rings()) {
            Ok([rings]) => Self::Polygon(rings),
            Err(parts) => Self::MultiPolygon(parts),
        }
    }
}

#[derive(Serialize)]
#[serde(tag = "type")]
pub struct Feature {
    pub id: PoiId,
    pub properties: Map<String, Value>,
    pub geometry: Geometry,
}

impl From<&Fence> for Feature {
    fn from(fence: &Fence) -> Self {
        let mut feature = Self {
            id: fence.poi.clone(),
            properties: Map::new(),
            geometry: fence.shape.as_ref().into(),
        };
        feature.set("poi", &fence.poi);
        feature.set("version", fence.version);
        feature.set("time", fence.time);
        feature.set("source", fence.source.name());
        feature.set("area_m2", rounded(fence.shape.area_m2(), 1));
        if fence.limited {
            feature.set("limited", true);
        }
        if let Some(learned) = fence.source.learned() {
            let (centre, radius) = (learned.circle.centre, learned.circle.radius);
            feature.set("users", learned.users);
            feature.set("slot", &learned.slot);
            feature.set("energy", rounded(learned.energy, 6));
            feature.set("gap", rounded(learned.gap, 6));
            feature.set(
                "coverage",
                learned
                    .coverage
                    .fence_share()
                    .map(|share| rounded(share, 4)),
            );
            feature.set(
                "circle_coverage",
                learned
                    .coverage
                    .circle_share()
                    .map(|share| rounded(share, 4)),
            );
            feature.set("coverage_fixes", learned.coverage.fixes);
            let (lat, lon) = (rounded(centre.lat, 7), rounded(centre.lon, 7));
            feature.set(
                "circle",
                json!({"lat": lat, "lon": lon, "radius_m": rounded(radius.0, 2)}),
            );
        }
        feature
    }
}

impl Feature {
    pub fn set(&mut self, property: &str, value: impl Serialize) {
        self.properties.insert(property.to_owned(), json!(value));
    }
}

/// A FeatureCollection with one fence for each slot and one for all other times, named by `during`.
pub fn timetable(timetable: &Timetable) -> Value {
    let features = timetable
        .fences
        .iter()
        .zip(timetable.schedule.layers())
        .map(|(fence, during)| {
            let mut feature = Feature::from(fence);
            feature.id = format!("{}/{}", fence.poi, during.as_str()).as_str().into();
            feature.properties.remove("version");
            feature.properties.remove("time");
            feature.set("during", during);
            feature
        });
    json!({
        "type": "FeatureCollection",
        "poi": timetable.poi,
        "time_zone": timetable.schedule.zone_name(),
        "slots": timetable.schedule.slots(),
        "features": features.collect::<Vec<_>>(),
    })
}

pub fn rounded(value: f64, decimals: i32) -> f64 {
    let scale = 10_f64.powi(decimals);
    (value * scale).round() / scale
}
