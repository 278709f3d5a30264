//! Choosing the wall weights and alpha by how well their fences cover data that was held out.

use ndarray::Array2;
use rayon::prelude::*;

use super::coverage::Tracks;
use super::task::Task;
use super::tuning::Tuning;
use crate::model::{CellSet, Grid, Shape};

/// How many periods to cut a trace into.
pub const FOLDS: usize = 3;
const DOMAIN_WALLS: [f64; 5] = [0.05, 0.125, 0.25, 0.5, 1.0];
const NEIGHBOURS: [f64; 3] = [0.125, 0.5, 1.0];
const ALPHAS: [f64; 4] = [0.0, 0.25, 0.5, 1.0];
/// A gain in UPCR below this is not worth a more ragged fence, or new settings.
const NOISE: f64 = 0.005;

pub struct Fold {
    pub train: Tracks,
    pub test: Tracks,
}

pub struct Validation<'a> {
    pub grid: &'a Grid,
    pub allowed: Option<&'a CellSet>,
    pub min_cell_users: u32,
    /// At least one.
    pub folds: &'a [Fold],
}

pub struct Choice {
    pub tuning: Tuning,
    /// The mean over the folds.
    pub upcr: f64,
    pub given_upcr: f64,
    pub tried: usize,
}

impl Validation<'_> {
    /// Of the settings that score about as well as the best: the `given` ones, or else those with the dearest outline.
    pub fn tune(&self, given: &Tuning) -> Choice {
        let counts: Vec<_> = self
            .folds
            .iter()
            .map(|fold| fold.train.counts(self.grid, self.min_cell_users))
            .collect();
        let mut candidates = Vec::new();
        for domain_wall in DOMAIN_WALLS {
            for neighbour in NEIGHBOURS {
                candidates.extend(ALPHAS.map(|alpha| Tuning {
                    domain_wall,
                    neighbour,
                    alpha,
                    ..given.clone()
                }));
            }
        }
        let scores: Vec<f64> = candidates
            .par_iter()
            .map(|tuning| self.upcr(tuning, &counts))
            .collect();
        let (given_upcr, tried) = (self.upcr(given, &counts), candidates.len());
        let enough = scores.iter().fold(0.0, |best, score| score.max(best)) - NOISE;

        let outline = |tuning: &Tuning| 4.0 * tuning.domain_wall + tuning.neighbour;
        let good = candidates
            .into_iter()
            .zip(scores)
            .filter(|(_, score)| given_upcr < enough && *score >= enough);
        let smoothest = good.max_by(|a, b| {
            outline(&a.0)
                .total_cmp(&outline(&b.0))
                .then(a.1.total_cmp(&b.1))
        });
        let (tuning, upcr) = smoothest.unwrap_or((given.clone(), given_upcr));
        Choice {
            tuning,
            upcr,
            given_upcr,
            tried,
        }
    }

    fn upcr(&self, tuning: &Tuning, counts: &[Array2<f32>]) -> f64 {
        let score = |(fold, counts): (&Fold, &Array2<f32>)| {
            let task = Task {
                grid: self.grid,
                tuning,
                counts: counts.view(),
                allowed: self.allowed,
                warm: None,
            };
            fold.test
                .score(&Shape::cells(*self.grid, task.solve().cells))
                .upcr
        };
        self.folds.iter().zip(counts).map(score).sum::<f64>() / self.folds.len() as f64
    }
}
