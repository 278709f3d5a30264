//! Commits: the engine's changes and the messages that they caused, stored as one.
//!
//! The state is the list of commits. From time to time a sweep writes the whole state again, a
//! slice with each commit, and the commits before that sweep are dropped. One node keeps the list
//! in its store, and a cluster keeps one for each partition in JetStream.

use std::ops::Bound;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::catalogue::ApiPois;
use super::outbox::{Item, Outbox};
use crate::engine::{Journaled, Planner, Tracker, Unreadable};
use crate::formats::output::{Message, Topics};
use crate::model::{Event, PoiId, Span, Time};

/// Of the commits and the records in them. A change to either needs the next number, and a migration.
pub const FORMAT_VERSION: u32 = 1;

const SWEEP_SLICE_BYTES: usize = 256 << 10;
/// A sweep starts once the commits since the last are twice its size and this much more.
const SWEEP_SLACK_BYTES: usize = 8 << 20;
/// And at least this often, so that positions which were overwritten or forgotten do not linger.
const SWEEP_INTERVAL: Span = Span::from_hours(1);

#[derive(Default, Serialize, Deserialize)]
pub struct Body<'a> {
    #[serde(serialize_with = "as_bytes")]
    pub tracker: &'a [u8],
    #[serde(serialize_with = "as_bytes")]
    pub planner: &'a [u8],
    pub entries: Vec<Entry>,
}

pub fn as_bytes<S: serde::Serializer>(bytes: &&[u8], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_bytes(bytes)
}

impl<'a> Body<'a> {
    pub fn read(bytes: &'a [u8]) -> Result<Self, Unreadable> {
        postcard::from_bytes(bytes).map_err(|_| Unreadable)
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let room = Vec::with_capacity(
            self.tracker.len() + self.planner.len() + 400 * self.entries.len() + 16,
        );
        postcard::to_io(self, room)
            .expect("entries are plain data, and timetables are never among them")
    }
}

#[derive(Serialize, Deserialize)]
pub enum Entry {
    Queued(u64, Item),
    /// Every message up to this number has been acknowledged.
    Delivered(u64),
    ApiPoi(PoiId, Option<Arc<str>>),
    /// How far a partition has read its stream of fixes.
    Position(u64),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Extent {
    All,
    Eventful,
}

pub struct Commit {
    pub bytes: Vec<u8>,
    /// For the event log, each with its `seq`.
    pub events: Vec<(u64, Arc<Message>)>,
    pub begins_sweep: bool,
    /// Once this is stored, the commits before the last one that began a sweep are needless.
    pub ends_sweep: bool,
    last_message: u64,
}

/// The halves of the engine that a ledger keeps.
pub struct Parts<'a> {
    pub tracker: Option<&'a mut Tracker>,
    pub planner: Option<&'a mut Planner>,
}

#[derive(Default)]
pub struct Ledger {
    pub outbox: Outbox,
    pub api_pois: ApiPois,
    pub position: u64,
    entries: Vec<Entry>,
    events: Vec<(u64, Arc<Message>)>,
    delivered: u64,
    sweep: Sweep,
}

#[derive(Default)]
struct Sweep {
    running: bool,
    /// It has begun, and its first commit is the next.
    fresh: bool,
    began: Option<Time>,
    bytes_since: usize,
    /// The bytes that it has written.
    size: usize,
    /// The last message of the outbox that it has written, and the last that it must.
    message: u64,
    last_message: u64,
    /// The last POI of the API that it has written.
    api_poi: Option<PoiId>,
}

impl Ledger {
    pub fn restore(&mut self, bytes: &[u8], parts: &mut Parts) -> Result<(), Unreadable> {
        let body = Body::read(bytes)?;
        parts
            .tracker
            .as_mut()
            .map_or(Ok(()), |tracker| tracker.restore(body.tracker))?;
        parts
            .planner
            .as_mut()
            .map_or(Ok(()), |planner| planner.restore(body.planner))?;
        for entry in body.entries {
            match entry {
                Entry::Queued(number, item) => self.outbox.insert(number, item),
                Entry::Delivered(number) => self.acknowledge(number),
                Entry::ApiPoi(id, Some(keys)) => drop(self.api_pois.insert(id, keys)),
                Entry::ApiPoi(id, None) => drop(self.api_pois.remove(&id)),
                Entry::Position(position) => self.position = position,
            }
        }
        self.outbox.last = self.outbox.last.max(self.delivered);
        self.outbox.stored = self.outbox.last;
        // How old these commits are is not known, so they are due to be swept.
        self.sweep.began = Some(Time::MIN);
        Ok(())
    }

    pub fn queue(&mut self, item: Item) {
        let number = self.outbox.last + 1;
        if !matches!(item, Item::Timetable(_)) {
            self.entries.push(Entry::Queued(number, item.clone()));
        }
        self.outbox.insert(number, item);
    }

    pub fn queue_event(&mut self, event: &Event, topics: &Topics) {
        let message = Arc::new(topics.event(event));
        self.events.push((event.id.seq(), message.clone()));
        self.queue(Item::Text(message));
    }

    pub fn acknowledge(&mut self, number: u64) {
        self.delivered = self.delivered.max(number);
        self.outbox.acknowledge(number);
    }

