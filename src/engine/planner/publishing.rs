//! Putting a group's plans into force, and saying so.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use super::plan::{Draft, Plan};
use super::records::Record;
use super::{Progress, handover};
use crate::engine::journal::Journal;
use crate::engine::poi_set::Group;
use crate::engine::{Notice, Poi, PoiChange};
use crate::model::{Fence, FenceVersion, PoiId, Source, Time, Timetable};

/// Scores that have changed are published again after this many rounds at the latest.
const ROUNDS_BETWEEN_REFRESHES: u32 = 15;

/// Why a group's fences are looked at.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Occasion {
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
        if plan.tracks.len() > 1 {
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
            if plan.tracks.len() > 1 && !has_slots {
                let id = member.poi.id.clone();
                self.notices.push_back(Notice::NoTimetable(id));
            }
        }
    }

    pub(super) fn publish(&mut self, progress: &mut Progress, occasion: Occasion, now: Time) {
        let (group, layer) = (progress.group.clone(), progress.layer_at(now));
        progress.layer = layer;
        let unheld = progress
            .plans
            .iter()
            .enumerate()
            .filter(|(_, plan)| !plan.holding);
        let drafts = unheld.filter_map(|(place, plan)| Some((place, plan.draft(layer)?)));
        let (kept, reshaped): (BTreeMap<usize, Draft>, _) = drafts.partition(|(place, draft)| {
            progress.plans[*place]
                .fence
                .as_ref()
                .is_some_and(|fence| fence.shape == draft.shape)
        });
        let mut told = vec![occasion == Occasion::Settings; progress.plans.len()];
        let mut stored = vec![
            matches!(occasion, Occasion::Settings | Occasion::Round(true));
            progress.plans.len()
        ];

        for (place, draft) in handover::in_order(&group, &progress.plans, reshaped) {
            let plan = &mut progress.plans[place];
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
                    ..draft.into_fence(&group.members[place].poi)
                },
            );
            (told[place], stored[place]) = (true, true);
        }
        let overdue = matches!(occasion, Occasion::Round(_))
            && progress.rounds.is_multiple_of(ROUNDS_BETWEEN_REFRESHES);
        for (place, draft) in kept {
            let plan = &mut progress.plans[place];
            let Some(old) = plan.fence.clone() else {
                continue;
            };
            let fence = Fence {
                version: old.version,
                time: old.time,
                ..draft.into_fence(&group.members[place].poi)
            };
            if occasion == Occasion::Settings || is_news(&old, &fence) || (overdue && *old != fence)
            {
                self.announce(plan, fence);
                stored[place] = true;
            }
        }

        for (place, plan) in progress.plans.iter().enumerate() {
            let poi = &group.members[place].poi;
            if let Some(fence) = plan.fence.as_ref().filter(|_| told[place]) {
                self.changes
                    .push(PoiChange::Set(poi.clone(), fence.clone()));
                self.notices
                    .extend(plan.holding.then(|| Notice::Fence(fence.clone())));
            }
            if matches!(occasion, Occasion::Settings | Occasion::Round(true)) {
                self.notices.extend(
                    plan.timetable(poi)
                        .map(|timetable| Notice::Timetable(Arc::new(timetable))),
                );
            }
            if stored[place] || overdue {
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
fn is_news(old: &Fence, new: &Fence) -> bool {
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
        let fences = (0..self.tracks.len())
            .filter_map(|layer| Some(self.draft(layer)?.into_fence(poi)))
            .collect();
        Some(Timetable {
            poi: poi.id.clone(),
            schedule: schedule.clone(),
            fences,
        })
    }
}
