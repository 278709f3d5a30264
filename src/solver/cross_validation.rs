//! Chooses the wall weights and alpha by grid search with k-fold
//! cross-validation: settings are scored by how well their fences cover data
//! that was held out.

use ndarray::Array2;
use rayon::prelude::*;

use super::coverage::Tracks;
use super::task::{Goal, Task};
use super::tuning::Tuning;
use crate::model::{CellSet, Grid, Shape, Walk};

/// How many periods to cut a trace into.
pub const FOLDS: usize = 3;
const DOMAIN_WALLS: [f64; 5] = [0.05, 0.125, 0.25, 0.5, 1.0];
const NEIGHBOURS: [f64; 3] = [0.125, 0.5, 1.0];
const ALPHAS: [f64; 4] = [0.0, 0.25, 0.5, 1.0];
/// A gain in UPCR below this is not worth a more ragged fence, or new settings.
const NOISE: f64 = 0.005;

/// One period to test on, and the others to learn from.
pub struct Fold {
    pub train: Tracks,
    pub test: Tracks,
}

/// What stays the same while settings are compared.
pub struct Validation<'a> {
    pub grid: &'a Grid,
    pub allowed: Option<&'a CellSet>,
    pub walk: Option<&'a Walk>,
    pub min_cell_users: u32,
    /// At least one.
    pub folds: &'a [Fold],
}

pub struct Choice {
    pub tuning: Tuning,
    /// The chosen settings' mean over the folds.
    pub upcr: f64,
    /// The same for the settings that were given.
    pub given_upcr: f64,
    /// How many other settings were scored.
    pub tried: usize,
}

impl Validation<'_> {
    /// Keeps the `given` settings if they score about as well as the best.
    /// Otherwise it takes, of those that do, the ones with the dearest outline,
    /// which make the smoothest fence.
    pub fn tune(&self, given: &Tuning) -> Choice {
        let counts: Vec<_> = self
            .folds
            .iter()
            .map(|fold| fold.train.counts(self.grid, self.min_cell_users))
            .collect();
        let candidates = candidates(given);
        let scores: Vec<f64> = candidates
            .par_iter()
            .map(|tuning| self.mean_upcr(tuning, &counts))
            .collect();
        let good_enough = scores.iter().copied().fold(0.0, f64::max) - NOISE;

        let given_upcr = self.mean_upcr(given, &counts);
        let mut choice = Choice {
            tuning: given.clone(),
            upcr: given_upcr,
            given_upcr,
            tried: candidates.len(),
        };
        if given_upcr >= good_enough {
            return choice;
        }

        let smoothest = candidates
            .into_iter()
            .zip(scores)
            .filter(|(_, upcr)| *upcr >= good_enough)
            .max_by(|(a, a_upcr), (b, b_upcr)| {
                let by_outline = outline_cost(a).total_cmp(&outline_cost(b));
                by_outline.then(a_upcr.total_cmp(b_upcr))
            });
        if let Some((tuning, upcr)) = smoothest {
            choice.tuning = tuning;
            choice.upcr = upcr;
        }
        choice
    }

    /// `counts` are those of each fold's training data.
    fn mean_upcr(&self, tuning: &Tuning, counts: &[Array2<f32>]) -> f64 {
        let mut total = 0.0;
        for (fold, counts) in self.folds.iter().zip(counts) {
            let task = Task {
                grid: self.grid,
                goal: Goal::Catchment,
                tuning,
                counts: counts.view(),
                allowed: self.allowed,
                walk: self.walk,
                warm: None,
            };
            let fence = Shape::cells(*self.grid, task.solve().cells);
            total += fold.test.score(&fence).upcr;
        }
        total / self.folds.len() as f64
    }
}

fn candidates(given: &Tuning) -> Vec<Tuning> {
    let mut candidates = Vec::new();
    for domain_wall in DOMAIN_WALLS {
        for neighbour in NEIGHBOURS {
            for alpha in ALPHAS {
                candidates.push(Tuning {
                    domain_wall,
                    neighbour,
                    alpha,
                    ..given.clone()
                });
            }
        }
    }
    candidates
}

/// What one cell's length of straight outline costs with four-way walls.
fn outline_cost(tuning: &Tuning) -> f64 {
    4.0 * tuning.domain_wall + tuning.neighbour
}
