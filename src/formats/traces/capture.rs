//! Captures: MQTT messages, one JSON object a line, as `mosquitto_sub -F %J` or
//! `-F %j` writes them.

use std::borrow::Cow;
use std::io::{self, Write};
use std::ops::Range;

use serde::Serialize;
use serde_json::value::RawValue;

use super::collector::{Arrived, Collector};
use super::error::{Skip, TraceError};
use crate::formats::fields::json_scanner::{Found, JsonScanner, KeyCase};
use crate::formats::fields::timestamp;
use crate::formats::output::Message;
use crate::formats::payloads::{Decoder, Doubt, Memory};
use crate::model::{Fix, Rejected, Rejection, Span, Time};

const POINTERS: [&str; 5] = ["/tst", "/topic", "/retain", "/payload", "/payload_hex"];

#[derive(Serialize)]
struct Line<'a> {
    tst: Time,
    topic: &'a str,
    retain: u8,
    payload: Payload<'a>,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Payload<'a> {
    /// Written as null. It clears a retained message.
    Empty,
    Json(&'a RawValue),
    Text(&'a str),
}

impl<'a> Payload<'a> {
    fn new(payload: &'a str) -> Self {
        if payload.is_empty() {
            return Self::Empty;
        }
        let Ok(json) = serde_json::from_str::<&RawValue>(payload) else {
            return Self::Text(payload);
        };
        // A JSON string would be read back without its quotes, and a line break
        // would end the line.
        if json.get().starts_with('"') || json.get().contains(['\n', '\r']) {
            return Self::Text(payload);
        }
        Self::Json(json)
    }
}

/// Writes a message as a line of a capture.
pub fn write_line(out: &mut impl Write, time: Time, message: &Message) -> io::Result<()> {
    let line = Line {
        tst: time,
        topic: &message.topic,
        retain: message.retain.into(),
        payload: Payload::new(&message.payload),
    };
    serde_json::to_writer(&mut *out, &line)?;
    out.write_all(b"\n")
}

#[derive(Debug, PartialEq)]
struct CapturedMessage<'a> {
    time: Time,
    topic: Cow<'a, str>,
    retained: bool,
    payload: Cow<'a, [u8]>,
}

/// Decodes the lines of one capture, as the daemon would have its messages.
pub(super) struct CaptureReader {
    scanner: JsonScanner,
    arrivals: ArrivalClock,
    memory: Memory,
    last_line: u64,
    has_noted_shared_id: bool,
}

impl CaptureReader {
    pub(super) fn new() -> Self {
        let mut scanner = JsonScanner::default();
        for (index, pointer) in POINTERS.into_iter().enumerate() {
            scanner.want(pointer, KeyCase::Any, index, 0);
        }
        Self {
            scanner,
            arrivals: ArrivalClock::default(),
            memory: Memory::default(),
            last_line: 0,
            has_noted_shared_id: false,
        }
    }

    pub(super) fn read(
        &mut self,
        line: u64,
        json: &str,
        decoder: &Decoder,
        collector: &mut Collector,
    ) -> Result<(), TraceError> {
        let message = match self.parse(json) {
            Ok(message) => message,
            Err(cause) => {
                collector.skip(line, &cause);
                return Ok(());
            }
        };
        self.release_halves(message.time, collector)?;
        self.last_line = line;
        let arrival = self.arrivals.begin_message(message.time);
        collector.arrive(arrival, Arrived::Message)?;

        let mut outcome = Ok(());
        let CapturedMessage {
            topic,
            payload,
            retained,
            ..
        } = &message;
        decoder.decode(
            &mut self.memory,
            topic,
            payload,
            *retained,
            arrival,
            |fix| {
                pass_on(
                    fix,
                    line,
                    self.arrivals.next_element(),
                    collector,
                    &mut outcome,
                );
            },
        );
        self.note_doubts(collector);
        outcome
    }

    pub(super) fn finish(
        mut self,
        decoder: &Decoder,
        collector: &mut Collector,
    ) -> Result<(), TraceError> {
        decoder.finish(&mut self.memory);
        self.note_doubts(collector);
        self.release_halves(Time::MAX, collector)
    }

    fn release_halves(&mut self, now: Time, collector: &mut Collector) -> Result<(), TraceError> {
        let mut outcome = Ok(());
        self.memory.release_due(now, |fix| {
            let arrival = fix.map_or(self.arrivals.used.end, |fix| fix.reading.time);
            pass_on(fix, self.last_line, arrival, collector, &mut outcome);
        });
        outcome
    }

    /// One shared id is enough to show the fault.
    fn note_doubts(&mut self, collector: &mut Collector) {
        for doubt in self.memory.doubts.drain(..) {
            let is_shared_id = matches!(doubt, Doubt::SharedId { .. });
            if !(is_shared_id && self.has_noted_shared_id) {
                collector.note(&doubt.to_string());
            }
            self.has_noted_shared_id |= is_shared_id;
        }
    }

    fn parse<'a>(&self, json: &'a str) -> Result<CapturedMessage<'a>, Skip> {
        let mut found = [Found::default(); POINTERS.len()];
        self.scanner
            .scan(json, &mut found)
            .map_err(|_| Skip::NotJson)?;
        let [tst, topic, retain, payload, hex] = found.map(|found| found.value);
        if !topic.is_string() {
            return Err(Skip::NoTopic);
        }
        Ok(CapturedMessage {
            time: timestamp::instant(&tst.text(), None).ok_or(Skip::NoArrival)?,
            topic: topic.text(),
            retained: matches!(&*retain.text(), "1" | "1.0" | "true"),
            payload: match payload.text() {
                _ if hex.is_string() => from_hex(&hex.text()).ok_or(Rejection::Malformed)?.into(),
                Cow::Borrowed(text) => text.as_bytes().into(),
                Cow::Owned(text) => text.into_bytes().into(),
            },
        })
    }
}

