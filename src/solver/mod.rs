//! Counts in, cells out.
//!
//! [`Task`] designs a fence, and [`minimise`] solves the bare problem. Both anneal from coarse to
//! fine, and take starting points and a lower bound from minimum cuts. Effort is counted in steps
//! and never in time, so an answer depends on the input and the seed alone. `docs/model.md` has the method.

mod anneal;
mod baselines;
mod branch;
mod circles;
mod corridors;
mod coverage;
mod energy;
mod flow;
mod holes;
mod hop;
mod joined;
mod lattice;
mod levels;
mod pool;
mod qubo;
mod relax;
mod resize;
mod search;
mod selection;
mod task;
#[cfg(test)]
mod tests;
mod topology;
mod tune;
mod tuning;

pub use baselines::Baselines;
pub use circles::best_circle;
pub use coverage::{Scores, Tracks};
pub use qubo::qubo;
pub use search::{Search, minimise};
pub use task::{Design, Task, Warm};
pub use tune::{FOLDS, Fold, Validation};
pub use tuning::{Cover, Tuning};
