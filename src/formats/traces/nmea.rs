//! Reads a receiver's log of NMEA sentences.

use super::collector::Collector;
use super::error::{Skip, TraceError};
use super::peekable_text::PeekableText;
use crate::formats::fields::nmea::{self, Sentence, Stamp};
use crate::model::{Fix, Metres, Position, Reading, Span, Time};

/// A log may begin with a title, or in the middle of a sentence.
pub(super) fn is_log(start: &[u8]) -> bool {
    let lines = start.split(|byte| *byte == b'\n');
    lines.take(10).any(nmea::is_sentence)
}

pub(super) fn read(text: PeekableText, collector: &mut Collector) -> Result<(), TraceError> {
    let head = String::from_utf8_lossy(text.head());
    let mut log = Log {
        known: head.lines().find_map(date_in),
        last_fix: None,
        undated: None,
        collector,
    };
    text.for_each_line(|line, sentence| {
        let sentence = String::from_utf8_lossy(sentence);
        match sentence.contains(['$', '!']) {
            true => log.take(line, &sentence),
            false => Ok(()),
        }
    })?;
    log.settle(None)
}

/// Only some sentences have a date, and the others take it from those.
struct Log<'a, 'c> {
    known: Option<Time>,
    last_fix: Option<Time>,
    /// It waits for a date of its own second, since the log may have paused for a night.
    undated: Option<(u64, Position, Span)>,
    collector: &'a mut Collector<'c>,
}

impl Log<'_, '_> {
    fn take(&mut self, line: u64, sentence: &str) -> Result<(), TraceError> {
        match nmea::parse(sentence) {
            Ok(Sentence::Position {
                position,
                time: Stamp::Whole(time),
            }) => {
                self.settle(Some(time))?;
                self.add(line, position, time)
            }
            Ok(Sentence::Position {
                position,
                time: Stamp::TimeOfDay(clock),
            }) => {
                if self.undated.is_none_or(|(_, _, waiting)| waiting != clock) {
                    self.settle(None)?;
                    self.undated = Some((line, position, clock));
                }
                Ok(())
            }
            Ok(Sentence::Date(time)) => {
                self.settle(Some(time))?;
                self.known = Some(time);
                Ok(())
            }
            Ok(Sentence::Other) => Ok(()),
            Err(rejection) => self.collector.add_row(line, Err(rejection.into())),
        }
    }

    /// `next` is the time of the sentence that has just come, if that has a date.
    fn settle(&mut self, next: Option<Time>) -> Result<(), TraceError> {
        let Some((line, position, clock)) = self.undated.take() else {
            return Ok(());
        };
        let stamp = Stamp::TimeOfDay(clock);
        let own = next.filter(|next| stamp.near(*next) == *next);
        match own.or(self.known) {
            Some(near) => self.add(line, position, stamp.near(near)),
            None => self.collector.add_row(line, Err(Skip::NoDate)),
        }
    }

    fn add(&mut self, line: u64, position: Position, time: Time) -> Result<(), TraceError> {
        self.known = Some(time);
        // A receiver tells each fix in several sentences.
        if self.last_fix.replace(time) == Some(time) {
            return Ok(());
        }
        let reading = Reading {
            time,
            position,
            accuracy: Metres(0.0),
        };
        let device = self.collector.default_device;
        self.collector.add_row(line, Ok(Fix { device, reading }))
    }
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