/// The decoder cannot be stopped, so an error waits in `outcome` until it is done.
fn pass_on(
    fix: Result<Fix, Rejected>,
    line: u64,
    arrival: Time,
    collector: &mut Collector,
    outcome: &mut Result<(), TraceError>,
) {
    let arrived = match fix {
        Ok(fix) => Some(Arrived::Fix(fix)),
        Err(rejected) => {
            collector.skip(line, &rejected.cause.into());
            rejected.sign_of_life.map(Arrived::SignOfLife)
        }
    };
    if let (Ok(()), Some(arrived)) = (&outcome, arrived) {
        *outcome = collector.arrive(arrival, arrived);
    }
}

fn from_hex(text: &str) -> Option<Vec<u8>> {
    let byte = |at: usize| u8::from_str_radix(text.get(at..at + 2)?, 16).ok();
    (0..text.len()).step_by(2).map(byte).collect()
}

/// Gives each element of consecutive captured messages its own arrival time.
///
/// `mosquitto_sub` gives a burst of messages the same `tst`, or nearly the
/// same. Fixes without a time would share it, and all but a device's first
/// would be late.
#[derive(Default)]
struct ArrivalClock {
    /// The microseconds that the latest burst of messages has used up.
    used: Range<Time>,
}

impl ArrivalClock {
    /// The arrival of the first element of a message that was captured at
    /// `captured`: that time, or the first free microsecond after the burst.
    fn begin_message(&mut self, captured: Time) -> Time {
        // A time before the burst is kept too: a file may be in any order.
        if !self.used.contains(&captured) {
            self.used = captured..captured;
        }
        self.used.end
    }

    /// The arrival of the message's next element.
    fn next_element(&mut self) -> Time {
        let arrival = self.used.end;
        self.used.end = arrival + Span::from_micros(1);
        arrival
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_written_line_is_read_back() {
        let time = Time::from_secs(1_772_460_309);
        let cases = [
            (r#"{"a":1.50}"#, r#"{"a":1.50}"#),
            ("online", "\"online\""),
            ("", "null"),
            ("[\n]", r#""[\n]""#),
        ];
        for (payload, written) in cases {
            let message = Message {
                topic: "a/b".into(),
                payload: payload.into(),
                retain: true,
            };
            let mut line = Vec::new();
            write_line(&mut line, time, &message).unwrap();
            let line = String::from_utf8(line).unwrap();
            let start = r#"{"tst":"2026-03-02T14:05:09Z","topic":"a/b","retain":1"#;
            assert_eq!(line, format!("{start},\"payload\":{written}}}\n"));

            let expected = CapturedMessage {
                time,
                topic: "a/b".into(),
                retained: true,
                payload: payload.as_bytes().into(),
            };
            assert_eq!(CaptureReader::new().parse(&line).unwrap(), expected);
        }
    }
}
