//! The rules that turn a fix into events.
//!
//! An enter is raised only by opening a [`Visit`] and an exit only by closing one, and a device has
//! at most one visit to a POI. That is why enter and exit alternate.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::devices::{Device, DeviceKey};
use super::sites::{Nearby, Site, SiteKey, Sites};
use crate::model::{
    DeviceId, Event, EventId, EventKind, FenceVersion, Metres, Position, Reading, Reason, Span,
    Time,
};

/// Two fixes further apart than this say nothing about the way between them.
const LONGEST_CROSSING: Span = Span::from_mins(2);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Visit {
    pub site: SiteKey,
    pub since: Time,
    pub stage: Stage,
    dwelt: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Stage {
    /// Inside, but not yet for `enter_delay`. It keeps what its enter will say.
    Waiting(Box<(Position, Reason, FenceVersion)>),
    Open(EventId),
}

/// When, where and why something is judged.
#[derive(Clone, Copy)]
pub(super) struct Moment {
    pub reading: Reading,
    pub reason: Reason,
}

/// Numbers events and keeps them until the driver takes them.
#[derive(Default)]
pub(super) struct Events {
    pub partition: u8,
    pub last_seq: u64,
    pub queue: VecDeque<Event>,
    /// The device that is being judged.
    pub judged: Option<DeviceKey>,
    /// The devices that have raised events since the last commit. `None` where the next must be whole.
    pub raisers: Option<Vec<DeviceKey>>,
}

impl Events {
    fn raise(
        &mut self,
        kind: EventKind,
        site: &Site,
        device: &DeviceId,
        moment: Moment,
    ) -> &mut Event {
        self.last_seq += 1;
        self.raisers
            .iter_mut()
            .for_each(|raisers| raisers.extend(self.judged.take()));
        self.queue.push_back_mut(Event {
            id: EventId::new(self.partition, self.last_seq),
            kind,
            poi: site.id.clone(),
            device: device.clone(),
            time: moment.reading.time,
            position: moment.reading.position,
            reason: moment.reason,
            visit: None,
            duration: None,
            fence_version: site.version,
        })
    }

    fn raise_in_visit(
        &mut self,
        kind: EventKind,
        site: &Site,
        device: &DeviceId,
        moment: Moment,
        visit: &Visit,
    ) {
        if let Stage::Open(id) = visit.stage {
            let event = self.raise(kind, site, device, moment);
            event.visit = Some(id);
            // A visit that a fence change opened can be closed by a fix taken before the change.
            event.duration = Some((moment.reading.time - visit.since).max(Span::ZERO));
        }
    }
}

pub(super) struct Judge<'a> {
    pub sites: &'a mut Sites,
    pub events: &'a mut Events,
    /// Whether any POI wants `cross` events.
    pub crossings: bool,
}

