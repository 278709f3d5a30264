//! The circle that a fence is scored against.

use std::f64::consts::PI;

use ndarray::ArrayView2;

use crate::model::{Circle, Grid};

/// Centres are tried this many to a radius.
const STEPS: i32 = 14;
/// The POI stays within this share of the radius, and so strictly inside the circle's polygon.
const REACH: f64 = 0.99;

/// Of the circles with this area that contain the POI, the one covering most of `weights`, each
/// spread evenly over its cell. Of equals, the one centred nearest the POI.
pub fn best_circle(grid: &Grid, weights: ArrayView2<f32>, area_m2: f64) -> Circle {
    let (side, cell_m) = (grid.side(), grid.cell_size().0);
    let radius = (area_m2 / PI).sqrt() / cell_m;
    let mut running = Vec::with_capacity(side * (side + 2));
    for row in weights.rows() {
        let mut sum = 0.0;
        running.push(sum);
        // The last sum comes twice, so that the east edge can be interpolated like any other place.
        running.extend(row.iter().chain(&[0.0]).map(|weight| {
            sum += f64::from(*weight);
            sum
        }));
    }
    let west_of = |row: usize, column: f64| {
        let column = column.clamp(0.0, side as f64);
        let at = row * (side + 2) + column as usize;
        running[at] + (running[at + 1] - running[at]) * (column - column as usize as f64)
    };

    // A circle is summed along chords, at least one to a row.
    let count = (2.0 * radius).ceil().clamp(f64::from(2 * STEPS), 1024.0) as usize;
    let chord = |index: usize| {
        let down = (2.0 * index as f64 + 1.0) / count as f64 - 1.0;
        (radius * down, radius * (1.0 - down * down).sqrt())
    };
    let chords: Vec<(f64, f64)> = (0..count).map(chord).collect();
    let (poi_row, poi_column) = grid.locate(grid.centre());
    let step = REACH * radius / f64::from(STEPS);
    let covered = |(south, east): (i32, i32)| -> f64 {
        let (row, column) = (
            poi_row + step * f64::from(south),
            poi_column + step * f64::from(east),
        );
        let on_grid = chords
            .iter()
            .filter(|(down, _)| (0.0..side as f64).contains(&(row + down)));
        let along = |(down, half): &(f64, f64)| {
            west_of((row + down) as usize, column + half)
                - west_of((row + down) as usize, column - half)
        };
        on_grid.map(along).sum()
    };

    let mut centres: Vec<_> = (-STEPS..=STEPS)
        .flat_map(|south| (-STEPS..=STEPS).map(move |east| (south, east)))
        .collect();
    centres.retain(|(south, east)| south * south + east * east <= STEPS * STEPS);
    centres.sort_by_key(|(south, east)| south * south + east * east);
    let ((south, east), _) = centres.into_iter().fold(((0, 0), 0.0), |best, centre| {
        let weight = covered(centre);
        if weight > best.1 * (1.0 + 1e-9) {
            (centre, weight)
        } else {
            best
        }
    });
    let centre = grid.centre().moved(
        f64::from(east) * step * cell_m,
        -f64::from(south) * step * cell_m,
    );
    Circle::with_area(centre, area_m2)
}
