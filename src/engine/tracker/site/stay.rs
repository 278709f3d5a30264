//! Telling, fix by fix, how long a device has stood in one spot.

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::engine::EventRules;
use crate::engine::rest::{Progress, Rest};
use crate::model::{Position, Reading, Span, StopRule, Time};

/// A stay remembers this many different places of its fixes.
const MOST_POSITIONS: usize = 6;
/// A fix this near a remembered one, in `StopRule::scale`s, adds nothing.
const SAME_POSITION_SCALES: f64 = 0.2;
/// A tracker that sleeps while it stands is often some way down the road before
/// it has a fix again. It may be this many scales,
const WAKING_SCALES: f64 = 5.0;
/// or further after a long silence, at up to this many scales a minute.
const WAKING_SCALES_A_MINUTE: f64 = 1.0;
/// However long the silence, a tracker that wakes further off than this may have
/// been turned off on the way.
const MOST_WAKING_SCALES: f64 = 30.0;

/// A device's rest, and the places of its fixes. It is stored, so its layout is
/// part of the state's format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Stay {
    pub rest: Rest,
    /// Vague fixes are left out.
    pub positions: SmallVec<[Position; 1]>,
}

impl Stay {
    pub fn start(reading: &Reading, rules: &EventRules) -> Self {
        let sharp = (!rules.is_vague(reading)).then_some(reading.position);
        Self {
            rest: Rest::start(reading),
            positions: sharp.into_iter().collect(),
        }
    }

    pub fn advance(&mut self, reading: &Reading, rules: &EventRules, rule: StopRule) -> Progress {
        let progress = self.rest.advance(reading, rules);
        if progress != Progress::Held {
            self.positions.clear();
        }
        let is_same = |known: &Position| {
            let (east, north) = reading.position.offset_from(*known);
            east.hypot(north) <= rule.scales(SAME_POSITION_SCALES).0
        };
        let is_new = self.positions.len() < MOST_POSITIONS && !self.positions.iter().any(is_same);
        if is_new && !rules.is_vague(reading) {
            self.positions.push(reading.position);
        }
        progress
    }
}

/// Whether the device stood at `before` until shortly before `after`, with its
/// tracker asleep.
pub fn has_slept(before: &Reading, after: &Reading, rule: StopRule) -> bool {
    let silence = after.time - before.time;
    if silence < rule.min_stop || before.time == Time::MIN {
        return false;
    }
    let minutes = silence.seconds() / Span::from_mins(1).seconds();
    let scales = (WAKING_SCALES_A_MINUTE * minutes).clamp(WAKING_SCALES, MOST_WAKING_SCALES);
    before.position.distance(after.position) <= rule.scales(scales)
}
