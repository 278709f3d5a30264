//! Nodes, and the jobs that they do.

use std::collections::BTreeSet;
use std::fmt;

use serde::{Deserialize, Serialize};

use crate::store::jetstream::Nats;

/// New with every start of a process.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct NodeId(String);

impl NodeId {
    pub fn random() -> Self {
        Self(Nats::writer_id())
    }
}

impl fmt::Display for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A job that one node at a time does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    /// The planner, and beside it the sinks.
    Planner,
    /// One MQTT session.
    Input(usize),
    /// Empties the sessions that the settings no longer have, in place of the inputs.
    Handover,
    Partition(u8),
}

impl Role {
    pub const KINDS: [&str; 3] = ["planner", "input", "partition"];

    pub fn kind(self) -> &'static str {
        match self {
            Self::Planner => "planner",
            Self::Input(_) | Self::Handover => "input",
            Self::Partition(_) => "partition",
        }
    }
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Planner => f.write_str("planner"),
            Self::Input(number) => write!(f, "input-{number}"),
            Self::Handover => f.write_str("handover"),
            Self::Partition(number) => write!(f, "partition-{number}"),
        }
    }
}

pub type Roles = BTreeSet<Role>;
