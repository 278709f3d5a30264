//! What a commit holds. Both stores keep the same bytes.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::StreamPosition;
use crate::engine::Unreadable;
use crate::formats::output::Message;
use crate::model::{Fence, PoiId, Tags, Time, Timetable};

/// Covers the commits, the engine's records in them, and the stores' own layout.
/// A change to any needs the next number, and a migration in each store.
///
/// In format 1, one node had a single log for all its roles, and events waited
/// for the broker in the commits that raised them.
pub const FORMAT_VERSION: u32 = 2;

/// A partition's commit has the tracker's records, and the planner's commit has
/// the planner's. Each role passes over what is not its own.
#[derive(Default, Serialize, Deserialize)]
pub struct Body<'a> {
    #[serde(serialize_with = "as_bytes")]
    pub tracker: &'a [u8],
    #[serde(serialize_with = "as_bytes")]
    pub planner: &'a [u8],
    pub entries: Vec<Entry>,
}

/// Writes a slice in one piece. Serde would write it byte by byte.
pub(super) fn as_bytes<S: serde::Serializer>(
    bytes: &&[u8],
    serializer: S,
) -> Result<S::Ok, S::Error> {
    serializer.serialize_bytes(bytes)
}

impl<'a> Body<'a> {
    pub fn read(bytes: &'a [u8]) -> Result<Self, Unreadable> {
        postcard::from_bytes(bytes).map_err(|_| Unreadable)
    }

    /// A commit that holds only a position, as a sink's does.
    pub fn of_position(position: StreamPosition) -> Self {
        let mut entries = vec![Entry::Position(position.sequence)];
        entries.extend(position.time.map(Entry::PositionTime));
        Self {
            entries,
            ..Self::default()
        }
    }

    #[cfg(any(feature = "cluster", test))]
    pub fn of_cursor(cursor: super::Cursor) -> Self {
        Self::of_position(StreamPosition {
            sequence: cursor.0,
            time: None,
        })
    }

    /// The last position in it.
    pub fn position(&self) -> Option<StreamPosition> {
        let mut position = None;
        for entry in &self.entries {
            match (entry, &mut position) {
                (&Entry::Position(sequence), _) => {
                    position = Some(StreamPosition {
                        sequence,
                        time: None,
                    })
                }
                (&Entry::PositionTime(time), Some(position)) => position.time = Some(time),
                _ => {}
            }
        }
        position
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let buffer = Vec::with_capacity(self.tracker.len() + self.planner.len() + 64);
        postcard::to_io(self, buffer)
            .expect("entries are plain data, and timetables are never among them")
    }
}

#[derive(Serialize, Deserialize)]
pub enum Entry {
    /// A message, with its number, has joined the planner's outbox.
    Queued(u64, OutboxItem),
    /// The broker has acknowledged every message up to this number.
    Delivered(u64),
    /// The keys of a POI that was made through the API. `None` once it is removed.
    ApiPoi(PoiId, Option<Arc<str>>),
    /// How far a partition has read its stream of fixes, or a sink the event log.
    Position(u64),
    /// The time that goes with the position before it.
    PositionTime(Time),
    /// Like `Queued`, for a fence with tags.
    QueuedWithTags(u64, Arc<Fence>, Tags),
}

impl Entry {
    pub fn stored_bytes(&self) -> usize {
        postcard::experimental::serialized_size(self).unwrap_or(0)
    }
}

/// A message that waits for the broker. Fences become text only as they leave,
/// since thousands can be waiting at once.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum OutboxItem {
    Text(Arc<Message>),
    Fence(Arc<Fence>),
    /// Never stored, since every start publishes them all anew.
    #[serde(skip)]
    Timetable(Arc<Timetable>),
}
