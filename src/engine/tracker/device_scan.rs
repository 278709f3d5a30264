//! Answering an inquiry about devices, a slice at a time.

use std::task::Poll;

use super::Tracker;
use super::device::Device;
use super::keys::DeviceKey;
use super::slice::Slice;
use crate::engine::fleet::Fleet;
use crate::engine::inquiry::{DeviceReport, Findings, Inquiry};
use crate::model::{DeviceId, FirstFew, PoiId, VisitQuery, VisitRank, VisitReport, VisitStart};

/// Putting a device on a page costs about as much as looking at this many.
const STEPS_A_FIND: usize = 4;

/// The tracker may take fixes between its steps.
pub struct DeviceScan {
    inquiry: Inquiry,
    /// The devices that are still to be looked at.
    unseen: Box<dyn Iterator<Item = DeviceKey> + Send + Sync>,
    /// The packing of the devices that those keys belong to.
    packing: Option<u64>,
    devices: FirstFew<DeviceId, DeviceReport>,
    visits: FirstFew<VisitRank, VisitReport>,
    fleet: Fleet,
}

impl DeviceScan {
    pub fn new(inquiry: Inquiry) -> Self {
        let limit = match &inquiry {
            Inquiry::Device(_) | Inquiry::Fleet(_) => 1,
            Inquiry::Devices(query) => query.limit,
            Inquiry::Occupants { limit, .. } => *limit,
            Inquiry::OpenVisits(query) => query.limit,
        };
        Self {
            inquiry,
            unseen: Box::new(std::iter::empty()),
            packing: None,
            devices: FirstFew::new(limit),
            visits: FirstFew::new(limit),
            fleet: Fleet::default(),
        }
    }

    /// Does one slice of the work.
    pub fn advance(&mut self, tracker: &Tracker) -> Poll<Findings> {
        if self.packing != Some(tracker.devices.packings) {
            self.start(tracker);
        }
        let mut slice = Slice::new();
        while slice.take_step() {
            let Some(key) = self.unseen.next() else {
                return Poll::Ready(Findings {
                    devices: self.devices.take(),
                    visits: self.visits.take(),
                    fleet: std::mem::take(&mut self.fleet),
                });
            };
            let device = tracker.devices.get(key);
            if !device.vacant && self.consider(device, tracker) {
                slice.take_steps(STEPS_A_FIND);
            }
        }
        Poll::Pending
    }

    /// An inquiry about one device or one POI looks at no other devices.
    fn start(&mut self, tracker: &Tracker) {
        self.packing = Some(tracker.devices.packings);
        self.fleet = Fleet::default();
        let poi = match &self.inquiry {
            Inquiry::Occupants { poi, .. } => Some(poi),
            Inquiry::OpenVisits(query) => query.poi.as_ref(),
            _ => None,
        };
        self.unseen = match (self.inquiry.device(), poi) {
            (Some(id), _) => Box::new(tracker.devices.find(id.as_str()).into_iter()),
            (None, Some(poi)) => {
                let key = tracker.pois.key_of(poi).into_iter();
                let visitors = key.flat_map(|key| tracker.pois[key].visitors());
                Box::new(Vec::from_iter(visitors).into_iter())
            }
            (None, None) => Box::new(tracker.devices.keys()),
        };
    }

    /// Says whether the device was taken.
    fn consider(&mut self, device: &Device, tracker: &Tracker) -> bool {
        let last = device.last;
        let is_wanted = match &self.inquiry {
            Inquiry::Device(_) => true,
            Inquiry::Devices(query) => {
                self.devices.wants(&device.id) && query.admits(device.id.as_str(), last.position)
            }
            Inquiry::Occupants { poi, after, .. } => {
                self.devices.wants(&device.id)
                    && device.id.as_str() > after.as_str()
                    && tracker.open_visits(device).any(|(at, _)| at == poi)
            }
            Inquiry::OpenVisits(query) => {
                return add_visits(&mut self.visits, query, device, tracker);
            }
            Inquiry::Fleet(area) => {
                if area.is_none_or(|area| area.contains(last.position)) {
                    let is_visiting = tracker.open_visits(device).next().is_some();
                    self.fleet
                        .add(&device.id, last.position, last.time, is_visiting);
                }
                return false;
            }
        };
        if is_wanted {
            let report = tracker.report_on(device);
            self.devices.insert(device.id.clone(), report);
        }
        is_wanted
    }
}

/// Says whether there were any to add.
fn add_visits(
    page: &mut FirstFew<VisitRank, VisitReport>,
    query: &VisitQuery,
    device: &Device,
    tracker: &Tracker,
) -> bool {
    let mut has_added = false;
    for (poi, start) in tracker.open_visits(device) {
        let rank = query.rank(start);
        let is_there = query.poi.as_ref().is_none_or(|wanted| wanted == poi);
        if is_there && query.admits(start, None) && page.wants(&rank) {
            let visit = VisitReport {
                start,
                poi: poi.clone(),
                device: device.id.clone(),
                end: None,
            };
            page.insert(rank, visit);
            has_added = true;
        }
    }
    has_added
}

impl Tracker {
    /// The visits whose enters have been raised, in the order of their POIs' ids.
    pub(super) fn open_visits<'a>(
        &'a self,
        device: &'a Device,
    ) -> impl Iterator<Item = (&'a PoiId, VisitStart)> {
        device.visits.iter().filter_map(|visit| {
            let start = VisitStart {
                time: visit.since,
                id: visit.enter_id()?,
            };
            Some((&self.pois[visit.poi].id, start))
        })
    }

    fn report_on(&self, device: &Device) -> DeviceReport {
        let visits = self.open_visits(device);
        DeviceReport {
            id: device.id.clone(),
            last: device.last,
            visits: visits.map(|(poi, start)| (poi.clone(), start)).collect(),
            seq: self.events.last_seq,
        }
    }

    #[cfg(test)]
    pub fn occupants(
        &self,
        poi: &PoiId,
        after: &str,
        limit: usize,
    ) -> Vec<crate::engine::Occupant> {
        let found = self.inquire(Inquiry::Occupants {
            poi: poi.clone(),
            after: after.to_owned(),
            limit,
        });
        let devices = found.devices.into_iter();
        devices
            .filter_map(|device| device.occupant_of(poi))
            .collect()
    }

    #[cfg(test)]
    pub fn inquire(&self, inquiry: Inquiry) -> Findings {
        let mut scan = DeviceScan::new(inquiry);
        loop {
            if let Poll::Ready(findings) = scan.advance(self) {
                return findings;
            }
        }
    }
}
