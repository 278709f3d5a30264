//! The state machine. It does no I/O and reads no clock: a driver gives it fixes, the time and solved
//! jobs by `handle_*`, and takes fences, events and jobs to run by `poll_*`.
//!
//! [`Engine`] joins one [`Tracker`] to the [`Planner`]. A cluster runs the two halves apart.

mod bounds;
mod cell_index;
mod enter_stop;
mod fleet;
mod inquiry;
mod journal;
mod multiset;
mod note;
mod planner;
mod poi;
mod poi_set;
mod projection;
mod rest;
mod scorecard;
mod settings;
mod site;
mod snapshot;
#[cfg(test)]
mod tests;
mod tracker;
mod user;
mod virtual_time;

use std::collections::VecDeque;

pub use self::enter_stop::EnterStop;
pub use self::fleet::{DeviceGroup, Fleet};
pub use self::inquiry::{Area, DeviceQuery, DeviceReport, Findings, Inquiry, Occupant};
pub use self::journal::{Journaled, Unreadable};
pub use self::note::{Note, Presence};
pub use self::planner::{Job, Notice, Outcome, Planner, Request};
pub use self::poi::{Learner, Poi, PoiKind};
pub use self::poi_set::{MAX_POIS, PoiSet, Regrouping};
pub use self::rest::{Progress, Rest};
pub use self::scorecard::Scorecard;
pub use self::settings::{Capacity, EventRules, Filter, Learning, Purpose, within};
pub use self::site::blurred;
pub use self::snapshot::CountsSnapshot;
pub use self::tracker::{
    CountsScan, DeviceScan, Erasure, FencedPoi, Importer, PoiChange, Regridded, Tracker,
    TrackerStats, split_changes,
};
pub use self::user::User;
pub use self::virtual_time::VirtualTime;
use crate::model::{Event, Fix, Rejection, Time};

/// In the order in which it must be published: a fence comes before any event that names it.
#[derive(Clone, Debug)]
pub enum Output {
    Notice(Notice),
    Event(Event),
}

pub struct Engine {
    pub tracker: Tracker,
    pub planner: Planner,
    outputs: VecDeque<Output>,
}

impl Engine {
    pub fn new(filter: Filter, capacity: Capacity, now: Time) -> Self {
        Self {
            tracker: Tracker::new(filter, capacity, 0, now),
            planner: Planner::default(),
            outputs: VecDeque::new(),
        }
    }

    /// Replaces the POIs, and says what became of counts whose grid changed.
    pub fn set_pois(&mut self, pois: &PoiSet, now: Time) -> Vec<Regridded> {
        self.planner.set_pois(pois, now);
        self.pass_on(now)
    }

    pub fn handle_fix(&mut self, fix: Fix, now: Time) -> Result<(), Rejection> {
        self.tracker.handle_fix(fix, now)
    }

    /// Does whatever is due. It is cheap when nothing is.
    pub fn handle_tick(&mut self, now: Time) {
        self.tracker.handle_tick(now);
        if self.planner.next_deadline(self.tracker.has_news(), now) <= now {
            self.planner.handle_tick(now, self.tracker.news());
            self.pass_on(now);
        }
    }

    pub fn handle_outcomes(&mut self, outcomes: impl IntoIterator<Item = Outcome>, now: Time) {
        outcomes
            .into_iter()
            .for_each(|outcome| self.planner.handle_outcome(outcome, now));
        self.pass_on(now);
    }

    /// When [`Engine::handle_tick`] next has work. `Time::MAX` for never.
    pub fn next_deadline(&self, now: Time) -> Time {
        self.tracker
            .next_deadline()
            .min(self.planner.next_deadline(self.tracker.has_news(), now))
    }

    /// The most urgent learning that is due, on a copy of the counts.
    pub fn poll_job(&mut self, now: Time) -> Option<Job> {
        let request = self.planner.poll_request(now)?;
        let snapshots = request
            .pois()
            .map(|poi| CountsScan::for_learning(poi.clone(), now).finish(&mut self.tracker))
            .collect();
        Some(request.into_job(snapshots))
    }

    pub fn poll_output(&mut self) -> Option<Output> {
        self.outputs
            .pop_front()
            .or_else(|| self.tracker.poll_event().map(Output::Event))
    }

    fn pass_on(&mut self, now: Time) -> Vec<Regridded> {
        self.outputs
            .extend(std::iter::from_fn(|| self.tracker.poll_event()).map(Output::Event));
        self.outputs
            .extend(std::iter::from_fn(|| self.planner.poll_notice()).map(Output::Notice));
        self.tracker.apply(&self.planner.take_poi_changes(), now)
    }
}
