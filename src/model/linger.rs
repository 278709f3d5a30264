//! Telling a device that has stopped from one that is passing.

use serde::{Deserialize, Serialize};

use super::{Metres, Position, Reading, Span, Time};

/// Where a device came to rest, and when.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Linger {
    anchor: Position,
    since: Time,
}

impl Linger {
    pub fn start(reading: &Reading) -> Self {
        Self {
            anchor: reading.position,
            since: reading.time,
        }
    }

    pub fn since(&self) -> Time {
        self.since
    }

    /// Whether a device at this position has kept within `radius`.
    pub fn holds(&self, position: Position, radius: Metres) -> bool {
        self.anchor.distance(position) <= radius
    }

    /// Takes the device's next reading, and says how long it has now stayed
    /// within `radius`.
    pub fn advance(&mut self, reading: &Reading, radius: Metres) -> Span {
        if !self.holds(reading.position, radius) {
            *self = Self::start(reading);
        }
        reading.time - self.since
    }
}
