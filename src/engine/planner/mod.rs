//! The half of the engine that looks after fences: when to learn, what to adopt, and what is in force.

mod clip;
mod conform;
mod contest;
mod handover;
mod job;
mod plan;
mod publishing;
mod records;
mod room;
mod scoring;
mod shadow;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

pub use self::job::{Job, Outcome, Request};
use self::plan::Plan;
use self::publishing::Occasion;
use self::records::Record;
pub(super) use self::shadow::shadow;
use super::journal::Journal;
use super::poi_set::Group;
use super::{Learner, PoiChange, PoiSet};
use crate::model::{Coverage, Fence, FenceVersion, PoiId, SlotName, Span, Time, Timetable};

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
    /// By the id of the first member.
    groups: BTreeMap<PoiId, Progress>,
    group_of: BTreeMap<PoiId, PoiId>,
    /// Restored plans, until their POIs are known.
    unplaced: BTreeMap<PoiId, Plan>,
    /// The highest version of any removed POI. New ones start above it, so that no id's versions go back.
    retired_version: FenceVersion,
    /// Groups that are due, the most urgent last.
    queue: Vec<PoiId>,
    /// The shortest `every`. `None` where no POI is learned.
    round: Option<Span>,
    has_slots: bool,
    has_unfinished: bool,
    ticked: Time,
    notices: VecDeque<Notice>,
    changes: Vec<PoiChange>,
    journal: Journal,
    /// The last POI that a sweep has written.
    swept: Option<PoiId>,
}

/// A group's plans, and where it stands in the round.
struct Progress {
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

impl Progress {
    fn learners(&self) -> impl Iterator<Item = &Arc<Learner>> {
        self.group
            .members
            .iter()
            .filter_map(|member| member.poi.learner())
    }

    fn every(&self) -> Option<Span> {
        self.learners().map(|learner| learner.learning.every).min()
    }

