//! POIs that come, change and go.

use std::sync::Arc;

use super::group_state::GroupState;
use super::plan::Plan;
use super::publishing::Trigger;
use super::{Planner, handover, refit};
use crate::engine::poi_set::{Group, PoiSet, Regrouping};
use crate::model::{PoiId, Time};

impl Planner {
    /// Replaces the POIs, at a start or a reload. Those that are as before,
    /// with the same neighbours, are not disturbed.
    pub fn set_pois(&mut self, pois: &PoiSet, now: Time) {
        let mut change = Regrouping::default();
        for (id, state) in &self.groups {
            if pois.group_of(id) != Some(&state.group) {
                change.dissolved.push(id.clone());
            }
        }
        for group in pois.groups() {
            let id = group.id();
            if !self.groups.contains_key(id) || change.dissolved.binary_search(id).is_ok() {
                change.formed.push(group.clone());
            }
        }
        self.regroup(change, now);
    }

    /// Follows one [`PoiSet::edit`] of the set that the planner has. The effect
    /// is that of [`Planner::set_pois`] with the edited set, but the cost
    /// follows the change.
    pub fn regroup(&mut self, change: Regrouping, now: Time) {
        // New groups start their rounds from now, but a tick that the others
        // are already owed must not be skipped.
        if self.next_deadline(true, now) > now {
            self.ticked = now;
        }
        for id in &change.dissolved {
            self.dissolve(id);
        }
        let mut formed = Vec::new();
        for group in &change.formed {
            let plans: Vec<Plan> = group
                .ids()
                .map(|id| self.unassigned.remove(id).unwrap_or_default())
                .collect();
            formed.push((group, plans));
        }
        // The plans that no group has taken are those of removed POIs.
        for (id, plan) in std::mem::take(&mut self.unassigned) {
            self.publisher.withdraw(id, &plan);
        }
        for (group, plans) in &mut formed {
            self.publisher.withdraw_timetables(group, plans);
            refit::refit(group, plans);
        }
        handover::order_groups(&mut formed);
        for (group, plans) in formed {
            self.add_group(group, plans, now);
        }
    }

    /// Forgets a group, and sets its members' plans aside.
    fn dissolve(&mut self, id: &PoiId) {
        let Some(state) = self.groups.remove(id) else {
            return;
        };
        self.queue.remove(id);
        self.with_news.remove(id);
        if let Some(every) = state.every() {
            self.intervals.remove(&every);
        }
        self.groups_with_slots -= usize::from(state.has_slots());
        for (poi, plan) in state.group.ids().zip(state.plans) {
            self.group_of.remove(poi);
            self.unassigned.insert(poi.clone(), plan);
        }
    }

    /// Publishes a new group's fences, and queues its first round.
    fn add_group(&mut self, group: &Arc<Group>, plans: Vec<Plan>, now: Time) {
        let id = group.id();
        let mut state = GroupState::new(group.clone(), plans);
        self.publisher.publish(&mut state, Trigger::Settings, now);
        for poi in group.ids() {
            self.group_of.insert(poi.clone(), id.clone());
        }
        if let Some(every) = state.every() {
            self.intervals.insert(every);
            self.with_news.insert(id.clone());
            self.has_unfinished = true;
        }
        if let Some(urgency) = state.urgency(now) {
            self.queue.set(id, urgency);
        }
        self.groups_with_slots += usize::from(state.has_slots());
        self.groups.insert(id.clone(), state);
    }
}