impl Judge<'_> {
    /// Judges a device's next fix for the POIs whose `reorder` is `wait`: exits, crosses, enters, dwells.
    pub fn moved(
        &mut self,
        device: &mut Device,
        previous: &Reading,
        reading: &Reading,
        nearby: &[SiteKey],
        wait: Span,
    ) {
        if nearby.is_empty() && device.visits.is_empty() && !self.crossings {
            return;
        }
        let moment = Moment {
            reading: *reading,
            reason: Reason::Moved,
        };
        let inside = self.containing(reading.position, nearby, |site| site.wait == wait);
        let crossed = self.crossed(device, previous, reading, wait);
        self.end_visits(device, moment, |key, site| {
            site.wait == wait && !inside.contains(&key) && is_clear_of(site, reading)
        });
        for key in crossed {
            self.events
                .raise(EventKind::Cross, &self.sites[key], &device.id, moment);
        }
        for key in inside {
            self.arrive(device, key, moment);
        }
        self.dwell(device, moment, wait);
    }

    /// Of `nearby`, the wanted sites that hold the position, in the order of their ids.
    pub fn containing(
        &self,
        position: Position,
        nearby: &[SiteKey],
        wanted: impl Fn(&Site) -> bool,
    ) -> Nearby {
        let mut inside = Nearby::new();
        for &key in nearby {
            if wanted(&self.sites[key]) && self.sites[key].contains(position) {
                inside.push(key);
            }
        }
        self.by_id(inside)
    }

    pub fn end_visits(
        &mut self,
        device: &mut Device,
        moment: Moment,
        ends: impl Fn(SiteKey, &Site) -> bool,
    ) {
        let Some(first) = device
            .visits
            .iter()
            .position(|visit| ends(visit.site, &self.sites[visit.site]))
        else {
            return;
        };
        let mut visits = std::mem::take(&mut device.visits).into_vec();
        let mut place = 0;
        visits.retain(|visit| {
            let site = &mut self.sites[visit.site];
            let ended = place == first || (place > first && ends(visit.site, site));
            place += 1;
            if ended && matches!(visit.stage, Stage::Open(_)) {
                site.occupants = site.occupants.saturating_sub(1);
                self.events
                    .raise_in_visit(EventKind::Exit, site, &device.id, moment, visit);
            }
            !ended
        });
        device.visits = visits.into();
    }

    /// The device is inside this fence: starts its visit, and opens it once `enter_delay` has passed.
    pub fn arrive(&mut self, device: &mut Device, key: SiteKey, moment: Moment) {
        let known = device.visits.iter().position(|visit| visit.site == key);
        let place = known.unwrap_or_else(|| {
            let site = &self.sites[key];
            let stage = Stage::Waiting(Box::new((
                moment.reading.position,
                moment.reason,
                site.version,
            )));
            let place = device
                .visits
                .partition_point(|visit| self.sites[visit.site].id < site.id);
            let mut visits = std::mem::take(&mut device.visits).into_vec();
            visits.reserve_exact(1);
            visits.insert(
                place,
                Visit {
                    site: key,
                    since: moment.reading.time,
                    stage,
                    dwelt: false,
                },
            );
            device.visits = visits.into();
            place
        });
        let (visit, site) = (&mut device.visits[place], &mut self.sites[key]);
        let Stage::Waiting(first) = &visit.stage else {
            return;
        };
        let stayed = if moment.reason == Reason::Moved {
            moment.reading.time - visit.since
        } else {
            Span::ZERO
        };
        if stayed >= site.rules.enter_delay {
            let (position, reason, version) = **first;
            let reading = Reading {
                time: visit.since,
                position,
                ..moment.reading
            };
            let event = self.events.raise(
                EventKind::Enter,
                site,
                &device.id,
                Moment { reading, reason },
            );
            (event.visit, event.fence_version) = (Some(event.id), version);
            visit.stage = Stage::Open(event.id);
            site.occupants += 1;
        }
    }

    fn dwell(&mut self, device: &mut Device, moment: Moment, wait: Span) {
        for visit in device
            .visits
            .iter_mut()
            .filter(|visit| !visit.dwelt && matches!(visit.stage, Stage::Open(_)))
        {
            let site = &self.sites[visit.site];
            if site.wait == wait
                && site
                    .rules
                    .dwell
                    .0
                    .is_some_and(|dwell| moment.reading.time - visit.since >= dwell)
            {
                visit.dwelt = true;
                self.events
                    .raise_in_visit(EventKind::Dwell, site, &device.id, moment, visit);
            }
        }
    }

    fn crossed(
        &self,
        device: &Device,
        previous: &Reading,
        reading: &Reading,
        wait: Span,
    ) -> Nearby {
        if !self.crossings || reading.time - previous.time > LONGEST_CROSSING {
            return Nearby::new();
        }
        let (from, to) = (previous.position, reading.position);
        let mut crossed = self.sites.tree.between(from, to);
        crossed.retain(|key| {
            let site = &self.sites[*key];
            (site.rules.cross && site.wait == wait)
                && device.visits.iter().all(|visit| visit.site != *key)
                && !(site.contains(from) || site.contains(to))
                && site.shape.edge_between(from, to)
        });
        self.by_id(crossed)
    }

    fn by_id(&self, mut keys: Nearby) -> Nearby {
        keys.sort_unstable_by_key(|key| &self.sites[*key].id);
        keys
    }
}

/// For a reading outside the fence: whether it is far enough out to end a visit.
pub(super) fn is_clear_of(site: &Site, reading: &Reading) -> bool {
    let margin = site.rules.exit_margin_m
        + if site.rules.use_accuracy {
            reading.accuracy
        } else {
            Metres(0.0)
        };
    margin.0 == 0.0 || !site.shape.edge_within(reading.position, margin)
}
