//! Whether a slot's own fence does better than the all-day one.

use serde::{Deserialize, Serialize};

/// The lead in coverage at which a slot's own fence takes over.
const LEAD_TO_WIN: f64 = 0.02;
/// The lead under which it yields again.
const LEAD_TO_STAY: f64 = 0.005;
/// The standard deviations that the lead must have. It is high because one
/// vehicle's fixes are not independent.
const CONFIDENCE: f64 = 4.0;

/// A tally of fixes in a slot's hours that neither fence was learned from.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Evidence {
    fixes: f64,
    only_in_slot: f64,
    only_in_all_day: f64,
}

impl Evidence {
    /// Counts fixes by which of the two fences held them.
    pub fn count(&mut self, fixes: u32, in_slot: bool, in_all_day: bool) {
        let fixes = f64::from(fixes);
        self.fixes += fixes;
        match (in_slot, in_all_day) {
            (true, false) => self.only_in_slot += fixes,
            (false, true) => self.only_in_all_day += fixes,
            _ => {}
        }
    }

    pub fn add(&mut self, other: Self) {
        self.fixes += other.fixes;
        self.only_in_slot += other.only_in_slot;
        self.only_in_all_day += other.only_in_all_day;
    }

    /// Keeps only this share of the tally, so that old fixes count for less.
    pub fn fade(&mut self, share_kept: f64) {
        self.fixes *= share_kept;
        self.only_in_slot *= share_kept;
        self.only_in_all_day *= share_kept;
    }

    /// A sign test on the fixes that only one fence held. A fence that is
    /// already in use has a lower bar, so that the choice does not flap.
    pub fn favours_slot(&self, in_use: bool) -> bool {
        let lead = self.only_in_slot - self.only_in_all_day;
        if in_use {
            return lead >= LEAD_TO_STAY * self.fixes;
        }
        let deviation = (self.only_in_slot + self.only_in_all_day).sqrt();
        lead > LEAD_TO_WIN * self.fixes && lead > CONFIDENCE * deviation
    }
}
