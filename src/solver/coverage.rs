//! Users' fixes around a POI, and the paper's two measures of how well a fence covers them.

use ndarray::Array2;

use crate::model::{Grid, Position, Shape};

/// For each user with a fix in the grid's disc, those fixes.
#[derive(Clone, Debug, Default)]
pub struct Tracks(Vec<Vec<Position>>);

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Scores {
    /// The share of users with a fix inside.
    pub ucr: f64,
    /// The share of a user's fixes that are inside, averaged over users.
    pub upcr: f64,
    /// Its standard deviation over users.
    pub upcr_std: f64,
}

impl Tracks {
    /// Drops the fixes beyond the disc, and then the users who have none left.
    pub fn new(grid: &Grid, users: impl IntoIterator<Item = Vec<Position>>) -> Self {
        let near = |mut fixes: Vec<Position>| {
            fixes.retain(|position| grid.counting_cell(*position).is_some());
            (!fixes.is_empty()).then_some(fixes)
        };
        Self(users.into_iter().filter_map(near).collect())
    }

    pub fn users(&self) -> &[Vec<Position>] {
        &self.0
    }

    pub fn fixes(&self) -> usize {
        self.0.iter().map(Vec::len).sum()
    }

    /// Distinct users a cell. A cell with fewer than `least` has none.
    pub fn counts(&self, grid: &Grid, least: u32) -> Array2<f32> {
        let mut seen = Array2::from_elem((grid.side(), grid.side()), (usize::MAX, 0));
        for (user, fixes) in self.0.iter().enumerate() {
            for cell in fixes
                .iter()
                .filter_map(|position| grid.counting_cell(*position))
            {
                let (last_user, count) = &mut seen[(cell.row, cell.column)];
                *count += u32::from(std::mem::replace(last_user, user) != user);
            }
        }
        seen.mapv(|(_, count)| if count < least { 0.0 } else { count as f32 })
    }

    /// What each cell adds to UPCR, times the number of users.
    pub fn shares(&self, grid: &Grid) -> Array2<f32> {
        let mut shares = Array2::zeros((grid.side(), grid.side()));
        for fixes in &self.0 {
            for cell in fixes
                .iter()
                .filter_map(|position| grid.counting_cell(*position))
            {
                shares[(cell.row, cell.column)] += 1.0 / fixes.len() as f32;
            }
        }
        shares
    }

    /// All zero where there are no users.
    pub fn score(&self, shape: &Shape) -> Scores {
        let share = |fixes: &Vec<Position>| {
            fixes
                .iter()
                .filter(|position| shape.contains(**position))
                .count() as f64
                / fixes.len() as f64
        };
        let shares: Vec<f64> = self.0.iter().map(share).collect();
        let mean = |of: &dyn Fn(f64) -> f64| {
            shares.iter().fold(0.0, |sum, share| sum + of(*share)) / shares.len().max(1) as f64
        };
        let upcr = mean(&|share| share);
        let upcr_std = mean(&|share| (share - upcr).powi(2)).sqrt();
        Scores {
            ucr: mean(&|share| f64::from(share > 0.0)),
            upcr,
            upcr_std,
        }
    }
}
