//! Putting a group's plans into force, and announcing them.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use super::group_state::{GroupState, RoundChanges};
use super::handover;
use super::notice::Notice;
use super::plan::Plan;
use super::records::Record;
use crate::engine::journal::Journal;
use crate::engine::poi_set::Group;
use crate::engine::{FencedPoi, PoiChange};
use crate::model::{Arrivals, Fence, FenceVersion, PoiId, SiteReport, Source, Time};

/// Scores that have changed are published again after this many rounds at the
/// latest.
const ROUNDS_BETWEEN_REFRESHES: u32 = 15;
/// A site's precision or recall is published again once it has moved this much,
const NOTICEABLE_SHARE: f64 = 0.01;
/// and its stops and calls once they have changed by this share.
const NOTICEABLE_GROWTH: f64 = 0.02;

/// Why a group's fences are looked at.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Trigger {
    /// Its POIs are new or changed, so everything is published.
    Settings,
    /// The time of day has reached another slot.
    Slot,
    /// A round of learning has ended.
    Round(RoundChanges),
}

/// What has been published for one member.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Published {
    Nothing,
    /// The same shape again, under the same version.
    Scores,
    /// The same shape and version, with another wait before a site's enter.
    NewWait,
    NewShape,
}

/// All that leaves the planner: notices for consumers, changes for the
/// trackers, and records for the store.
#[derive(Default)]
pub(super) struct Publisher {
    pub notices: VecDeque<Notice>,
    changes: Vec<PoiChange>,
    pub journal: Journal,
    /// The highest version of any removed POI. New POIs start above it, so that
    /// an id's versions never go back.
    pub retired_version: FenceVersion,
    /// The first version of each POI that began above it.
    pub first_versions: BTreeMap<PoiId, FenceVersion>,
}

impl Publisher {
    pub fn first_version(&self, id: &PoiId) -> FenceVersion {
        self.first_versions.get(id).copied().unwrap_or_default()
    }

    fn note_first_version(&mut self, id: &PoiId, version: FenceVersion) {
        if self.retired_version > FenceVersion::default() {
            self.first_versions.insert(id.clone(), version);
            self.journal
                .write(&Record::FirstVersion(id.clone(), version));
        }
    }

    /// A tracker applies a batch's removals first, so a POI that was set and
    /// then removed would come back. Such sets are left out.
    pub fn take_poi_changes(&mut self) -> Vec<PoiChange> {
        let mut removed_later = BTreeSet::new();
        let mut changes = Vec::with_capacity(self.changes.len());
        for change in std::mem::take(&mut self.changes).into_iter().rev() {
            match &change {
                PoiChange::Set(poi) if removed_later.contains(&poi.id) => continue,
                PoiChange::Set(..) => {}
                PoiChange::Remove(id) => {
                    removed_later.insert(id.clone());
                }
            }
            changes.push(change);
        }
        changes.reverse();
        changes
    }

    /// Takes back all that was published for a POI that is gone.
    pub fn withdraw(&mut self, id: PoiId, plan: &Plan) {
        if let Some(fence) = &plan.fence {
            self.retired_version = self.retired_version.max(fence.version);
        }
        self.journal
            .write(&Record::RetiredVersion(self.retired_version));
        self.journal.write(&Record::Plan(id.clone(), None));
        self.first_versions.remove(&id);
        self.notices.push_back(Notice::NoFence(id.clone()));
        if plan.has_slots() {
            self.notices.push_back(Notice::NoTimetable(id.clone()));
        }
        self.changes.push(PoiChange::Remove(id));
    }

    /// Takes back the timetables of the members that no longer have slots. The
    /// plans must still be as they were under the old settings.
    pub fn withdraw_timetables(&mut self, group: &Group, plans: &[Plan]) {
        for (member, plan) in group.members.iter().zip(plans) {
            let learner = member.poi.learner();
            let has_slots = learner.is_some_and(|learner| !learner.schedule.slots().is_empty());
            if plan.has_slots() && !has_slots {
                let id = member.poi.id.clone();
                self.notices.push_back(Notice::NoTimetable(id));
            }
        }
    }

