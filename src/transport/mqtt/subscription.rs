//! What a session for fixes is to do, and how it is doing.

#[derive(Clone)]
pub struct Subscription {
    pub client_id: String,
    pub filters: Vec<String>,
    /// Filters that the session may have from before, and must drop.
    pub stale: Vec<String>,
    /// The largest payload that is read.
    pub max_bytes: usize,
    pub task: SessionTask,
}

#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(not(feature = "cluster"), allow(dead_code))]
pub enum SessionTask {
    Receive,
    /// Only subscribe, so that the broker keeps fixes from now on.
    Prepare,
    /// Receive until nothing is left, and then delete the session.
    Drain,
}

/// Whether a device that reports would be heard.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Hearing {
    Away,
    /// The session is subscribed, but the broker has stopped answering.
    Stalled,
    Listening,
}
