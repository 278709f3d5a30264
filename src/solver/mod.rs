//! Counts in, cells out.
//!
//! [`Task`] designs a fence, and [`minimise`] solves the bare problem. Both anneal from coarse to
//! fine, and take starting points and a lower bound from minimum cuts. Effort is counted in steps
//! and never in time, so an answer depends on the input and the seed alone. `docs/model.md` has the method.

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
mod greedy;
mod holes;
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
pub use best_circle::best_circle;
pub use coverage::{Scores, Tracks};
pub use cross_validation::{FOLDS, Fold, Validation};
pub use qubo::qubo;
pub use search::{Search, minimise};
pub use task::{Design, Task, Warm};
pub use tuning::{Cover, Tuning};
