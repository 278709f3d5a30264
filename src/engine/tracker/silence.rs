//! Devices that fall silent: their visits time out, and in the end they are forgotten.

use std::cmp::Reverse;

use super::Tracker;
use super::devices::{Device, DeviceKey};
use super::presence::Moment;
use super::records::Record;
use crate::model::{Reading, Reason, Span, Time};

/// The daemon's clock, and a second one that stands still whenever no fix could arrive.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Clock {
    pub now: Time,
    /// The total time spent down, disconnected or held back.
    pub deaf: Span,
    pub listening: bool,
}

impl Clock {
    pub fn advance(&mut self, now: Time) {
        if !self.listening {
            self.deaf = self.deaf + (now - self.now);
        }
        self.now = now;
    }

    pub fn listened(&self) -> Time {
        self.now - self.deaf
    }
}

impl Tracker {
    /// Makes sure that a device with a visit has one entry among the timeouts.
    ///
    /// A fix does not move the entry: it is early on purpose, and is set again when it comes up.
    pub(super) fn watch(&mut self, key: DeviceKey) {
        let device = self.devices.get_mut(key);
        if let Some(shortest) = self
            .shortest_timeout
            .filter(|_| !device.watched && !device.visits.is_empty())
        {
            device.watched = true;
            self.timeouts.push(Reverse((device.heard + shortest, key)));
        }
    }

    pub(super) fn time_out_visits(&mut self) {
        let listened = self.clock.listened();
        while let Some(&Reverse((_, key))) =
            self.timeouts.peek().filter(|next| next.0.0 <= listened)
        {
            self.timeouts.pop();
            let heard = self.devices.get(key).heard;
            if self
                .next_timeout(self.devices.get(key))
                .is_some_and(|deadline| deadline <= listened)
            {
                let now = self.clock.now;
                let (device, mut judge) = self.judge(key);
                let moment = Moment {
                    reading: Reading {
                        time: now,
                        ..device.last
                    },
                    reason: Reason::Timeout,
                };
                judge.end_visits(device, moment, |_, site| {
                    site.rules
                        .timeout
                        .0
                        .is_some_and(|span| heard + span <= listened)
                });
                device.timed_out = true;
            }
            // The device may yet enter a POI with a shorter timeout than those it is in.
            let next = self
                .next_timeout(self.devices.get(key))
                .zip(self.shortest_timeout);
            self.devices.get_mut(key).watched = next.is_some();
            self.timeouts.extend(
                next.map(|(deadline, shortest)| Reverse((deadline.min(listened + shortest), key))),
            );
        }
    }

    fn next_timeout(&self, device: &Device) -> Option<Time> {
        let timeouts = device
            .visits
            .iter()
            .filter_map(|visit| self.sites[visit.site].rules.timeout.0);
        timeouts.min().map(|timeout| device.heard + timeout)
    }

    pub(super) fn forget_idle_devices(&mut self) {
        let horizon = self.clock.listened() - self.capacity.forget_after;
        let (mut place, swept) = (0, self.sweep.devices);
        let any_went = self.devices.retain(|device| {
            let keep =
                device.heard > horizon || !device.visits.is_empty() || !device.queues().is_empty();
            if !keep {
                self.journal.write(&Record::Forgotten(device.id.clone()));
                self.sweep.devices -= usize::from(place < swept);
            }
            place += 1;
            keep
        });
        if any_went {
            self.events.raisers = None;
            self.rebuild_deadlines();
        }
    }

    pub(super) fn rebuild_deadlines(&mut self) {
        (self.timeouts, self.releases) = Default::default();
        for key in self.devices.keys() {
            self.devices.get_mut(key).watched = false;
            self.watch(key);
            let held = self
                .devices
                .get(key)
                .queues()
                .iter()
                .flat_map(|queue| &queue.held);
            self.releases
                .extend(held.map(|(_, due)| Reverse((*due, key))));
        }
    }
}
