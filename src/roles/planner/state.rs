//! What the planner stores, and what follows from it.

use std::collections::BTreeSet;
use std::ops::Bound;
use std::sync::Arc;

use super::outbox::Outbox;
use crate::config::{ConfigError, Origin, Settings};
use crate::engine::{self, Journaled, Notice, Unreadable};
use crate::formats::output::Topics;
use crate::model::{Fence, PoiId, Time, Timetable};
use crate::roles::catalogue::{ApiPois, Catalogue};
use crate::roles::durable::RoleState;
use crate::roles::fence_view::{FenceUpdate, Listing, Listings};
use crate::roles::peers::{Edit, Edited, Refusal};
use crate::store::format::{Body, Entry, OutboxItem};
use crate::telemetry::Metrics;

pub struct PlannerState {
    pub engine: engine::Planner,
    pub outbox: Outbox,
    /// What is in force. The nodes' views follow it.
    pub listings: Listings,
    catalogue: Catalogue,
    api_pois: ApiPois,
    /// For the next commit.
    entries: Vec<Entry>,
    entry_bytes: usize,
    /// The last [`Entry::Delivered`] that was committed.
    stored_delivered: u64,
    compaction: CompactionCursor,
    /// For the next fence update.
    removed: Vec<PoiId>,
    changed: BTreeSet<PoiId>,
    has_sent_update: bool,
    topics: Topics,
    metrics: Arc<Metrics>,
}

/// The last message and the last POI of the API that compaction has written.
#[derive(Default)]
struct CompactionCursor {
    message: u64,
    /// Later messages were stored after it began.
    last_message: u64,
    api_poi: Option<PoiId>,
}

impl PlannerState {
    pub fn new(settings: &Settings, metrics: Arc<Metrics>) -> Self {
        Self {
            engine: engine::Planner::default(),
            outbox: Outbox::default(),
            listings: Listings::new(),
            catalogue: Catalogue::empty(settings),
            api_pois: ApiPois::new(),
            entries: Vec::new(),
            entry_bytes: 0,
            stored_delivered: 0,
            compaction: CompactionCursor::default(),
            removed: Vec::new(),
            changed: BTreeSet::new(),
            has_sent_update: false,
            topics: Topics::new(&settings.mqtt.prefix),
            metrics,
        }
    }

    /// Takes the POIs of these settings beside those of the API, after restoring
    /// and on a reload. Settings that are refused change nothing.
    pub fn adopt_settings(&mut self, settings: &Settings, now: Time) -> Result<(), ConfigError> {
        self.catalogue = Catalogue::new(settings, &self.api_pois)?;
        self.engine.set_pois(&self.catalogue.pois, now);
        self.collect_notices();
        let ids: Vec<PoiId> = self.listings.keys().cloned().collect();
        for id in &ids {
            self.follow_definition(id);
        }
        Ok(())
    }

    pub fn edit(&mut self, edit: Edit, now: Time) -> Result<Edited, Refusal> {
        let id = edit.poi.clone();
        let (edited, regrouping) = self.catalogue.edit(edit)?;
        self.engine.regroup(regrouping, now);
        self.collect_notices();
        self.follow_definition(&id);
        Ok(edited)
    }

    /// Stores and lists a POI's keys. The engine does not notice every change of
    /// those, such as a new name.
    fn follow_definition(&mut self, id: &PoiId) {
        let definition = self.catalogue.get(id);
        if let (Some(new), Some(listing)) = (definition, self.listings.get_mut(id))
            && listing.definition != *new
        {
            listing.definition = new.clone();
            self.changed.insert(id.clone());
        }
        let from_api = definition.filter(|definition| definition.origin == Origin::Api);
        let keys = from_api.map(|definition| definition.keys.clone());
        if self.api_pois.get(id) != keys.as_ref() {
            self.set_api_poi(id.clone(), keys.clone());
            self.add_entry(Entry::ApiPoi(id.clone(), keys));
        }
    }

    fn set_api_poi(&mut self, id: PoiId, keys: Option<Arc<str>>) {
        match keys {
            Some(keys) => self.api_pois.insert(id, keys),
            None => self.api_pois.remove(&id),
        };
    }

    /// Passes on what the engine has to tell: to the outbox, the listings and the log.
    pub fn collect_notices(&mut self) {
        // Partitions learn of changes from the fence updates.
        self.engine.take_poi_changes();
        while let Some(notice) = self.engine.poll_notice() {
            match notice {
                Notice::Fence(fence) => {
                    self.queue(OutboxItem::Fence(fence.clone()));
                    self.list_fence(fence);
                }
                Notice::NoFence(poi) => {
                    self.queue(OutboxItem::Text(Arc::new(self.topics.no_fence(&poi))));
                    self.listings.remove(&poi);
                    self.removed.push(poi);
                }
                Notice::Timetable(timetable) => {
                    self.queue(OutboxItem::Timetable(timetable.clone()));
                    self.list_timetable(timetable.poi.clone(), Some(timetable));
                }
                Notice::NoTimetable(poi) => {
                    self.queue(OutboxItem::Text(Arc::new(self.topics.no_timetable(&poi))));
                    self.list_timetable(poi, None);
                }
                Notice::Scored { coverage, .. } => self.metrics.count_scores(coverage),
                Notice::Judged { arrivals, .. } => self.metrics.count_arrivals(arrivals),
            }
        }
    }

