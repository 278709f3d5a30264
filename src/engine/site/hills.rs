//! Divides a density into hills, by the watershed transform: each cell belongs
//! to the peak that the steepest way up from it leads to.

use std::collections::BTreeMap;

use ndarray::Array2;

use crate::model::Cell;

/// A row and a column.
pub(super) type Spot = (usize, usize);

pub(super) fn cell_of((row, column): Spot) -> Cell {
    Cell { row, column }
}

/// The density of stops, and its hills.
pub(super) struct Terrain {
    pub density: Array2<f32>,
    pub hills: Hills,
}

impl Terrain {
    pub fn new(density: Array2<f32>) -> Self {
        Self {
            hills: Hills::of(&density),
            density,
        }
    }
}

pub(super) struct Hills {
    /// For each cell, the peak of its hill. `None` where the density is zero.
    pub peaks: Array2<Option<Spot>>,
    /// The highest way between each two hills that touch, the highest first.
    pub saddles: Vec<Saddle>,
}

#[derive(Clone, Copy)]
pub(super) struct Saddle {
    pub peaks: [Spot; 2],
    pub spot: Spot,
    pub height: f32,
}

impl Hills {
    pub fn of(density: &Array2<f32>) -> Self {
        let mut spots: Vec<Spot> = density
            .indexed_iter()
            .filter(|(_, height)| **height > 0.0)
            .map(|(spot, _)| spot)
            .collect();
        spots.sort_by(|a, b| density[*b].total_cmp(&density[*a]));

        // From the top down, so each cell's higher neighbours have their peaks.
        let mut peaks: Array2<Option<Spot>> = Array2::default(density.dim());
        let mut saddles = BTreeMap::new();
        for spot in spots {
            let higher = || neighbours(spot, density.nrows()).filter(|at| peaks[*at].is_some());
            let steepest = higher().max_by(|a, b| density[*a].total_cmp(&density[*b]));
            let peak = steepest.and_then(|at| peaks[at]).unwrap_or(spot);
            for other in higher().filter_map(|at| peaks[at]) {
                if other != peak {
                    let peaks = [peak.min(other), peak.max(other)];
                    saddles.entry(peaks).or_insert(Saddle {
                        peaks,
                        spot,
                        height: density[spot],
                    });
                }
            }
            peaks[spot] = Some(peak);
        }

        let mut saddles: Vec<Saddle> = saddles.into_values().collect();
        saddles.sort_by(|a, b| b.height.total_cmp(&a.height));
        Self { peaks, saddles }
    }
}

/// The cell itself and the eight around it, as far as they are on the grid.
fn neighbours((row, column): Spot, side: usize) -> impl Iterator<Item = Spot> {
    let around = move |index: usize| index.saturating_sub(1)..side.min(index + 2);
    around(row).flat_map(move |row| around(column).map(move |column| (row, column)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_peaks_share_the_ground_and_have_one_saddle() {
        let mut density = Array2::zeros((8, 8));
        for (column, height) in [1.0, 5.0, 3.0, 2.0, 4.0, 9.0].into_iter().enumerate() {
            density[(3, column)] = height;
        }
        let hills = Hills::of(&density);
        let peaks: Vec<_> = hills
            .peaks
            .row(3)
            .iter()
            .map(|peak| peak.map(|at| at.1))
            .collect();
        let (west, east) = (Some(1), Some(5));
        assert_eq!(peaks, [west, west, west, east, east, east, None, None]);
        let [saddle] = hills.saddles[..] else {
            panic!("{} saddles", hills.saddles.len());
        };
        assert_eq!((saddle.spot, saddle.height), ((3, 3), 2.0));
    }
}
