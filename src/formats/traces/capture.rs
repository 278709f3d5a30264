//! Captures: MQTT messages, one JSON object a line, as `mosquitto_sub -F %J` or `-F %j` writes them.

use std::borrow::Cow;
use std::io::{self, Write};
use std::ops::Range;

use serde::Serialize;
use serde_json::value::RawValue;

use crate::formats::fields::json_scanner::{Found, JsonScanner};
use crate::formats::fields::timestamp;
use crate::formats::output::Message;
use crate::model::{Span, Time};

/// Writes the payload as JSON where it is JSON, and as null where a retained message is cleared.
pub fn write_line(out: &mut impl Write, time: Time, message: &Message) -> io::Result<()> {
    #[derive(Serialize)]
    #[serde(untagged)]
    enum Payload<'a> {
        Json(&'a RawValue),
        Text(&'a str),
    }

    #[derive(Serialize)]
    struct Line<'a> {
        tst: Time,
        topic: &'a str,
        retain: u8,
        payload: Option<Payload<'a>>,
    }

    let body = message.payload.as_str();
    // A string in a capture stands for the raw body, and a line break would end the line.
    let json = serde_json::from_str::<&RawValue>(body).ok();
    let json =
        json.filter(|json| !json.get().starts_with('"') && !json.get().contains(['\n', '\r']));
    let payload = (!body.is_empty()).then(|| json.map_or(Payload::Text(body), Payload::Json));
    let line = Line {
        tst: time,
        topic: &message.topic,
        retain: message.retain.into(),
        payload,
    };
    serde_json::to_writer(&mut *out, &line)?;
    out.write_all(b"\n")
}

#[derive(Debug, PartialEq)]
pub struct Captured<'a> {
    pub arrival: Time,
    pub topic: Cow<'a, str>,
    pub retained: bool,
    pub payload: Cow<'a, str>,
}

pub struct LineReader(JsonScanner);

impl Default for LineReader {
    fn default() -> Self {
        let mut scanner = JsonScanner::default();
        for (slot, pointer) in ["/tst", "/topic", "/retain", "/payload"]
            .into_iter()
            .enumerate()
        {
            scanner.want(pointer, true, slot, 0);
        }
        Self(scanner)
    }
}

impl LineReader {
    pub fn read<'a>(&self, line: &'a str) -> Result<Captured<'a>, &'static str> {
        let mut slots = [Found::default(); 4];
        self.0
            .scan(line, &mut slots)
            .map_err(|_| "the line is not JSON, or is nested too deeply")?;
        let [tst, topic, retain, payload] = slots.map(|slot| slot.value);
        if !topic.is_string() {
            return Err("the line has no `topic`");
        }
        Ok(Captured {
            arrival: timestamp::instant(&tst.text(), None)
                .ok_or("the line's `tst` is missing or is not a time")?,
            topic: topic.text(),
            retained: matches!(&*retain.text(), "1" | "1.0" | "true"),
            payload: payload.text(),
        })
    }
}

/// Gives each element of consecutive captured messages its own arrival time.
///
/// `mosquitto_sub` gives a burst of messages the same `tst`, or nearly the
/// same. Fixes without a time would share it, and all but a device's first
/// would be late.
#[derive(Default)]
pub(super) struct ArrivalClock {
    /// The microseconds that the latest burst of messages has used up.
    used: Range<Time>,
}

impl ArrivalClock {
    /// The arrival of the first element of a message that was captured at
    /// `captured`: that time, or the first free microsecond after the burst.
    pub(super) fn begin_message(&mut self, captured: Time) -> Time {
        // A time before the burst is kept too, since a file may be in any order.
        if !self.used.contains(&captured) {
            self.used = captured..captured;
        }
        self.used.end
    }

    /// The arrival of the message's next element.
    pub(super) fn next_element(&mut self) -> Time {
        let arrival = self.used.end;
        self.used.end = arrival + Span::from_micros(1);
        arrival
    }
}
