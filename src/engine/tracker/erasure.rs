//! Erasing a device: at once from the devices, and then a slice at a time from
//! the counts.

use std::task::Poll;

use super::Tracker;
use super::changes::as_of;
use super::events::Moment;
use super::keys::PoiKey;
use super::records::Record;
use super::slice::Slice;
use crate::engine::user::User;
use crate::model::{Reason, Time};

/// One sweep through a table is much quicker than a walk.
const PAIRS_A_STEP: usize = 16;

/// A pass over every POI's counts. The tracker may take fixes between its steps.
pub struct Erasure {
    user: User,
    next_poi: u32,
}

impl Tracker {
    /// Ends the device's visits and forgets it. Take the events and the notes before
    /// the next fix. The counts and the log outlast a device, so it need not be known.
    pub fn erase(&mut self, id: &str, now: Time) -> Erasure {
        self.clock.advance(now);
        if let Some(key) = self.devices.find(id) {
            let now = self.clock.now;
            let mut judge = self.judge(key);
            let moment = Moment {
                reading: as_of(now, judge.device.last),
                reason: Reason::Erased,
            };
            judge.end_visits(moment, |_, _| true);
            self.forget(key);
        }
        let user = User::of(id);
        self.events.notes.erased.push(user);
        Erasure { user, next_poi: 0 }
    }

    /// Takes a user out of one POI's counts. Returns how many pairs were looked at.
    pub(super) fn uncount(&mut self, key: PoiKey, user: User) -> usize {
        let Some(poi) = self.pois.slot_mut(key) else {
            return 0;
        };
        let mut gone = 0;
        let mut left = 0;
        if let Some(counts) = poi.counts() {
            gone += counts.remove_user(user, &mut self.pairs);
            left += counts.len();
        }
        if let Some(site) = poi.site() {
            gone += site.remove_user(user, &mut self.pairs);
            left += site.len();
        }
        if gone > 0 {
            self.has_news = true;
            self.journal.write(&Record::Uncounted(key, user));
        }
        gone + left
    }
}

impl Erasure {
    pub fn advance(&mut self, tracker: &mut Tracker) -> Poll<()> {
        let mut slice = Slice::new();
        while (self.next_poi as usize) < tracker.pois.slots().len() {
            if !slice.take_step() {
                return Poll::Pending;
            }
            let pairs = tracker.uncount(PoiKey(self.next_poi), self.user);
            slice.take_steps(pairs / PAIRS_A_STEP);
            self.next_poi += 1;
        }
        Poll::Ready(())
    }
}
