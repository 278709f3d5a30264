//! What counts as a stop.

use super::{Metres, Span};

/// A stop is staying within `radius` for `min_stop` or longer.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct StopRule {
    pub radius: Metres,
    pub min_stop: Span,
}

impl StopRule {
    /// The unit, in metres, of the distances that allow for GPS noise and for
    /// the size of a place. It grows with the radius, as for ships at anchor,
    /// but a small radius makes neither the noise nor a yard any smaller.
    pub fn scale(self) -> f64 {
        self.radius.0.max(30.0)
    }

    /// For how long stray fixes may interrupt a stop. By default it is 150 s,
    /// which allows for one wild fix from a tracker that reports each minute.
    pub fn lapse(self) -> Span {
        self.min_stop.times(0.625)
    }

    pub fn scales(self, count: f64) -> Metres {
        Metres(count * self.scale())
    }
}
