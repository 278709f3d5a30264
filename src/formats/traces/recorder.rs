//! Reads the `.rec` files of the OwnTracks Recorder. Each line has a time, a kind
//! of message and its JSON, with tabs between them.

use serde_json::Value;

use super::collector::Collector;
use super::error::{Skip, TraceError, checked_position};
use super::peekable_text::PeekableText;
use crate::formats::fields::{coordinate, timestamp};
use crate::model::{Fix, Reading};

fn split(line: &str) -> Option<(&str, &str)> {
    let mut cells = line.splitn(3, '\t');
    let time = cells.next()?;
    let json = cells.nth(1)?;
    (time.ends_with('Z') && json.starts_with('{')).then_some((time, json))
}

pub(super) fn is_recording(start: &[u8]) -> bool {
    let first = start
        .split(|byte| *byte == b'\n')
        .next()
        .unwrap_or_default();
    split(&String::from_utf8_lossy(first)).is_some()
}

pub(super) fn read(text: PeekableText, collector: &mut Collector) -> Result<(), TraceError> {
    text.for_each_line(|line, bytes| {
        let text = String::from_utf8_lossy(bytes);
        if text.trim().is_empty() {
            return Ok(());
        }
        let parse = |(time, json)| Some((time, serde_json::from_str::<Value>(json).ok()?));
        let Some((time, message)) = split(&text).and_then(parse) else {
            return collector.add_row(line, Err(Skip::NotJson));
        };
        // A waypoint or a transition has coordinates too.
        if message["_type"] != "location" {
            return Ok(());
        }
        let device = collector.default_device;
        let fix = reading(time, &message).map(|reading| Fix { device, reading });
        collector.add_row(line, fix)
    })
}

/// Old clients write numbers as strings.
fn reading(recorded: &str, message: &Value) -> Result<Reading, Skip> {
    let text = |key: &str| match &message[key] {
        Value::String(text) => text.clone(),
        other => other.to_string(),
    };
    let degrees = |key| coordinate::number(&text(key)).ok_or(Skip::NoPosition);
    let time =
        timestamp::instant(&text("tst"), None).or_else(|| timestamp::instant(recorded, None));
    Ok(Reading {
        position: checked_position(degrees("lat")?, degrees("lon")?)?,
        time: time.ok_or(Skip::NoTime)?,
        accuracy: coordinate::accuracy(&text("acc")),
    })
}
