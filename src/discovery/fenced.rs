//! Tells which places already have a POI.

use std::collections::HashSet;
use std::sync::Arc;

use rstar::primitives::{GeomWithData, Rectangle};
use rstar::{AABB, RTree};

use super::places::Place;
use crate::engine::{Poi, PoiKind};
use crate::model::{Metres, PoiId, Shape};

/// A learned POI may lie this far from where vehicles stop, and still find them.
const LEAST_REACH: Metres = Metres(100.0);

/// The areas that some POIs cover. A fixed POI covers its shape. A learned one
/// covers its default circle, or [`LEAST_REACH`] if that is more.
pub struct FencedAreas {
    /// Each shape, under the bounding box of each of its parts.
    shapes: RTree<GeomWithData<Rectangle<[f64; 2]>, Arc<Shape>>>,
    ids: HashSet<PoiId>,
}

impl FencedAreas {
    pub fn new<'a>(pois: impl Iterator<Item = &'a Poi>) -> Self {
        let mut parts = Vec::new();
        let mut ids = HashSet::new();
        for poi in pois {
            let shape = area_of(poi);
            for bounds in shape.bounds() {
                let bounds = Rectangle::from_corners(bounds.min().into(), bounds.max().into());
                parts.push(GeomWithData::new(bounds, shape.clone()));
            }
            ids.insert(poi.id.clone());
        }
        Self {
            shapes: RTree::bulk_load(parts),
            ids,
        }
    }

    /// A POI that has the place's id came from an earlier discovery, and covers
    /// it even if it has since been moved. Both could not be loaded together.
    pub fn covers(&self, place: &Place) -> bool {
        let point = AABB::from_point([place.centre.lon, place.centre.lat]);
        let mut candidates = self.shapes.locate_in_envelope_intersecting(point);
        self.ids.contains(&place.id) || candidates.any(|part| part.data.contains(place.centre))
    }
}

fn area_of(poi: &Poi) -> Arc<Shape> {
    match &poi.kind {
        PoiKind::Fixed { shape, .. } => shape.clone(),
        PoiKind::Learned(learner) => {
            let mut circle = learner.default_circle();
            circle.radius = Metres(circle.radius.0.max(LEAST_REACH.0));
            Arc::new(Shape::circle(circle))
        }
    }
}
