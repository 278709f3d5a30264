//! POIs and fences that come, change and go.

use std::sync::Arc;

use ahash::AHashSet;

use super::Tracker;
use super::counts::Counts;
use super::devices::DeviceKey;
use super::presence::{Moment, is_clear_of};
use super::records::Record;
use super::sites::{Nearby, Site, SiteKey};
use super::tree::SiteTree;
use crate::engine::Poi;
use crate::model::{Fence, Grid, PoiId, Reading, Reason, SlotName, Span, Time};

#[derive(Clone, Debug)]
pub enum PoiChange {
    Set(Arc<Poi>, Arc<Fence>),
    Remove(PoiId),
}

/// What became of a POI's counts when its grid or its slots changed.
#[derive(Clone, Debug, PartialEq)]
pub struct Regridded {
    pub poi: PoiId,
    pub kept: usize,
    pub lost: usize,
}

impl Tracker {
    /// Applies all the changes at once, and judges the devices near them again.
    pub fn apply(&mut self, changes: &[PoiChange], now: Time) -> Vec<Regridded> {
        self.clock.advance(now);
        self.events.raisers.take_if(|_| !changes.is_empty());
        let (mut changed, mut removed) = (Vec::new(), AHashSet::new());
        let mut regridded = Vec::new();
        let (mut extents_changed, mut rules_changed) = (false, false);
        for change in changes {
            match change {
                PoiChange::Remove(id) => removed.extend(self.sites.key_of(id).map(|key| key.0)),
                PoiChange::Set(poi, fence) => {
                    let is_new = self.sites.key_of(&poi.id).is_none();
                    let key = self.sites.find_or_add(&poi.id);
                    let extent = self.sites[key].extent();
                    let layout = poi
                        .learner()
                        .map(|learner| (learner.grid, learner.schedule.layers()));
                    regridded.extend(self.reshape_counts(key, layout));
                    let site = &mut self.sites[key];
                    site.wait = if is_new { poi.rules.reorder } else { site.wait };
                    rules_changed |= site.is_blank()
                        || site.rules != poi.rules
                        || site.learner.as_ref() != poi.learner();
                    site.set(poi, fence);
                    extents_changed |=
                        site.extent() != extent || site.counts.is_some() && rules_changed;
                    removed.remove(&key.0);
                    changed.push(key);
                }
            }
        }
        changed.retain(|key| !removed.contains(&key.0));
        self.remove_sites(&removed);
        if extents_changed || !removed.is_empty() {
            self.sites.rebuild_tree();
        }
        if rules_changed || !removed.is_empty() {
            self.adopt_rules();
        }
        changed.iter().for_each(|key| self.record_site(*key));
        self.judge_again(&changed);
        regridded
    }

    pub(super) fn reshape_counts(
        &mut self,
        key: SiteKey,
        layout: Option<(Grid, &[SlotName])>,
    ) -> Option<Regridded> {
        let site = &mut self.sites[key];
        site.counts
            .iter_mut()
            .for_each(|counts| counts.catch_up(&mut self.pairs));
        let (old, (grid, layers)) = match (site.counts.take(), layout) {
            (Some(old), Some(layout)) => (old, layout),
            (old, layout) => {
                let lost = old.map_or(0, |counts| counts.len());
                self.pairs.used -= lost;
                site.counts = layout.map(|(grid, layers)| Counts::new(grid, layers));
                return (lost > 0).then(|| Regridded {
                    poi: site.id.clone(),
                    kept: 0,
                    lost,
                });
            }
        };
        if old.grid == grid && old.layer_names().eq(layers) {
            site.counts = Some(old);
            return None;
        }
        let before = old.len();
        let (counts, lost) = old.reshaped(grid, layers, &mut self.pairs);
        site.counts = Some(counts);
        (before > 0).then(|| Regridded {
            poi: site.id.clone(),
            kept: before - lost,
            lost,
        })
    }

