//! Joins latitudes and longitudes that come on separate topics.
//!
//! A half waits briefly for the other, so that a new latitude is not judged with
//! an old longitude. Many sources send only the one that has changed, so after
//! that it is joined with the last known one.
//!
//! A lone half could put all later pairs out of step. So where it is in doubt which
//! two belong together, the next half decides: the two that came closer in time do,
//! or else those that came in the source's usual order.

use std::collections::{HashMap, VecDeque};

use compact_str::CompactString;

use super::message::Each;
use crate::formats::fields::coordinate::{self, Axis};
use crate::model::{Fix, Metres, Reading, Rejected, Rejection, Span, Time};

const WAIT: Span = Span::from_secs(2);
/// Halves that were sent together come within this time.
const TOGETHER: Span = Span::from_micros(100_000);
/// Up to twice as many devices are remembered. Those longest silent go first.
const DEVICES_A_GENERATION: usize = 250_000;
/// Beyond this many, the oldest halves stop waiting.
const MAX_WAITING: usize = 100_000;

#[derive(Clone, Copy)]
pub(super) struct Half {
    pub axis: Axis,
    pub degrees: f64,
    pub came: Time,
}

#[derive(Clone, Copy, Default)]
enum Waiting {
    #[default]
    Nothing,
    One(Half),
    /// They may not belong together.
    Two(Half, Half),
}

#[derive(Clone, Copy, Default)]
struct Known {
    lat: Option<f64>,
    lon: Option<f64>,
    waiting: Waiting,
    /// Which came first in the last pair that was sent together.
    leads: Option<Axis>,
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

    fn add(&mut self, device: &str, half: Half, leads: Option<Axis>, each: Each) {
        let leads = leads.or(self.leads);
        let may_lead = |half: Half| leads.is_none_or(|axis| axis == half.axis);
        let mut before = None;
        match std::mem::take(&mut self.waiting) {
            Waiting::Nothing => {}
            Waiting::One(first) if first.axis == half.axis => self.emit(device, &[first], each),
            Waiting::One(first) => before = Some(first),
            Waiting::Two(first, second) => {
                let earlier_gap = second.came - first.came;
                let later_gap = half.came - second.came;
                let is_clear = (earlier_gap - later_gap).max(later_gap - earlier_gap) > TOGETHER;
                let is_pair = if is_clear {
                    earlier_gap < later_gap
                } else {
                    may_lead(first)
                };
                if is_pair || second.axis == half.axis {
                    self.emit(device, &[first, second], each);
                } else {
                    self.emit(device, &[first], each);
                    before = Some(second);
                }
            }
        }
        match before {
            None => self.waiting = Waiting::One(half),
            Some(first) if may_lead(first) && half.came - first.came <= TOGETHER => {
                self.emit(device, &[first, half], each)
            }
            Some(first) => self.waiting = Waiting::Two(first, half),
        }
    }

    /// Ends the wait that began at `since`, unless another half has come.
    fn release(&mut self, device: &str, since: Time, each: Each) {
        match self.waiting {
            Waiting::One(last) if last.came == since => self.emit(device, &[last], each),
            Waiting::Two(first, last) if last.came == since => {
                self.emit(device, &[first, last], each)
            }
            _ => return,
        }
        self.waiting = Waiting::Nothing;
    }

    fn emit(&mut self, device: &str, halves: &[Half], each: Each) {
        let mut time = Time::MIN;
        for half in halves {
            *self.of(half.axis) = Some(half.degrees);
            time = half.came;
        }
        if let [first, second] = halves
            && second.came - first.came <= TOGETHER
        {
            self.leads = Some(first.axis);
        }
        let pair = self.lat.zip(self.lon).ok_or(Rejection::NotAPosition);
        let position = pair.and_then(|(lat, lon)| coordinate::position(lat, lon));
        if position == Err(Rejection::NullIsland) {
            // Neither zero may be joined with a later half.
            (self.lat, self.lon) = (None, None);
        }
        let fix = position.map(|position| {
            let accuracy = Metres(0.0);
            let reading = Reading {
                time,
                position,
                accuracy,
            };
            Fix { device, reading }
        });
        each(fix.map_err(|cause| Rejected {
            cause,
            sign_of_life: Some(device),
        }));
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

    /// `leads` is the coordinate that the format sends first, if that is known.
    pub fn add(&mut self, device: &str, half: Half, leads: Option<Axis>, each: Each) {
        let known = self.known(device);
        if known.sends_whole {
            return;
        }
        known.add(device, half, leads, each);
        if matches!(known.waiting, Waiting::Nothing) {
            return;
        }
        self.waiting.push_back((half.came, device.into()));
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

    pub fn forget(&mut self, is_erased: impl Fn(&str) -> bool) {
        self.recent.retain(|device, _| !is_erased(device));
        self.older.retain(|device, _| !is_erased(device));
        self.waiting.retain(|(_, device)| !is_erased(device));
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
        self.known(&device).release(&device, came, each);
    }
}
