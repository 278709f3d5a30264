//! A copy of one POI's counts, handed from trackers to the planner.

use std::collections::BTreeSet;

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::cell_index::{CellIndex, matrix};
use super::poi::Learner;
use super::site::SiteCounts;
use crate::model::{Grid, Schedule};

/// One POI's counts. Snapshots of disjoint sets of devices add up exactly.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CountsSnapshot {
    pub grid: Grid,
    /// One for each of the schedule's layers.
    pub layers: Vec<LayerCounts>,
    /// A site's layers are empty until [`CountsSnapshot::tally_stops`].
    pub site: Option<SiteCounts>,
}

/// Lists of cells leave out zeros, and may name a cell more than once.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct LayerCounts {
    pub users: u32,
    /// Distinct users in each cell.
    pub cells: Vec<(CellIndex, u32)>,
    /// (cell, user) pairs that came or went since the last snapshot.
    pub changes: u32,
    /// Fixes since the last snapshot that fell in this layer's hours. No fence
    /// has learned from them yet.
    pub fresh: Vec<(CellIndex, u32)>,
}

impl CountsSnapshot {
    /// Adds up the snapshots of all partitions. `None` where one is missing or
    /// was taken under other settings, as happens while a change is spreading.
    pub fn sum(snapshots: Vec<Option<Self>>) -> Option<Self> {
        let mut snapshots = snapshots.into_iter();
        let mut sum = snapshots.next().flatten()?;
        for snapshot in snapshots {
            let snapshot = snapshot?;
            if !snapshot.has_layout(&sum.grid, sum.layers.len()) {
                return None;
            }
            match (&mut sum.site, snapshot.site) {
                (Some(site), Some(other)) => site.add(other),
                (None, None) => {}
                _ => return None,
            }
            for (layer, other) in sum.layers.iter_mut().zip(snapshot.layers) {
                layer.users += other.users;
                layer.changes = layer.changes.saturating_add(other.changes);
                layer.cells.extend(other.cells);
                layer.fresh.extend(other.fresh);
            }
        }
        Some(sum)
    }

    /// Whether it was taken under these settings.
    pub fn fits(&self, learner: &Learner) -> bool {
        self.has_layout(&learner.grid, learner.schedule.layers().len())
            && self.site.is_some() == learner.is_site()
    }

    pub(super) fn has_layout(&self, grid: &Grid, layers: usize) -> bool {
        self.grid == *grid && self.layers.len() == layers
    }

    /// Fills a site's layers from its stops, with the users who stopped in each
    /// cell. A tracker leaves this to the reader, to get back to its fixes.
    pub fn tally_stops(&mut self, schedule: &Schedule) {
        let Some(site) = &self.site else {
            return;
        };
        for (index, layer) in self.layers.iter_mut().enumerate() {
            let mut users = BTreeSet::new();
            let mut pairs = BTreeSet::new();
            for stop in site.stops_during(schedule, index) {
                users.insert(stop.user);
                pairs.extend(stop.cells.iter().map(|cell| (*cell, stop.user)));
            }
            let fresh = site.fresh.iter();
            let fresh = fresh.filter(|(start, _)| schedule.layer_at(*start) == index);
            *layer = LayerCounts {
                users: users.len() as u32,
                cells: pairs.into_iter().map(|(cell, _)| (cell, 1)).collect(),
                changes: site.changes,
                fresh: fresh.map(|(_, cell)| (*cell, 1)).collect(),
            };
        }
    }
}

impl LayerCounts {
    /// The number of (cell, user) pairs.
    pub fn pairs(&self) -> u64 {
        self.cells.iter().map(|(_, users)| u64::from(*users)).sum()
    }

    /// The matrix of distinct users, in which a cell with fewer than `floor`
    /// counts as empty.
    pub fn matrix(&self, grid: &Grid, floor: u32) -> Array2<f32> {
        let users = self
            .cells
            .iter()
            .map(|(cell, users)| (*cell, *users as f32));
        matrix(grid, users).mapv_into(|users| if users < floor as f32 { 0.0 } else { users })
    }
}
