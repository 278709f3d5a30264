//! The half of the engine that looks after fences: when to learn, what to
//! adopt, and what is in force.
//!
//! Learning goes in rounds, one group of POIs at a time. When a group is due,
//! the planner gives out a [`Request`]. The driver adds snapshots of the counts
//! to make a [`Job`], runs it on any thread, and hands back the [`Outcome`].
//! The planner then publishes the fences that have changed.
//!
//! A POI's counts come in layers: layer 0 is for the whole day, and each slot
//! has one more. Each layer can have a learned fence of its own.

mod allowed_cells;
mod border_cells;
mod clip;
mod evidence;
mod fallback;
mod group_state;
mod handover;
mod job;
mod joint_solve;
mod notice;
mod participant;
mod plan;
mod provisional;
mod publishing;
mod queue;
mod readiness;
mod records;
mod refit;
mod regroup;
mod round;
mod scoring;
mod site_plan;
mod site_round;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use self::group_state::GroupState;
pub use self::job::{Job, Outcome, Request};
pub use self::notice::Notice;
use self::plan::Plan;
use self::publishing::{Publisher, Trigger};
use self::queue::Queue;
use super::PoiChange;
use super::multiset::Multiset;
use crate::model::{FenceVersion, PoiId, Span, Time};

const MINUTE: Span = Span::from_mins(1);

#[derive(Default)]
pub struct Planner {
    /// By the group's id, which is that of its first member.
    groups: BTreeMap<PoiId, GroupState>,
    /// The id of each POI's group.
    group_of: BTreeMap<PoiId, PoiId>,
    /// Plans that belong to no group: restored ones until the POIs are set, and
    /// those of dissolved groups during a regrouping.
    unassigned: BTreeMap<PoiId, Plan>,
    /// The learned groups that have news. No others can become due.
    with_news: BTreeSet<PoiId>,
    /// The groups that are due and not yet started.
    queue: Queue,
    /// Each learned group's `every`.
    intervals: Multiset<Span>,
    groups_with_slots: usize,
    /// A group has had news since the last tick began, so the next is needed
    /// even if the trackers have nothing to report.
    has_unfinished: bool,
    ticked: Time,
    /// The minute in which the groups' slots were last looked at.
    slots_checked: Option<Time>,
    publisher: Publisher,
    /// The last POI that the current compaction has written.
    last_compacted: Option<PoiId>,
}

impl Planner {
    /// Queues the groups that are due, and changes fences whose slot is over.
    ///
    /// `news` is what the trackers report: the POIs at which something has
    /// happened, and how much. The cost follows the groups with news, but for
    /// one look at every group a minute where there are slots.
    pub fn handle_tick(&mut self, now: Time, news: Vec<(PoiId, u32)>) {
        self.ticked = now;
        for (poi, amount) in news {
            self.note_news(&poi, amount);
        }
        self.follow_slots(now);
        for id in &self.with_news {
            match self.groups.get(id).and_then(|state| state.urgency(now)) {
                Some(urgency) => self.queue.set(id, urgency),
                None => self.queue.remove(id),
            }
        }
        self.has_unfinished = !self.with_news.is_empty();
    }

    fn note_news(&mut self, poi: &PoiId, amount: u32) {
        let Some(id) = self.group_of.get(poi) else {
            return;
        };
        let Some(state) = self.groups.get_mut(id) else {
            return;
        };
        if amount > state.news && state.every().is_some() {
            state.news = amount;
            self.with_news.insert(id.clone());
        }
    }

    /// Slots begin and end on whole minutes, so one look a minute is enough.
    fn follow_slots(&mut self, now: Time) {
        let minute = Some(now.floor(MINUTE));
        if self.groups_with_slots == 0 || self.slots_checked == minute {
            return;
        }
        self.slots_checked = minute;
        for state in self.groups.values_mut() {
            if state.layer != state.layer_at(now) {
                self.publisher.publish(state, Trigger::Slot, now);
            }
        }
    }

    /// When [`Planner::handle_tick`] next has work. `Time::MAX` for never.
    pub fn next_deadline(&self, trackers_have_news: bool, now: Time) -> Time {
        // The clamp skips the rounds of a quiet spell, and survives a clock
        // that was set back.
        let next_tick = |step: Span| {
            let next = self.ticked.next_multiple(step);
            next.clamp(now.floor(step), now.next_multiple(step))
        };
        let mut deadline = Time::MAX;
        if (trackers_have_news || self.has_unfinished)
            && let Some(every) = self.intervals.least()
        {
            deadline = next_tick(*every);
        }
        if self.groups_with_slots > 0 {
            deadline = deadline.min(next_tick(MINUTE));
        }
        deadline
    }

    /// The most urgent group that is due. Every request must come back through
    /// [`Planner::handle_outcome`].
    pub fn poll_request(&mut self, now: Time) -> Option<Request> {
        let id = self.queue.pop()?;
        self.with_news.remove(&id);
        // A group leaves the queue when it is dissolved, so this finds it.
        Some(self.groups.get_mut(&id)?.begin_round(now))
    }

    /// Ends a round. If the group's POIs have changed meanwhile, the outcome is
    /// dropped, since their new group starts afresh.
    pub fn handle_outcome(&mut self, outcome: Outcome, now: Time) {
        let id = outcome.group.id();
        let Some(state) = self.groups.get_mut(id) else {
            return;
        };
        if !state.running || !Arc::ptr_eq(&state.group, &outcome.group) {
            return;
        }
        state.running = false;
        state.must_solve = !outcome.completed;
        if outcome.leaves_work() {
            state.news = state.news.max(1);
            self.with_news.insert(id.clone());
            self.has_unfinished = true;
        }
        if outcome.completed {
            let changes = state.complete_round(outcome.plans);
            self.publisher.notices.extend(outcome.scores);
            self.publisher.publish(state, Trigger::Round(changes), now);
        }
    }

    /// A fence of this id with a lower version is that of a POI that was removed.
    pub fn first_version(&self, id: &PoiId) -> FenceVersion {
        self.publisher.first_version(id)
    }

    pub fn poll_notice(&mut self) -> Option<Notice> {
        self.publisher.notices.pop_front()
    }

    /// The changes for the trackers. Apply them only once the notices so far
    /// are on their way, so that no event comes before its fence.
    pub fn take_poi_changes(&mut self) -> Vec<PoiChange> {
        self.publisher.take_poi_changes()
    }

    /// The number of groups that are due and not yet started.
    pub fn backlog(&self) -> usize {
        self.queue.len()
    }
}
