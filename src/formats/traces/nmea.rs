//! Reads a receiver's log of NMEA sentences.

use super::collector::Collector;
use super::error::{Skip, TraceError};
use super::peekable_text::PeekableText;
use crate::formats::fields::nmea::{self, Sentence, Stamp};
use crate::model::{Fix, Metres, Reading, Time};

/// A log may begin with a title, or in the middle of a sentence.
pub(super) fn is_log(start: &[u8]) -> bool {
    let lines = start.split(|byte| *byte == b'\n');
    lines.take(10).any(nmea::is_sentence)
}

pub(super) fn read(text: PeekableText, collector: &mut Collector) -> Result<(), TraceError> {
    // Only some sentences have a date, and the others take it from those.
    let head = String::from_utf8_lossy(text.head());
    let mut known = head.lines().find_map(date_in);
    let mut last_fix = None;
    text.for_each_line(|line, sentence| {
        let sentence = String::from_utf8_lossy(sentence);
        if !sentence.contains(['$', '!']) {
            return Ok(());
        }
        let (position, stamp) = match nmea::parse(&sentence) {
            Ok(Sentence::Position { position, time }) => (position, time),
            Ok(Sentence::Date(time)) => {
                known = Some(time);
                return Ok(());
            }
            Ok(Sentence::Other) => return Ok(()),
            Err(rejection) => return collector.add_row(line, Err(rejection.into())),
        };
        let time = match (stamp, known) {
            (Stamp::Whole(time), _) => time,
            (stamp, Some(known)) => stamp.near(known),
            (_, None) => return collector.add_row(line, Err(Skip::NoDate)),
        };
        known = Some(time);
        // A receiver tells each fix in several sentences.
        if last_fix.replace(time) == Some(time) {
            return Ok(());
        }
        let reading = Reading {
            time,
            position,
            accuracy: Metres(0.0),
        };
        let device = collector.default_device;
        collector.add_row(line, Ok(Fix { device, reading }))
    })
}

fn date_in(line: &str) -> Option<Time> {
    match nmea::parse(line).ok()? {
        Sentence::Date(time)
        | Sentence::Position {
            time: Stamp::Whole(time),
            ..
        } => Some(time),
        _ => None,
    }
}
