//! A copy of one POI's counts, handed from trackers to the planner.

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use crate::model::{Cell, Grid};

/// A cell's index in row-by-row order. The largest grid has 65,536 cells, so
/// every index fits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct CellIndex(pub u16);

impl CellIndex {
    pub fn of(cell: Cell, grid: &Grid) -> Self {
        Self((cell.row * grid.side() + cell.column) as u16)
    }

    pub fn cell(self, grid: &Grid) -> Cell {
        Cell {
            row: usize::from(self.0) / grid.side(),
            column: usize::from(self.0) % grid.side(),
        }
    }
}

/// One POI's counts. Snapshots of disjoint sets of devices add up exactly.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CountsSnapshot {
    pub grid: Grid,
    /// One for each of the schedule's layers.
    pub layers: Vec<LayerCounts>,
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
            if !snapshot.fits(&sum.grid, sum.layers.len()) {
                return None;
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

    /// Whether it was taken on this grid, with this number of layers.
    pub fn fits(&self, grid: &Grid, layers: usize) -> bool {
        self.grid == *grid && self.layers.len() == layers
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
        let mut matrix = Array2::<f32>::zeros((grid.side(), grid.side()));
        for (index, users) in &self.cells {
            let cell = index.cell(grid);
            if let Some(total) = matrix.get_mut((cell.row, cell.column)) {
                *total += *users as f32;
            }
        }
        matrix.mapv_into(|users| if users < floor as f32 { 0.0 } else { users })
    }
}
