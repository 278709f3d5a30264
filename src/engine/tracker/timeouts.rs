//! Ending the visits of devices that have fallen silent.

use std::cmp::Reverse;

use super::Tracker;
use super::events::Moment;
use super::keys::DeviceKey;
use crate::model::{Reading, Reason, Span, Time};

impl Tracker {
    /// Makes sure that the clock looks at the device's visits in time.
    #[inline]
    pub(super) fn watch(&mut self, key: DeviceKey) {
        if self.devices.get(key).has_timers() {
            self.set_alarms(key);
        }
        self.watch_for_silence(key);
    }

    /// Makes sure that a device with a visit has one entry among the timeouts.
    ///
    /// A fix does not move the entry, which would be costly. The entry is early
    /// on purpose, and is set again when it comes up.
    #[inline]
    fn watch_for_silence(&mut self, key: DeviceKey) {
        let device = self.devices.get_mut(key);
        if device.watched || device.visits.is_empty() {
            return;
        }
        if let Some(shortest) = self.pois.rules.shortest_timeout {
            device.watched = true;
            self.timeouts.push(Reverse((device.heard + shortest, key)));
        }
    }

    /// Sets every entry anew, for when a timeout has become shorter.
    pub(super) fn watch_all_visitors(&mut self) {
        for Reverse((_, key)) in self.timeouts.drain() {
            self.devices.get_mut(key).watched = false;
        }
        let visitors = self.pois.slots().iter().flat_map(|poi| poi.visitors());
        for key in visitors.collect::<Vec<_>>() {
            self.watch(key);
        }
    }

    /// Deals with the first entry that is due, and says whether there was one.
    pub(super) fn time_out_next(&mut self) -> bool {
        let listened = self.clock.listened();
        let Some((_, key)) = super::pop_due(&mut self.timeouts, listened) else {
            return false;
        };
        if self
            .next_timeout(key)
            .is_some_and(|deadline| deadline <= listened)
        {
            self.time_out(key);
        }
        let next_look = self.next_look(key);
        self.devices.get_mut(key).watched = next_look.is_some();
        if let Some(time) = next_look {
            self.timeouts.push(Reverse((time, key)));
        }
        true
    }

    /// The first time at which any visit of the device could time out. `None`
    /// where it has none that does.
    fn next_look(&self, key: DeviceKey) -> Option<Time> {
        self.next_timeout(key)?;
        let rules = &self.pois.rules;
        let listened = self.clock.listened();
        let heard = self.devices.get(key).heard;
        // It may yet enter another POI: by a new fix, or without one, when a held
        // fix is released or a fence changes.
        let after_a_new_fix = listened + rules.shortest_timeout?;
        let without_one = heard + rules.timeout_after(listened - heard)?;
        Some(after_a_new_fix.min(without_one))
    }

    fn time_out(&mut self, key: DeviceKey) {
        let clock = self.clock;
        let mut judge = self.judge(key);
        let heard = judge.device.heard;
        let moment = Moment {
            reading: Reading {
                time: clock.now,
                ..judge.device.last
            },
            reason: Reason::Timeout,
        };
        let has_passed = |timeout: Span| heard + timeout <= clock.listened();
        judge.end_visits(moment, |_, poi| poi.rules.timeout.0.is_some_and(has_passed));
        judge.device.timed_out = true;
    }

    /// When the first of the device's visits times out, on the listening clock.
    fn next_timeout(&self, key: DeviceKey) -> Option<Time> {
        let device = self.devices.get(key);
        let timeouts = device
            .visits
            .iter()
            .filter_map(|visit| self.pois[visit.poi].rules.timeout.0);
        Some(device.heard + timeouts.min()?)
    }
}