    fn list_fence(&mut self, fence: Arc<Fence>) {
        let id = fence.poi.clone();
        let Some(definition) = self.catalogue.get(&id).cloned() else {
            return;
        };
        let old = self.listings.remove(&id);
        if old
            .as_ref()
            .is_some_and(|old| old.fence.version != fence.version)
        {
            tracing::info!(poi = ?id.as_str(), version = fence.version.0, source = fence.source.name(), "the fence changed");
            self.metrics.fence_changes.inc();
        }
        let timetable = old.and_then(|old| old.timetable);
        self.listings.insert(
            id.clone(),
            Listing {
                definition,
                fence,
                first_version: self.engine.first_version(&id),
                timetable,
                occupants: 0,
            },
        );
        self.changed.insert(id);
    }

    fn list_timetable(&mut self, id: PoiId, timetable: Option<Arc<Timetable>>) {
        if let Some(listing) = self.listings.get_mut(&id) {
            listing.timetable = timetable;
            self.changed.insert(id);
        }
    }

    /// Queues every fence again, for a broker that may have lost what it retained.
    pub fn republish(&mut self) {
        let mut items = Vec::new();
        for listing in self.listings.values() {
            items.push(OutboxItem::Fence(listing.fence.clone()));
            items.extend(listing.timetable.clone().map(OutboxItem::Timetable));
        }
        for item in items {
            self.queue(item);
        }
    }

    fn queue(&mut self, item: OutboxItem) {
        if let Some(entry) = self.outbox.push(item) {
            self.add_entry(entry);
        }
    }

    fn add_entry(&mut self, entry: Entry) {
        self.entry_bytes += entry.stored_bytes();
        self.entries.push(entry);
    }

    /// Whether the broker has acknowledged messages since the last commit.
    pub fn has_unstored_deliveries(&self) -> bool {
        self.outbox.delivered > self.stored_delivered
    }

    pub fn has_update(&self) -> bool {
        !self.has_sent_update || !self.removed.is_empty() || !self.changed.is_empty()
    }

    /// What has changed since the last call. The first has every POI.
    pub fn take_update(&mut self) -> FenceUpdate {
        let changed = std::mem::take(&mut self.changed);
        let update = FenceUpdate {
            removed: std::mem::take(&mut self.removed),
            changed: changed
                .iter()
                .filter_map(|id| self.listings.get(id).cloned())
                .collect(),
            is_complete: !self.has_sent_update,
        };
        self.has_sent_update = true;
        update
    }

    fn next_to_compact(&mut self) -> Option<Entry> {
        let cursor = &mut self.compaction;
        if let Some((number, entry)) = self.outbox.entry_after(cursor.message)
            && number <= cursor.last_message
        {
            cursor.message = number;
            return Some(entry);
        }
        let start = cursor
            .api_poi
            .as_ref()
            .map_or(Bound::Unbounded, Bound::Excluded);
        let (id, keys) = self
            .api_pois
            .range::<PoiId, _>((start, Bound::Unbounded))
            .next()?;
        cursor.api_poi = Some(id.clone());
        Some(Entry::ApiPoi(id.clone(), Some(keys.clone())))
    }
}

impl Journaled for PlannerState {
    fn restore(&mut self, commit: &[u8]) -> Result<(), Unreadable> {
        let body = Body::read(commit)?;
        self.engine.restore(body.planner)?;
        for entry in body.entries {
            match entry {
                Entry::Queued(number, item) => self.outbox.restore(number, item),
                Entry::QueuedWithTags(number, fence, tags) => {
                    let item = OutboxItem::Fence(fence.tagged(&tags));
                    self.outbox.restore(number, item);
                }
                Entry::Delivered(number) => self.outbox.acknowledge(number),
                Entry::ApiPoi(id, keys) => self.set_api_poi(id, keys),
                Entry::Position(_) | Entry::PositionTime(_) => {}
            }
        }
        Ok(())
    }

    fn start_journal(&mut self) {
        self.engine.start_journal();
    }

    fn changed_bytes(&self) -> usize {
        self.engine.changed_bytes() + self.entry_bytes
    }

    fn take_changes(&mut self) -> Vec<u8> {
        self.stored_delivered = self.outbox.delivered;
        self.entry_bytes = 0;
        let mut entries = std::mem::take(&mut self.entries);
        entries.push(Entry::Delivered(self.outbox.delivered));
        Body {
            tracker: &[],
            planner: &self.engine.take_changes(),
            entries,
        }
        .to_bytes()
    }

    fn begin_compaction(&mut self) {
        self.compaction = CompactionCursor {
            last_message: self.outbox.last(),
            ..CompactionCursor::default()
        };
        self.engine.begin_compaction();
    }

    fn continue_compaction(&mut self, bytes: usize) -> bool {
        let enough = self.entry_bytes + bytes;
        while self.entry_bytes < enough {
            let Some(entry) = self.next_to_compact() else {
                return self.engine.continue_compaction(enough - self.entry_bytes);
            };
            self.add_entry(entry);
        }
        false
    }
}

impl RoleState for PlannerState {}
