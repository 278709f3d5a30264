//! A tracker's state as records. Their layout is part of the state's format.

use std::borrow::Cow;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Tracker;
use super::counts::Counts;
use super::device::Device;
use super::fenced_poi::{FencedPoi, StoredLayout};
use super::keys::{DeviceKey, PoiKey};
use super::pair_table::Pair;
use super::site::{Approach, Pass, Stop};
use crate::engine::journal::{self, Journal, Journaled, Unreadable};
use crate::engine::poi_set::MAX_POIS;
use crate::engine::user::User;
use crate::model::{DeviceId, FenceVersion, Grid, PoiId, SlotName, Span, Tags, Time};

/// About the size of a device's record.
const DEVICE_BYTES: usize = 64;

#[derive(Serialize, Deserialize)]
pub(super) enum Record<'a> {
    Clock {
        now: Time,
        downtime: Span,
        last_seq: u64,
    },
    /// `None` once the POI is removed.
    Poi(PoiKey, Option<Box<PoiRecord>>),
    /// A layer of a POI saw this pair at this time. Expiry follows from the
    /// time, so it has no record.
    Pair(PoiKey, u8, Pair, Time),
    Device(Cow<'a, Device>),
    Forgotten(DeviceId),
    /// A site, with the grid and the window of its counts.
    Site(PoiKey, Box<(PoiRecord, Grid, Span)>),
    /// A site's sample has taken this in. What that pushed out follows from it,
    /// as expiry does from the time.
    Stop(PoiKey, Stop),
    Pass(PoiKey, Pass),
    DeviceAtSites(Cow<'a, Device>, Cow<'a, [Approach]>),
    /// A POI or a site with tags. Its exits need them if it is gone at the next start.
    TaggedPoi(PoiKey, Box<TaggedPoi>),
    /// The POI's counts no longer have this user.
    Uncounted(PoiKey, User),
}

/// The second member is a site's grid and window.
type TaggedPoi = (PoiRecord, Option<(Grid, Span)>, Tags);

