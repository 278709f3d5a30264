//! A POI's borders in terms of the cells of its grid.

use std::sync::Arc;

use super::clip::Clipping;
use crate::engine::Learner;
use crate::model::{CellSet, Shape};

#[derive(Clone)]
pub(super) struct BorderCells {
    /// The cells that lie wholly on the right side of the borders.
    clear: CellSet,
    /// The cells that a fence may have: those, and perhaps some around the POI
    /// that must be cut.
    pub usable: CellSet,
}

impl BorderCells {
    pub fn of(learner: &Learner) -> Self {
        let grid = &learner.grid;
        let poi = grid.poi_cell();
        let clear = learner.borders.allowed_cells(grid);
        let mut usable = clear.clone();
        // A POI on a river bank may have a border through its own cell. So that
        // its fence can still grow, the cells around it are usable if their
        // centres are allowed.
        if !clear.contains(poi) {
            usable.insert(poi);
            for cell in grid.cells() {
                let is_adjacent =
                    cell.row.abs_diff(poi.row) <= 1 && cell.column.abs_diff(poi.column) <= 1;
                if is_adjacent && learner.borders.allows(grid.cell_centre(cell)) {
                    usable.insert(cell);
                }
            }
        }
        Self { clear, usable }
    }

    /// The outline of the cells, cut where a border runs through them.
    pub fn shape_of(&self, learner: &Learner, cells: CellSet) -> Arc<Shape> {
        let is_clear = cells.is_subset(&self.clear);
        let outline = Shape::cells(learner.grid, cells);
        if is_clear {
            return Arc::new(outline);
        }
        let mut clipping = Clipping::new(&outline, learner.grid.centre());
        clipping.respect(&learner.borders);
        Arc::new(clipping.finish().unwrap_or(outline))
    }
}
