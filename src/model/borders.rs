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
        self.keep_out
            .as_ref()
            .is_none_or(|shape| !shape.contains(position))
            && self
                .within
                .as_ref()
                .is_none_or(|shape| shape.contains(position))
    }

    /// The cells that lie wholly on the right side of both borders.
    pub fn allowed_cells(&self, grid: &Grid) -> CellSet {
        let mut allowed = CellSet::from_fn(grid.side(), |_| true);
        if let Some(keep_out) = &self.keep_out {
            allowed.subtract(&keep_out.cells_touched(grid, Metres(0.0)));
        }
        if let Some(within) = &self.within {
            allowed.intersect(&within.cells_by_edge(grid, Metres(0.0)).1);
        }
        allowed
    }
}

impl Shape {
    /// The cells that the shape covers or touches, or that are within `margin` of it east-west
    /// and north-south.
    pub fn cells_touched(&self, grid: &Grid, margin: Metres) -> CellSet {
        let (mut touched, covered) = self.cells_by_edge(grid, margin);
        touched.unite(&covered);
        touched
    }

    /// The cells within `margin` of an edge, and the other cells that the shape covers.
    fn cells_by_edge(&self, grid: &Grid, margin: Metres) -> (CellSet, CellSet) {
        let (mut on_edge, mut covered) = (CellSet::empty(grid.side()), CellSet::empty(grid.side()));
        let mut blocks = vec![(Cell { row: 0, column: 0 }, grid.side())];
        // A block is quartered for as long as an edge runs through it.
        while let Some((first, size)) = blocks.pop() {
            let at = |down: usize, right: usize| Cell {
                row: first.row + down,
                column: first.column + right,
            };
            let corner = |cell: Cell| grid.coord(cell.row as f64, cell.column as f64);
            let block = Rect::new(corner(first), corner(at(size, size)));
            if !boxes(block, margin)
                .any(|window| self.any_edge(window, |edge| edge.intersects(&window)))
            {
                if self.contains(grid.cell_centre(first)) {
                    (0..size * size)
                        .for_each(|index| covered.insert(at(index / size, index % size)));
                }
            } else if size == 1 {
                on_edge.insert(first);
            } else {
                let half = size / 2;
                blocks.extend(
                    [at(0, 0), at(0, half), at(half, 0), at(half, half)]
                        .map(|quarter| (quarter, half)),
                );
            }
        }
        (on_edge, covered)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_river_narrower_than_a_cell_still_forbids_its_cells() {
        let grid = Grid::new(
            Position {
                lat: 47.3,
                lon: 8.6,
            },
            Metres(500.0),
            3,
        )
        .unwrap();
        let river = Rect::new(grid.coord(-1.0, 6.1), grid.coord(9.0, 6.2)).to_polygon();
        let borders = Borders {
            keep_out: Some(Arc::new(Shape::drawn(&river.into()).unwrap())),
            within: None,
        };
        assert_eq!(
            borders.allowed_cells(&grid),
            CellSet::from_fn(8, |cell| cell.column != 6)
        );
    }
}
