//! Waking a silent device's visits when their timers fall due.

use std::cmp::Reverse;

use super::keys::DeviceKey;
use super::visit::Visit;
use super::{Deadlines, Tracker};
use crate::model::Time;

/// So many entries are never worth a purge.
const FEW_ALARMS: usize = 1024;

#[derive(Default)]
pub(super) struct Alarms {
    /// An entry is live while one of its device's timers has its time.
    pub entries: Deadlines,
    live_at_last_purge: usize,
}

impl Tracker {
    /// Makes sure that each of the device's timers has an entry that comes up no
    /// later than the timer falls due. An early entry is set again when it does.
    #[inline]
    pub(super) fn set_alarms(&mut self, key: DeviceKey) {
        for visit in &mut self.devices.get_mut(key).visits {
            if let Some(due) = visit.next_due(&self.pois[visit.poi])
                && let Some(timer) = visit.timer_mut()
                && timer.alarm.is_none_or(|alarm| due.listened < alarm)
            {
                timer.alarm = Some(due.listened);
                self.alarms.entries.push(Reverse((due.listened, key)));
            }
        }
        if self.alarms.entries.len() > 2 * self.alarms.live_at_last_purge + FEW_ALARMS {
            self.purge_alarms();
        }
    }

    /// Deals with the first entry that is due, and says whether there was one.
    pub(super) fn ring_next_alarm(&mut self) -> bool {
        let listened = self.clock.listened();
        let Some((time, key)) = super::pop_due(&mut self.alarms.entries, listened) else {
            return false;
        };
        if self.is_live(time, key) {
            self.unset_alarms(key, time);
            self.judge(key).follow_clock();
            self.set_alarms(key);
        }
        true
    }

    /// Notes that the device's entries up to `until` are gone.
    pub(super) fn unset_alarms(&mut self, key: DeviceKey, until: Time) {
        let visits = self.devices.get_mut(key).visits.iter_mut();
        for timer in visits.filter_map(Visit::timer_mut) {
            timer.alarm = timer.alarm.filter(|alarm| *alarm > until);
        }
    }

    fn is_live(&self, time: Time, key: DeviceKey) -> bool {
        let visits = self.devices.get(key).visits.iter();
        let mut timers = visits.filter_map(Visit::timer);
        timers.any(|timer| timer.alarm == Some(time))
    }

    /// Drops the entries of visits that have ended, which bounds their number.
    #[cold]
    fn purge_alarms(&mut self) {
        let mut entries = std::mem::take(&mut self.alarms.entries);
        entries.retain(|Reverse((time, key))| self.is_live(*time, *key));
        self.alarms = Alarms {
            live_at_last_purge: entries.len(),
            entries,
        };
    }
}
