//! What consumers are told about a device and a POI.

use std::fmt;
use std::num::ParseIntError;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::{DeviceId, FenceVersion, PoiId, Position, Span, Tags, Time};

/// A partition's number in the top byte, and that partition's `seq` below it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct EventId(u64);

impl EventId {
    const SEQ_BITS: u32 = 56;

    pub fn new(partition: u8, seq: u64) -> Self {
        Self(u64::from(partition) << Self::SEQ_BITS | seq)
    }

    pub fn seq(self) -> u64 {
        self.0 & ((1 << Self::SEQ_BITS) - 1)
    }

    pub(super) fn number(self) -> u64 {
        self.0
    }
}

impl FromStr for EventId {
    type Err = ParseIntError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        u64::from_str_radix(text, 16).map(Self)
    }
}

impl fmt::Display for EventId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum EventKind {
    Enter,
    Exit,
    Dwell,
    Cross,
}

impl EventKind {
    pub const ALL: [Self; 4] = [Self::Enter, Self::Exit, Self::Dwell, Self::Cross];

    pub fn name(self) -> &'static str {
        match self {
            Self::Enter => "enter",
            Self::Exit => "exit",
            Self::Dwell => "dwell",
            Self::Cross => "cross",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reason {
    Moved,
    FenceChanged,
    FenceRemoved,
    Timeout,
    /// The device was silent, and is taken to have stayed where it was.
    Stayed,
    /// The device was erased through the API.
    Erased,
}

impl Reason {
    pub const ALL: [Self; 6] = [
        Self::Moved,
        Self::FenceChanged,
        Self::FenceRemoved,
        Self::Timeout,
        Self::Stayed,
        Self::Erased,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Moved => "moved",
            Self::FenceChanged => "fence_changed",
            Self::FenceRemoved => "fence_removed",
            Self::Timeout => "timeout",
            Self::Stayed => "stayed",
            Self::Erased => "erased",
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Event {
    pub id: EventId,
    pub kind: EventKind,
    pub poi: PoiId,
    pub device: DeviceId,
    pub time: Time,
    pub position: Position,
    pub reason: Reason,
    /// The id of the visit's enter. A cross has none.
    pub visit: Option<EventId>,
    /// The time since the enter. Only a dwell and an exit have one.
    pub duration: Option<Span>,
    pub fence_version: FenceVersion,
    pub tags: Tags,
}
