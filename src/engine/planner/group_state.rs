//! A group's plans, and when its next round is due.

use std::sync::Arc;

use super::job::Request;
use super::plan::{LayerPlan, Plan};
use crate::engine::poi_set::Group;
use crate::model::{Span, Time};

pub(super) struct GroupState {
    pub group: Arc<Group>,
    /// One for each member.
    pub plans: Vec<Plan>,
    /// The layer whose hours it was when the fences were last put into force.
    pub layer: usize,
    /// How much has happened since the last round. Zero where nothing calls for
    /// another.
    pub news: u32,
    last_round: Option<Time>,
    /// The number of completed rounds.
    pub rounds: u32,
    /// A request is out, and its outcome has not come back.
    pub running: bool,
    /// The next round solves however little has changed, because the settings
    /// are new or changes to the counts may have been missed.
    pub must_solve: bool,
}

/// What a round did to a group's plans.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct RoundChanges {
    /// A learned fence has other cells, or a slot's came into use or left it.
    pub fences: bool,
    /// A fence has scores that must not wait, even if its cells are the same: real ones
    /// in place of a provisional fence's bounds, or the first under new settings.
    pub rescored: bool,
    /// A site has counted more stops or more trials.
    pub sites: bool,
}

impl GroupState {
    /// A learned group is due at once.
    pub fn new(group: Arc<Group>, plans: Vec<Plan>) -> Self {
        Self {
            group,
            plans,
            layer: 0,
            news: 1,
            last_round: None,
            rounds: 0,
            running: false,
            must_solve: true,
        }
    }

    /// The time between rounds. `None` for a fixed POI.
    pub fn every(&self) -> Option<Span> {
        let learners = self.group.learners();
        learners.map(|learner| learner.learning.every).min()
    }

    pub fn has_slots(&self) -> bool {
        self.plans[0].has_slots()
    }

    /// The members share their slots and their time zone.
    pub fn layer_at(&self, now: Time) -> usize {
        let first = self.group.learners().next();
        first.map_or(0, |learner| learner.schedule.layer_at(now))
    }

    /// How badly the group needs a round. `None` where it is not due.
    pub fn urgency(&self, now: Time) -> Option<f64> {
        if self.news == 0 || self.running {
            return None;
        }
        let every = self.every()?;
        let Some(last_round) = self.last_round else {
            return Some(f64::INFINITY);
        };
        if last_round.floor(every) == now.floor(every) {
            return None;
        }
        // News counts only by its logarithm, so that a busy POI cannot starve a
        // quiet one.
        let staleness = (now - last_round).seconds().abs() / every.seconds();
        Some(staleness * (1.0 + f64::from(self.news).log10()))
    }

    pub fn begin_round(&mut self, now: Time) -> Request {
        let elapsed = self.last_round.map_or(Span::ZERO, |last| now - last);
        self.last_round = Some(now);
        self.running = true;
        self.news = 0;
        Request {
            group: self.group.clone(),
            plans: self.plans.clone(),
            elapsed,
            must_solve: self.must_solve,
        }
    }

    /// Takes over what a round has learned. The fences in force are not taken
    /// from its plans, since a slot may have begun while it ran.
    pub fn complete_round(&mut self, learned: Vec<Plan>) -> RoundChanges {
        self.rounds += 1;
        let mut changes = RoundChanges::default();
        for (plan, learned) in self.plans.iter_mut().zip(learned) {
            for (old, new) in plan.layers.iter().zip(&learned.layers) {
                changes.fences |= !old.has_same_fence(new);
                changes.rescored |= old.is_provisional() && !new.is_provisional();
                let energy = |layer: &LayerPlan| Some(layer.learned_fence.as_ref()?.learned.energy);
                changes.rescored |= self.rounds == 1 && energy(old) != energy(new);
            }
            changes.sites |= plan.site != learned.site;
            plan.layers = learned.layers;
            plan.site = learned.site;
            plan.keeps_old_fence = false;
        }
        changes
    }
}