impl<'a> Record<'a> {
    fn device(device: &'a Device) -> Self {
        match device.approaches() {
            [] => Self::Device(Cow::Borrowed(device)),
            approaches => Self::DeviceAtSites(Cow::Borrowed(device), Cow::Borrowed(approaches)),
        }
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct PoiRecord {
    id: PoiId,
    version: FenceVersion,
    reorder: Span,
    counts: Option<(Grid, Vec<SlotName>)>,
}

/// The keys that compaction has reached.
#[derive(Default)]
pub(super) struct CompactionCursor {
    pub next_device: u32,
    next_poi: u32,
}

impl Journaled for Tracker {
    fn restore(&mut self, changes: &[u8]) -> Result<(), Unreadable> {
        // What was accepted once is not refused for a limit that has been
        // lowered since.
        let limit = std::mem::replace(&mut self.pairs.limit, usize::MAX);
        let result = journal::read(changes).try_for_each(|record| self.restore_record(record?));
        self.pairs.limit = limit;
        result
    }

    fn start_journal(&mut self) {
        self.index_devices();
        self.journal.start();
    }

    fn changed_bytes(&self) -> usize {
        self.journal.len() + DEVICE_BYTES * self.devices.changes()
    }

    fn take_changes(&mut self) -> Vec<u8> {
        self.events.raisers = None;
        self.take_eventful_changes()
    }

    /// Of the devices, it has only those that raised events. The others wait for
    /// a later commit, which their next fixes then share.
    fn take_eventful_changes(&mut self) -> Vec<u8> {
        let mut write = |device: &Device| self.journal.write(&Record::device(device));
        match self.events.raisers.replace(Vec::new()) {
            Some(raisers) => {
                for key in raisers {
                    write(self.devices.get(key));
                }
            }
            None => self.devices.drain_changed(write),
        }
        self.journal.write(&Record::Clock {
            now: self.clock.now,
            downtime: self.clock.downtime,
            last_seq: self.events.last_seq,
        });
        self.journal.take()
    }

    fn begin_compaction(&mut self) {
        self.compaction = CompactionCursor::default();
        // The POIs come first and all at once, since later records name them.
        let keys: Vec<PoiKey> = self.pois.iter().map(|(key, _)| key).collect();
        for key in keys {
            self.record_poi(key);
            if let Some(counts) = self.pois[key].counts() {
                counts.begin_compaction(&mut self.pairs);
            }
        }
    }

    fn continue_compaction(&mut self, bytes: usize) -> bool {
        let enough = self.journal.len() + bytes;
        while self.journal.len() < enough {
            if !self.compact_next_device() && !self.compact_next_pair() {
                return true;
            }
        }
        false
    }
}

impl Tracker {
    /// Says whether there was one left.
    fn compact_next_device(&mut self) -> bool {
        let Some(device) = self.devices.slot(DeviceKey(self.compaction.next_device)) else {
            return false;
        };
        if !device.vacant {
            self.journal.write(&Record::device(device));
        }
        self.compaction.next_device += 1;
        true
    }

    /// Writes a pair or a whole site, or moves on to the next POI. Says whether there was a POI left.
    fn compact_next_pair(&mut self) -> bool {
        let key = PoiKey(self.compaction.next_poi);
        let Some(poi) = self.pois.slot_mut(key) else {
            return false;
        };
        if let Some(site) = poi.site() {
            for stop in site.stops() {
                self.journal.write(&Record::Stop(key, stop.clone()));
            }
            for pass in site.passes() {
                self.journal.write(&Record::Pass(key, pass.clone()));
            }
        }
        match poi.counts().and_then(Counts::next_to_compact) {
            Some((layer, pair, time)) => self.journal.write(&Record::Pair(key, layer, pair, time)),
            None => self.compaction.next_poi += 1,
        }
        true
    }

    pub(super) fn record_poi(&mut self, key: PoiKey) {
        if !self.journal.is_on() {
            return;
        }
        let poi = &self.pois[key];

        let record = PoiRecord {
            id: poi.id.clone(),
            version: poi.version,
            reorder: poi.reorder,
            counts: poi
                .catchment_layout()
                .map(|(grid, layers)| (grid, layers.to_vec())),
        };
        self.journal.write(&match poi.site_layout() {
            site if !poi.tags.is_empty() => {
                Record::TaggedPoi(key, Box::new((record, site, poi.tags.clone())))
            }
            Some((grid, window)) => Record::Site(key, Box::new((record, grid, window))),
            None => Record::Poi(key, Some(Box::new(record))),
        });
    }

    fn restore_record(&mut self, record: Record) -> Result<(), Unreadable> {
        match record {
            Record::Clock {
                now,
                downtime,
                last_seq,
            } => {
                self.clock.now = now;
                self.clock.downtime = downtime;
                self.events.last_seq = self.events.last_seq.max(last_seq);
            }
            Record::Poi(key, _) | Record::Site(key, _) | Record::TaggedPoi(key, _)
                if key.index() > 2 * MAX_POIS =>
            {
                return Err(Unreadable);
            }
            Record::Poi(key, None) if self.pois.holds(key) => self.drop_poi(key),
            Record::Poi(_, None) => {}
            Record::Poi(key, Some(record)) => self.restore_poi(key, *record, None, Tags::default()),
            Record::Site(key, site) => {
                let (record, grid, window) = *site;
                self.restore_poi(key, record, Some((grid, window)), Tags::default());
            }
            Record::TaggedPoi(key, poi) => {
                let (record, site, tags) = *poi;
                self.restore_poi(key, record, site, tags);
            }
            Record::Uncounted(key, user) => {
                self.uncount(key, user);
            }
            Record::Stop(key, stop) => {
                let poi = self.pois.slot_mut(key).ok_or(Unreadable)?;
                let site = poi.begin_site().ok_or(Unreadable)?;
                site.add_stop(stop, &mut self.pairs);
                self.has_news = true;
            }
            Record::Pass(key, pass) => {
                let poi = self.pois.slot_mut(key).ok_or(Unreadable)?;
                let site = poi.begin_site().ok_or(Unreadable)?;
                site.add_pass(pass, &mut self.pairs);
            }
            Record::Pair(key, layer, pair, time) => {
                let poi = self.pois.slot_mut(key).ok_or(Unreadable)?;
                let (_, counts) = poi.begin_counts().ok_or(Unreadable)?;
                counts.restore(layer.into(), pair, time, &mut self.pairs);
                self.has_news = true;
            }
            Record::Device(device) => self.restore_device(device.into_owned())?,
            Record::DeviceAtSites(device, approaches) => {
                let mut device = device.into_owned();
                let mut approaches = approaches.into_owned();
                // A device that had left a site's grid is not told of its removal.
                approaches.retain(|approach| self.pois.holds(approach.poi));
                device.extras.get_or_insert_default().approaches = approaches;
                self.restore_device(device)?;
            }
            Record::Forgotten(id) => {
                if let Some(key) = self.devices.find(id.as_str()) {
                    self.devices.remove(key);
                }
            }
        }
        Ok(())
    }

    fn restore_poi(
        &mut self,
        key: PoiKey,
        record: PoiRecord,
        site: Option<(Grid, Span)>,
        tags: Tags,
    ) {
        if self.pois.holds(key) && self.pois[key].id != record.id {
            self.drop_poi(key);
        }
        let site = site.map(|(grid, window)| StoredLayout::Site(grid, window));
        let catchment = record
            .counts
            .map(|(grid, layers)| StoredLayout::Catchment(grid, layers));
        let poi = FencedPoi::without_fence(record.id, record.version, site.or(catchment), tags);
        self.reshape(key, Arc::new(poi));
        self.pois[key].reorder = record.reorder;
    }

    fn restore_device(&mut self, device: Device) -> Result<(), Unreadable> {
        if !device.visits.iter().all(|visit| self.pois.holds(visit.poi)) {
            return Err(Unreadable);
        }
        self.devices.restore(device);
        Ok(())
    }
}

/// Deals one tracker's stored changes out to the partitions that their devices
/// belong to.
pub fn split_changes(changes: &[u8], partitions: u8) -> Result<Vec<Vec<u8>>, Unreadable> {
    let mut shares: Vec<Journal> = (0..partitions).map(|_| Journal::default()).collect();
    for share in &mut shares {
        share.start();
    }
    for record in journal::read::<Record>(changes) {
        let record = record?;
        let user = match &record {
            Record::Pair(_, _, pair, _) => pair.user(),
            Record::Stop(_, stop) => stop.user,
            Record::Pass(_, pass) => pass.user,
            Record::Device(device) | Record::DeviceAtSites(device, _) => {
                User::of(device.id.as_str())
            }
            Record::Uncounted(_, user) => *user,
            Record::Forgotten(id) => User::of(id.as_str()),
            Record::Clock { .. } | Record::Poi(..) | Record::Site(..) | Record::TaggedPoi(..) => {
                for share in &mut shares {
                    share.write(&record);
                }
                continue;
            }
        };
        shares[usize::from(user.partition(partitions))].write(&record);
    }
    Ok(shares.iter_mut().map(Journal::take).collect())
}
