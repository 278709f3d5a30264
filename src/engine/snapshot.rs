//! A copy of one POI's counts, handed from trackers to the planner.

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use crate::model::{Cell, Grid};

/// A cell's place in row-by-row order. The largest grid has exactly 65,536.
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

/// Snapshots of disjoint sets of devices add up exactly.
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
    /// Fixes since the last snapshot that fell in this layer's hours. No fence has learned from them yet.
    pub fresh: Vec<(CellIndex, u32)>,
}

impl CountsSnapshot {
    /// `None` where one is missing or was taken under other settings, as can be while a change is spreading.
    pub fn sum(snapshots: Vec<Option<Self>>) -> Option<Self> {
        let mut snapshots = snapshots.into_iter();
        let mut sum = snapshots.next()??;
        for snapshot in snapshots {
            let snapshot =
                snapshot.filter(|snapshot| snapshot.fits(&sum.grid, sum.layers.len()))?;
            for (layer, other) in sum.layers.iter_mut().zip(snapshot.layers) {
                layer.users += other.users;
                layer.changes = layer.changes.saturating_add(other.changes);
                layer.cells.extend(other.cells);
                layer.fresh.extend(other.fresh);
            }
        }
        Some(sum)
    }

    pub fn fits(&self, grid: &Grid, layers: usize) -> bool {
        self.grid == *grid && self.layers.len() == layers
    }
}

impl LayerCounts {
    pub fn pairs(&self) -> u64 {
        self.cells.iter().map(|(_, users)| u64::from(*users)).sum()
    }

    /// The matrix of distinct users, in which a cell with fewer than `floor` counts as empty.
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
