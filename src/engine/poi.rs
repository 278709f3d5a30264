//! A point of interest, with all its settings resolved.

use std::sync::Arc;

use super::{EventRules, Learning};
use crate::model::{Borders, Circle, Grid, Metres, PoiId, Position, Schedule, Shape};
use crate::solver::Tuning;

#[derive(Clone, Debug, PartialEq)]
pub struct Poi {
    pub id: PoiId,
    pub rules: EventRules,
    pub kind: PoiKind,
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
    pub fn learner(&self) -> Option<&Arc<Learner>> {
        match &self.kind {
            PoiKind::Learned(learner) => Some(learner),
            PoiKind::Fixed { .. } => None,
        }
    }

    /// The least distance to other exclusive fences. `None` where this POI is not exclusive.
    pub(super) fn separation(&self) -> Option<Metres> {
        match &self.kind {
            PoiKind::Fixed { separation, .. } => *separation,
            PoiKind::Learned(learner) => learner
                .learning
                .exclusive
                .then_some(learner.learning.separation_m),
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
}

impl Learner {
    pub fn new(
        centre: Position,
        learning: Learning,
        tuning: Tuning,
        borders: Borders,
        schedule: &Schedule,
    ) -> Result<Self, String> {
        learning.validate()?;
        let grid = Grid::new(centre, learning.radius_m, learning.resolution)
            .map_err(|error| error.to_string())?;
        tuning.validate(&grid).map_err(|error| error.to_string())?;
        // On the very edge, no fence could have the POI strictly inside.
        let clearance = Metres(0.25);
        if borders
            .keep_out
            .as_ref()
            .is_some_and(|shape| shape.contains(centre) || shape.edge_within(centre, clearance))
        {
            return Err(
                "it is inside its own keep_out: move the POI or redraw that polygon".to_owned(),
            );
        }
        if borders
            .within
            .as_ref()
            .is_some_and(|shape| !shape.contains(centre) || shape.edge_within(centre, clearance))
        {
            return Err(
                "it is outside its own `within` polygon: move the POI or redraw that polygon"
                    .to_owned(),
            );
        }
        Ok(Self {
            grid,
            schedule: schedule
                .in_zone(&learning.time_zone)
                .map_err(|error| error.to_string())?,
            learning,
            tuning,
            borders,
        })
    }

    /// The fence until there are enough users, before borders and neighbours cut it.
    pub(super) fn default_circle(&self) -> Circle {
        Circle::with_area(
            self.grid.centre(),
            self.tuning.max_area * (2.0 * self.grid.radius().0).powi(2),
        )
    }
}
