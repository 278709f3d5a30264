//! One POI as a tracker holds it.

use std::collections::HashSet;
use std::hash::BuildHasherDefault;
use std::sync::Arc;

use ahash::AHasher;
use geo::{BoundingRect, Contains, Coord, Intersects, MultiPolygon, Rect};

use super::counts::Counts;
use super::keys::DeviceKey;
use super::prefetch::prefetch;
use super::site::SiteTally;
use crate::engine::{EnterStop, EventRules, Learner, Poi};
use crate::model::{
    Fence, FenceVersion, METRES_A_DEGREE, Metres, PoiId, Position, Reading, Shape, Span, StopRule,
    boxes,
};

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
    /// A catchment's counts.
    pub counts: Option<Counts>,
    /// A site's counts.
    pub site: Option<Box<SiteTally>>,
    pub site_rule: Option<StopRule>,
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
            site: None,
            site_rule: None,
        }
    }

    pub fn set(&mut self, poi: &Poi, fence: &Fence) {
        self.has_fence = true;
        self.rules = poi.rules;
        if let Some(site) = fence.source.site() {
            self.rules.enter_stop = EnterStop::After(site.enter_stop);
        }
        self.learner = poi.learner().cloned();
        self.site_rule = poi
            .learner()
            .and_then(|learner| learner.learning.site_rule());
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

    /// How much has happened since the last snapshot for learning.
    pub fn activity(&self) -> u32 {
        match (&self.counts, &self.site) {
            (Some(counts), _) => counts.activity,
            (None, Some(site)) => site.activity(),
            (None, None) => 0,
        }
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
        !self.is_near_fence(reading.position, margin)
    }

    /// Whether a position outside the fence is within `margin` of it.
    pub fn is_near_fence(&self, position: Position, margin: Metres) -> bool {
        // The difference in latitude alone spares most fixes a look at the edges.
        let degrees = margin.0 / METRES_A_DEGREE * 1.01;
        let latitudes = self.bounds.min().y - degrees..=self.bounds.max().y + degrees;
        margin.0 > 0.0
            && latitudes.contains(&position.lat)
            && self.shape.edge_within(position, margin)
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
