//! Joins latitudes and longitudes that come on separate topics.
//!
//! A half waits briefly for the other, so that a new latitude is not judged with
//! an old longitude. Many sources send only the one that has changed, so after
//! that it is joined with the last known one.

use std::collections::{HashMap, VecDeque};

use compact_str::CompactString;

use super::message::Each;
use crate::formats::fields::coordinate::{self, Axis};
use crate::model::{Fix, Metres, Reading, Rejected, Rejection, Span, Time};

const WAIT: Span = Span::from_secs(2);
/// Up to twice as many devices are remembered. Those longest silent go first.
const DEVICES_A_GENERATION: usize = 250_000;
/// Beyond this many, the oldest halves stop waiting.
const MAX_WAITING: usize = 100_000;

#[derive(Clone, Copy, Default)]
struct Known {
    lat: Option<f64>,
    lon: Option<f64>,
    /// The half that waits, and when it came.
    waiting: Option<(Axis, Time)>,
    /// It also sends whole positions, which its halves only repeat.
    sends_whole: bool,
}

impl Known {
    fn of(&mut self, axis: Axis) -> &mut Option<f64> {
        match axis {
            Axis::Lat => &mut self.lat,
            Axis::Lon => &mut self.lon,
        }
    }

    fn emit(&self, device: &str, time: Time, each: Each) {
        let pair = self.lat.zip(self.lon).ok_or(Rejection::NotAPosition);
        each(
            match pair.and_then(|(lat, lon)| coordinate::position(lat, lon)) {
                Ok(position) => {
                    let accuracy = Metres(0.0);
                    let reading = Reading {
                        time,
                        position,
                        accuracy,
                    };
                    Ok(Fix { device, reading })
                }
                Err(cause) => Err(Rejected {
                    cause,
                    sign_of_life: Some(device),
                }),
            },
        );
    }
}

#[derive(Default)]
pub(super) struct Halves {
    recent: HashMap<CompactString, Known>,
    older: HashMap<CompactString, Known>,
    /// In the order of their arrival. Some have been joined since.
    waiting: VecDeque<(Time, CompactString)>,
}

impl Halves {
    fn known(&mut self, device: &str) -> &mut Known {
        if self.recent.len() >= DEVICES_A_GENERATION && !self.recent.contains_key(device) {
            self.older = std::mem::take(&mut self.recent);
        }
        let entry = self.recent.entry(device.into());
        entry.or_insert_with(|| self.older.remove(device).unwrap_or_default())
    }

    pub fn add(&mut self, device: &str, axis: Axis, degrees: f64, arrival: Time, each: Each) {
        let known = self.known(device);
        if known.sends_whole {
            return;
        }
        let waiting = known.waiting.take();
        if let Some((_, came)) = waiting.filter(|(other, _)| *other == axis) {
            known.emit(device, came, each);
        }
        *known.of(axis) = Some(degrees);
        if waiting.is_some_and(|(other, _)| other != axis) {
            return known.emit(device, arrival, each);
        }
        known.waiting = Some((axis, arrival));
        self.waiting.push_back((arrival, device.into()));
        if self.waiting.len() > MAX_WAITING {
            self.release_oldest(each);
        }
    }

    /// A retained half is no news, but is the last known one after a start.
    pub fn add_retained(&mut self, device: &str, axis: Axis, degrees: f64) {
        self.known(device).of(axis).get_or_insert(degrees);
    }

    pub fn note_whole(&mut self, device: &str) {
        *self.known(device) = Known {
            sends_whole: true,
            ..Known::default()
        };
    }

    pub fn next_deadline(&self) -> Option<Time> {
        self.waiting.front().map(|(came, _)| *came + WAIT)
    }

    /// Each fix bears the time at which its half came.
    pub fn release_due(&mut self, now: Time, each: Each) {
        while self.next_deadline().is_some_and(|deadline| deadline <= now) {
            self.release_oldest(each);
        }
    }

    fn release_oldest(&mut self, each: Each) {
        let Some((came, device)) = self.waiting.pop_front() else {
            return;
        };
        let known = self.known(&device);
        if known.waiting.take_if(|(_, since)| *since == came).is_some() {
            known.emit(&device, came, each);
        }
    }
}
