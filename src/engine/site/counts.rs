//! A copy of what the trackers know about one site.

use ndarray::Array2;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::trials::Trials;
use crate::engine::cell_index::{CellIndex, matrix};
use crate::engine::user::User;
use crate::model::{Grid, Schedule, Time};

/// The cells in which a device reported while it stood. There is at least one.
pub type StopCells = SmallVec<[CellIndex; 8]>;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct SiteCounts {
    pub(in crate::engine) now: Time,
    pub(in crate::engine) stops: Vec<CountedStop>,
    /// The metres that through traffic has gone in each cell, faded by
    /// [`super::Memory::shape`]. It may name a cell more than once.
    pub(in crate::engine) passing: Vec<(CellIndex, f32)>,
    /// The start and the first cell of each stop since the last snapshot.
    pub(in crate::engine) fresh: Vec<(Time, CellIndex)>,
    /// Stops that came, grew or went since the last snapshot.
    pub(in crate::engine) changes: u32,
    /// The approaches that have ended since the last snapshot.
    pub(in crate::engine) trials: Trials,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CountedStop {
    pub user: User,
    pub start: Time,
    pub cells: StopCells,
    /// How many stops it stands for. It is more than 1 where there are too many
    /// to keep them all.
    pub weight: f32,
}

impl SiteCounts {
    /// Adds another partition's counts.
    pub(in crate::engine) fn add(&mut self, other: Self) {
        self.now = self.now.max(other.now);
        self.stops.extend(other.stops);
        self.passing.extend(other.passing);
        self.fresh.extend(other.fresh);
        self.changes = self.changes.saturating_add(other.changes);
        self.trials.add(&other.trials);
    }

    /// Layer 0 has every stop, and a slot's layer those that began in its hours.
    pub(in crate::engine) fn stops_during(
        &self,
        schedule: &Schedule,
        layer: usize,
    ) -> impl Iterator<Item = &CountedStop> {
        let stops = self.stops.iter();
        stops.filter(move |stop| layer == 0 || schedule.layer_at(stop.start) == layer)
    }

    /// How many stops touched each cell, in one layer.
    pub fn stop_matrix(&self, grid: &Grid, schedule: &Schedule, layer: usize) -> Array2<f32> {
        let stops = self.stops_during(schedule, layer);
        let touches = stops.flat_map(|stop| stop.cells.iter().map(|cell| (*cell, stop.weight)));
        matrix(grid, touches)
    }

    /// About how many devices have lately gone through each cell without stopping.
    pub fn passing_matrix(&self, grid: &Grid) -> Array2<f32> {
        matrix(grid, self.passing.iter().copied()) / grid.cell_size().0 as f32
    }
}

/// How many stops these stand for.
pub(super) fn total(stops: &[&CountedStop]) -> f64 {
    stops.iter().map(|stop| f64::from(stop.weight)).sum()
}
