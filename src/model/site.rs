//! What a site's fence says beyond its shape.

use serde::{Deserialize, Serialize};

use super::{Learned, Span};

/// It is stored, so its layout is part of the state's format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SiteReport {
    /// `None` while the fence is the default circle.
    pub learned: Option<Learned>,
    /// The stops that the shape was learned from. For the circle, those that
    /// have been seen at one place so far.
    pub stops: u32,
    /// The stops that a first shape needs.
    pub min_stops: u32,
    /// How long a device must stand inside before it enters.
    pub enter_stop: Span,
    pub arrivals: Arrivals,
}

impl SiteReport {
    /// Why the fence is still a circle. `None` once it has a shape.
    pub fn note(&self) -> Option<String> {
        if self.learned.is_some() {
            return None;
        }
        let note = match self.stops {
            0 if self.arrivals.has_visits() => {
                "Vehicles have entered, but none was seen to stop for min_stop, \
                 so the fence is a circle. Their trackers may sleep and wake too far away, \
                 or their halts may be short or off the POI."
                    .to_owned()
            }
            0 => "Nobody has stopped here yet, so the fence is a circle. \
                  If vehicles do call, move the POI to where they stop, \
                  and check min_stop, stop_radius_m and enter_accuracy_m."
                .to_owned(),
            stops if stops < self.min_stops => format!(
                "The fence is a circle until {} stops have been seen here. So far: {stops}.",
                self.min_stops
            ),
            _ => "Too few devices have stopped here for min_users, so the fence is a circle."
                .to_owned(),
        };
        Some(note)
    }
}

/// A site's visits, held against the stops that were seen in hindsight.
///
/// The numbers need not be whole, since older traffic can count for less.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Arrivals {
    /// How often a device came and stopped for `min_stop`.
    pub calls: f64,
    /// The calls that had a visit.
    pub found: f64,
    /// Visits of devices that only passed, and a call's visits after its first.
    pub false_visits: f64,
    /// Visits during a brief halt or a silence, which are neither right nor
    /// wrong.
    pub unjudged: f64,
}

impl Arrivals {
    pub fn add(&mut self, other: Self) {
        self.calls += other.calls;
        self.found += other.found;
        self.false_visits += other.false_visits;
        self.unjudged += other.unjudged;
    }

    /// Keeps only this share of each number.
    pub fn fade(&mut self, share_kept: f64) {
        self.calls *= share_kept;
        self.found *= share_kept;
        self.false_visits *= share_kept;
        self.unjudged *= share_kept;
    }

    pub fn has_visits(&self) -> bool {
        self.judged_visits() + self.unjudged > 0.0
    }

    pub fn judged_visits(&self) -> f64 {
        self.found + self.false_visits
    }

    /// The share of the visits that were calls. `None` before the first visit.
    pub fn precision(&self) -> Option<f64> {
        let visits = self.judged_visits();
        (visits > 0.0).then(|| self.found / visits)
    }

    /// The share of the calls that had a visit. `None` before the first call.
    pub fn recall(&self) -> Option<f64> {
        (self.calls > 0.0).then(|| self.found / self.calls)
    }
}
