//! Finding the exclusive POIs whose fences could come near each other.

use std::sync::Arc;

use geo::Rect;
use rstar::RTree;

use crate::engine::bounds::{Bounded, envelope};
use crate::engine::{Poi, PoiKind};
use crate::model::{Metres, boxes};

/// An R-tree of the boxes that each exclusive POI's fence could reach.
#[derive(Clone, Debug, Default)]
pub(super) struct Reaches(RTree<Bounded<Arc<Poi>>>);

impl Reaches {
    pub fn new(pois: &[Arc<Poi>]) -> Self {
        Self(RTree::bulk_load(pois.iter().flat_map(entries).collect()))
    }

    pub fn insert(&mut self, poi: &Arc<Poi>) {
        for entry in entries(poi) {
            self.0.insert(entry);
        }
    }

    pub fn remove(&mut self, poi: &Arc<Poi>) {
        for entry in entries(poi) {
            self.0.remove(&entry);
        }
    }

    /// The POIs with other ids whose reach meets this one's, in the order of
    /// their ids.
    pub fn neighbours_of(&self, poi: &Poi) -> Vec<Arc<Poi>> {
        let mut neighbours = Vec::new();
        for area in reach(poi) {
            for entry in self.0.locate_in_envelope_intersecting(envelope(area)) {
                if entry.item.id != poi.id {
                    neighbours.push(entry.item.clone());
                }
            }
        }
        neighbours.sort_by(|a, b| a.id.cmp(&b.id));
        neighbours.dedup_by(|a, b| a.id == b.id);
        neighbours
    }
}

fn entries(poi: &Arc<Poi>) -> impl Iterator<Item = Bounded<Arc<Poi>>> {
    let areas = reach(poi).into_iter();
    areas.map(|area| Bounded::new(area, poi.clone()))
}

/// Boxes around everywhere that a POI's fence could be, widened by its
/// separation. A POI that is not exclusive has none.
fn reach(poi: &Poi) -> Vec<Rect> {
    let Some(separation) = poi.separation() else {
        return Vec::new();
    };
    match &poi.kind {
        PoiKind::Fixed { shape, .. } => shape
            .bounds()
            .flat_map(|part| boxes(part, separation))
            .collect(),
        PoiKind::Learned(learner) => {
            // With a large `max_area`, the default circle juts out of the grid.
            let overhang = learner.default_circle().radius.0 - learner.grid.radius().0;
            let margin = separation + Metres(overhang.max(0.0) + 1.0);
            boxes(learner.grid.bounds(), margin).collect()
        }
    }
}
