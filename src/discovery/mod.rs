//! Finds the places where a fleet stops, from its recorded fixes.
//!
//! A [`History`] holds each device's fixes in order. They are reduced to
//! stops, and those are clustered into [`Place`]s. Apart from sorting, the
//! work is linear in the number of fixes.

mod cells;
mod clusters;
mod fenced;
mod geohash;
mod history;
mod places;
mod stops;
#[cfg(test)]
mod tests;

pub use self::fenced::FencedAreas;
pub use self::history::{History, HistoryBuilder};
pub use self::places::{Place, find_places};
