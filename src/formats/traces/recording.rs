//! Recorded input, held compactly and in the order of its arrival.

use hashbrown::HashTable;

use super::collector::Arrived;
use crate::model::{DeviceId, Fix, Reading, Time};

/// Every fix of some files, at 48 bytes each. Fixes that arrived at the same
/// time keep the order of the files.
#[derive(Debug, Default)]
pub struct Recording {
    entries: Vec<Entry>,
    /// Each with its arrival, and an index into `devices`.
    signs_of_life: Vec<(Time, u32)>,
    devices: Vec<DeviceId>,
    span: Option<(Time, Time)>,
}

#[derive(Debug)]
struct Entry {
    arrival: Time,
    reading: Reading,
    /// An index into `devices`.
    device: u32,
    /// The order in the files. Sorting by it too makes a sort in place stable,
    /// where a stable sort would need half as much memory again.
    sequence: u32,
}

impl Recording {
    /// Each fix with its arrival, which comes from `tst` in a capture and is
    /// the fix's own time in a trace.
    pub fn iter(&self) -> impl Iterator<Item = (Time, Fix<'_>)> {
        self.entries.iter().map(|entry| {
            let fix = Fix {
                device: self.devices[entry.device as usize].as_str(),
                reading: entry.reading,
            };
            (entry.arrival, fix)
        })
    }

    /// The devices of captured messages that held no usable position, each with
    /// the message's arrival.
    pub fn signs_of_life(&self) -> impl Iterator<Item = (Time, &str)> {
        let signs = self.signs_of_life.iter();
        signs.map(|(arrival, device)| (*arrival, self.devices[*device as usize].as_str()))
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// The first and the last arrival. A capture's rejected messages count,
    /// because they move the clock.
    pub fn span(&self) -> Option<(Time, Time)> {
        self.span
    }
}

/// Builds a [`Recording`] from arrivals in any order.
#[derive(Default)]
pub struct Recorder {
    recording: Recording,
    /// Indices into `recording.devices`, hashed by the ids there.
    device_indices: HashTable<u32>,
    hasher: ahash::RandomState,
}

impl Recorder {
    pub fn add(&mut self, arrival: Time, arrived: Arrived) {
        let (first, last) = self.recording.span.unwrap_or((arrival, arrival));
        self.recording.span = Some((first.min(arrival), last.max(arrival)));
        match arrived {
            Arrived::Fix(fix) => self.add_fix(arrival, fix),
            Arrived::SignOfLife(device) => {
                let device = self.device_index(device);
                self.recording.signs_of_life.push((arrival, device));
            }
            Arrived::Message => {}
        }
    }

    fn add_fix(&mut self, arrival: Time, fix: Fix) {
        let entry = Entry {
            arrival,
            reading: fix.reading,
            device: self.device_index(fix.device),
            sequence: self.recording.entries.len() as u32,
        };
        self.recording.entries.push(entry);
    }

    /// Adds the device if it is new.
    fn device_index(&mut self, device: &str) -> u32 {
        let devices = &mut self.recording.devices;
        let hash = self.hasher.hash_one(device);
        let is_device = |index: &u32| devices[*index as usize].as_str() == device;
        if let Some(index) = self.device_indices.find(hash, is_device) {
            return *index;
        }
        let index = devices.len() as u32;
        devices.push(device.into());
        let rehash = |index: &u32| self.hasher.hash_one(devices[*index as usize].as_str());
        self.device_indices.insert_unique(hash, index, rehash);
        index
    }

    pub fn finish(mut self) -> Recording {
        let entries = &mut self.recording.entries;
        entries.sort_unstable_by_key(|entry| (entry.arrival, entry.sequence));
        self.recording.signs_of_life.sort_unstable();
        self.recording
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_recording_is_stably_sorted_and_spans_its_rejected_messages() {
        let mut rng = fastrand::Rng::with_seed(5);
        let mut added: Vec<_> = (0..500)
            .map(|at| (Time::from_secs(rng.i64(1..9)), format!("d{}", at % 70)))
            .collect();
        let mut recorder = Recorder::default();
        for (arrival, device) in &added {
            let reading = Reading::default();
            recorder.add(*arrival, Arrived::Fix(Fix { device, reading }));
        }
        recorder.add(Time::from_secs(20), Arrived::Message);
        let recording = recorder.finish();

        added.sort_by_key(|(arrival, _)| *arrival);
        let recorded: Vec<_> = recording
            .iter()
            .map(|(arrival, fix)| (arrival, fix.device.to_owned()))
            .collect();
        assert_eq!(recorded, added);
        assert_eq!(
            recording.span(),
            Some((Time::from_secs(1), Time::from_secs(20)))
        );
    }
}
