//! A POI together with the keys that it was made from.

use std::sync::Arc;

use serde::Serialize;

use crate::engine::{Poi, PoiKind};
use crate::formats::streets::StreetMap;
use crate::model::{Position, Shape, stable_hash};

#[derive(Clone, Debug, PartialEq)]
pub struct Definition {
    pub poi: Arc<Poi>,
    /// The keys as the user wrote them, as a JSON object.
    pub keys: Arc<str>,
    pub origin: Origin,
    pub streets: Option<Arc<StreetMap>>,
}

/// Where a POI was defined.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Origin {
    File,
    Api,
}

impl Definition {
    /// Warns of a `keep_out` whose coordinates look swapped. One that is far
    /// from its POI is usual, but not if swapping would bring it near.
    pub(super) fn warning(&self) -> Option<String> {
        let learner = self.poi.learner()?;
        let keep_out = learner.borders.keep_out.as_ref()?;
        let is_near = |position: Position| {
            keep_out.contains(position) || keep_out.edge_within(position, learner.grid.radius())
        };
        let centre = learner.grid.centre();
        let swapped = Position::new(centre.lon, centre.lat)?;
        if !is_near(swapped) || is_near(centre) {
            return None;
        }
        Some(format!(
            "POI {:?}: keep_out is far away, and looks swapped: GeoJSON is [longitude, latitude]",
            self.poi.id.as_str()
        ))
    }

    /// A hash of how the POI behaves. It is the same on any machine, wherever
    /// the files of its polygons are.
    pub(super) fn fingerprint(&self) -> u64 {
        let poi = &self.poi;
        let rules = (&poi.rules, poi.rules.stop_radius_m, &poi.devices, &poi.tags);
        let bytes = match &self.poi.kind {
            PoiKind::Fixed { shape, separation } => serde_json::to_vec(&(rules, shape, separation)),
            PoiKind::Learned(learner) => {
                let keep_out = learner.borders.keep_out.as_deref().map(summary);
                let within = learner.borders.within.as_deref().map(summary);
                serde_json::to_vec(&(
                    rules,
                    learner.grid.centre(),
                    &learner.learning,
                    &learner.tuning,
                    [keep_out, within],
                    self.streets.as_ref().map(|map| map.checksum),
                    learner.walk.as_ref().map(|walk| walk.limit),
                ))
            }
        };
        stable_hash(&bytes.unwrap_or_default())
    }
}

/// Stands for a border by its area and its bounding boxes. Thousands of POIs
/// may share a large one, so hashing its vertices for each would be slow.
fn summary(shape: &Shape) -> String {
    let boxes: Vec<_> = shape.bounds().collect();
    format!("{shape:?}{boxes:?}")
}
