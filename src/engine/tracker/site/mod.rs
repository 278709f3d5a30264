//! Following devices around sites: their stops, their passing, and whether the
//! visits that they had were right.

mod approach;
mod sample;
mod stay;
mod tally;
mod trial;

pub(super) use self::approach::{Approach, Findings, Step};
pub(super) use self::stay::has_slept;
pub(super) use self::tally::{Pass, SiteTally, Stop};