    fn layer_at(&self, now: Time) -> usize {
        self.learners()
            .next()
            .map_or(0, |learner| learner.schedule.layer_at(now))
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
    /// Replaces the POIs. Those that are as before, with the same neighbours, are not disturbed.
    pub fn set_pois(&mut self, pois: &PoiSet, now: Time) {
        let mut old = std::mem::take(&mut self.groups);
        let mut fresh = Vec::new();
        for group in &pois.groups {
            let first = &group.members[0].poi.id;
            match old
                .get(first)
                .is_some_and(|progress| progress.group == *group)
            {
                true => self.groups.extend(old.remove_entry(first)),
                false => fresh.push(group),
            }
        }
        for progress in old.into_values() {
            let ids = progress
                .group
                .members
                .iter()
                .map(|member| member.poi.id.clone());
            self.unplaced.extend(ids.zip(progress.plans));
        }
        let mut claim = |group: &Group| -> Vec<Plan> {
            group
                .members
                .iter()
                .map(|member| self.unplaced.remove(&member.poi.id).unwrap_or_default())
                .collect()
        };
        let mut claimed: Vec<_> = fresh
            .into_iter()
            .map(|group| (group, claim(group)))
            .collect();
        std::mem::take(&mut self.unplaced)
            .into_iter()
            .for_each(|(id, plan)| self.retire(id, &plan));
        claimed
            .iter_mut()
            .for_each(|(group, plans)| self.conform(group, plans));
        handover::order_groups(&mut claimed);
        claimed
            .into_iter()
            .for_each(|(group, plans)| self.place(group, plans, now));

        let members = |group: &Arc<Group>| -> Vec<_> {
            group
                .members
                .iter()
                .map(|member| (member.poi.id.clone(), group.members[0].poi.id.clone()))
                .collect()
        };
        self.group_of = pois.groups.iter().flat_map(members).collect();
        self.round = self.groups.values().filter_map(Progress::every).min();
        self.has_slots = self
            .groups
            .values()
            .any(|progress| progress.plans[0].tracks.len() > 1);
        self.handle_tick(now, Vec::new());
    }

    fn retire(&mut self, id: PoiId, plan: &Plan) {
        self.retired_version = plan
            .fence
            .iter()
            .map(|fence| fence.version)
            .fold(self.retired_version, Ord::max);
        self.journal
            .write(&Record::RetiredVersion(self.retired_version));
        self.journal.write(&Record::Plan(id.clone(), None));
        self.notices.push_back(Notice::NoFence(id.clone()));
        self.notices
            .extend((plan.tracks.len() > 1).then(|| Notice::NoTimetable(id.clone())));
        self.changes.push(PoiChange::Remove(id));
    }

    fn conform(&mut self, group: &Group, plans: &mut [Plan]) {
        for (member, plan) in group.members.iter().zip(&*plans) {
            let has_slots = member
                .poi
                .learner()
                .is_some_and(|learner| !learner.schedule.slots().is_empty());
            self.notices.extend(
                (plan.tracks.len() > 1 && !has_slots)
                    .then(|| Notice::NoTimetable(member.poi.id.clone())),
            );
        }
        conform::conform(group, plans);
    }

    fn place(&mut self, group: &Arc<Group>, plans: Vec<Plan>, now: Time) {
        let mut progress = Progress {
            group: group.clone(),
            plans,
            layer: 0,
            news: 1,
            last_round: None,
            rounds: 0,
            running: false,
            must_solve: true,
        };
        self.publish(&mut progress, Occasion::Settings, now);
        self.groups
            .insert(group.members[0].poi.id.clone(), progress);
    }

    /// `news` is what the trackers report: the POIs at which something has happened, and how much.
    pub fn handle_tick(&mut self, now: Time, news: Vec<(PoiId, u32)>) {
        self.ticked = now;
        for (poi, amount) in news {
            if let Some(progress) = self
                .group_of
                .get(&poi)
                .and_then(|first| self.groups.get_mut(first))
            {
                progress.news = progress.news.max(amount);
            }
        }
        let mut groups = std::mem::take(&mut self.groups);
        let mut due = Vec::new();
        for (first, progress) in &mut groups {
            if self.has_slots && progress.layer != progress.layer_at(now) {
                self.publish(progress, Occasion::Slot, now);
            }
            due.extend(
                progress
                    .urgency(now)
                    .map(|urgency| (urgency, first.clone())),
            );
        }
        due.sort_by(|a, b| a.0.total_cmp(&b.0).then_with(|| b.1.cmp(&a.1)));
        self.queue = due.into_iter().map(|(_, first)| first).collect();
        self.has_unfinished = groups
            .values()
            .any(|progress| progress.news > 0 && progress.every().is_some());
        self.groups = groups;
    }

    /// When [`Planner::handle_tick`] next has work. `Time::MAX` for never.
    pub fn next_deadline(&self, trackers_have_news: bool, now: Time) -> Time {
        let round = self
            .round
            .filter(|_| trackers_have_news || self.has_unfinished);
        // The clamp skips the rounds of a quiet spell, and survives a clock that was set back.
        let next = |step: Span| {
            self.ticked
                .next_multiple(step)
                .clamp(now.floor(step), now.next_multiple(step))
        };
        round
            .into_iter()
            .chain(self.has_slots.then_some(MINUTE))
            .map(next)
            .min()
            .unwrap_or(Time::MAX)
    }

    /// The most urgent group that is due. Every request must come back through [`Planner::handle_outcome`].
    pub fn poll_request(&mut self, now: Time) -> Option<Request> {
        let progress = self.groups.get_mut(&self.queue.pop()?)?;
        let last_round = progress.last_round.replace(now);
        (progress.running, progress.news) = (true, 0);
        Some(Request {
            group: progress.group.clone(),
            plans: progress.plans.clone(),
            elapsed: last_round.map_or(Span::ZERO, |last| now - last),
            must_solve: progress.must_solve,
        })
    }

    /// An outcome for POIs that have changed meanwhile is dropped: their new group starts afresh.
    pub fn handle_outcome(&mut self, outcome: Outcome, now: Time) {
        let first = &outcome.group.members[0].poi.id;
        if !self.groups.get(first).is_some_and(|progress| {
            progress.running && Arc::ptr_eq(&progress.group, &outcome.group)
        }) {
            return;
        }
        let Some((first, mut progress)) = self.groups.remove_entry(first) else {
            return;
        };
        (progress.running, progress.must_solve) = (false, !outcome.completed);
        let unsolved = outcome
            .plans
            .iter()
            .flat_map(|plan| &plan.tracks)
            .any(|track| track.unsolved.0 > 0);
        if unsolved || !outcome.completed {
            (progress.news, self.has_unfinished) = (progress.news.max(1), true);
        }
        if outcome.completed {
            progress.rounds += 1;
            let mut changed = false;
            for (plan, learned) in progress.plans.iter_mut().zip(outcome.plans) {
                changed |= plan
                    .tracks
                    .iter()
                    .zip(&learned.tracks)
                    .any(|(old, new)| !old.is_laid_out_like(new));
                (plan.tracks, plan.holding) = (learned.tracks, false);
            }
            self.notices.extend(outcome.scores);
            self.publish(&mut progress, Occasion::Round(changed), now);
        }
        self.groups.insert(first, progress);
    }

    pub fn poll_notice(&mut self) -> Option<Notice> {
        self.notices.pop_front()
    }

    /// What the trackers must be told, once the notices so far are on their way.
    pub fn take_poi_changes(&mut self) -> Vec<PoiChange> {
        std::mem::take(&mut self.changes)
    }

    /// Groups that are due and not yet started.
    pub fn backlog(&self) -> usize {
        self.queue.len()
    }
}
