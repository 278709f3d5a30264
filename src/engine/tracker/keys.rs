//! Small numbers that stand for POIs and devices inside one tracker.

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

/// A POI's index in the tracker. The POI keeps it for as long as it exists.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(super) struct PoiKey(pub u32);

/// A device's index in the tracker. It holds until the device is forgotten or
/// the table of devices is packed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct DeviceKey(pub u32);

/// The POIs around a position. There are seldom many.
pub(super) type Nearby = SmallVec<[PoiKey; 8]>;

impl PoiKey {
    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

impl DeviceKey {
    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize
    }
}
