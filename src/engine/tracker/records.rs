//! A tracker's state as records. Their layout is part of the state's format version.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::Tracker;
use super::counts::{Counts, PairBudget};
use super::devices::Device;
use super::pair_table::{Pair, User};
use super::presence::Stage;
use super::sites::SiteKey;
use crate::engine::journal::{self, Journal, Unreadable};
use crate::engine::poi_set::MAX_POIS;
use crate::model::{DeviceId, FenceVersion, Grid, PoiId, SlotName, Span, Time};

#[derive(Serialize, Deserialize)]
pub(super) enum Record<'a> {
    Clock {
        now: Time,
        deaf: Span,
        last_seq: u64,
    },
    /// `None` once the POI is removed.
    Site(SiteKey, Option<Box<SiteRecord>>),
    /// A layer of a site saw this pair then. Expiry follows from the time, so it has no record.
    Pair(SiteKey, u8, Pair, Time),
    Device(Cow<'a, Device>),
    Forgotten(DeviceId),
}

#[derive(Serialize, Deserialize)]
pub(super) struct SiteRecord {
    id: PoiId,
    version: FenceVersion,
    wait: Span,
    counts: Option<(Grid, Vec<SlotName>)>,
}

/// Which devices' changes a commit must have.
#[derive(Clone, Copy, PartialEq)]
pub enum Extent {
    All,
    /// Those that raised events. The others' wait for a later commit, which their next fixes then share.
    Eventful,
}

/// How far the writing of the whole state has come.
#[derive(Default)]
pub(super) struct Sweep {
    pub devices: usize,
    sites: usize,
}

impl Tracker {
    /// From now on, keeps its changes for [`Tracker::take_changes`].
    pub fn start_journal(&mut self) {
        self.journal.start();
    }

    /// A rough size of what [`Tracker::take_changes`] would return.
    pub fn changed_bytes(&self) -> usize {
        self.journal.len() + 64 * self.devices.changes()
    }

    pub fn take_changes(&mut self, extent: Extent) -> Vec<u8> {
        let mut write =
            |device: &Device| self.journal.write(&Record::Device(Cow::Borrowed(device)));
        match self
            .events
            .raisers
            .replace(Vec::new())
            .filter(|_| extent == Extent::Eventful)
        {
            Some(raisers) => raisers
                .into_iter()
                .for_each(|key| write(self.devices.get(key))),
            None => self.devices.drain_changed(write),
        }
        let (now, deaf, last_seq) = (self.clock.now, self.clock.deaf, self.events.last_seq);
        self.journal.write(&Record::Clock {
            now,
            deaf,
            last_seq,
        });
        self.journal.take()
    }

    /// Starts to write the whole state among the changes. Call it right after taking them.
    pub fn begin_compaction(&mut self) {
        self.sweep = Sweep::default();
        let keys: Vec<SiteKey> = self.sites.iter().map(|(key, _)| key).collect();
        for key in keys {
            self.record_site(key);
            if let Some(counts) = &mut self.sites[key].counts {
                counts.begin_compaction();
                counts.catch_up(&mut self.pairs);
            }
        }
    }

    /// Writes about `bytes` more of the whole state, and says whether that was the last.
    pub fn continue_compaction(&mut self, bytes: usize) -> bool {
        let enough = self.journal.len() + bytes;
        while self.journal.len() < enough {
            if let Some(device) = self.devices.as_slice().get(self.sweep.devices) {
                self.journal.write(&Record::Device(Cow::Borrowed(device)));
                self.sweep.devices += 1;
            } else if let Some(site) = self.sites.places().get_mut(self.sweep.sites) {
                let key = SiteKey(self.sweep.sites as u32);
                match site.counts.as_mut().and_then(Counts::next_to_sweep) {
                    Some((layer, pair, time)) => {
                        self.journal
                            .write(&Record::Pair(key, layer as u8, pair, time))
                    }
                    None => self.sweep.sites += 1,
                }
            } else {
                return true;
            }
        }
        false
    }

