//! The solver against slow and obvious readings of what it promises.

mod bare;
mod circles;
mod fences;

use ndarray::Array2;

use crate::model::{Grid, Metres, Position};

fn grid(resolution: u8) -> Grid {
    Grid::new(
        Position {
            lat: 47.3,
            lon: 8.6,
        },
        Metres(500.0),
        resolution,
    )
    .unwrap()
}

/// Round hot spots, each as (row, column, spread, users) with lengths in sides
/// of the grid.
fn hot_spots(side: usize, spots: &[(f32, f32, f32, f32)]) -> Array2<f32> {
    Array2::from_shape_fn((side, side), |(row, column)| {
        let users = spots.iter().map(|(down, right, spread, users)| {
            let distance =
                (row as f32 / side as f32 - down).hypot(column as f32 / side as f32 - right);
            users * (-(distance / spread).powi(2)).exp()
        });
        users.sum::<f32>().round()
    })
}
