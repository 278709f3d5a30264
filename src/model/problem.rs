//! The bare optimisation problem of Otaki et al. (arXiv:2509.24679).

use std::ops::RangeInclusive;

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::Cell;

/// Far beyond any useful weight, and small enough that no sum of terms
/// overflows.
const LARGEST_WEIGHT: f64 = 1e12;

/// Choose the cells that minimise `area - cover + domain_wall + neighbour`,
/// within the size limits.
#[derive(Clone, Debug, PartialEq)]
pub struct Problem {
    /// The number of distinct users in each cell. The matrix is square, and its
    /// values are finite and not negative.
    pub counts: Array2<f64>,
    pub poi: Cell,
    pub terms: Terms,
    /// The POI's cell must be selected.
    pub pin_poi: bool,
    /// The least and the most cells to select.
    pub cells: RangeInclusive<usize>,
}

/// The weights and forms of the energy's four terms. `docs/model.md` has the
/// formula.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Terms {
    pub area: f64,
    pub cover: f64,
    pub domain_wall: f64,
    pub neighbour: f64,
    pub alpha: f64,
    pub sigma: f64,
    pub walls: Walls,
    /// 4 or 8.
    pub neighbours: u8,
    pub border: Border,
}

/// The directions of the domain-wall term.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Walls {
    /// Right-down and left-up, which favours one diagonal.
    TwoWay,
    /// Right-up and left-down too.
    FourWay,
}

/// What lies beyond the grid.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Border {
    /// Nothing: an outline along the grid's edge is free.
    Open,
    /// Unselected cells without users.
    Closed,
}

/// A problem with no constraints: minimise `offset` plus the biases of the
/// variables, and pairs, that are 1.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Qubo {
    /// The first `side * side` variables are the cells, row by row. Any others
    /// count cells.
    pub side: usize,
    pub offset: f64,
    pub linear: Vec<f64>,
    /// Each pair once, the lower variable first.
    pub quadratic: Vec<(u32, u32, f64)>,
}

/// A value that is out of range, with the remedy.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum TermsError {
    #[error("the area weight is {0:?}: use a number from -1e12 to 1e12")]
    AreaWeight(f64),
    #[error("{key} is {weight:?}: use a weight from 0 to 1e12")]
    Weight { key: &'static str, weight: f64 },
    #[error("alpha is {0:?}: use 0 (distance does not matter) to 10")]
    Alpha(f64),
    #[error("sigma is {0:?}: use 1e-6 to 1e6, such as 0.5")]
    Sigma(f64),
    #[error("neighbours is {0}: use 4 or 8")]
    Neighbours(u8),
}

impl Terms {
    /// Names the first value that is out of range.
    pub fn validate(&self) -> Result<(), TermsError> {
        if !(-LARGEST_WEIGHT..=LARGEST_WEIGHT).contains(&self.area) {
            return Err(TermsError::AreaWeight(self.area));
        }
        let weights = [
            ("cover", self.cover),
            ("domain_wall", self.domain_wall),
            ("neighbour", self.neighbour),
        ];
        for (key, weight) in weights {
            if !(0.0..=LARGEST_WEIGHT).contains(&weight) {
                return Err(TermsError::Weight { key, weight });
            }
        }
        if !(0.0..=10.0).contains(&self.alpha) {
            return Err(TermsError::Alpha(self.alpha));
        }
        if !(1e-6..=1e6).contains(&self.sigma) {
            return Err(TermsError::Sigma(self.sigma));
        }
        if ![4, 8].contains(&self.neighbours) {
            return Err(TermsError::Neighbours(self.neighbours));
        }
        Ok(())
    }
}
