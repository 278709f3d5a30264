//! Putting a group's plans into force, and saying so.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use super::plan::{Plan, UnversionedFence};
use super::records::Record;
use super::{GroupState, handover};
use crate::engine::journal::Journal;
use crate::engine::poi_set::Group;
use crate::engine::{Notice, Poi, PoiChange};
use crate::model::{Fence, FenceVersion, PoiId, Source, Time, Timetable};

/// Scores that have changed are published again after this many rounds at the latest.
const ROUNDS_BETWEEN_REFRESHES: u32 = 15;

/// Why a group's fences are looked at.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Trigger {
    /// Its POIs are new or changed, so trackers and consumers are told everything.
    Settings,
    /// The time of day has reached another slot.
    Slot,
    /// A round of learning has ended. `true` where it changed a layout or which one is used.
    Round(bool),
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
}

impl Publisher {
    /// A tracker applies a batch's removals first, so a POI that was set and
    /// then removed would come back. Such sets are left out.
    pub fn take_poi_changes(&mut self) -> Vec<PoiChange> {
        let mut removed_later = BTreeSet::new();
        let mut changes = Vec::with_capacity(self.changes.len());
        for change in std::mem::take(&mut self.changes).into_iter().rev() {
            match &change {
                PoiChange::Set(poi, _) if removed_later.contains(&poi.id) => continue,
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
        self.notices.push_back(Notice::NoFence(id.clone()));
        if plan.layers.len() > 1 {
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
            if plan.layers.len() > 1 && !has_slots {
                let id = member.poi.id.clone();
                self.notices.push_back(Notice::NoTimetable(id));
            }
        }
    }

    pub(super) fn publish(&mut self, state: &mut GroupState, trigger: Trigger, now: Time) {
        let (group, layer) = (state.group.clone(), state.layer_at(now));
        state.layer = layer;
        let unheld = state
            .plans
            .iter()
            .enumerate()
            .filter(|(_, plan)| !plan.keeps_old_fence);
        let unversioned_fences =
            unheld.filter_map(|(index, plan)| Some((index, plan.unversioned(layer)?)));
        let (kept, reshaped): (BTreeMap<usize, UnversionedFence>, _) = unversioned_fences
            .partition(|(index, unversioned)| {
                state.plans[*index]
                    .fence
                    .as_ref()
                    .is_some_and(|fence| fence.shape == unversioned.shape)
            });
        let mut tell_trackers = vec![trigger == Trigger::Settings; state.plans.len()];
        let mut stored =
            vec![matches!(trigger, Trigger::Settings | Trigger::Round(true)); state.plans.len()];

        for (index, unversioned) in handover::in_order(&group, &state.plans, reshaped) {
            let plan = &mut state.plans[index];
            let version = plan
                .fence
                .as_ref()
                .map_or(self.retired_version, |fence| fence.version)
                .next();
            self.announce(
                plan,
                Fence {
                    version,
                    time: now,
                    ..unversioned.into_fence(&group.members[index].poi)
                },
            );
            (tell_trackers[index], stored[index]) = (true, true);
        }
        let overdue = matches!(trigger, Trigger::Round(_))
            && state.rounds.is_multiple_of(ROUNDS_BETWEEN_REFRESHES);
        for (index, unversioned) in kept {
            let plan = &mut state.plans[index];
            let Some(old) = plan.fence.clone() else {
                continue;
            };
            let fence = Fence {
                version: old.version,
                time: old.time,
                ..unversioned.into_fence(&group.members[index].poi)
            };
            if trigger == Trigger::Settings
                || is_worth_publishing(&old, &fence)
                || (overdue && *old != fence)
            {
                self.announce(plan, fence);
                stored[index] = true;
            }
        }

        for (index, plan) in state.plans.iter().enumerate() {
            let poi = &group.members[index].poi;
            if let Some(fence) = plan.fence.as_ref().filter(|_| tell_trackers[index]) {
                self.changes
                    .push(PoiChange::Set(poi.clone(), fence.clone()));
                self.notices
                    .extend(plan.keeps_old_fence.then(|| Notice::Fence(fence.clone())));
            }
            if matches!(trigger, Trigger::Settings | Trigger::Round(true)) {
                self.notices.extend(
                    plan.timetable(poi)
                        .map(|timetable| Notice::Timetable(Arc::new(timetable))),
                );
            }
            if stored[index] || overdue {
                self.journal.write(&Record::plan(&poi.id, plan));
            }
        }
    }

    fn announce(&mut self, plan: &mut Plan, fence: Fence) {
        let fence = Arc::new(fence);
        plan.fence = Some(fence.clone());
        self.notices.push_back(Notice::Fence(fence));
    }
}

/// Whether the same shape should be published again at once: young scores are, each time their sample doubles.
fn is_worth_publishing(old: &Fence, new: &Fence) -> bool {
    match (&old.source, &new.source) {
        (Source::Learned(old), Source::Learned(new)) => {
            old.slot != new.slot || new.coverage.fixes > 2 * old.coverage.fixes
        }
        (old, new) => old != new,
    }
}

impl Plan {
    /// `None` without slots.
    pub(super) fn timetable(&self, poi: &Poi) -> Option<Timetable> {
        let schedule = poi
            .learner()
            .map(|learner| &learner.schedule)
            .filter(|schedule| !schedule.slots().is_empty())?;
        let fences = (0..self.layers.len())
            .filter_map(|layer| Some(self.unversioned(layer)?.into_fence(poi)))
            .collect();
        Some(Timetable {
            poi: poi.id.clone(),
            schedule: schedule.clone(),
            fences,
        })
    }
}
