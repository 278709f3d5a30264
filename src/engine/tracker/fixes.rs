//! The way of a fix through a tracker.

use smallvec::SmallVec;

use super::Tracker;
use super::counting::Origin;
use super::devices::DeviceKey;
use super::sites::{Nearby, SiteKey};
use crate::model::{Fix, Rejection, Span, Time};

const FIXES_AT_ONCE: usize = 32;

impl Tracker {
    pub fn handle_fix(&mut self, fix: Fix, now: Time) -> Result<(), Rejection> {
        let mut nearby = Nearby::new();
        self.sites.tree.at(fix.reading.position, &mut nearby);
        self.handle_located(fix, None, &nearby, now)
    }

    /// The same as [`Tracker::handle_fix`] on each in turn, and gives each result.
    ///
    /// It is faster because in a large fleet most of a fix's time is spent waiting for memory. Here each
    /// step is taken for many fixes before the next, so that the processor overlaps their waits.
    pub fn handle_fixes<'a>(
        &mut self,
        mut fixes: impl Iterator<Item = Fix<'a>>,
        now: Time,
        mut each: impl FnMut(Result<(), Rejection>),
    ) {
        let mut nearby: [Nearby; FIXES_AT_ONCE] = Default::default();
        let mut some = SmallVec::<[Fix; FIXES_AT_ONCE]>::new();
        loop {
            some.extend(fixes.by_ref().take(FIXES_AT_ONCE));
            if some.is_empty() {
                return;
            }
            let known: SmallVec<[_; FIXES_AT_ONCE]> =
                self.devices.find_all(some.iter().map(|fix| fix.device));
            self.sites
                .tree
                .at_each(some.iter().map(|fix| fix.reading.position), &mut nearby);
            nearby[..some.len()]
                .iter()
                .flatten()
                .for_each(|site| self.sites[*site].fetch());
            for (fix, nearby) in some.iter().zip(&nearby) {
                nearby
                    .iter()
                    .for_each(|site| self.sites[*site].fetch_more(fix.reading.position));
            }
            for ((fix, known), nearby) in some.drain(..).zip(known).zip(&nearby) {
                each(self.handle_located(fix, known, nearby, now));
            }
        }
    }

    fn handle_located(
        &mut self,
        fix: Fix,
        known: Option<DeviceKey>,
        nearby: &[SiteKey],
        now: Time,
    ) -> Result<(), Rejection> {
        let reading = self.filter.admit(fix.reading, now)?;
        let key = known.map_or_else(
            || self.devices.find_or_add(fix.device, self.capacity.devices),
            Ok,
        )?;
        self.clock.advance(now);
        let device = self.devices.change(key);
        self.filter.check_speed(device, &reading)?;
        let before = device.last;
        let late = reading.time <= before.time;
        device.heard = self.clock.listened();
        let mut lingers = device
            .extras
            .as_mut()
            .map(|extras| std::mem::take(&mut extras.lingers))
            .unwrap_or_default();

        self.count(
            &Fix { reading, ..fix },
            if late { Origin::Late } else { Origin::Live },
            nearby,
            &mut lingers,
        );
        let (device, mut judge) = self.judge(key);
        if !lingers.is_empty() {
            device.extras.get_or_insert_default().lingers = lingers;
        }
        if !late {
            (device.last, device.timed_out) = (reading, false);
            judge.moved(device, &before, &reading, nearby, Span::ZERO);
        }
        for lane in 0..self.waits.len() {
            self.hold(key, &before, &reading, self.waits[lane]);
        }
        self.devices.get_mut(key).drop_empty_extras();
        self.watch(key);
        Ok(())
    }
}
