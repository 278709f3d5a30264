//! A cell in two bytes.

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

    /// The cell of another grid in which a fix at this cell's centre counts.
    pub fn onto(self, from: &Grid, onto: &Grid) -> Option<Self> {
        if from == onto {
            return Some(self);
        }
        let cell = onto.counting_cell(from.cell_centre(self.cell(from)))?;
        Some(Self::of(cell, onto))
    }

    pub fn cell(self, grid: &Grid) -> Cell {
        Cell {
            row: usize::from(self.0) / grid.side(),
            column: usize::from(self.0) % grid.side(),
        }
    }
}

/// Adds up the amounts by cell.
pub(super) fn matrix(grid: &Grid, amounts: impl Iterator<Item = (CellIndex, f32)>) -> Array2<f32> {
    let mut matrix = Array2::zeros((grid.side(), grid.side()));
    for (index, amount) in amounts {
        let cell = index.cell(grid);
        if let Some(total) = matrix.get_mut((cell.row, cell.column)) {
            *total += amount;
        }
    }
    matrix
}
