//! A device as the counts know it.

use serde::{Deserialize, Serialize};

use crate::model::stable_hash;

/// 48 bits of a hash of the device id. Counts hold no ids, and outlive forgotten devices.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct User(pub(super) u64);

impl User {
    pub fn from_number(number: u64) -> Self {
        Self(number)
    }

    pub fn number(self) -> u64 {
        self.0
    }

    pub fn of(device: &str) -> Self {
        Self(stable_hash(device.as_bytes()) >> 16)
    }

    pub fn partition(self, partitions: u8) -> u8 {
        (self.0 % u64::from(partitions)) as u8
    }
}
