//! Holding fixes for `reorder`, so that they are judged in time order.
//!
//! A device has one queue for each different `reorder` among the POIs, and only
//! while it holds fixes.

use std::cmp::Reverse;

use super::Tracker;
use super::device::{HeldFix, ReorderQueue};
use super::keys::{DeviceKey, Nearby};
use crate::model::{Reading, Span, Time};

// Past either bound, the oldest of the device's fixes is judged early.
const MOST_HELD_BY_A_DEVICE: usize = 10_000;
const MOST_HELD: usize = 2_000_000;

impl Tracker {
    /// Holds a fix, unless it is too late even for this `reorder`, and says
    /// whether it did. `before` is the device's newest fix until this one.
    pub(super) fn hold(
        &mut self,
        key: DeviceKey,
        before: &Reading,
        reading: &Reading,
        reorder: Span,
    ) -> bool {
        let queues = &mut self
            .devices
            .change(key)
            .extras
            .get_or_insert_default()
            .queues;
        let known = queues.iter().position(|queue| queue.reorder == reorder);
        let last_judged = known.map_or(before.time, |place| queues[place].last.time);
        if reading.time <= last_judged {
            return false;
        }
        let queue = match known {
            Some(place) => &mut queues[place],
            None => queues.push_mut(ReorderQueue {
                reorder,
                last: *before,
                held: Vec::new(),
            }),
        };
        // Of fixes with one time, the first counts.
        let Err(place) = queue
            .held
            .binary_search_by_key(&reading.time, |held| held.reading.time)
        else {
            return false;
        };
        let due = self.clock.listened() + reorder;
        queue.held.insert(
            place,
            HeldFix {
                reading: *reading,
                due,
            },
        );

        let held = queue.held.len();
        if self.releases.len() >= MOST_HELD {
            self.released_early += 1;
            self.release(key, reorder, held);
            return true;
        }
        if held > MOST_HELD_BY_A_DEVICE {
            self.released_early += 1;
            self.release(key, reorder, 1);
        }
        self.releases.push(Reverse((due, key)));
        true
    }

    /// Releases the first fix that is due by `until`, with those that were taken
    /// before it. Says whether there was one.
    pub(super) fn release_next(&mut self, until: Time) -> bool {
        let Some((due, key)) = super::pop_due(&mut self.releases, until) else {
            return false;
        };
        let ready = |queue: &ReorderQueue| {
            let last = queue.held.iter().rposition(|held| held.due <= due)?;
            Some((queue.reorder, last + 1))
        };
        while let Some((reorder, count)) = self.devices.get(key).queues().iter().find_map(ready) {
            self.release(key, reorder, count);
        }
        true
    }

    /// Judges the `count` oldest fixes of one queue.
    fn release(&mut self, key: DeviceKey, reorder: Span, count: usize) {
        let Some(extras) = &mut self.devices.change(key).extras else {
            return;
        };
        let Some(place) = extras
            .queues
            .iter()
            .position(|queue| queue.reorder == reorder)
        else {
            return;
        };
        let mut queue = extras.queues.remove(place);
        let mut nearby = Nearby::new();
        for HeldFix { reading, .. } in queue.held.drain(..count) {
            self.pois.tree.at(reading.position, &mut nearby);
            self.judge(key)
                .moved(&queue.last, &reading, &nearby, reorder);
            self.follow_at_sites(key, &queue.last, &reading, &nearby, reorder);
            queue.last = reading;
        }
        let device = self.devices.get_mut(key);
        if !queue.held.is_empty() {
            device.extras.get_or_insert_default().queues.push(queue);
        }
        device.drop_empty_extras();
        self.watch(key);
    }
}
