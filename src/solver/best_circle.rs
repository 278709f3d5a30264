//! The best-placed circle of a given area, which a fence is scored against.
//!
//! Its centre is found by exhaustive grid search. The weight inside each
//! candidate is summed along east-west chords, from prefix sums of the rows.

use std::f64::consts::PI;

use ndarray::ArrayView2;

use crate::model::{Circle, Grid, Position};

/// Centres are tried this many to a radius.
const STEPS: i32 = 14;
/// The POI stays within this share of the radius, and so strictly inside the
/// circle's polygon.
const REACH: f64 = 0.99;
const MOST_CHORDS: f64 = 1024.0;

/// Of the circles with this area that contain the POI, the one that covers most
/// of `weights`, each spread evenly over its cell. Of equally good ones, it is
/// the one centred nearest to the POI.
pub fn best_circle(grid: &Grid, weights: ArrayView2<f32>, area_m2: f64) -> Circle {
    best_circle_holding(grid.centre(), grid, weights, area_m2)
}

/// The same as [`best_circle`], with another position in the POI's place.
pub fn best_circle_holding(
    held: Position,
    grid: &Grid,
    weights: ArrayView2<f32>,
    area_m2: f64,
) -> Circle {
    // Lengths are in cells until the end.
    let cell_m = grid.cell_size().0;
    let radius = (area_m2 / PI).sqrt() / cell_m;
    let step = REACH * radius / f64::from(STEPS);
    let sums = PrefixSums::new(grid.side(), weights);
    let chords = chords(radius);
    let (poi_row, poi_column) = grid.locate(held);

    let mut best = Steps { south: 0, east: 0 };
    let mut most_weight = 0.0;
    for centre in centres_nearest_first() {
        let row = poi_row + step * f64::from(centre.south);
        let column = poi_column + step * f64::from(centre.east);
        let weight = sums.along_chords(&chords, row, column);
        // A further centre must win by more than a rounding error.
        if weight > most_weight * (1.0 + 1e-9) {
            best = centre;
            most_weight = weight;
        }
    }

    let east_m = f64::from(best.east) * step * cell_m;
    let north_m = -f64::from(best.south) * step * cell_m;
    Circle::with_area(held.moved(east_m, north_m), area_m2)
}

/// A centre, in steps from the POI.
#[derive(Clone, Copy)]
struct Steps {
    south: i32,
    east: i32,
}

impl Steps {
    fn squared_length(&self) -> i32 {
        self.south * self.south + self.east * self.east
    }
}

fn centres_nearest_first() -> Vec<Steps> {
    let mut centres = Vec::new();
    for south in -STEPS..=STEPS {
        for east in -STEPS..=STEPS {
            let centre = Steps { south, east };
            if centre.squared_length() <= STEPS * STEPS {
                centres.push(centre);
            }
        }
    }
    centres.sort_by_key(Steps::squared_length);
    centres
}

/// An east-west line across a circle.
struct Chord {
    /// How far south of the centre it is.
    south: f64,
    half_length: f64,
}

/// Evenly spaced, and at least one to a row.
fn chords(radius: f64) -> Vec<Chord> {
    let count = (2.0 * radius)
        .ceil()
        .clamp(f64::from(2 * STEPS), MOST_CHORDS) as usize;
    let chord = |number: usize| {
        let south = (2.0 * number as f64 + 1.0) / count as f64 - 1.0;
        Chord {
            south: radius * south,
            half_length: radius * (1.0 - south * south).sqrt(),
        }
    };
    (0..count).map(chord).collect()
}

/// For each row, the weight that lies west of each column.
struct PrefixSums {
    side: usize,
    /// `side + 2` for each row.
    sums: Vec<f64>,
}

impl PrefixSums {
    fn new(side: usize, weights: ArrayView2<f32>) -> Self {
        let mut sums = Vec::with_capacity(side * (side + 2));
        for row in weights.rows() {
            let mut sum = 0.0;
            sums.push(sum);
            for weight in row {
                sum += f64::from(*weight);
                sums.push(sum);
            }
            // The last sum comes twice, so that the east edge can be
            // interpolated like any other place.
            sums.push(sum);
        }
        Self { side, sums }
    }

    /// The weight along the chords of a circle with this centre.
    fn along_chords(&self, chords: &[Chord], centre_row: f64, centre_column: f64) -> f64 {
        let mut total = 0.0;
        for chord in chords {
            let row = centre_row + chord.south;
            if (0.0..self.side as f64).contains(&row) {
                let to_east_end = self.west_of(row as usize, centre_column + chord.half_length);
                let to_west_end = self.west_of(row as usize, centre_column - chord.half_length);
                total += to_east_end - to_west_end;
            }
        }
        total
    }

    #[inline]
    fn west_of(&self, row: usize, column: f64) -> f64 {
        let column = column.clamp(0.0, self.side as f64);
        let whole = column as usize;
        let at = row * (self.side + 2) + whole;
        let in_cell = self.sums[at + 1] - self.sums[at];
        self.sums[at] + in_cell * (column - whole as f64)
    }
}
