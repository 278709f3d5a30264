//! Decodes position messages into fixes.
//!
//! Most formats are only a set of JSON Pointers to the values of a fix, so one
//! reader serves those and the custom ones alike.

mod filters;
mod generic;
mod gtfs_realtime;
mod halves;
mod input;
mod json;
mod memory;
mod message;
mod naming;
mod posted;
mod presets;
mod reader;
mod text;
mod topic;

pub use filters::{filters_overlap, widest_filters};
pub use generic::encode_generic;
pub(super) use generic::generic_synonyms;
pub use input::{Condition, Format, Input, InputError};
pub use memory::{Doubt, Memory};
pub use posted::Posting;
#[cfg(feature = "broker")]
pub use topic::checked_filter;
pub use topic::topic_matches;

use self::message::{Each, Message, Origins};
use self::reader::InputReader;
use crate::model::{Fix, Rejected, Rejection, Time};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PayloadLimits {
    pub message_bytes: usize,
    pub batch_fixes: usize,
}

impl Default for PayloadLimits {
    fn default() -> Self {
        Self {
            message_bytes: 1 << 20,
            batch_fixes: 10_000,
        }
    }
}

/// Which `[[inputs]]` entry is wrong, and how.
#[derive(Debug, thiserror::Error)]
#[error("inputs[{index}] (topic {topic:?}): {problem}")]
pub struct DecoderError {
    index: usize,
    topic: String,
    problem: InputError,
}

/// Reads the messages of every `[[inputs]]` entry.
#[derive(Clone, Debug)]
pub struct Decoder {
    readers: Vec<InputReader>,
    limits: PayloadLimits,
    /// The prefix of the topics that the daemon itself publishes on.
    own_prefix: String,
}

impl Default for Decoder {
    fn default() -> Self {
        Self::new(&[Input::default()], PayloadLimits::default(), "geofenced")
            .expect("the default input is valid")
    }
}

impl Decoder {
    /// Validates the inputs' topic filters and pointers.
    pub fn new(
        inputs: &[Input],
        limits: PayloadLimits,
        own_prefix: &str,
    ) -> Result<Self, DecoderError> {
        let mut readers = Vec::new();
        for (index, input) in inputs.iter().enumerate() {
            let reader = InputReader::new(input).map_err(|problem| DecoderError {
                index,
                topic: input.topic.clone(),
                problem,
            })?;
            readers.push(reader);
        }
        Ok(Self {
            readers,
            limits,
            own_prefix: own_prefix.to_owned(),
        })
    }

    /// What looks wrong in the inputs.
    pub fn warnings(&self) -> impl Iterator<Item = String> {
        self.readers.iter().filter_map(InputReader::warning)
    }

    /// Whether the input at this place makes each position from two topics.
    pub fn joins_topics(&self, input: usize) -> bool {
        self.readers
            .get(input)
            .is_some_and(InputReader::joins_topics)
    }

    /// Adds the doubts that are left once there are no more messages.
    pub fn finish(&self, memory: &mut Memory) {
        for (input, reader) in self.readers.iter().enumerate() {
            memory.doubt_early(input, reader);
        }
    }

    /// Calls `each` once for every fix or rejection in a message, and never for
    /// the daemon's own output. The first input whose topic matches reads the
    /// message. `[filter]` is left to the engine.
    ///
    /// The element of call number `i`, counted from 0, arrives `i` microseconds
    /// after `arrival`. Fixes without a time take their arrival, and the engine
    /// would treat all but a device's first as late if they shared one. So the
    /// caller must let the next message arrive after this one's last element.
    pub fn decode(
        &self,
        memory: &mut Memory,
        topic: &str,
        payload: &[u8],
        retained: bool,
        arrival: Time,
        mut each: impl FnMut(Result<Fix<'_>, Rejected<'_>>),
    ) {
        if topic::is_own(&self.own_prefix, topic) {
            return;
        }
        let mut readers = self.readers.iter().enumerate();
        let Some((input, reader)) = readers.find(|(_, reader)| reader.matches(topic)) else {
            return each(Err(Rejection::NoInput.into()));
        };
        if retained {
            reader.note_retained(topic, payload, &mut memory.halves);
            return each(Err(Rejection::Retained.into()));
        }
        let origins = self.read(reader, memory, topic, payload, arrival, &mut each);
        memory.note(input, reader, topic, &origins);
    }

    /// Whether a message tells of any such device, if only with half a position.
    pub fn tells_of(
        &self,
        topic: &str,
        payload: &[u8],
        now: Time,
        is_meant: impl Fn(&str) -> bool,
    ) -> bool {
        let is_found = std::cell::Cell::new(false);
        let look_at = |device: &str| is_found.replace(is_found.get() || is_meant(device));
        let mut memory = Memory::default();
        self.decode(&mut memory, topic, payload, false, now, |decoded| {
            let device = decoded.map_or_else(|it| it.sign_of_life, |fix| Some(fix.device));
            device.map(look_at);
        });
        memory.forget(look_at);
        is_found.get()
    }

    /// Like [`Self::decode`], for a message that came by HTTP.
    pub fn decode_posted(
        &self,
        memory: &mut Memory,
        posting: Posting,
        topic: &str,
        payload: &[u8],
        arrival: Time,
        mut each: impl FnMut(Result<Fix<'_>, Rejected<'_>>),
    ) {
        match posting.reader() {
            Some(reader) => drop(self.read(reader, memory, topic, payload, arrival, &mut each)),
            None if topic::is_own(&self.own_prefix, topic) => each(Err(Rejection::NoInput.into())),
            None => self.decode(memory, topic, payload, false, arrival, each),
        }
    }

    #[inline]
    fn read(
        &self,
        reader: &InputReader,
        memory: &mut Memory,
        topic: &str,
        payload: &[u8],
        arrival: Time,
        each: Each,
    ) -> Origins {
        let mut origins = Origins::default();
        let message = Message {
            topic,
            arrival,
            max_fixes: self.limits.batch_fixes,
        };
        let outcome = match payload.len() > self.limits.message_bytes {
            true => Err(Rejection::TooLarge),
            false => reader.decode(&message, payload, &mut memory.halves, &mut origins, each),
        };
        if let Err(rejection) = outcome {
            each(Err(rejection.into()));
        }
        origins
    }
}

#[cfg(test)]
mod tests;
