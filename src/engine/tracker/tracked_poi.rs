//! One POI as a tracker holds it.

use std::collections::HashSet;
use std::hash::BuildHasherDefault;
use std::sync::Arc;

use ahash::AHasher;
use geo::{BoundingRect, Contains, Coord, Intersects, MultiPolygon, Rect};

use super::counts::Counts;
use super::keys::DeviceKey;
use super::prefetch::prefetch;
use crate::engine::{EventRules, Learner, Poi};
use crate::model::{Fence, FenceVersion, Metres, PoiId, Position, Reading, Shape, Span, boxes};

pub(super) struct TrackedPoi {
    pub id: PoiId,
    /// False for a restored POI until the planner has sent its fence.
    pub has_fence: bool,
    pub shape: Arc<Shape>,
    /// A box around the whole shape. It spares most fixes a look at the shape.
    bounds: Rect,
    /// The learner's window, if it has neither slots nor `min_stop`. It spares
    /// most fixes a look at the learner.
    pub plain_window: Option<Span>,
    pub version: FenceVersion,
    pub rules: EventRules,
    /// The `reorder` in effect. It follows `rules` once the fixes that were
    /// held under the old value are released.
    pub reorder: Span,
    /// The devices with a visit here, whether or not its enter is confirmed.
    pub visitors: HashSet<DeviceKey, BuildHasherDefault<AHasher>>,
    /// How many of those visits are confirmed.
    pub occupants: u32,
    pub learner: Option<Arc<Learner>>,
    pub counts: Option<Counts>,
}

impl TrackedPoi {
    pub fn without_fence(id: PoiId) -> Self {
        Self {
            id,
            has_fence: false,
            shape: Arc::new(Shape::from_valid(&MultiPolygon(Vec::new()))),
            bounds: Rect::new(Coord::zero(), Coord::zero()),
            plain_window: None,
            version: FenceVersion::default(),
            rules: EventRules::default(),
            reorder: Span::ZERO,
            visitors: HashSet::default(),
            occupants: 0,
            learner: None,
            counts: None,
        }
    }

    pub fn set(&mut self, poi: &Poi, fence: &Fence) {
        self.has_fence = true;
        self.rules = poi.rules;
        self.learner = poi.learner().cloned();
        self.shape = fence.shape.clone();
        self.version = fence.version;
        if let Some(bounds) = fence.shape.polygons().bounding_rect() {
            self.bounds = bounds;
        }
        self.plain_window = poi
            .learner()
            .filter(|learner| learner.schedule.slots().is_empty())
            .filter(|learner| learner.learning.min_stop.0.is_none())
            .map(|learner| learner.learning.window);
    }

    /// How long a pair stays in the counts. `None` for a fixed POI.
    pub fn window(&self) -> Option<Span> {
        Some(self.learner.as_ref()?.learning.window)
    }

    /// Prefetches the counts and the shape. Call it once the POI itself is loaded.
    #[inline]
    pub fn prefetch_contents(&self, position: Position) {
        if let Some(counts) = &self.counts {
            counts.prefetch();
        }
        if self.bounds.intersects(&position.coord()) {
            prefetch(&*self.shape);
        }
    }

    #[inline]
    pub fn contains(&self, position: Position) -> bool {
        self.bounds.intersects(&position.coord()) && self.shape.contains(position)
    }

    /// Whether a reading outside the fence is far enough out to end a visit.
    pub fn is_left_by(&self, reading: &Reading) -> bool {
        let mut margin = self.rules.exit_margin_m;
        if self.rules.use_accuracy {
            margin = margin + reading.accuracy;
        }
        margin.0 == 0.0 || !self.shape.edge_within(reading.position, margin)
    }

    /// Whether a position outside the fence is within `exit_margin_m` of it.
    pub fn is_within_margin(&self, position: Position) -> bool {
        let margin = self.rules.exit_margin_m;
        margin.0 > 0.0 && self.shape.edge_within(position, margin)
    }

    /// Boxes around the grid and the fence. A learned fence moves within its
    /// grid, so they rarely change.
    pub fn extent(&self) -> Vec<Rect> {
        let mut extent = Vec::new();
        if let Some(learner) = &self.learner {
            extent.extend(boxes(learner.grid.bounds(), Metres(0.01)));
        }
        let squares = extent.len();
        for part in self.shape.bounds() {
            if !extent[..squares]
                .iter()
                .any(|square| square.contains(&part))
            {
                extent.push(part);
            }
        }
        extent
    }
}
