//! What a partition stores: its tracker, and how far it has read.

use std::sync::Arc;

use crate::config::Settings;
use crate::engine::{Journaled, PoiChange, Regridded, Tracker, Unreadable};
use crate::model::{FenceVersion, PoiId, Time};
use crate::roles::durable::RoleState;
use crate::store::format::Body;
use crate::store::{NewEvent, StreamPosition};
use crate::telemetry::Metrics;

pub struct PartitionState {
    pub tracker: Tracker,
    /// Its place in the stream of fixes, if it reads one.
    pub position: StreamPosition,
    /// Those that wait for the next commit.
    pub events: Vec<NewEvent>,
}

impl PartitionState {
    pub fn new(number: u8, settings: &Settings, now: Time) -> Self {
        let mut tracker = Tracker::new(settings.filter, settings.capacity, number, now);
        if settings.mqtt.presence {
            tracker.tell_presence();
        }
        Self {
            tracker,
            position: StreamPosition::default(),
            events: Vec::new(),
        }
    }

    /// The first call after restoring. `pois` sets every POI that there is, in
    /// the order of their ids. The tracker drops any other, and any that was
    /// removed and made anew while the partition was away.
    pub fn replace_pois(&mut self, mut pois: Vec<PoiChange>, now: Time) {
        let is_current = |id: &PoiId, version: FenceVersion| {
            let index = pois.binary_search_by_key(&id, PoiChange::id);
            index.is_ok_and(
                |index| matches!(&pois[index], PoiChange::Set(poi) if poi.first_version <= version),
            )
        };
        let gone = self
            .tracker
            .fence_versions()
            .filter(|(id, version)| !is_current(id, *version));
        let removals: Vec<_> = gone.map(|(id, _)| PoiChange::Remove(id.clone())).collect();
        pois.extend(removals);
        self.change_pois(&pois, now);
    }

    pub fn change_pois(&mut self, changes: &[PoiChange], now: Time) {
        for Regridded { poi, kept, lost } in self.tracker.apply(changes, now) {
            tracing::warn!(poi = ?poi.as_str(), kept, lost, "the POI's grid or slots changed: (cell, user) pairs that no longer apply are dropped");
        }
    }

    /// Moves the tracker's new events and notes into the next commit.
    pub fn collect_events(&mut self, metrics: &Metrics) {
        while let Some(event) = self.tracker.poll_event() {
            metrics.count_event(&event);
            self.events.push(event.into());
        }
        while let Some((seq, note)) = self.tracker.poll_note() {
            let text = Arc::new(note.into());
            self.events.push(NewEvent { seq, text });
        }
    }

    fn body_of(&self, tracker: &[u8]) -> Vec<u8> {
        Body {
            tracker,
            ..Body::of_position(self.position)
        }
        .to_bytes()
    }
}

impl Journaled for PartitionState {
    fn restore(&mut self, commit: &[u8]) -> Result<(), Unreadable> {
        let body = Body::read(commit)?;
        self.position = body.position().unwrap_or(self.position);
        self.tracker.restore(body.tracker)
    }

    fn start_journal(&mut self) {
        self.tracker.start_journal();
    }

    fn changed_bytes(&self) -> usize {
        self.tracker.changed_bytes()
    }

    fn take_changes(&mut self) -> Vec<u8> {
        let changes = self.tracker.take_changes();
        self.body_of(&changes)
    }

    fn take_eventful_changes(&mut self) -> Vec<u8> {
        let changes = self.tracker.take_eventful_changes();
        self.body_of(&changes)
    }

    fn begin_compaction(&mut self) {
        self.tracker.begin_compaction();
    }

    fn continue_compaction(&mut self, bytes: usize) -> bool {
        self.tracker.continue_compaction(bytes)
    }
}

impl RoleState for PartitionState {
    fn take_events(&mut self) -> Vec<NewEvent> {
        std::mem::take(&mut self.events)
    }
}