    pub fn set_api_pois(&mut self, new: ApiPois) {
        let old = std::mem::replace(&mut self.api_pois, new);
        let gone = old
            .keys()
            .filter(|id| !self.api_pois.contains_key(*id))
            .map(|id| Entry::ApiPoi(id.clone(), None));
        let set = self
            .api_pois
            .iter()
            .filter(|(id, keys)| old.get(*id) != Some(keys));
        self.entries.extend(
            gone.chain(set.map(|(id, keys)| Entry::ApiPoi(id.clone(), Some(keys.clone())))),
        );
    }

    /// Whether a message, a POI or a sweep is waiting for the next commit.
    pub fn wants_commit(&self) -> bool {
        self.outbox.stored < self.outbox.last || !self.entries.is_empty() || self.sweep.running
    }

    /// Everything since the last commit. Store it, however many tries that takes, before asking for the next.
    pub fn prepare(&mut self, mut parts: Parts, extent: Extent, now: Time) -> Commit {
        let begins_sweep = std::mem::take(&mut self.sweep.fresh);
        let ends_sweep = self.sweep.running && self.continue_compaction(&mut parts);
        self.sweep.running &= !ends_sweep;
        let tracker = parts
            .tracker
            .as_mut()
            .map(|tracker| match extent {
                Extent::All => tracker.take_changes(),
                Extent::Eventful => tracker.take_eventful_changes(),
            })
            .unwrap_or_default();
        let planner = parts
            .planner
            .as_mut()
            .map(|planner| planner.take_changes())
            .unwrap_or_default();
        self.entries.extend([
            Entry::Delivered(self.delivered),
            Entry::Position(self.position),
        ]);
        let bytes = Body {
            tracker: &tracker,
            planner: &planner,
            entries: std::mem::take(&mut self.entries),
        }
        .to_bytes();

        self.sweep.bytes_since += bytes.len();
        let old = now - *self.sweep.began.get_or_insert(now) >= SWEEP_INTERVAL;
        if !self.sweep.running
            && (old || self.sweep.bytes_since > 2 * self.sweep.size + SWEEP_SLACK_BYTES)
        {
            self.begin_compaction(&mut parts, now);
        }
        Commit {
            bytes,
            events: std::mem::take(&mut self.events),
            begins_sweep,
            ends_sweep,
            last_message: self.outbox.last,
        }
    }

    /// The commit's messages may now leave.
    pub fn confirm(&mut self, commit: &Commit) {
        self.outbox.stored = commit.last_message;
    }

    fn begin_compaction(&mut self, parts: &mut Parts, now: Time) {
        let last_message = self.outbox.last;
        self.sweep = Sweep {
            running: true,
            fresh: true,
            began: Some(now),
            last_message,
            ..Sweep::default()
        };
        let before = parts.changed_bytes();
        parts
            .tracker
            .iter_mut()
            .for_each(|tracker| tracker.begin_compaction());
        parts
            .planner
            .iter_mut()
            .for_each(|planner| planner.begin_compaction());
        self.sweep.size = parts.changed_bytes() - before;
    }

    /// Writes the next slice of the whole state, and says whether that was the last.
    fn continue_compaction(&mut self, parts: &mut Parts) -> bool {
        let enough = self.sweep.size + SWEEP_SLICE_BYTES;
        while let Some(entry) = self.next_to_sweep() {
            self.sweep.size += postcard::experimental::serialized_size(&entry).unwrap_or(0);
            self.entries.push(entry);
            if self.sweep.size >= enough {
                return false;
            }
        }
        let before = parts.changed_bytes();
        let finished = parts.continue_compaction();
        self.sweep.size += parts.changed_bytes() - before;
        finished
    }

    fn next_to_sweep(&mut self) -> Option<Entry> {
        let sweep = &mut self.sweep;
        while let Some((number, item)) = self.outbox.after(sweep.message) {
            if *number > sweep.last_message {
                break;
            }
            sweep.message = *number;
            if !matches!(item, Item::Timetable(_)) {
                return Some(Entry::Queued(*number, item.clone()));
            }
        }
        let start = sweep
            .api_poi
            .as_ref()
            .map_or(Bound::Unbounded, Bound::Excluded);
        let (id, keys) = self
            .api_pois
            .range::<PoiId, _>((start, Bound::Unbounded))
            .next()?;
        sweep.api_poi = Some(id.clone());
        Some(Entry::ApiPoi(id.clone(), Some(keys.clone())))
    }
}

impl Parts<'_> {
    fn changed_bytes(&self) -> usize {
        self.tracker
            .as_ref()
            .map_or(0, |tracker| tracker.changed_bytes())
            + self
                .planner
                .as_ref()
                .map_or(0, |planner| planner.changed_bytes())
    }

    fn continue_compaction(&mut self) -> bool {
        self.tracker
            .as_mut()
            .is_none_or(|tracker| tracker.continue_compaction(SWEEP_SLICE_BYTES))
            && self
                .planner
                .as_mut()
                .is_none_or(|planner| planner.continue_compaction(SWEEP_SLICE_BYTES))
    }
}

impl<'a> From<&'a mut crate::engine::Engine> for Parts<'a> {
    fn from(engine: &'a mut crate::engine::Engine) -> Self {
        Self {
            tracker: Some(&mut engine.tracker),
            planner: Some(&mut engine.planner),
        }
    }
}
