//! Hard limits on where a fence may go.

use std::sync::Arc;

use geo::{Intersects, Rect};

use super::antimeridian::boxes;
use super::{Cell, CellSet, Grid, Metres, Position, Shape};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Borders {
    /// Never included.
    pub keep_out: Option<Arc<Shape>>,
    /// Never left.
    pub within: Option<Arc<Shape>>,
}

impl Borders {
    pub fn is_empty(&self) -> bool {
        self.keep_out.is_none() && self.within.is_none()
    }

    pub fn allows(&self, position: Position) -> bool {
        self.keep_out.as_ref().is_none_or(|shape| !shape.contains(position))
            && self.within.as_ref().is_none_or(|shape| shape.contains(position))
    }

    /// The cells that lie wholly on the right side of both borders.
    pub fn allowed_cells(&self, grid: &Grid) -> CellSet {
        let mut allowed = CellSet::from_fn(grid.side(), |cell| self.allows(grid.cell_centre(cell)));
        for border in [&self.keep_out, &self.within].into_iter().flatten() {
            allowed.subtract(&border.cells_on_edge(grid, Metres(0.0)));
        }
        allowed
    }
}

impl Shape {
    /// The cells that the shape covers or touches, or that are within `margin` of it east-west
    /// and north-south.
    pub fn cells_touched(&self, grid: &Grid, margin: Metres) -> CellSet {
        let on_edge = self.cells_on_edge(grid, margin);
        CellSet::from_fn(grid.side(), |cell| on_edge.contains(cell) || self.contains(grid.cell_centre(cell)))
    }

    fn cells_on_edge(&self, grid: &Grid, margin: Metres) -> CellSet {
        let mut cells = CellSet::empty(grid.side());
        self.mark_edge(grid, margin, Cell { row: 0, column: 0 }, grid.side(), &mut cells);
        cells
    }

    /// Quarters a block of cells for as long as an edge runs through it.
    fn mark_edge(&self, grid: &Grid, margin: Metres, first: Cell, size: usize, cells: &mut CellSet) {
        let (row, column) = (first.row as f64, first.column as f64);
        let block = Rect::new(grid.coord(row, column), grid.coord(row + size as f64, column + size as f64));
        if !boxes(block, margin).any(|window| self.any_edge(window, |edge| edge.intersects(&window))) {
            return;
        }
        if size == 1 {
            return cells.insert(first);
        }
        let half = size / 2;
        for (down, right) in [(0, 0), (0, half), (half, 0), (half, half)] {
            self.mark_edge(
                grid,
                margin,
                Cell { row: first.row + down, column: first.column + right },
                half,
                cells,
            );
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_river_narrower_than_a_cell_still_forbids_its_cells() {
        let grid = Grid::new(Position { lat: 47.3, lon: 8.6 }, Metres(500.0), 3).unwrap();
        let river = Rect::new(grid.coord(-1.0, 6.1), grid.coord(9.0, 6.2)).to_polygon();
        let borders =
            Borders { keep_out: Some(Arc::new(Shape::drawn(&river.into()).unwrap())), within: None };
        assert_eq!(borders.allowed_cells(&grid), CellSet::from_fn(8, |cell| cell.column != 6));
    }
}
