//! Where the streets around a site are, going by the traffic that passes.

use ndarray::Array2;

use super::hills::Spot;

/// A street runs between two cells if it has this many times their traffic.
const RIDGE: f32 = 2.0;

pub(super) struct Streets {
    /// The blurred traffic of each cell.
    pub passing: Array2<f32>,
    /// The traffic that makes a cell half a street.
    pub half: f32,
}

impl Streets {
    /// How far a cell is a street, from 0 to 1.
    pub fn at(&self, spot: Spot) -> f32 {
        1.0 / (1.0 + (self.half / self.passing[spot]).powi(2))
    }

    pub fn holds(&self, spot: Spot) -> bool {
        self.passing[spot] > self.half
    }

    /// Whether the straight way between two cells meets a street.
    pub fn meets(&self, from: Spot, to: Spot) -> bool {
        self.busiest_between(from, to) > self.half
    }

    /// Whether two cells are on opposite sides of a street. Two that are along
    /// one street have about as much traffic as the way between them.
    pub fn runs_between(&self, from: Spot, to: Spot) -> bool {
        let ends = self.passing[from].max(self.passing[to]);
        self.busiest_between(from, to) > self.half.max(RIDGE * ends)
    }

    /// The most traffic on the straight way between two cells.
    fn busiest_between(&self, from: Spot, to: Spot) -> f32 {
        let traffic = line(from, to).map(|spot| self.passing[spot]);
        traffic.fold(0.0, f32::max)
    }
}

/// The cells on the straight way from one to another.
fn line(from: Spot, to: Spot) -> impl Iterator<Item = Spot> {
    let steps = from.0.abs_diff(to.0).max(from.1.abs_diff(to.1)).max(1);
    let between =
        move |from: usize, to: usize, step: usize| (from * (steps - step) + to * step) / steps;
    (0..=steps).map(move |step| (between(from.0, to.0, step), between(from.1, to.1, step)))
}
