//! Listing who is in a fence, a slice at a time.

use std::collections::BTreeMap;
use std::task::Poll;

use serde::{Deserialize, Serialize};

use super::Tracker;
use super::device::Device;
use super::keys::{DeviceKey, PoiKey};
use super::slice::Slice;
use crate::model::{DeviceId, EventId, PoiId, Position, Time};

/// A device with an open visit.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Occupant {
    pub device: DeviceId,
    pub visit: EventId,
    pub since: Time,
    pub last_time: Time,
    pub last_position: Position,
}

impl Occupant {
    fn of(device: &Device, poi: PoiKey) -> Option<Self> {
        let visit = device.visit_to(poi)?;
        Some(Self {
            visit: visit.enter_id()?,
            device: device.id.clone(),
            since: visit.since,
            last_time: device.last.time,
            last_position: device.last.position,
        })
    }
}

/// A page of occupants in the making. It looks only at the POI's own visitors,
/// and the tracker may take fixes between its steps.
pub struct OccupantScan {
    poi: PoiId,
    after: String,
    limit: usize,
    /// The visitors that are still to be looked at.
    unseen: Vec<DeviceKey>,
    /// The packing of the devices that those keys belong to.
    packing: Option<u64>,
    page: BTreeMap<DeviceId, Occupant>,
}

impl OccupantScan {
    /// The first `limit` occupants whose ids come after `after`.
    pub fn new(poi: PoiId, after: String, limit: usize) -> Self {
        Self {
            poi,
            after,
            limit,
            unseen: Vec::new(),
            packing: None,
            page: BTreeMap::new(),
        }
    }

    /// Does one slice of the work. The result is in the order of the ids.
    pub fn advance(&mut self, tracker: &Tracker) -> Poll<Vec<Occupant>> {
        let Some(poi) = tracker.pois.key_of(&self.poi) else {
            return Poll::Ready(Vec::new());
        };
        if self.packing != Some(tracker.devices.packings) {
            self.packing = Some(tracker.devices.packings);
            self.unseen = tracker.pois[poi].visitors().collect();
        }
        let mut slice = Slice::new();
        while slice.take_step() {
            let Some(key) = self.unseen.pop() else {
                return Poll::Ready(std::mem::take(&mut self.page).into_values().collect());
            };
            self.consider(tracker.devices.get(key), poi);
        }
        Poll::Pending
    }

    fn consider(&mut self, device: &Device, poi: PoiKey) {
        let is_full = self.page.len() >= self.limit;
        let is_past_the_page = is_full
            && self
                .page
                .last_key_value()
                .is_none_or(|(last, _)| device.id > *last);
        if is_past_the_page || device.id.as_str() <= self.after.as_str() {
            return;
        }
        if let Some(occupant) = Occupant::of(device, poi) {
            self.page.insert(device.id.clone(), occupant);
        }
        if self.page.len() > self.limit {
            self.page.pop_last();
        }
    }
}

#[cfg(test)]
impl Tracker {
    pub fn occupants(&self, poi: &PoiId, after: &str, limit: usize) -> Vec<Occupant> {
        let mut scan = OccupantScan::new(poi.clone(), after.to_owned(), limit);
        loop {
            if let Poll::Ready(page) = scan.advance(self) {
                return page;
            }
        }
    }
}
