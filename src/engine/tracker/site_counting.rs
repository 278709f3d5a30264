//! Adding a device's move to the counts of the sites around it.

use super::Tracker;
use super::keys::{DeviceKey, Nearby, PoiKey};
use super::records::Record;
use super::site::{Approach, Findings, Step, has_slept};
use super::tracked_poi::TrackedPoi;
use crate::engine::user::User;
use crate::model::{Fix, Reading, Span, Time};

/// A device's move from one fix to the next.
pub(super) struct Move<'a> {
    pub previous: &'a Reading,
    pub reading: &'a Reading,
    /// The POIs around `reading`.
    pub nearby: &'a [PoiKey],
}

/// Whose move it is.
#[derive(Clone, Copy)]
pub(super) enum Mover {
    /// A device that has just been judged for the POIs with this `reorder`.
    Live(DeviceKey, Span),
    /// A device of imported history, which proves nothing about today's fence.
    History,
}

impl Tracker {
    /// Call it once the fix has been judged for the POIs with this `reorder`.
    #[inline]
    pub(super) fn follow_at_sites(
        &mut self,
        key: DeviceKey,
        previous: &Reading,
        reading: &Reading,
        nearby: &[PoiKey],
        reorder: Span,
    ) {
        let approaches = self.devices.get(key).approaches();
        if !self.pois.rules.has_sites() && approaches.is_empty() {
            return;
        }
        let movement = Move {
            previous,
            reading,
            nearby,
        };
        let id = self.devices.get(key).id.as_str();
        let sites = self.sites_on_the_way(id, &movement, approaches);
        if sites.is_empty() {
            return;
        }
        let device = self.devices.get_mut(key);
        let user = User::of(device.id.as_str());
        let mut approaches = match &mut device.extras {
            Some(extras) => std::mem::take(&mut extras.approaches),
            None => Vec::new(),
        };
        let mover = Mover::Live(key, reorder);
        self.count_at_sites(sites, user, &movement, mover, &mut approaches);
        if !approaches.is_empty() {
            let extras = self.devices.get_mut(key).extras.get_or_insert_default();
            extras.approaches = approaches;
        }
    }

    /// Whether a fix is on the grid, and within the window, of any nearby site.
    pub(super) fn counts_at_a_site(&self, fix: &Fix, nearby: &[PoiKey]) -> bool {
        let reading = &fix.reading;
        let mut sites = nearby
            .iter()
            .map(|key| &self.pois[*key])
            .filter(|poi| poi.devices.admit(fix.device))
            .filter_map(|poi| poi.site_layout());
        sites.any(|(grid, window)| {
            self.clock.now - reading.time < window && grid.counting_cell(reading.position).is_some()
        })
    }

    pub(super) fn count_at_sites(
        &mut self,
        sites: Nearby,
        user: User,
        movement: &Move,
        mover: Mover,
        approaches: &mut Vec<Approach>,
    ) {
        for key in sites {
            let poi = &self.pois[key];
            if matches!(mover, Mover::Live(_, reorder) if reorder != poi.reorder) {
                continue;
            }
            let known = approaches.iter().position(|approach| approach.poi == key);
            let known = known.map(|place| approaches.swap_remove(place));
            let Some(step) = step_at(poi, user, movement, self.clock.listened()) else {
                continue;
            };
            let mut approach = known.unwrap_or_else(|| Approach::begin(key, &step));
            let findings = approach.advance(&step);
            let mut trials = None;
            if let Mover::Live(device, _) = mover {
                let visit = self.devices.get(device).visit_to(key);
                trials = approach.judge(&step, &findings, visit);
            }
            if approach.is_worth_keeping(&step) {
                approaches.reserve_exact(1);
                approaches.push(approach);
            }

            if let Some(trials) = trials
                && let Some(site) = self.pois[key].begin_site()
            {
                site.trials.add(&trials);
                self.has_news = true;
            }
            self.add_findings(key, user, findings, mover);
        }
    }

    /// The sites that the device is near, and those that it has just left.
    pub(super) fn sites_on_the_way(
        &self,
        device: &str,
        movement: &Move,
        approaches: &[Approach],
    ) -> Nearby {
        let mut sites = Nearby::new();
        // It may have stood at a site, in silence, and woken beyond its grid.
        let silence = movement.reading.time - movement.previous.time;
        if self
            .pois
            .rules
            .shortest_stop()
            .is_some_and(|stop| silence >= stop)
        {
            self.pois.tree.at(movement.previous.position, &mut sites);
            sites.retain(|key| {
                let rule = self.pois[*key].site_rule;
                rule.is_some_and(|rule| has_slept(movement.previous, movement.reading, rule))
            });
        }
        let nearby = movement.nearby.iter().copied();
        sites.extend(nearby.filter(|key| self.pois[*key].site_rule.is_some()));
        sites.extend(approaches.iter().map(|approach| approach.poi));
        sites.retain(|key| self.pois[*key].devices.admit(device));
        sites.sort_unstable();
        sites.dedup();
        sites
    }

    fn add_findings(&mut self, key: PoiKey, user: User, findings: Findings, mover: Mover) {
        let Some(site) = self.pois[key].begin_site() else {
            return;
        };
        if let Some(way_in) = findings.way_in {
            for pass in site.take_back_way_in(user, way_in) {
                self.journal.write(&Record::Pass(key, pass));
            }
        }
        let horizon = self.clock.now - site.window;
        if let Some(stop) = findings.stop.filter(|stop| stop.time > horizon) {
            if findings.is_new_stop && matches!(mover, Mover::Live(..)) {
                site.note_fresh(&stop);
            }
            if site.add_stop(stop.clone(), &mut self.pairs) {
                self.journal.write(&Record::Stop(key, stop));
            }
            self.has_news = true;
        }
        if let Some(pass) = findings.pass.filter(|pass| pass.time > horizon)
            && site.add_pass(pass.clone(), &mut self.pairs)
        {
            self.journal.write(&Record::Pass(key, pass));
        }
    }
}

/// `None` where the POI is no longer a site.
fn step_at<'a>(
    poi: &'a TrackedPoi,
    user: User,
    movement: &Move<'a>,
    listened: Time,
) -> Option<Step<'a>> {
    Some(Step {
        poi,
        grid: &poi.learner.as_ref()?.grid,
        rule: poi.site_rule?,
        user,
        previous: movement.previous,
        reading: movement.reading,
        listened,
    })
}
