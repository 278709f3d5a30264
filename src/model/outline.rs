//! The polygons that a set of cells covers, found by tracing their boundaries.

use std::collections::BTreeSet;

use geo::{LineString, MultiPolygon, Polygon};

use super::{Cell, CellSet, Grid};

/// The north-west corner of the cell in this row and column.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Corner {
    row: isize,
    column: isize,
}

impl Corner {
    fn moved(self, step: Step) -> Self {
        Self {
            row: self.row + step.down,
            column: self.column + step.right,
        }
    }
}

/// A move from a corner along one side of a cell.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Step {
    down: isize,
    right: isize,
}

impl Step {
    const SOUTH: Self = Self { down: 1, right: 0 };

    fn turned_left(self) -> Self {
        Self {
            down: -self.right,
            right: self.down,
        }
    }

    fn turned_right(self) -> Self {
        Self {
            down: self.right,
            right: -self.down,
        }
    }
}

/// One valid polygon for each piece. Longitudes run on past the antimeridian.
pub(super) fn outline(grid: &Grid, cells: &CellSet) -> MultiPolygon {
    let to_ring = |corners: Vec<Corner>| -> LineString {
        corners
            .into_iter()
            .map(|corner| grid.coord(corner.row as f64, corner.column as f64))
            .collect()
    };
    let to_polygon = |piece: &CellSet| {
        let mut rings = rings(piece).into_iter().map(to_ring);
        let exterior = rings.next()?;
        Some(Polygon::new(exterior, rings.collect()))
    };
    cells.pieces().iter().filter_map(to_polygon).collect()
}

/// The outer ring of one piece, and then its holes.
fn rings(piece: &CellSet) -> Vec<Vec<Corner>> {
    let mut edges = boundary_edges(piece);
    let mut rings = Vec::new();
    // The least edge that is left always starts at a turn, and the least of all
    // is on the outer ring.
    while let Some((start, mut step)) = edges.pop_first() {
        let mut ring = vec![start];
        let mut at = start.moved(step);
        while at != start {
            // Where two cells meet at a corner, turning right keeps the ring
            // from touching itself.
            let choices = [step.turned_right(), step, step.turned_left()];
            let Some(next) = choices
                .into_iter()
                .find(|next| edges.contains(&(at, *next)))
            else {
                break;
            };
            edges.remove(&(at, next));
            if next != step {
                ring.push(at);
            }
            step = next;
            at = at.moved(step);
        }
        rings.push(ring);
    }
    rings
}

/// The sides that the piece's cells do not share, each directed so that the
/// piece is on its left.
fn boundary_edges(piece: &CellSet) -> BTreeSet<(Corner, Step)> {
    let mut edges = BTreeSet::new();
    for cell in piece.iter() {
        // Walk anticlockwise round the cell, starting down its west side.
        let mut from = Corner {
            row: cell.row as isize,
            column: cell.column as isize,
        };
        let mut step = Step::SOUTH;
        for _ in 0..4 {
            let outward = step.turned_right();
            let neighbour = Cell {
                row: cell.row.wrapping_add_signed(outward.down),
                column: cell.column.wrapping_add_signed(outward.right),
            };
            if !piece.contains(neighbour) {
                edges.insert((from, step));
            }
            from = from.moved(step);
            step = step.turned_left();
        }
    }
    edges
}
