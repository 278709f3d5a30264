//! Which cells of one grid are in the way of cells of another.

use std::ops::Range;

use crate::model::{Cell, CellSet, Grid, METRES_A_DEGREE, Metres};

/// Cells that merely touch count as overlapping, so that rounding cannot make
/// them overlap.
const CLEARANCE: Metres = Metres(0.01);

/// The cells of the grid `onto` that overlap `cells` of the grid `from`, or
/// come within `separation` of them.
pub(super) fn project(cells: &CellSet, from: &Grid, onto: &Grid, separation: Metres) -> CellSet {
    let source = from.bounds();
    let target = onto.bounds();

    // A degree of longitude is shortest nearest to a pole, so the margin that
    // is needed there is enough everywhere.
    let latitudes = [source.min(), source.max(), target.min(), target.max()].map(|at| at.y.abs());
    let highest_latitude = latitudes.into_iter().fold(0.0, f64::max);
    let north_margin = (separation + CLEARANCE).0 / METRES_A_DEGREE;
    let east_margin = north_margin / highest_latitude.to_radians().cos();
    // The grids may be on different sides of the antimeridian.
    let turn = ((target.center().x - source.center().x) / 360.0).round() * 360.0;

    let rows = Axis {
        offset: target.max().y - source.max().y,
        source_step: source.height() / from.side() as f64,
        target_step: target.height() / onto.side() as f64,
        target_side: onto.side(),
        margin: north_margin,
    };
    let columns = Axis {
        offset: source.min().x + turn - target.min().x,
        source_step: source.width() / from.side() as f64,
        target_step: target.width() / onto.side() as f64,
        target_side: onto.side(),
        margin: east_margin,
    };
    let row_ranges = rows.ranges(from.side());
    let column_ranges = columns.ranges(from.side());

    let mut projection = CellSet::empty(onto.side());
    for cell in cells.iter() {
        for row in row_ranges[cell.row].clone() {
            for column in column_ranges[cell.column].clone() {
                projection.insert(Cell { row, column });
            }
        }
    }
    projection
}

/// How the rows, or the columns, of two grids lie against each other. Both
/// grids are rectangles in longitude and latitude, so the axes are independent.
/// Lengths are in degrees.
struct Axis {
    /// From the start of the target grid to the start of the source grid.
    offset: f64,
    source_step: f64,
    target_step: f64,
    target_side: usize,
    margin: f64,
}

impl Axis {
    /// For each index of the source grid, the indexes of the target grid that
    /// are within the margin of it.
    fn ranges(&self, source_side: usize) -> Vec<Range<usize>> {
        let on_target = |index: f64| index.clamp(0.0, self.target_side as f64) as usize;
        let mut ranges = Vec::with_capacity(source_side);
        for index in 0..source_side {
            let start = self.offset + index as f64 * self.source_step;
            let first = (start - self.margin) / self.target_step;
            let end = (start + self.source_step + self.margin) / self.target_step;
            ranges.push(on_target(first.floor())..on_target(end.ceil()));
        }
        ranges
    }
}
