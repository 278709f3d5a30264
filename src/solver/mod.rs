//! Chooses the cells of a fence from the number of users in each cell, by
//! minimising the energy of Otaki et al. (arXiv:2509.24679).
//!
//! [`Task`] designs a fence, and [`minimise`] solves the paper's bare problem.
//! Effort is counted in steps and never in time, so an answer depends on the
//! input and the seed alone. `docs/model.md` describes the method.
//!
//! The files, from the bottom up:
//!
//! - `lattice`, `energy` and `selection` hold the grid, the energy and a
//!   candidate answer.
//! - `min_cut`, `relaxation` and `branch_and_bound` prove lower bounds, and
//!   supply starting points.
//! - `greedy`, `annealing`, `block_moves`, `multilevel`, `multistart` and
//!   `grafting` improve candidates. `search` runs them for the bare problem.
//! - `topology`, `corridors` and `holes` make a candidate one piece.
//!   `connected` runs them for a fence.
//! - `task` and `tuning` turn a POI's settings into an energy, and solve it.
//! - `coverage`, `best_circle`, `baselines` and `cross_validation` score
//!   fences, and `qubo` exports a problem for other solvers.

mod annealing;
mod baselines;
mod best_circle;
mod block_moves;
mod branch_and_bound;
mod connected;
mod corridors;
mod coverage;
mod cross_validation;
mod energy;
mod grafting;
mod greedy;
mod holes;
mod imbalance;
mod lattice;
mod min_cut;
mod multilevel;
mod multistart;
mod qubo;
mod relaxation;
mod search;
mod selection;
mod task;
#[cfg(test)]
mod tests;
mod topology;
mod tuning;

pub use baselines::Baselines;
pub use best_circle::{best_circle, best_circle_holding};
pub use coverage::{Scores, Tracks};
pub use cross_validation::{FOLDS, Fold, Validation};
pub use qubo::qubo;
pub use search::{Search, minimise};
pub use task::{Design, Goal, SITE_BREAK_EVEN, Task, Warm};
pub use tuning::{Cover, Tuning, TuningError};
