//! The polygons that a set of cells covers.

use std::collections::BTreeSet;

use geo::{LineString, MultiPolygon, Polygon};

use super::{Cell, CellSet, Grid};

/// A lattice point, or a step between two, as (row, column).
type Corner = (isize, isize);

/// One valid polygon for each piece. Longitudes run on past the antimeridian.
pub(super) fn outline(grid: &Grid, cells: &CellSet) -> MultiPolygon {
    let to_ring = |corners: Vec<Corner>| -> LineString {
        corners
            .into_iter()
            .map(|(row, column)| grid.coord(row as f64, column as f64))
            .collect()
    };
    let to_polygon = |piece: &CellSet| {
        let mut rings = rings(piece).into_iter().map(to_ring);
        Some(Polygon::new(rings.next()?, rings.collect()))
    };
    cells.pieces().iter().filter_map(to_polygon).collect()
}

/// The outer ring of one piece, then its holes, each walked with the piece on the left.
fn rings(piece: &CellSet) -> Vec<Vec<Corner>> {
    let has = |row: isize, column: isize| {
        piece.contains(Cell {
            row: row as usize,
            column: column as usize,
        })
    };
    let mut edges: BTreeSet<(Corner, Corner)> = BTreeSet::new();
    for cell in piece.iter() {
        let (row, column) = (cell.row as isize, cell.column as isize);
        let sides = [
            (has(row, column - 1), (row, column), (1, 0)),
            (has(row + 1, column), (row + 1, column), (0, 1)),
            (has(row, column + 1), (row + 1, column + 1), (-1, 0)),
            (has(row - 1, column), (row, column + 1), (0, -1)),
        ];
        edges.extend(
            sides
                .into_iter()
                .filter(|side| !side.0)
                .map(|(_, from, step)| (from, step)),
        );
    }

    let mut rings = Vec::new();
    // The least edge left always starts at a turn, and the least of all is on the outer ring.
    while let Some((start, mut step)) = edges.pop_first() {
        let mut ring = vec![start];
        let mut at = (start.0 + step.0, start.1 + step.1);
        while at != start {
            // Where two cells meet at a corner, turning right keeps the ring from touching itself.
            let turns = [(step.1, -step.0), step, (-step.1, step.0)];
            let Some(next) = turns.into_iter().find(|turn| edges.remove(&(at, *turn))) else {
                break;
            };
            if next != step {
                ring.push(at);
            }
            step = next;
            at = (at.0 + step.0, at.1 + step.1);
        }
        rings.push(ring);
    }
    rings
}
