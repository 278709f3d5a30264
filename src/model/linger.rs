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

    /// Takes the device's next reading, and says how long it has now stayed
    /// within `radius`.
    pub fn advance(&mut self, reading: &Reading, radius: Metres) -> Span {
        if self.anchor.distance(reading.position) > radius {
            *self = Self::start(reading);
        }
        reading.time - self.since
    }
}
