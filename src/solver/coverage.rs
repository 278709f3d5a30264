//! Users' fixes around a POI, and the two measures by which Otaki et al.
//! (arXiv:2509.24679) say how well a fence covers them: UCR and UPCR.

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
    /// The standard deviation of that share over users.
    pub upcr_std: f64,
}

impl Tracks {
    /// Drops the fixes beyond the disc, and then the users who have none left.
    pub fn new(grid: &Grid, users: impl IntoIterator<Item = Vec<Position>>) -> Self {
        let mut tracks = Vec::new();
        for mut fixes in users {
            fixes.retain(|position| grid.counting_cell(*position).is_some());
            if !fixes.is_empty() {
                tracks.push(fixes);
            }
        }
        Self(tracks)
    }

    pub fn users(&self) -> &[Vec<Position>] {
        &self.0
    }

    pub fn fixes(&self) -> usize {
        self.0.iter().map(Vec::len).sum()
    }

    /// The number of distinct users in each cell, or zero where that is below
    /// `least`.
    pub fn counts(&self, grid: &Grid, least: u32) -> Array2<f32> {
        let shape = (grid.side(), grid.side());
        let mut counts = Array2::<u32>::zeros(shape);
        // Users come one after another, so a cell need only remember its last.
        let mut last_user = Array2::from_elem(shape, usize::MAX);
        for (user, fixes) in self.0.iter().enumerate() {
            for cell in counting_cells(grid, fixes) {
                if last_user[cell] != user {
                    last_user[cell] = user;
                    counts[cell] += 1;
                }
            }
        }
        counts.mapv(|count| if count < least { 0.0 } else { count as f32 })
    }

    /// What each cell adds to UPCR, times the number of users.
    pub fn shares(&self, grid: &Grid) -> Array2<f32> {
        let mut shares = Array2::zeros((grid.side(), grid.side()));
        for fixes in &self.0 {
            for cell in counting_cells(grid, fixes) {
                shares[cell] += 1.0 / fixes.len() as f32;
            }
        }
        shares
    }

    /// All zero where there are no users.
    pub fn score(&self, shape: &Shape) -> Scores {
        let shares: Vec<f64> = self
            .0
            .iter()
            .map(|fixes| share_inside(shape, fixes))
            .collect();
        let upcr = mean(shares.iter().copied());
        let variance = mean(shares.iter().map(|share| (share - upcr).powi(2)));
        Scores {
            ucr: mean(shares.iter().map(|share| f64::from(*share > 0.0))),
            upcr,
            upcr_std: variance.sqrt(),
        }
    }
}

/// The (row, column) in which each fix counts.
fn counting_cells(grid: &Grid, fixes: &[Position]) -> impl Iterator<Item = (usize, usize)> {
    fixes
        .iter()
        .filter_map(|position| grid.counting_cell(*position))
        .map(|cell| (cell.row, cell.column))
}

fn share_inside(shape: &Shape, fixes: &[Position]) -> f64 {
    let inside = fixes.iter().filter(|position| shape.contains(**position));
    inside.count() as f64 / fixes.len() as f64
}

fn mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    match values.len() {
        0 => 0.0,
        count => values.sum::<f64>() / count as f64,
    }
}
