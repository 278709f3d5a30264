//! Which cells of one grid are in the way of cells of another.

use std::ops::Range;

use crate::model::{Cell, CellSet, Grid, METRES_A_DEGREE, Metres};

/// Cells that merely touch count as overlapping, so that rounding cannot make them overlap.
const CLEARANCE: Metres = Metres(0.01);

/// Both grids are rectangles in longitude and latitude, so rows map to rows and columns to columns.
struct Projection {
    rows: Vec<Range<usize>>,
    columns: Vec<Range<usize>>,
}

impl Projection {
    fn new(from: &Grid, onto: &Grid, separation: Metres) -> Self {
        let (source, target) = (from.bounds(), onto.bounds());
        let north = (separation + CLEARANCE).0 / METRES_A_DEGREE;
        let latitudes = [
            source.min().y,
            source.max().y,
            target.min().y,
            target.max().y,
        ];
        let east = north
            / latitudes
                .into_iter()
                .map(f64::abs)
                .fold(0.0, f64::max)
                .to_radians()
                .cos();
        let turn = ((target.center().x - source.center().x) / 360.0).round() * 360.0;
        let spans = |offset: f64, length: f64, target_length: f64, margin: f64| {
            let (step, target_step) = (
                length / from.side() as f64,
                target_length / onto.side() as f64,
            );
            let clamp = |index: f64| index.clamp(0.0, onto.side() as f64) as usize;
            let span = |index: usize| {
                let start = offset + index as f64 * step;
                clamp(((start - margin) / target_step).floor())
                    ..clamp(((start + step + margin) / target_step).ceil())
            };
            (0..from.side()).map(span).collect()
        };
        Self {
            rows: spans(
                target.max().y - source.max().y,
                source.height(),
                target.height(),
                north,
            ),
            columns: spans(
                source.min().x + turn - target.min().x,
                source.width(),
                target.width(),
                east,
            ),
        }
    }

    fn of(&self, cell: Cell) -> impl Iterator<Item = Cell> + use<> {
        let columns = self.columns[cell.column].clone();
        self.rows[cell.row]
            .clone()
            .flat_map(move |row| columns.clone().map(move |column| Cell { row, column }))
    }
}

/// The cells of `onto` that overlap `cells` or come within `separation` of them.
pub(super) fn project(cells: &CellSet, from: &Grid, onto: &Grid, separation: Metres) -> CellSet {
    let projection = Projection::new(from, onto, separation);
    CellSet::from_cells(
        onto.side(),
        cells.iter().flat_map(|cell| projection.of(cell)),
    )
}
