//! How a site is learned: where it is, from its stops, and how long to wait,
//! from the traffic that came after. `docs/sites.md` has the method.
//!
//! Trackers gather [`SiteCounts`]. The planner turns them into a [`Place`] for
//! the solver, and their [`Trials`] into a wait.

mod blur;
mod claims;
mod counts;
mod hills;
mod memory;
mod place;
mod streets;
mod survey;
mod trials;

pub use self::blur::blurred;
pub use self::counts::SiteCounts;
pub(super) use self::counts::{CountedStop, StopCells};
pub(super) use self::memory::Memory;
pub(super) use self::place::Place;
pub(super) use self::survey::Survey;
pub(super) use self::trials::{Trials, Verdict, first_wait};
