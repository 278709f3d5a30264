//! How far a reader has come in a stream.

use crate::model::Time;

/// A stream that is restored, or loses its last messages, gives their numbers out
/// again. The time tells those new messages from the ones that were read.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct StreamPosition {
    pub sequence: u64,
    /// No message up to there was stored later than this, by the store's own
    /// clock. `None` where that is not known.
    pub time: Option<Time>,
}
