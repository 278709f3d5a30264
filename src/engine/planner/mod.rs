//! The half of the engine that looks after fences: when to learn, what to adopt, and what is in force.

mod allowed_cells;
mod clip;
mod handover;
mod job;
mod joint_solve;
mod plan;
mod publishing;
mod queue;
mod records;
mod refit;
mod regroup;
mod scoring;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

pub use self::job::{Job, Outcome, Request};
use self::plan::Plan;
use self::publishing::{Publisher, Trigger};
use self::queue::Queue;
use super::PoiChange;
use super::multiset::Multiset;
use super::poi_set::Group;
use crate::model::{Coverage, Fence, PoiId, SlotName, Span, Time, Timetable};

const MINUTE: Span = Span::from_mins(1);

/// What the planner has to tell.
#[derive(Clone, Debug)]
pub enum Notice {
    Fence(Arc<Fence>),
    Timetable(Arc<Timetable>),
    /// The POI is gone.
    NoFence(PoiId),
    /// The POI is gone, or no longer has slots.
    NoTimetable(PoiId),
    /// How the fence in force did on the latest fixes in a slot's hours.
    Scored {
        poi: PoiId,
        during: SlotName,
        coverage: Coverage,
    },
}

impl Notice {
    /// The POI whose retained messages this changes.
    pub fn poi_if_published(&self) -> Option<&PoiId> {
        match self {
            Self::Fence(fence) => Some(&fence.poi),
            Self::Timetable(timetable) => Some(&timetable.poi),
            Self::NoFence(poi) | Self::NoTimetable(poi) => Some(poi),
            Self::Scored { .. } => None,
        }
    }
}

#[derive(Default)]
pub struct Planner {
    /// By [`Group::id`].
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
    /// The last POI that a sweep has written.
    last_compacted: Option<PoiId>,
}

/// A group's plans, and where it stands in the round.
struct GroupState {
    group: Arc<Group>,
    plans: Vec<Plan>,
    /// The layer whose hours it was when the fences were last put into force.
    layer: usize,
    /// How much has happened since its last round. Zero where nothing calls for another.
    news: u32,
    last_round: Option<Time>,
    rounds: u32,
    running: bool,
    /// Counts may have changed unseen, or its settings have.
    must_solve: bool,
}

impl GroupState {
    fn new(group: Arc<Group>, plans: Vec<Plan>) -> Self {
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
    fn every(&self) -> Option<Span> {
        let learners = self.group.learners();
        learners.map(|learner| learner.learning.every).min()
    }

    fn has_slots(&self) -> bool {
        self.plans[0].layers.len() > 1
    }

    fn layer_at(&self, now: Time) -> usize {
        let first = self.group.learners().next();
        first.map_or(0, |learner| learner.schedule.layer_at(now))
    }

    /// `None` where it is not due. Staleness counts most, so that no busy POI can starve a quiet one.
    fn urgency(&self, now: Time) -> Option<f64> {
        let every = self.every().filter(|_| self.news > 0 && !self.running)?;
        let Some(last) = self.last_round else {
            return Some(f64::INFINITY);
        };
        let stale = (now - last).seconds().abs() / every.seconds();
        (last.floor(every) != now.floor(every))
            .then(|| stale * (1.0 + f64::from(self.news).log10()))
    }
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
            match self.groups.get(id).and_then(|group| group.urgency(now)) {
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
        if state.news == 0 && amount > 0 {
            self.with_news.insert(id.clone());
        }
        state.news = state.news.max(amount);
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
        let round = self
            .intervals
            .least()
            .copied()
            .filter(|_| trackers_have_news || self.has_unfinished);
        // The clamp skips the rounds of a quiet spell, and survives a clock that was set back.
        let next = |step: Span| {
            self.ticked
                .next_multiple(step)
                .clamp(now.floor(step), now.next_multiple(step))
        };
        round
            .into_iter()
            .chain((self.groups_with_slots > 0).then_some(MINUTE))
            .map(next)
            .min()
            .unwrap_or(Time::MAX)
    }

    /// The most urgent group that is due. Every request must come back through [`Planner::handle_outcome`].
    pub fn poll_request(&mut self, now: Time) -> Option<Request> {
        let id = self.queue.pop()?;
        self.with_news.remove(&id);
        // A group leaves the queue when it is dissolved, so this finds it.
        let state = self.groups.get_mut(&id)?;
        let last_round = state.last_round.replace(now);
        (state.running, state.news) = (true, 0);
        Some(Request {
            group: state.group.clone(),
            plans: state.plans.clone(),
            elapsed: last_round.map_or(Span::ZERO, |last| now - last),
            must_solve: state.must_solve,
        })
    }

    /// An outcome for POIs that have changed meanwhile is dropped: their new group starts afresh.
    pub fn handle_outcome(&mut self, outcome: Outcome, now: Time) {
        let id = outcome.group.id();
        let Some(state) = self.groups.get_mut(id) else {
            return;
        };
        if !state.running || !Arc::ptr_eq(&state.group, &outcome.group) {
            return;
        }
        (state.running, state.must_solve) = (false, !outcome.completed);
        let unsolved = outcome
            .plans
            .iter()
            .flat_map(|plan| &plan.layers)
            .any(|layer_plan| layer_plan.unsolved.0 > 0);
        if unsolved || !outcome.completed {
            (state.news, self.has_unfinished) = (state.news.max(1), true);
            self.with_news.insert(id.clone());
        }
        if outcome.completed {
            state.rounds += 1;
            let mut changed = false;
            for (plan, learned) in state.plans.iter_mut().zip(outcome.plans) {
                changed |= plan
                    .layers
                    .iter()
                    .zip(&learned.layers)
                    .any(|(old, new)| !old.has_same_fence(new));
                (plan.layers, plan.keeps_old_fence) = (learned.layers, false);
            }
            self.publisher.notices.extend(outcome.scores);
            self.publisher.publish(state, Trigger::Round(changed), now);
        }
    }

    pub fn poll_notice(&mut self) -> Option<Notice> {
        self.publisher.notices.pop_front()
    }

    /// What the trackers must be told, once the notices so far are on their way.
    pub fn take_poi_changes(&mut self) -> Vec<PoiChange> {
        self.publisher.take_poi_changes()
    }

    /// Groups that are due and not yet started.
    pub fn backlog(&self) -> usize {
        self.queue.len()
    }
}
