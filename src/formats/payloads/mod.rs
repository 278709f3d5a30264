//! Position messages to fixes. Each format is a recipe of JSON Pointers, and one machine runs them all.

mod input;
mod presets;
mod reader;
mod topic;

pub use input::{Condition, Format, Input};
pub use topic::topic_matches;

use self::reader::InputReader;
use crate::model::{Fix, Rejection, Time};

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

/// Reads the messages of every `[[inputs]]` entry.
#[derive(Clone, Debug)]
pub struct Decoder {
    /// Each topic filter, without any `$share/GROUP/`, and how to read what matches it.
    inputs: Vec<(String, InputReader)>,
    limits: PayloadLimits,
    own_prefix: String,
}

impl Default for Decoder {
    fn default() -> Self {
        Self::new(&[Input::default()], PayloadLimits::default(), "geofenced")
            .expect("the default input is valid")
    }
}

impl Decoder {
    /// Validates filters and pointers. The error names the input, the key and the remedy.
    pub fn new(inputs: &[Input], limits: PayloadLimits, own_prefix: &str) -> Result<Self, String> {
        let compile = |(index, input): (usize, &Input)| {
            let compiled = topic::checked_filter(&input.topic)
                .and_then(|filter| Ok((filter.to_owned(), InputReader::new(input)?)));
            compiled
                .map_err(|problem| format!("inputs[{index}] (topic {:?}): {problem}", input.topic))
        };
        let inputs = inputs
            .iter()
            .enumerate()
            .map(compile)
            .collect::<Result<_, _>>()?;
        Ok(Self {
            inputs,
            limits,
            own_prefix: own_prefix.to_owned(),
        })
    }

    /// Calls `each` once for every fix or rejection, and never for the daemon's own output.
    /// The first input whose topic matches reads the message. `[filter]` is left to the engine.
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
        mut each: impl FnMut(Result<Fix<'_>, Rejection>),
    ) {
        if topic::is_own(&self.own_prefix, topic) {
            return;
        }
        let outcome = self
            .admit(topic, payload, retained)
            .and_then(|(reader, json)| {
                reader.decode(topic, json, arrival, self.limits.batch_fixes, &mut each)
            });
        if let Err(rejection) = outcome {
            each(Err(rejection));
        }
    }

    fn admit<'a>(
        &self,
        topic: &str,
        payload: &'a [u8],
        retained: bool,
    ) -> Result<(&InputReader, &'a str), Rejection> {
        let input = self
            .inputs
            .iter()
            .find(|(filter, _)| topic::matches_plain(filter, topic));
        let (_, reader) = input.ok_or(Rejection::NoInput)?;
        if retained {
            return Err(Rejection::Retained);
        }
        if payload.len() > self.limits.message_bytes {
            return Err(Rejection::TooLarge);
        }
        // .NET clients send a byte-order mark, and C firmware its string's terminator.
        let payload = payload.strip_prefix(b"\xef\xbb\xbf").unwrap_or(payload);
        let payload = payload.strip_suffix(b"\0").unwrap_or(payload);
        Ok((
            reader,
            str::from_utf8(payload).map_err(|_| Rejection::Malformed)?,
        ))
    }
}

/// The pointers that mean the same as `pointer` in a generic message, itself among them.
pub fn generic_synonyms(pointer: &str) -> &'static [&'static str] {
    let presets::Preset {
        device,
        lat,
        lon,
        time,
        accuracy,
        ..
    } = presets::preset(Format::Generic);
    [device, lat, lon, time, accuracy]
        .into_iter()
        .find(|group| group.contains(&pointer))
        .unwrap_or_default()
}

/// The generic message for a fix.
pub fn encode_generic(fix: &Fix) -> String {
    #[derive(serde::Serialize)]
    struct Generic<'a> {
        id: &'a str,
        lat: f64,
        lon: f64,
        time: Time,
        #[serde(skip_serializing_if = "Option::is_none")]
        accuracy: Option<f64>,
    }

    let crate::model::Reading {
        time,
        position,
        accuracy,
    } = fix.reading;
    let accuracy = Some(accuracy.0).filter(|metres| *metres > 0.0);
    let message = Generic {
        id: fix.device,
        lat: position.lat,
        lon: position.lon,
        time,
        accuracy,
    };
    serde_json::to_string(&message).expect("a struct of text and numbers always serialises")
}

#[cfg(test)]
mod tests;
