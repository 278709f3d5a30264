//! A fleet's fixes, held compactly and sorted by device and time.

use super::stops::{Stop, find_stops};
use crate::model::StopRule;
use crate::model::{Fix, Metres, Position, Reading, Time, stable_hash};

/// Coordinates are kept to about a centimetre.
const UNITS_A_DEGREE: f64 = 1e7;

/// Every distinct fix, at 24 bytes each, however many devices there are.
pub struct History {
    entries: Vec<Entry>,
}

/// The order of the fields is the order of the history.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Entry {
    /// The hash of the device's id. Devices are only told apart, never named.
    device: u64,
    time: Time,
    lat: i32,
    lon: i32,
}

impl Entry {
    fn reading(&self) -> Reading {
        Reading {
            time: self.time,
            position: Position {
                lat: f64::from(self.lat) / UNITS_A_DEGREE,
                lon: f64::from(self.lon) / UNITS_A_DEGREE,
            },
            accuracy: Metres(0.0),
        }
    }
}

/// Builds a [`History`] from fixes in any order.
#[derive(Default)]
pub struct HistoryBuilder {
    entries: Vec<Entry>,
}

impl HistoryBuilder {
    pub fn add(&mut self, fix: Fix) {
        let Position { lat, lon } = fix.reading.position;
        self.entries.push(Entry {
            device: stable_hash(fix.device.as_bytes()),
            time: fix.reading.time,
            lat: (lat * UNITS_A_DEGREE).round() as i32,
            lon: (lon * UNITS_A_DEGREE).round() as i32,
        });
    }

    /// Keeps one fix for each device and instant. Which one that is does not
    /// depend on the order in which they were added.
    pub fn finish(self) -> History {
        let mut entries = self.entries;
        entries.sort_unstable();
        entries.dedup_by_key(|entry| (entry.device, entry.time));
        History { entries }
    }
}

impl History {
    pub fn fix_count(&self) -> usize {
        self.entries.len()
    }

    pub fn device_count(&self) -> usize {
        self.tracks().count()
    }

    pub fn positions(&self) -> impl ExactSizeIterator<Item = Position> + '_ {
        self.entries.iter().map(|entry| entry.reading().position)
    }

    /// The stops of all devices.
    pub fn stops(&self, rule: StopRule) -> Vec<Stop> {
        let mut stops = Vec::new();
        for track in self.tracks() {
            let readings = track.iter().map(Entry::reading);
            stops.extend(find_stops(track[0].device, readings, rule));
        }
        stops
    }

    /// Each device's fixes.
    fn tracks(&self) -> impl Iterator<Item = &[Entry]> {
        self.entries.chunk_by(|a, b| a.device == b.device)
    }
}
