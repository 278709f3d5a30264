//! A POI's borders in terms of the cells of its grid.

use std::sync::Arc;

use geo::Rect;

use super::clip::Clipping;
use crate::engine::Learner;
use crate::engine::poi::BORDER_CLEARANCE;
use crate::model::{CellSet, Grid, Shape};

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
        // centres are allowed. A site's fence need not come near its POI.
        if !clear.contains(poi) && !learner.is_site() {
            usable.insert(poi);
            for cell in grid.cells() {
                let is_adjacent =
                    cell.row.abs_diff(poi.row) <= 1 && cell.column.abs_diff(poi.column) <= 1;
                if is_adjacent && learner.borders.allows(grid.cell_centre(cell)) {
                    usable.insert(cell);
                }
            }
        }
        learner.keep_walkable(&mut usable);
        Self { clear, usable }
    }

    /// The outline of the cells, cut where a border runs through them.
    ///
    /// It is valid and not empty, and it holds the POI if the cells do.
    pub fn shape_of(&self, learner: &Learner, cells: CellSet) -> Arc<Shape> {
        let is_clear = cells.is_subset(&self.clear);
        let outline = Shape::cells(learner.grid, cells);
        if is_clear {
            return Arc::new(outline);
        }
        let mut clipping = Clipping::new(&outline, learner.grid.centre());
        clipping.respect(&learner.borders);
        if !clipping.is_cut() {
            return Arc::new(outline);
        }
        let clipped = if learner.tuning.connected {
            clipping.piece_at_origin()
        } else {
            clipping.all_pieces()
        };
        Arc::new(clipped.unwrap_or_else(|| last_resort(&learner.grid)))
    }
}

/// A fence that needs no clipping: the part of the POI's cell that is too near
/// the POI for any border to reach it.
fn last_resort(grid: &Grid) -> Shape {
    // Lengths are in cells. A square's corner is 1.42 half sides from its
    // centre, so 0.6 keeps it within the clearance.
    let half_side = 0.6 * BORDER_CLEARANCE.0 / grid.cell_size().0;
    let (row, column) = grid.locate(grid.centre());
    let corner = |offset: f64| {
        let in_cell = |index: f64| (index + offset).clamp(index.floor(), index.floor() + 1.0);
        grid.coord(in_cell(row), in_cell(column))
    };
    let square = Rect::new(corner(-half_side), corner(half_side));
    Shape::from_unsplit(square.to_polygon().into())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Metres, Position};

    #[test]
    fn the_last_resort_holds_the_poi_within_its_cell_and_its_clearance() {
        let poi = Position::new(47.3, 8.6).unwrap();
        for (radius, resolution) in [(10.0, 8), (10.0, 2), (100_000.0, 2)] {
            let grid = Grid::new(poi, Metres(radius), resolution).unwrap();
            let shape = last_resort(&grid);
            assert!(shape.contains(poi));
            assert!(shape.area_m2() < 1.01 * grid.cell_size().0.powi(2));
            for &(lon, lat) in &shape.rings()[0][0] {
                assert!(poi.distance(Position { lat, lon }) < BORDER_CLEARANCE);
            }
        }
    }
}
