//! The way of a fix through a tracker.

use std::ops::RangeInclusive;

use smallvec::SmallVec;

use super::Tracker;
use super::counting::Arrival;
use super::device::Lingers;
use super::keys::{DeviceKey, Nearby, PoiKey};
use super::prefetch::prefetch;
use crate::model::{Fix, Rejection, Span, Time};

const FIXES_AT_ONCE: usize = 32;

impl Tracker {
    pub fn handle_fix(&mut self, fix: Fix, now: Time) -> Result<(), Rejection> {
        let admitted = self.filter.admit(fix.reading, now);
        let reading = admitted.inspect_err(|_| self.handle_sign_of_life(fix.device, now))?;
        let fix = Fix { reading, ..fix };
        let mut nearby = Nearby::new();
        self.pois.tree.at(fix.reading.position, &mut nearby);
        self.handle_located(fix, None, &nearby, false, now)
    }

    /// Like [`Tracker::handle_fix`] on each in turn, for fixes that have already passed
    /// `Filter::admit`. Neither a wait nor another node's clock can then reject them.
    /// Those with a time among `stamps` have that of their arrival, and are never late.
    ///
    /// It is faster, because each step is taken for many fixes before the next,
    /// and prefetches what the next one needs.
    pub fn handle_fixes<'a>(
        &mut self,
        mut fixes: impl Iterator<Item = Fix<'a>>,
        stamps: Option<RangeInclusive<Time>>,
        now: Time,
        mut each: impl FnMut(Result<(), Rejection>),
    ) {
        let mut nearby: [Nearby; FIXES_AT_ONCE] = Default::default();
        let mut chunk = SmallVec::<[Fix; FIXES_AT_ONCE]>::new();
        loop {
            chunk.extend(fixes.by_ref().take(FIXES_AT_ONCE));
            if chunk.is_empty() {
                return;
            }
            let ids = chunk.iter().map(|fix| fix.device);
            let keys: SmallVec<[_; FIXES_AT_ONCE]> = self.devices.find_all(ids);
            let positions = chunk.iter().map(|fix| fix.reading.position);
            self.pois.tree.at_each(positions, &mut nearby);
            for poi in nearby[..chunk.len()].iter().flatten() {
                prefetch(&self.pois[*poi]);
            }
            for poi in nearby[..chunk.len()].iter().flatten() {
                self.pois[*poi].prefetch_parts();
            }
            for (fix, nearby) in chunk.iter().zip(&nearby) {
                for poi in nearby {
                    self.pois[*poi].prefetch_contents(fix.reading.position);
                }
            }
            for ((fix, key), nearby) in chunk.drain(..).zip(keys).zip(&nearby) {
                let is_stamped = stamps
                    .as_ref()
                    .is_some_and(|stamps| stamps.contains(&fix.reading.time));
                each(self.handle_located(fix, key, nearby, is_stamped, now));
            }
        }
    }

    /// A message came from this device, but held no usable position. That keeps
    /// its visits from timing out, and does nothing for a device that is not known.
    pub fn handle_sign_of_life(&mut self, device: &str, now: Time) {
        if let Some(key) = self.devices.find(device) {
            self.clock.advance(now);
            self.devices.change(key).heard = self.clock.listened();
        }
    }

    fn find_or_add(&mut self, id: &str) -> Result<DeviceKey, Rejection> {
        let known = self.devices.len();
        let key = self.devices.find_or_add(id, self.capacity.devices)?;
        if self.devices.len() > known && self.events.notes.tells_presence {
            let events = &mut self.events;
            events.notes.presence_changed(&id.into(), events.last_seq);
            // Its presence must not be stored without it.
            events.raisers = None;
        }
        Ok(key)
    }

    /// Takes a fix whose POIs, and perhaps whose device, have been looked up.
    fn handle_located(
        &mut self,
        fix: Fix,
        key: Option<DeviceKey>,
        nearby: &[PoiKey],
        is_stamped: bool,
        now: Time,
    ) -> Result<(), Rejection> {
        let mut reading = fix.reading;
        let key = match key {
            Some(key) => key,
            None => self.find_or_add(fix.device)?,
        };
        self.clock.advance(now);
        let device = self.devices.change(key);
        device.heard = self.clock.listened();
        if is_stamped && reading.time <= device.last.time {
            reading.time = device.make_way_for(reading.time);
        }
        self.filter.check_speed(device, &reading)?;
        let before = device.last;
        let is_late = reading.time <= before.time;

        let mut lingers = match &mut device.extras {
            Some(extras) => std::mem::take(&mut extras.lingers),
            None => Lingers::new(),
        };
        let arrival = if is_late {
            Arrival::Late
        } else {
            Arrival::Live
        };
        self.count(&Fix { reading, ..fix }, arrival, nearby, &mut lingers);
        if !lingers.is_empty() {
            self.devices
                .get_mut(key)
                .extras
                .get_or_insert_default()
                .lingers = lingers;
        }

        if !is_late {
            self.devices.set_last_fix(key, reading);
            let mut judge = self.judge(key);
            judge.device.timed_out = false;
            judge.moved(&before, &reading, nearby, Span::ZERO);
            self.follow_at_sites(key, &before, &reading, nearby, Span::ZERO);
        }
        let mut is_held = false;
        for place in 0..self.pois.rules.distinct_reorders.len() {
            let reorder = self.pois.rules.distinct_reorders[place];
            is_held |= self.hold(key, &before, &reading, reorder);
        }
        self.late_fixes += u64::from(is_late && !is_held);
        self.devices.get_mut(key).drop_empty_extras();
        self.watch(key);
        Ok(())
    }
}
