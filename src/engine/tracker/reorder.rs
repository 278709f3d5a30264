//! Holding fixes for `reorder`, so that they are judged in time order.
//!
//! A device has one queue for each different `reorder` among the POIs, and only while it holds fixes.

use std::cmp::Reverse;

use serde::{Deserialize, Serialize};

use super::Tracker;
use super::devices::DeviceKey;
use super::sites::Nearby;
use crate::model::{Reading, Span, Time};

/// Past either bound, the oldest of the device's fixes is judged early.
const MOST_HELD_BY_A_DEVICE: usize = 10_000;
const MOST_HELD: usize = 2_000_000;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Queue {
    pub wait: Span,
    /// The last fix released.
    pub last: Reading,
    /// In time order, each with when it is due, on the clock that stops.
    pub held: Vec<(Reading, Time)>,
}

impl Tracker {
    /// `before` is the device's newest fix until this one.
    pub(super) fn hold(&mut self, key: DeviceKey, before: &Reading, reading: &Reading, wait: Span) {
        let queues = &mut self
            .devices
            .change(key)
            .extras
            .get_or_insert_default()
            .queues;
        let known = queues.iter().position(|queue| queue.wait == wait);
        if reading.time <= known.map_or(before.time, |place| queues[place].last.time) {
            return;
        }
        let queue = match known {
            Some(place) => &mut queues[place],
            None => queues.push_mut(Queue {
                wait,
                last: *before,
                held: Vec::new(),
            }),
        };
        // Of fixes with one time, the first counts.
        let Err(place) = queue
            .held
            .binary_search_by_key(&reading.time, |(held, _)| held.time)
        else {
            return;
        };
        let due = self.clock.listened() + wait;
        queue.held.insert(place, (*reading, due));
        if queue.held.len() > MOST_HELD_BY_A_DEVICE || self.releases.len() >= MOST_HELD {
            self.released_early += 1;
            let count = if self.releases.len() >= MOST_HELD {
                queue.held.len()
            } else {
                1
            };
            self.release(key, wait, count);
        }
        if self.releases.len() < MOST_HELD {
            self.releases.push(Reverse((due, key)));
        }
    }

    /// Releases every fix that is due by `until`, and with it those that were taken before it.
    pub(super) fn release_due(&mut self, until: Time) {
        while let Some(&Reverse((due, key))) = self.releases.peek().filter(|next| next.0.0 <= until)
        {
            self.releases.pop();
            let ready = |queue: &Queue| {
                Some((
                    queue.wait,
                    queue.held.iter().rposition(|held| held.1 <= due)? + 1,
                ))
            };
            while let Some((wait, count)) = self.devices.get(key).queues().iter().find_map(ready) {
                self.release(key, wait, count);
            }
        }
    }

    fn release(&mut self, key: DeviceKey, wait: Span, count: usize) {
        let (device, mut judge) = self.judge(key);
        let Some(extras) = &mut device.extras else {
            return;
        };
        let Some(place) = extras.queues.iter().position(|queue| queue.wait == wait) else {
            return;
        };
        let mut queue = extras.queues.remove(place);
        let mut nearby = Nearby::new();
        for (reading, _) in queue.held.drain(..count) {
            judge.sites.tree.at(reading.position, &mut nearby);
            judge.moved(device, &queue.last, &reading, &nearby, wait);
            queue.last = reading;
        }
        if !queue.held.is_empty() {
            device.extras.get_or_insert_default().queues.push(queue);
        }
        device.drop_empty_extras();
        self.watch(key);
    }
}
