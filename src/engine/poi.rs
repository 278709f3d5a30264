//! A point of interest, with all its settings resolved.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::settings::{EventRules, Learning, Purpose, ValueError};
use crate::model::{
    Borders, Cell, CellSet, Circle, DevicePatterns, Grid, GridError, Metres, PoiId, Position,
    Schedule, ScheduleError, Shape, Tags, Walk,
};
use crate::solver::{Tuning, TuningError};

/// The least distance from a POI to its borders. On the very edge, no fence
/// could have the POI strictly inside.
pub(super) const BORDER_CLEARANCE: Metres = Metres(0.25);
/// A site's default circle reaches as far as an address may be off: 105 m with
/// the default `stop_radius_m`.
const SITE_CIRCLE_SCALES: f64 = 3.0;

#[derive(Clone, Debug, PartialEq)]
pub struct Poi {
    pub id: PoiId,
    pub rules: EventRules,
    pub kind: PoiKind,
    pub devices: DevicePatterns,
    pub tags: Tags,
}

#[derive(Clone, Debug, PartialEq)]
pub enum PoiKind {
    /// With a `separation`, exclusive learned fences keep that far from it.
    Fixed {
        shape: Arc<Shape>,
        separation: Option<Metres>,
    },
    Learned(Arc<Learner>),
}

impl Poi {
    /// A POI for every device, and without tags.
    pub fn new(id: PoiId, rules: EventRules, kind: PoiKind) -> Self {
        Self {
            id,
            rules,
            kind,
            devices: DevicePatterns::default(),
            tags: Tags::default(),
        }
    }

    pub fn learner(&self) -> Option<&Arc<Learner>> {
        match &self.kind {
            PoiKind::Learned(learner) => Some(learner),
            PoiKind::Fixed { .. } => None,
        }
    }

    /// The least distance to other exclusive fences. `None` where this POI is
    /// not exclusive.
    pub(super) fn separation(&self) -> Option<Metres> {
        match &self.kind {
            PoiKind::Fixed { separation, .. } => *separation,
            PoiKind::Learned(learner) => {
                let learning = &learner.learning;
                learning.exclusive.then_some(learning.separation_m)
            }
        }
    }

    /// The least distance between two exclusive POIs' fences, which is the
    /// larger of their separations.
    pub(super) fn separation_from(&self, other: &Self) -> Metres {
        let own = self.separation().unwrap_or_default();
        let others = other.separation().unwrap_or_default();
        Metres(own.0.max(others.0))
    }
}

/// How a POI's fence is learned.
#[derive(Clone, Debug, PartialEq)]
pub struct Learner {
    pub grid: Grid,
    pub learning: Learning,
    pub tuning: Tuning,
    pub borders: Borders,
    pub schedule: Schedule,
    /// Present where it has a street map.
    pub walk: Option<Walk>,
}

/// Why a POI cannot be learned with its settings.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum LearnerError {
    #[error(transparent)]
    Value(#[from] ValueError),
    #[error(transparent)]
    Grid(#[from] GridError),
    #[error(transparent)]
    Tuning(#[from] TuningError),
    #[error(transparent)]
    Schedule(#[from] ScheduleError),
    #[error("it is inside its own keep_out: move the POI or redraw that polygon")]
    InsideKeepOut,
    #[error("it is outside its own `within` polygon: move the POI or redraw that polygon")]
    OutsideWithin,
}

impl Learner {
    pub fn new(
        centre: Position,
        learning: Learning,
        tuning: Tuning,
        borders: Borders,
        schedule: &Schedule,
    ) -> Result<Self, LearnerError> {
        learning.validate()?;
        let grid = Grid::new(centre, learning.radius_m, learning.resolution)?;
        tuning.validate(&grid)?;
        if let Some(keep_out) = &borders.keep_out
            && (keep_out.contains(centre) || keep_out.edge_within(centre, BORDER_CLEARANCE))
        {
            return Err(LearnerError::InsideKeepOut);
        }
        if let Some(within) = &borders.within
            && (!within.contains(centre) || within.edge_within(centre, BORDER_CLEARANCE))
        {
            return Err(LearnerError::OutsideWithin);
        }
        let schedule = schedule.in_zone(&learning.time_zone)?;
        Ok(Self {
            grid,
            learning,
            tuning,
            borders,
            schedule,
            walk: None,
        })
    }

    pub fn is_site(&self) -> bool {
        self.learning.purpose == Purpose::Site
    }

    /// Whether borders or `walk_m` forbid any cells.
    pub fn is_bounded(&self) -> bool {
        !self.borders.is_empty() || self.has_walk_limit()
    }

    pub(super) fn has_walk_limit(&self) -> bool {
        self.walk.as_ref().is_some_and(|walk| walk.limit.is_some())
    }

    /// Drops the cells that are beyond `walk_m`.
    pub fn keep_walkable(&self, cells: &mut CellSet) {
        if let Some(allowed) = self.walk.as_ref().and_then(|walk| walk.allowed(&self.grid)) {
            cells.intersect(&allowed);
        }
    }

    /// The fence until there is enough to learn from, before borders and neighbours
    /// cut it. With a street map it is the nearest ground on foot.
    pub(super) fn default_shape(&self) -> Shape {
        let circle = self.default_circle();
        let Some(walk) = &self.walk else {
            return Shape::circle(circle);
        };
        let mut cells = walk.nearest(&self.grid, *self.cell_limits().end());
        if self.is_site() {
            let is_near =
                |cell| circle.centre.distance(self.grid.cell_centre(cell)) <= circle.radius;
            cells.intersect(&CellSet::from_fn(self.grid.side(), is_near));
            cells.insert(self.grid.poi_cell());
            cells = cells.piece_at(self.grid.poi_cell());
        }
        Shape::cells(self.grid, cells)
    }

    /// That fence where there is no street map. A catchment's has the largest area that a learned
    /// fence may have.
    pub fn default_circle(&self) -> Circle {
        if let Some(rule) = self.learning.site_rule() {
            let radius = rule.scales(SITE_CIRCLE_SCALES).0;
            return Circle {
                centre: self.grid.centre(),
                radius: Metres(radius.min(self.grid.radius().0)),
            };
        }
        let grid_area = (2.0 * self.grid.radius().0).powi(2);
        Circle::with_area(self.grid.centre(), self.tuning.max_area * grid_area)
    }

    /// The least and the most cells of a learned fence.
    pub(super) fn cell_limits(&self) -> RangeInclusive<usize> {
        self.tuning.cell_limits(&self.grid)
    }

    /// The cell from which a fence of these cells is kept in one piece. For a
    /// catchment that is the POI's. A site's fence need not hold its POI, so
    /// it is one of the largest piece.
    pub(super) fn anchor_in(&self, cells: &CellSet) -> Cell {
        let poi = self.grid.poi_cell();
        if !self.is_site() {
            return poi;
        }
        let largest = cells.pieces().into_iter().max_by_key(CellSet::len);
        let middle = largest.and_then(|piece| piece.iter().nth(piece.len() / 2));
        middle.unwrap_or(poi)
    }

    /// Cuts the cells down to the piece around their anchor, which is never empty.
    pub(super) fn keep_one_piece(&self, cells: &mut CellSet) {
        let anchor = self.anchor_in(cells);
        cells.insert(anchor);
        *cells = cells.piece_at(anchor);
    }

    /// The set of only the cell that the POI is in.
    pub(super) fn poi_cell_set(&self) -> CellSet {
        CellSet::from_cells(self.grid.side(), [self.grid.poi_cell()])
    }
}
