//! Hard limits on where a fence may go.

use std::sync::Arc;

use geo::{Intersects, Rect};

use super::antimeridian::boxes;
use super::{Cell, CellSet, Grid, Metres, Position, Shape};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Borders {
    /// A fence never includes any of this.
    pub keep_out: Option<Arc<Shape>>,
    /// A fence never reaches beyond this.
    pub within: Option<Arc<Shape>>,
}

impl Borders {
    pub fn is_empty(&self) -> bool {
        self.keep_out.is_none() && self.within.is_none()
    }

    pub fn allows(&self, position: Position) -> bool {
        if let Some(keep_out) = &self.keep_out
            && keep_out.contains(position)
        {
            return false;
        }
        self.within
            .as_ref()
            .is_none_or(|within| within.contains(position))
    }

    /// The cells that lie wholly on the right side of both borders.
    pub fn allowed_cells(&self, grid: &Grid) -> CellSet {
        let mut allowed = CellSet::from_fn(grid.side(), |_| true);
        if let Some(keep_out) = &self.keep_out {
            allowed.subtract(&keep_out.cells_touched(grid, Metres(0.0)));
        }
        if let Some(within) = &self.within {
            allowed.intersect(&within.rasterise(grid, Metres(0.0)).inside);
        }
        allowed
    }
}

/// A shape as cells of a grid.
struct Raster {
    /// The cells that an edge meets, or comes within a margin of.
    on_edge: CellSet,
    /// The other cells that the shape covers.
    inside: CellSet,
}

impl Shape {
    /// The cells that the shape covers or touches, or that are within `margin`
    /// of it east-west and north-south.
    pub fn cells_touched(&self, grid: &Grid, margin: Metres) -> CellSet {
        let raster = self.rasterise(grid, margin);
        let mut touched = raster.on_edge;
        touched.unite(&raster.inside);
        touched
    }

    /// Quarters the grid, as a quadtree does, for as long as an edge runs
    /// through a block.
    fn rasterise(&self, grid: &Grid, margin: Metres) -> Raster {
        let mut raster = Raster {
            on_edge: CellSet::empty(grid.side()),
            inside: CellSet::empty(grid.side()),
        };
        let mut blocks = vec![Block {
            north_west: Cell { row: 0, column: 0 },
            side: grid.side(),
        }];
        while let Some(block) = blocks.pop() {
            let has_edge = boxes(block.bounds(grid), margin)
                .any(|window| self.any_edge(window, |edge| edge.intersects(&window)));
            if has_edge && block.side == 1 {
                raster.on_edge.insert(block.north_west);
            } else if has_edge {
                blocks.extend(block.quarters());
            } else if self.contains(grid.cell_centre(block.north_west)) {
                // Without an edge, one cell speaks for the whole block.
                for cell in block.cells() {
                    raster.inside.insert(cell);
                }
            }
        }
        raster
    }
}

/// A square of cells, whose side is a power of two.
#[derive(Clone, Copy)]
struct Block {
    north_west: Cell,
    side: usize,
}

impl Block {
    fn cell(self, down: usize, right: usize) -> Cell {
        Cell {
            row: self.north_west.row + down,
            column: self.north_west.column + right,
        }
    }

    fn cells(self) -> impl Iterator<Item = Cell> {
        (0..self.side).flat_map(move |down| (0..self.side).map(move |right| self.cell(down, right)))
    }

    fn quarters(self) -> [Self; 4] {
        let half = self.side / 2;
        [(0, 0), (0, half), (half, 0), (half, half)].map(|(down, right)| Self {
            north_west: self.cell(down, right),
            side: half,
        })
    }

    fn bounds(self, grid: &Grid) -> Rect {
        let corner = |cell: Cell| grid.coord(cell.row as f64, cell.column as f64);
        Rect::new(
            corner(self.north_west),
            corner(self.cell(self.side, self.side)),
        )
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
