//! What decoding remembers from message to message: halves of positions, and
//! signs that the settings do not fit the messages.

use ahash::RandomState;

use super::halves::Halves;
use super::message::Origins;
use super::reader::InputReader;
use crate::formats::fields::text::quoted;
use crate::model::{Fix, Rejected, Time};

/// A pointer is doubted once this many messages have all lacked it.
const MESSAGES_TO_DOUBT: u32 = 10;
/// Ids share these places, so in a large fleet it can take a few tries to see a merger.
const TOPIC_SLOTS: usize = 1 << 16;

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Doubt {
    #[error(
        "the topic {} gives the id {}, as another topic did, so two devices may be taken for one: \
         set device_levels in its [[inputs]] to the levels that name the device",
        quoted(topic),
        quoted(id)
    )]
    SharedId { topic: String, id: String },
    #[error(
        "no message of the input {} has had a value at {key} = {}: check its spelling and case",
        quoted(input),
        quoted(pointer)
    )]
    UnusedPointer {
        input: String,
        key: &'static str,
        pointer: String,
    },
}

#[derive(Clone, Copy, Default)]
struct PointerUse {
    messages: u32,
    matched: u16,
}

pub struct Memory {
    pub(super) halves: Halves,
    /// The caller takes these after each message.
    pub doubts: Vec<Doubt>,
    /// By input.
    pointers: Vec<PointerUse>,
    /// The hashes of an id and of the topic that it last came from.
    topics: Vec<(u32, u32)>,
    hasher: RandomState,
}

impl Default for Memory {
    fn default() -> Self {
        Self {
            halves: Halves::default(),
            doubts: Vec::new(),
            pointers: Vec::new(),
            topics: Vec::new(),
            hasher: RandomState::with_seeds(1, 2, 3, 4),
        }
    }
}

impl Memory {
    /// Drops the halves of positions that it has of these devices.
    pub fn forget(&mut self, is_erased: impl Fn(&str) -> bool) {
        self.halves.forget(is_erased);
    }

    /// When [`Self::release_due`] next has something to do.
    pub fn next_deadline(&self) -> Option<Time> {
        self.halves.next_deadline()
    }

    /// Gives the fixes of halves that have waited long enough. Call it before each message too.
    #[inline]
    pub fn release_due(&mut self, now: Time, mut each: impl FnMut(Result<Fix<'_>, Rejected<'_>>)) {
        if self.next_deadline().is_some() {
            self.halves.release_due(now, &mut each);
        }
    }

    #[inline]
    pub(super) fn note(
        &mut self,
        input: usize,
        reader: &InputReader,
        topic: &str,
        origins: &Origins,
    ) {
        if let Some(id) = &origins.guessed_id {
            self.note_topic(id, reader.device_topic(topic));
        }
        if origins.is_json && !reader.watched().is_empty() {
            self.pointers
                .resize(self.pointers.len().max(input + 1), PointerUse::default());
            let used = &mut self.pointers[input];
            used.matched |= origins.matched_pointers;
            used.messages = used.messages.saturating_add(1);
            if used.messages == MESSAGES_TO_DOUBT {
                self.doubt_pointers(input, reader);
            }
        }
    }

    fn note_topic(&mut self, id: &str, topic: &str) {
        self.topics.resize(TOPIC_SLOTS, (0, 0));
        let hash = self.hasher.hash_one(id);
        let new = ((hash >> 32) as u32, self.hasher.hash_one(topic) as u32);
        let old = std::mem::replace(&mut self.topics[hash as usize % TOPIC_SLOTS], new);
        if old.0 == new.0 && old.1 != new.1 {
            self.doubts.push(Doubt::SharedId {
                topic: topic.to_owned(),
                id: id.to_owned(),
            });
        }
    }

    /// For the end of a capture, which may be too short to have raised them.
    pub(super) fn doubt_early(&mut self, input: usize, reader: &InputReader) {
        let messages = self.pointers.get(input).map_or(0, |used| used.messages);
        if (1..MESSAGES_TO_DOUBT).contains(&messages) {
            self.doubt_pointers(input, reader);
        }
    }

    fn doubt_pointers(&mut self, input: usize, reader: &InputReader) {
        for (bit, watched) in reader.watched().iter().enumerate() {
            if self.pointers[input].matched >> bit & 1 == 0 {
                self.doubts.push(Doubt::UnusedPointer {
                    input: reader.filter.clone(),
                    key: watched.key,
                    pointer: watched.pointer.clone(),
                });
            }
        }
    }
}
