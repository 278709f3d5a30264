//! A POI with its fence, as fixes are judged by it. It never changes, so all of a
//! node's trackers share one.

use std::sync::{Arc, LazyLock};

use geo::{BoundingRect, Contains, Coord, Intersects, MultiPolygon, Rect};

use super::prefetch::prefetch;
use crate::engine::{EnterStop, EventRules, Learner, Poi};
use crate::model::{
    DevicePatterns, Fence, FenceVersion, Grid, METRES_A_DEGREE, Metres, PoiId, Position, Reading,
    Shape, SlotName, Span, StopRule, Tags, boxes,
};

static NOWHERE: LazyLock<Arc<Shape>> =
    LazyLock::new(|| Arc::new(Shape::from_valid(&MultiPolygon(Vec::new()))));

#[derive(Debug)]
pub struct FencedPoi {
    pub id: PoiId,
    pub version: FenceVersion,
    /// A lower version is that of an earlier POI with this id.
    pub first_version: FenceVersion,
    pub rules: EventRules,
    pub(super) devices: DevicePatterns,
    pub(super) tags: Tags,
    /// False for a restored POI until the planner has sent its fence.
    pub(super) has_fence: bool,
    pub(super) shape: Arc<Shape>,
    /// A box around the whole shape. It spares most fixes a look at the shape.
    bounds: Rect,
    /// The learner's window, if it has neither slots nor `min_stop`. It spares
    /// most fixes a look at the learner.
    pub(super) plain_window: Option<Span>,
    pub(super) learner: Option<Arc<Learner>>,
    pub(super) site_rule: Option<StopRule>,
    /// Stands in for the learner until there is a fence.
    stored_layout: Option<Box<StoredLayout>>,
}

/// What a restored POI's counts were taken on.
#[derive(Debug)]
pub(super) enum StoredLayout {
    Catchment(Grid, Vec<SlotName>),
    Site(Grid, Span),
}

impl FencedPoi {
    pub fn new(poi: &Poi, fence: &Fence, first_version: FenceVersion) -> Self {
        let learner = poi.learner();
        let mut rules = poi.rules;
        if let Some(site) = fence.source.site() {
            rules.enter_stop = EnterStop::After(site.enter_stop);
        }
        let bounds = fence.shape.polygons().bounding_rect();
        Self {
            id: poi.id.clone(),
            version: fence.version,
            first_version,
            rules,
            devices: poi.devices.clone(),
            tags: poi.tags.clone(),
            has_fence: true,
            shape: fence.shape.clone(),
            bounds: bounds.unwrap_or(Rect::new(Coord::zero(), Coord::zero())),
            plain_window: learner
                .filter(|learner| learner.schedule.slots().is_empty())
                .filter(|learner| learner.learning.min_stop.0.is_none())
                .map(|learner| learner.learning.window),
            learner: learner.cloned(),
            site_rule: learner.and_then(|learner| learner.learning.site_rule()),
            stored_layout: None,
        }
    }

    pub(super) fn without_fence(
        id: PoiId,
        version: FenceVersion,
        layout: Option<StoredLayout>,
        tags: Tags,
    ) -> Self {
        Self {
            id,
            version,
            first_version: FenceVersion::default(),
            rules: EventRules::default(),
            devices: DevicePatterns::default(),
            tags,
            has_fence: false,
            shape: NOWHERE.clone(),
            bounds: Rect::new(Coord::zero(), Coord::zero()),
            plain_window: None,
            learner: None,
            site_rule: None,
            stored_layout: layout.map(Box::new),
        }
    }

    /// The grid and the layers of its counts, if it is a catchment.
    pub(super) fn catchment_layout(&self) -> Option<(Grid, &[SlotName])> {
        if let Some(StoredLayout::Catchment(grid, layers)) = self.stored_layout.as_deref() {
            return Some((*grid, layers));
        }
        let learner = self.learner.as_ref().filter(|learner| !learner.is_site())?;
        Some((learner.grid, learner.schedule.layers()))
    }

    /// The grid and the window of its counts, if it is a site.
    pub(super) fn site_layout(&self) -> Option<(Grid, Span)> {
        if let Some(StoredLayout::Site(grid, window)) = self.stored_layout.as_deref() {
            return Some((*grid, *window));
        }
        let learner = self.learner.as_ref().filter(|learner| learner.is_site())?;
        Some((learner.grid, learner.learning.window))
    }

    /// How long a pair stays in the counts. `None` for a fixed POI.
    pub(super) fn window(&self) -> Option<Span> {
        Some(self.learner.as_ref()?.learning.window)
    }

    #[inline]
    pub(super) fn prefetch_shape(&self, position: Position) {
        if self.bounds.intersects(&position.coord()) {
            prefetch(&*self.shape);
        }
    }

    #[inline]
    pub(super) fn contains(&self, position: Position) -> bool {
        self.bounds.intersects(&position.coord()) && self.shape.contains(position)
    }

    /// Whether a reading outside the fence is far enough out to end a visit.
    pub(super) fn is_left_by(&self, reading: &Reading) -> bool {
        let mut margin = self.rules.exit_margin_m;
        if self.rules.use_accuracy {
            margin = margin + reading.accuracy;
        }
        !self.is_near_fence(reading.position, margin)
    }

    /// Whether a position outside the fence is within `margin` of it.
    pub(super) fn is_near_fence(&self, position: Position, margin: Metres) -> bool {
        // The difference in latitude alone spares most fixes a look at the edges.
        let degrees = margin.0 / METRES_A_DEGREE * 1.01;
        let latitudes = self.bounds.min().y - degrees..=self.bounds.max().y + degrees;
        margin.0 > 0.0
            && latitudes.contains(&position.lat)
            && self.shape.edge_within(position, margin)
    }

    /// Boxes around the grid and the fence. A learned fence moves within its
    /// grid, so they rarely change.
    pub(super) fn extent(&self) -> Vec<Rect> {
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