    pub(super) fn record_site(&mut self, key: SiteKey) {
        if self.journal.is_on() {
            let site = &self.sites[key];
            let counts = site
                .counts
                .as_ref()
                .map(|counts| (counts.grid, counts.layer_names().cloned().collect()));
            let record = SiteRecord {
                id: site.id.clone(),
                version: site.version,
                wait: site.wait,
                counts,
            };
            self.journal
                .write(&Record::Site(key, Some(Box::new(record))));
        }
    }

    /// Replays stored changes. Call [`Tracker::apply`] with every POI before anything else.
    pub fn restore(&mut self, changes: &[u8]) -> Result<(), Unreadable> {
        // What was accepted once is not refused for a limit that has been lowered since.
        let limit = std::mem::replace(&mut self.pairs.limit, usize::MAX);
        let result = journal::read(changes).try_for_each(|record| self.restore_record(record?));
        self.pairs = PairBudget {
            limit,
            ..self.pairs
        };
        result
    }

    fn restore_record(&mut self, record: Record) -> Result<(), Unreadable> {
        match record {
            Record::Clock {
                now,
                deaf,
                last_seq,
            } => {
                (self.clock.now, self.clock.deaf) = (now, deaf);
                self.events.last_seq = self.events.last_seq.max(last_seq);
            }
            Record::Site(key, _) if key.0 as usize > 2 * MAX_POIS => return Err(Unreadable),
            Record::Site(key, None) if self.sites.holds(key) => self.drop_site(key),
            Record::Site(_, None) => {}
            Record::Site(key, Some(record)) => {
                self.sites.put(key, &record.id);
                (self.sites[key].version, self.sites[key].wait) = (record.version, record.wait);
                self.reshape_counts(
                    key,
                    record
                        .counts
                        .as_ref()
                        .map(|(grid, layers)| (*grid, layers.as_slice())),
                );
            }
            Record::Pair(key, layer, pair, time) => {
                let site = self.sites.places().get_mut(key.0 as usize);
                let counts = site
                    .and_then(|site| site.counts.as_mut())
                    .ok_or(Unreadable)?;
                counts.restore(layer.into(), pair, time, &mut self.pairs);
                self.has_news = true;
            }
            Record::Device(device) => self.restore_device(device.into_owned())?,
            Record::Forgotten(id) => self.restore_device(Device::new(id))?,
        }
        Ok(())
    }

    fn restore_device(&mut self, device: Device) -> Result<(), Unreadable> {
        if !device
            .visits
            .iter()
            .all(|visit| self.sites.holds(visit.site))
        {
            return Err(Unreadable);
        }
        let key = self
            .devices
            .find_or_add(device.id.as_str(), u32::MAX)
            .map_err(|_| Unreadable)?;
        *self.devices.get_mut(key) = device;
        Ok(())
    }

    /// Works out what the records leave out. Call it after the last [`Tracker::restore`].
    pub fn finish_restoring(&mut self) {
        let visits = self
            .devices
            .as_slice()
            .iter()
            .flat_map(|device| &device.visits);
        for visit in visits.filter(|visit| matches!(visit.stage, Stage::Open(_))) {
            self.sites[visit.site].occupants += 1;
        }
    }
}

/// Deals one tracker's stored changes out to the partitions that their devices belong to.
pub fn split_changes(changes: &[u8], partitions: u8) -> Result<Vec<Vec<u8>>, Unreadable> {
    let mut shares: Vec<Journal> = (0..partitions).map(|_| Journal::default()).collect();
    shares.iter_mut().for_each(Journal::start);
    for record in journal::read::<Record>(changes) {
        let record = record?;
        let user = match &record {
            Record::Clock { .. } | Record::Site(..) => None,
            Record::Pair(_, _, pair, _) => Some(pair.user()),
            Record::Device(device) => Some(User::of(device.id.as_str())),
            Record::Forgotten(id) => Some(User::of(id.as_str())),
        };
        match user {
            Some(user) => shares[usize::from(user.partition(partitions))].write(&record),
            None => shares.iter_mut().for_each(|share| share.write(&record)),
        }
    }
    Ok(shares.iter_mut().map(Journal::take).collect())
}