    fn remove_sites(&mut self, removed: &AHashSet<u32>) {
        if removed.is_empty() {
            return;
        }
        let now = self.clock.now;
        for key in self.devices.keys() {
            let device = self.devices.get(key);
            let lingers = device
                .extras
                .iter()
                .flat_map(|extras| &extras.lingers)
                .map(|linger| linger.0);
            if device
                .visits
                .iter()
                .map(|visit| visit.site)
                .chain(lingers)
                .any(|site| removed.contains(&site.0))
            {
                let (device, mut judge) = self.judge(key);
                let moment = Moment {
                    reading: at(now, device.last),
                    reason: Reason::FenceRemoved,
                };
                judge.end_visits(device, moment, |site, _| removed.contains(&site.0));
                device.extras.iter_mut().for_each(|extras| {
                    extras
                        .lingers
                        .retain(|linger| !removed.contains(&linger.0.0))
                });
            }
        }
        let mut keys: Vec<SiteKey> = removed.iter().copied().map(SiteKey).collect();
        keys.sort_unstable();
        for key in keys {
            self.drop_site(key);
            self.journal.write(&Record::Site(key, None));
        }
    }

    pub(super) fn drop_site(&mut self, key: SiteKey) {
        self.reshape_counts(key, None);
        self.sites.remove(key);
    }

    /// Brings up to date all that follows from the POIs' rules.
    fn adopt_rules(&mut self) {
        let sites = || self.sites.iter().map(|(_, site)| site);
        self.crossings = sites().any(|site| site.rules.cross);
        self.shortest_timeout = sites().filter_map(|site| site.rules.timeout.0).min();
        let shortest_window = sites()
            .filter_map(|site| Some(site.learner.as_ref()?.learning.window))
            .min();
        self.expire_every =
            shortest_window.map_or(Span::from_hours(1), |window| window.times(1.0 / 64.0));
        let mut waits: Vec<Span> = sites()
            .map(|site| site.rules.reorder)
            .filter(|wait| *wait > Span::ZERO)
            .collect();
        waits.sort_unstable();
        waits.dedup();
        self.waits = waits;
        let waits_changed = sites().any(|site| site.wait != site.rules.reorder);
        self.rebuild_deadlines();
        if waits_changed {
            self.release_due(Time::MAX);
            self.sites
                .places()
                .iter_mut()
                .for_each(|site| site.wait = site.rules.reorder);
        }
    }

    fn judge_again(&mut self, changed: &[SiteKey]) {
        if changed.is_empty() {
            return;
        }
        let fences = SiteTree::new(
            changed
                .iter()
                .map(|key| (*key, self.sites[*key].shape.bounds().collect())),
        );
        let mut is_changed = vec![false; self.sites.places().len()];
        changed
            .iter()
            .for_each(|key| is_changed[key.0 as usize] = true);
        let mut nearby = Nearby::new();
        for key in self.devices.keys() {
            let device = self.devices.get(key);
            fences.at(device.last.position, &mut nearby);
            let visiting = device
                .visits
                .iter()
                .any(|visit| is_changed[visit.site.0 as usize]);
            if visiting || !nearby.is_empty() || !device.queues().is_empty() {
                self.judge_device_again(key, &fences, &is_changed);
            }
        }
    }

    fn judge_device_again(&mut self, key: DeviceKey, fences: &SiteTree, is_changed: &[bool]) {
        let (now, listened) = (self.clock.now, self.clock.listened());
        let waits: Vec<Span> = std::iter::once(Span::ZERO)
            .chain(self.waits.iter().copied())
            .collect();
        let (device, mut judge) = self.judge(key);
        let mut arrivals = Vec::new();
        let mut nearby = Nearby::new();
        for wait in waits {
            let last = device.last_judged(wait);
            let moment = Moment {
                reading: at(now, last),
                reason: Reason::FenceChanged,
            };
            judge.end_visits(device, moment, |key, site| {
                is_changed[key.0 as usize]
                    && site.wait == wait
                    && !site.contains(last.position)
                    && is_clear_of(site, &last)
            });
            // A device that would time out at once has most likely left.
            let recent = |site: &Site| {
                site.rules
                    .timeout
                    .0
                    .is_none_or(|timeout| device.heard + timeout > listened)
            };
            // Where newer fixes are held, they will say where it is.
            if last.time > Time::MIN && last.time == device.last.time && !device.timed_out {
                fences.at(last.position, &mut nearby);
                let inside = judge.containing(last.position, &nearby, |site| {
                    site.wait == wait && recent(site)
                });
                arrivals.extend(inside.into_iter().map(|site| (site, moment)));
            }
        }
        for (site, moment) in arrivals {
            judge.arrive(device, site, moment);
        }
        self.watch(key);
    }
}

/// A last fix as it stands now. A tracker's clock may run a little ahead of the daemon's.
fn at(now: Time, last: Reading) -> Reading {
    Reading {
        time: now.max(last.time),
        ..last
    }
}
