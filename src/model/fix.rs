//! A position report.

use std::ops::{Range, RangeInclusive};

use serde::{Deserialize, Serialize};

use super::{Metres, Position, Rejection, Time};

/// A position with its time and accuracy, but without a device.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Reading {
    pub time: Time,
    pub position: Position,
    /// Zero where the tracker gave none. Never negative or NaN.
    pub accuracy: Metres,
}

/// A device's reading. The id is borrowed, so that a known device costs no
/// allocation.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Fix<'a> {
    pub device: &'a str,
    pub reading: Reading,
}

/// Fixes gathered from several messages. Once it has grown, using it again
/// allocates nothing.
#[derive(Debug, Default)]
pub struct FixBatch {
    /// All the device ids, end to end.
    ids: String,
    /// Each reading, with the place of its device's id in `ids`.
    readings: Vec<(Range<usize>, Reading)>,
    /// The places in `ids` of devices whose messages held no usable position.
    signs_of_life: Vec<Range<usize>>,
    /// The first and the last time of arrival that stands in for a fix's own.
    stamps: Option<RangeInclusive<Time>>,
}

impl FixBatch {
    pub fn push(&mut self, fix: Fix) {
        let start = self.ids.len();
        self.ids.push_str(fix.device);
        self.readings.push((start..self.ids.len(), fix.reading));
    }

    pub fn iter(&self) -> impl Iterator<Item = Fix<'_>> {
        self.readings.iter().map(|(id, reading)| Fix {
            device: &self.ids[id.clone()],
            reading: *reading,
        })
    }

    pub fn device_of(&self, fix: usize) -> Option<&str> {
        let (id, _) = self.readings.get(fix)?;
        Some(&self.ids[id.clone()])
    }

    pub fn push_sign_of_life(&mut self, device: &str) {
        let start = self.ids.len();
        self.ids.push_str(device);
        self.signs_of_life.push(start..self.ids.len());
    }

    pub fn signs_of_life(&self) -> impl Iterator<Item = &str> {
        self.signs_of_life.iter().map(|id| &self.ids[id.clone()])
    }

    /// A fix that came without a time was given this one.
    pub fn note_stamp(&mut self, time: Time) {
        let (first, last) = self
            .stamps
            .take()
            .map_or((time, time), RangeInclusive::into_inner);
        self.stamps = Some(first.min(time)..=last.max(time));
    }

    pub fn stamps(&self) -> Option<RangeInclusive<Time>> {
        self.stamps.clone()
    }

    pub fn clear(&mut self) {
        self.stamps = None;
        self.ids.clear();
        self.readings.clear();
        self.signs_of_life.clear();
    }
}

/// A message, or one of its fixes, that was refused.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Rejected<'a> {
    pub cause: Rejection,
    /// The device that it shows to be alive, where it names one.
    pub sign_of_life: Option<&'a str>,
}

impl From<Rejection> for Rejected<'_> {
    fn from(cause: Rejection) -> Self {
        Self {
            cause,
            sign_of_life: None,
        }
    }
}
