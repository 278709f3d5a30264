//! Turns the counts around a site's POI into maps of its stops and its streets.

use std::cmp::Reverse;

use ndarray::Array2;

use super::blur::blurred;
use super::counts::{CountedStop, SiteCounts};
use super::hills::{Spot, cell_of};
use super::memory::Memory;
use super::streets::Streets;
use crate::engine::cell_index::matrix;
use crate::engine::poi::Learner;
use crate::model::{CellSet, StopRule};

// Lengths are in units of `StopRule::scale`, which is 35 m by default.
/// How far a site may be from its POI.
pub(super) const REACH: f64 = 3.5;
/// About the error of a fix.
pub(super) const BLUR: f64 = 0.3;

/// A POI within this distance of a hill's peak was put there on purpose.
const ON_THE_PEAK: f64 = 0.5;

/// A cell is half a street where this many devices pass for each of the site's
/// stops.
const PASSES_ON_A_STREET: f64 = 0.3;

/// All that a site is found from.
pub struct Survey<'a> {
    pub learner: &'a Learner,
    pub rule: StopRule,
    pub counts: &'a SiteCounts,
    pub layer: usize,
    /// Stops count only in these cells.
    pub usable: &'a CellSet,
    /// A hill of stops is the site's only if its peak is in these cells.
    pub home: &'a CellSet,
    /// The cells of the fence that it has.
    pub fence: Option<&'a CellSet>,
}

impl Survey<'_> {
    /// The newest first.
    pub(super) fn usable_stops(&self) -> Vec<&CountedStop> {
        let grid = &self.learner.grid;
        let is_usable = |stop: &&CountedStop| {
            let mut cells = stop.cells.iter();
            cells.any(|cell| self.usable.contains(cell.cell(grid)))
        };
        let stops = self.counts.stops_during(&self.learner.schedule, self.layer);
        let mut stops: Vec<&CountedStop> = stops.filter(is_usable).collect();
        stops.sort_by_key(|stop| Reverse((stop.start, stop.user)));
        stops
    }

    /// Each stop, spread evenly over its cells. Only stops within reach of the
    /// POI make older ones fade, so a busy neighbour further off does not.
    pub(super) fn faded_counts(
        &self,
        newest_first: &[&CountedStop],
        memory: Memory,
    ) -> Array2<f32> {
        let grid = &self.learner.grid;
        let mut fading: f64 = 0.0;
        let mut newer: Option<&CountedStop> = None;
        let mut amounts = Vec::new();
        for &stop in newest_first {
            if self.distance_from_poi(self.spot_of(stop)) <= REACH {
                if let Some(newer) = newer {
                    fading += memory.fading(newer.start - stop.start, newer.weight);
                }
                newer = Some(stop);
            }
            let share = stop.weight * (-fading).exp() as f32 / stop.cells.len() as f32;
            let cells = stop.cells.iter();
            let usable = cells.filter(|cell| self.usable.contains(cell.cell(grid)));
            amounts.extend(usable.map(|cell| (*cell, share)));
        }
        matrix(grid, amounts.into_iter())
    }

    /// The streets, as they are for a site with these stops.
    pub(super) fn streets(&self, stops: &[&CountedStop]) -> Streets {
        // The stops are faded as the passes have been.
        let memory = Memory::shape(self.learner.learning.window);
        let faded = |stop: &&CountedStop| {
            f64::from(stop.weight) * memory.share_after(self.counts.now - stop.start)
        };
        let stops = stops.iter().map(faded).sum::<f64>().max(1.0);
        // The blur spreads a street's traffic over about one scale.
        let cells_across = self.in_cells(1.0).max(1.0);
        let half = (PASSES_ON_A_STREET * stops / cells_across) as f32;
        let passing = self.blur(&self.counts.passing_matrix(&self.learner.grid), BLUR);
        Streets { passing, half }
    }

    pub(super) fn blur(&self, counts: &Array2<f32>, scales: f64) -> Array2<f32> {
        // On a coarse grid, a stop near a cell's edge must still reach the next.
        blurred(counts, self.in_cells(scales).max(0.5))
    }

    /// A stop's first cells are often on the way in, so its last is taken.
    pub(super) fn spot_of(&self, stop: &CountedStop) -> Spot {
        let grid = &self.learner.grid;
        let last = stop.cells.last().map(|cell| cell.cell(grid));
        let cell = last.unwrap_or(grid.poi_cell());
        (cell.row.min(grid.side() - 1), cell.column)
    }

    pub(super) fn is_fenced(&self, spot: Spot) -> bool {
        self.fence
            .is_some_and(|fence| fence.contains(cell_of(spot)))
    }

    /// Whether the POI is right on this peak. A rough address cannot tell a
    /// neighbour across the street from the site's other kerb, but such a POI can.
    pub(super) fn is_pinpointed(&self, peak: Spot) -> bool {
        self.distance_from_poi(peak) <= ON_THE_PEAK
    }

    /// In scales.
    pub(super) fn distance_from_poi(&self, spot: Spot) -> f64 {
        let poi = self.learner.grid.poi_cell();
        self.distance(spot, (poi.row, poi.column))
    }

    /// In scales.
    pub(super) fn distance(&self, from: Spot, to: Spot) -> f64 {
        let down = from.0.abs_diff(to.0) as f64;
        let right = from.1.abs_diff(to.1) as f64;
        (down * down + right * right).sqrt() / self.in_cells(1.0)
    }

    fn in_cells(&self, scales: f64) -> f64 {
        self.rule.scales(scales).0 / self.learner.grid.cell_size().0
    }
}
