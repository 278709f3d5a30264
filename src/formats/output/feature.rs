//! Fences as RFC 7946 GeoJSON.

use serde::Serialize;
use serde_json::{Map, Value, json};

pub use super::rounding::rounded;
use super::site_figures::SiteFigures;
use crate::model::{Circle, Fence, Learned, PoiId, Shape, Timetable};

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
        if !fence.tags.is_empty() {
            feature.set("tags", &fence.tags);
        }
        if fence.limited {
            feature.set("limited", true);
        }
        if let Some(learned) = fence.source.learned() {
            feature.set_learned(learned);
        }
        if let Value::Object(figures) = json!(SiteFigures::of(fence)) {
            feature.set("purpose", "site");
            feature.properties.extend(figures);
        }
        feature
    }
}

impl Feature {
    pub fn set(&mut self, property: &str, value: impl Serialize) {
        self.properties.insert(property.to_owned(), json!(value));
    }

    pub fn set_circle(&mut self, circle: Circle) {
        let circle = json!({
            "lat": rounded(circle.centre.lat, 7),
            "lon": rounded(circle.centre.lon, 7),
            "radius_m": rounded(circle.radius.0, 2),
        });
        self.set("circle", circle);
    }

    fn set_learned(&mut self, learned: &Learned) {
        let coverage = &learned.coverage;
        let round_share = |share| rounded(share, 4);
        self.set("users", learned.users);
        self.set("slot", &learned.slot);
        self.set("energy", rounded(learned.energy, 6));
        self.set("gap", rounded(learned.gap, 6));
        self.set("coverage", coverage.fence_share().map(round_share));
        self.set("circle_coverage", coverage.circle_share().map(round_share));
        self.set("coverage_fixes", coverage.fixes);
        self.set_circle(learned.circle);
    }
}

/// A FeatureCollection with one fence for each time slot and one for all other
/// times. The property `during` says which is which.
pub fn timetable(timetable: &Timetable) -> Value {
    let mut features = Vec::new();
    for (fence, during) in timetable.fences.iter().zip(timetable.schedule.layers()) {
        let mut feature = Feature::from(fence);
        feature.id = format!("{}/{}", fence.poi, during.as_str()).as_str().into();
        // A fence has these only once it comes into force.
        feature.properties.remove("version");
        feature.properties.remove("time");
        feature.set("during", during);
        features.push(feature);
    }
    json!({
        "type": "FeatureCollection",
        "poi": timetable.poi,
        "time_zone": timetable.schedule.zone_name(),
        "slots": timetable.schedule.slots(),
        "features": features,
    })
}