    /// Puts the fences into force that a group should have now.
    pub fn publish(&mut self, state: &mut GroupState, trigger: Trigger, now: Time) {
        state.layer = state.layer_at(now);
        let is_refresh = match trigger {
            Trigger::Settings | Trigger::Slot => false,
            Trigger::Round(changes) => {
                changes.rescored || state.rounds.is_multiple_of(ROUNDS_BETWEEN_REFRESHES)
            }
        };
        let published = self.publish_fences(state, trigger, is_refresh, now);

        let plans_changed = match trigger {
            Trigger::Settings => true,
            Trigger::Slot => false,
            Trigger::Round(changes) => changes.fences || changes.rescored,
        };
        let sites_changed = matches!(trigger, Trigger::Round(changes) if changes.sites);
        for (index, plan) in state.plans.iter().enumerate() {
            let poi = &state.group.members[index].poi;
            if let Some(fence) = &plan.fence
                && (trigger == Trigger::Settings || published[index] >= Published::NewWait)
            {
                let fenced = FencedPoi::new(poi, fence, self.first_version(&poi.id));
                self.changes.push(PoiChange::Set(Arc::new(fenced)));
                // A fence that is only kept has not been announced above.
                if plan.keeps_old_fence {
                    let fence = fence.clone().tagged(&poi.tags);
                    self.notices.push_back(Notice::Fence(fence));
                }
            }
            if plans_changed && let Some(timetable) = plan.timetable(poi) {
                self.notices
                    .push_back(Notice::Timetable(Arc::new(timetable)));
            }
            let has_unstored_site = sites_changed && plan.site.is_some();
            if plans_changed
                || is_refresh
                || has_unstored_site
                || published[index] != Published::Nothing
            {
                self.journal.write(&Record::plan(&poi.id, plan));
            }
        }
    }

    /// Announces the new shapes, and then the new scores of shapes that stay.
    fn publish_fences(
        &mut self,
        state: &mut GroupState,
        trigger: Trigger,
        is_refresh: bool,
        now: Time,
    ) -> Vec<Published> {
        let mut reshaped = BTreeMap::new();
        let mut rescored = Vec::new();
        for (index, plan) in state.plans.iter().enumerate() {
            if plan.keeps_old_fence {
                continue;
            }
            let Some(wanted) = plan.fence_during(state.layer) else {
                continue;
            };
            let Some(old) = plan.fence.as_ref().filter(|old| old.shape == wanted.shape) else {
                reshaped.insert(index, wanted);
                continue;
            };
            let fence = wanted.into_fence(&state.group.members[index].poi, old.version, old.time);
            if trigger == Trigger::Settings
                || is_worth_publishing(old, &fence)
                || (is_refresh && **old != fence)
            {
                rescored.push((index, fence));
            }
        }

        let mut published = vec![Published::Nothing; state.plans.len()];
        for (index, wanted) in handover::in_order(&state.group, &state.plans, reshaped) {
            let plan = &mut state.plans[index];
            let last_version = match &plan.fence {
                Some(old) => old.version,
                None => self.retired_version,
            };
            let poi = &state.group.members[index].poi;
            if plan.fence.is_none() {
                self.note_first_version(&poi.id, last_version.next());
            }
            self.announce(plan, wanted.into_fence(poi, last_version.next(), now));
            published[index] = Published::NewShape;
        }
        for (index, fence) in rescored {
            let plan = &mut state.plans[index];
            published[index] = match &plan.fence {
                Some(old) if old.is_judged_like(&fence) => Published::Scores,
                _ => Published::NewWait,
            };
            self.announce(plan, fence);
        }
        published
    }

    fn announce(&mut self, plan: &mut Plan, fence: Fence) {
        let fence = Arc::new(fence);
        plan.fence = Some(fence.clone());
        self.notices.push_back(Notice::Fence(fence));
    }
}

/// Whether the same shape should be published again before the next refresh.
/// Coverage is, each time that its sample has doubled, since it moves most
/// while the sample is small.
fn is_worth_publishing(old: &Fence, new: &Fence) -> bool {
    match (&old.source, &new.source) {
        (Source::Learned(old), Source::Learned(new)) => {
            old.slot != new.slot || new.coverage.fixes > 2 * old.coverage.fixes
        }
        (Source::Site(old), Source::Site(new)) => has_site_changed(old, new),
        (old, new) => old != new,
    }
}

/// A quiet site has few rounds, so its figures cannot wait for a refresh. They
/// are published once they have moved noticeably.
fn has_site_changed(old: &SiteReport, new: &SiteReport) -> bool {
    let slot = |site: &SiteReport| site.learned.as_ref().map(|learned| learned.slot.clone());
    let has_moved =
        |share: fn(&Arrivals) -> Option<f64>| match (share(&old.arrivals), share(&new.arrivals)) {
            (Some(old), Some(new)) => (old - new).abs() >= NOTICEABLE_SHARE,
            (old, new) => old != new,
        };
    let has_grown = |old: f64, new: f64| (old - new).abs() > NOTICEABLE_GROWTH * old;
    old.enter_stop != new.enter_stop
        || slot(old) != slot(new)
        || old.note() != new.note()
        || has_grown(old.stops.into(), new.stops.into())
        || has_grown(old.arrivals.calls, new.arrivals.calls)
        || has_moved(Arrivals::precision)
        || has_moved(Arrivals::recall)
}
