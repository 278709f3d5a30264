//! Telling, fix by fix, how long a device has stood in one spot.

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::model::{Linger, Position, Reading, Span, StopRule, Time};

/// A stay remembers this many different places of its fixes.
const MOST_POSITIONS: usize = 6;
/// A fix this near a remembered one, in `StopRule::scale`s, adds nothing.
const SAME_POSITION_SCALES: f64 = 0.2;
/// A tracker that sleeps while it stands is often some way down the road before
/// it has a fix again. It may be this many scales,
const WAKING_SCALES: f64 = 5.0;
/// or further after a long silence, at up to this many scales a minute.
const WAKING_SCALES_A_MINUTE: f64 = 0.5;
/// However long the silence, a tracker that wakes further off than this may have
/// been turned off on the way.
const MOST_WAKING_SCALES: f64 = 30.0;

/// The time in which a device has kept within the rule's radius. It is stored,
/// so its layout is part of the state's format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Stay {
    linger: Linger,
    /// The latest come last. Vague fixes are left out.
    pub positions: SmallVec<[Position; 1]>,
}

impl Stay {
    pub fn start(reading: &Reading, is_vague: bool) -> Self {
        let mut positions = SmallVec::new();
        if !is_vague {
            positions.push(reading.position);
        }
        Self {
            linger: Linger::start(reading),
            positions,
        }
    }

    pub fn since(&self) -> Time {
        self.linger.since()
    }

    pub fn holds(&self, reading: &Reading, rule: StopRule) -> bool {
        self.linger.holds(reading.position, rule.radius)
    }

    /// Notes a fix that the stay holds.
    pub fn add(&mut self, position: Position, rule: StopRule) {
        let is_same = |known: &Position| {
            let (east, north) = position.offset_from(*known);
            east.hypot(north) <= rule.scales(SAME_POSITION_SCALES).0
        };
        if self.positions.len() < MOST_POSITIONS && !self.positions.iter().any(is_same) {
            self.positions.push(position);
        }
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
