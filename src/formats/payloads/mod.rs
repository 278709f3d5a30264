//! Decodes position messages into fixes.
//!
//! A format is only a set of JSON Pointers to the values of a fix, so one
//! reader serves the built-in formats and the custom ones alike.

mod filters;
mod generic;
mod input;
mod presets;
mod reader;
mod topic;

pub use filters::{filters_overlap, widest_filters};
pub use generic::encode_generic;
pub(super) use generic::generic_synonyms;
pub use input::{Condition, Format, Input, InputError};
#[cfg(feature = "broker")]
pub use topic::checked_filter;
pub use topic::topic_matches;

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
        topic: &str,
        payload: &[u8],
        retained: bool,
        arrival: Time,
        mut each: impl FnMut(Result<Fix<'_>, Rejected<'_>>),
    ) {
        if topic::is_own(&self.own_prefix, topic) {
            return;
        }
        if let Err(rejection) = self.try_decode(topic, payload, retained, arrival, &mut each) {
            each(Err(rejection.into()));
        }
    }

    /// An error rejects the whole message, and `each` has then not been called.
    #[inline]
    fn try_decode(
        &self,
        topic: &str,
        payload: &[u8],
        retained: bool,
        arrival: Time,
        each: reader::Each,
    ) -> Result<(), Rejection> {
        let Some(reader) = self.readers.iter().find(|reader| reader.matches(topic)) else {
            return Err(Rejection::NoInput);
        };
        if retained {
            return Err(Rejection::Retained);
        }
        if payload.len() > self.limits.message_bytes {
            return Err(Rejection::TooLarge);
        }
        // .NET clients send a byte-order mark, and C firmware its string's
        // terminator.
        let payload = payload.strip_prefix(b"\xef\xbb\xbf").unwrap_or(payload);
        let payload = payload.strip_suffix(b"\0").unwrap_or(payload);
        let json = str::from_utf8(payload).map_err(|_| Rejection::Malformed)?;
        reader.decode(topic, json, arrival, self.limits.batch_fixes, each)
    }
}

#[cfg(test)]
mod tests;
