//! What a tracker tells beside its events. Notes go through the event log too, so
//! they keep their order with the events, and outlast a crash as those do.

use serde::{Deserialize, Serialize};

use super::user::User;
use crate::model::{DeviceId, PoiId};

/// A presence lists POIs until their ids take this much, so that it fits into any
/// message of the log.
const LISTED_BYTES: usize = 4096;

/// The event log holds these as JSON, so their layout is part of the state's format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "note", rename_all = "snake_case")]
pub enum Note {
    Presence(Presence),
    Forgotten {
        device: DeviceId,
    },
    /// All that was logged about this user before `seq` is erased. It holds no id,
    /// since it stays in the log.
    Erased {
        user: User,
        seq: u64,
    },
}

/// The POIs at which a device has an open visit.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Presence {
    pub device: DeviceId,
    pub pois: Vec<PoiId>,
    /// It follows from the device's events up to this one.
    pub seq: u64,
}

impl Presence {
    pub fn new(device: DeviceId, pois: impl Iterator<Item = PoiId>, seq: u64) -> Self {
        let mut bytes = 0;
        let has_room = |poi: &PoiId| {
            bytes += poi.as_str().len() + 1;
            bytes <= LISTED_BYTES
        };
        Self {
            device,
            pois: pois.take_while(has_room).collect(),
            seq,
        }
    }
}
