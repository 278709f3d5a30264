//! Recorded input, held compactly and in the order of its arrival.

use hashbrown::HashTable;

use crate::model::{DeviceId, Fix, Reading, Time};

/// Every fix of some files, at 48 bytes each. Fixes that arrived together keep the order of the files.
#[derive(Debug, Default)]
pub struct Recording {
    entries: Vec<Entry>,
    devices: Vec<DeviceId>,
    span: Option<(Time, Time)>,
}

#[derive(Debug)]
struct Entry {
    arrival: Time,
    reading: Reading,
    device: u32,
    /// Makes a sort in place stable. A stable sort would need half as much memory again.
    sequence: u32,
}

impl Recording {
    /// Each fix with its arrival: `tst` in a capture, and the fix's own time in a trace.
    pub fn iter(&self) -> impl Iterator<Item = (Time, Fix<'_>)> {
        self.entries.iter().map(|entry| {
            (
                entry.arrival,
                Fix {
                    device: self.devices[entry.device as usize].as_str(),
                    reading: entry.reading,
                },
            )
        })
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// The first and last arrival. A capture's rejected messages count, because they move the clock.
    pub fn span(&self) -> Option<(Time, Time)> {
        self.span
    }
}

#[derive(Default)]
pub struct Recorder {
    recording: Recording,
    /// Places in `recording.devices`.
    known: HashTable<u32>,
    hasher: ahash::RandomState,
}

impl Recorder {
    /// Notes an arrival, and its fix if it had one.
    pub fn add(&mut self, arrival: Time, fix: Option<Fix>) {
        let Recording {
            entries,
            devices,
            span,
        } = &mut self.recording;
        let (first, last) = span.unwrap_or((arrival, arrival));
        *span = Some((first.min(arrival), last.max(arrival)));
        let Some(Fix { device, reading }) = fix else {
            return;
        };
        let name = |place: &u32| devices[*place as usize].as_str();
        let hash = |name: &str| self.hasher.hash_one(name);
        let entry = self.known.entry(
            hash(device),
            |place| name(place) == device,
            |place| hash(name(place)),
        );
        let place = *entry.or_insert(devices.len() as u32).get();
        if place as usize == devices.len() {
            devices.push(device.into());
        }
        entries.push(Entry {
            arrival,
            reading,
            device: place,
            sequence: entries.len() as u32,
        });
    }

    pub fn finish(mut self) -> Recording {
        self.recording
            .entries
            .sort_unstable_by_key(|entry| (entry.arrival, entry.sequence));
        self.recording
    }
}
