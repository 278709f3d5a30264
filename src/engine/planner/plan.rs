//! What the planner knows of one POI.
//!
//! Plans are stored with postcard, so the order of their fields is part of the
//! state's format.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::evidence::Evidence;
use super::site_plan::SitePlan;
use crate::engine::Poi;
use crate::model::{
    CellSet, Fence, FenceVersion, Grid, Learned, Shape, SlotName, Source, Time, Timetable,
};
use crate::solver::Warm;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Plan {
    /// The fence in force, as it was last published.
    pub fence: Option<Arc<Fence>>,
    /// The grid that the learned fences are on.
    pub grid: Option<Grid>,
    /// One for each of the schedule's layers. A fixed POI has none.
    pub layers: Vec<LayerPlan>,
    /// What stands while nothing is learned: a fixed POI's own fence, or the
    /// default circle as borders and neighbours have cut it.
    #[serde(skip)]
    pub fallback: Option<UnversionedFence>,
    /// The POI has moved a little, and its old fence stays in force until the
    /// next round ends.
    pub keeps_old_fence: bool,
    /// It is stored beside the plan, which keeps its released layout.
    #[serde(skip)]
    pub site: Option<Box<SitePlan>>,
}

/// What has been learned from one layer of counts: all day, or one slot.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct LayerPlan {
    pub name: SlotName,
    pub learned_fence: Option<LearnedFence>,
    /// How a slot's fence has done against the all-day one.
    pub evidence: Evidence,
    /// A slot's fence has beaten the all-day one, and is used in its hours.
    pub in_use: bool,
    /// The users when fixes last arrived, to recognise traffic that has dried
    /// up.
    pub users_while_live: u32,
    /// Where the next solve starts.
    #[serde(skip)]
    pub warm: Option<Warm>,
    #[serde(skip)]
    pub unsolved: Unsolved,
}

/// The changes to a layer's counts since it was last solved.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Unsolved {
    /// The (cell, user) pairs that came or went.
    pub pairs: u32,
    /// The rounds for which the first of them has waited.
    pub rounds: u32,
}

/// Cells that were adopted, and their scores.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct LearnedFence {
    pub cells: CellSet,
    /// The outline of the cells, cut where a border runs through them.
    pub shape: Arc<Shape>,
    /// Borders or neighbours left less than the least area.
    pub limited: bool,
    /// It was trimmed or carried onto another grid, and not solved. Its energy
    /// and its gap are only upper bounds, and the next solve replaces it.
    pub provisional: bool,
    pub learned: Learned,
}

/// A fence that gets its version and its time when it comes into force.
#[derive(Clone, Debug)]
pub(super) struct UnversionedFence {
    pub shape: Arc<Shape>,
    pub source: Source,
    pub limited: bool,
}

impl Plan {
    pub fn has_slots(&self) -> bool {
        self.layers.len() > 1
    }

    pub fn learned_fence(&self, layer: usize) -> Option<&LearnedFence> {
        self.layers.get(layer)?.learned_fence.as_ref()
    }

    /// Whether there is an all-day fence. Without one, no slot has a fence.
    pub fn has_learned(&self) -> bool {
        self.learned_fence(0).is_some()
    }

    /// The layer whose learned fence is used during `layer`'s hours.
    pub fn layer_in_force(&self, layer: usize) -> usize {
        match self.layers.get(layer) {
            Some(slot) if slot.in_use => layer,
            _ => 0,
        }
    }

    /// The fence that should be in force during `layer`'s hours.
    pub fn fence_during(&self, layer: usize) -> Option<UnversionedFence> {
        let mut fence = match self.learned_fence(self.layer_in_force(layer)) {
            Some(fence) => UnversionedFence {
                shape: fence.shape.clone(),
                source: Source::Learned(fence.learned.clone()),
                limited: fence.limited,
            },
            None => self.fallback.clone()?,
        };
        if let Some(site) = &self.site {
            let report = site.report(fence.source.learned().cloned());
            fence.source = Source::Site(Box::new(report));
        }
        Some(fence)
    }

    /// `None` without slots.
    pub fn timetable(&self, poi: &Poi) -> Option<Timetable> {
        let schedule = &poi.learner()?.schedule;
        if schedule.slots().is_empty() {
            return None;
        }
        let fences = (0..self.layers.len())
            .filter_map(|layer| self.fence_during(layer))
            .map(|fence| fence.into_fence(poi, FenceVersion::default(), Time::default()))
            .collect();
        Some(Timetable {
            poi: poi.id.clone(),
            schedule: schedule.clone(),
            fences,
        })
    }
}

/// Whether any of a group's members uses this slot's fence.
pub(super) fn is_slot_in_use(plans: &[Plan], layer: usize) -> bool {
    plans.iter().any(|plan| plan.layers[layer].in_use)
}

/// Puts a slot's fences into use, or out of it, for a whole group.
///
/// Fences are clear of each other only within one layer. So the slot is not
/// used while any member has an all-day fence and none for the slot.
pub(super) fn use_slot(plans: &mut [Plan], layer: usize, wanted: bool) {
    let is_complete = plans
        .iter()
        .all(|plan| plan.learned_fence(layer).is_some() == plan.has_learned());
    for plan in plans {
        plan.layers[layer].in_use = wanted && is_complete;
    }
}

impl LayerPlan {
    pub fn new(name: SlotName) -> Self {
        Self {
            name,
            learned_fence: None,
            evidence: Evidence::default(),
            in_use: false,
            users_while_live: 0,
            warm: None,
            unsolved: Unsolved::default(),
        }
    }

    pub fn cells(&self) -> Option<&CellSet> {
        self.learned_fence.as_ref().map(|fence| &fence.cells)
    }

    pub fn is_provisional(&self) -> bool {
        let fence = self.learned_fence.as_ref();
        fence.is_some_and(|fence| fence.provisional)
    }

    pub fn has_same_fence(&self, other: &Self) -> bool {
        self.in_use == other.in_use && self.cells() == other.cells()
    }
}

impl UnversionedFence {
    pub fn into_fence(self, poi: &Poi, version: FenceVersion, time: Time) -> Fence {
        Fence {
            poi: poi.id.clone(),
            version,
            time,
            shape: self.shape,
            source: self.source,
            limited: self.limited,
            tags: poi.tags.clone(),
        }
    }
}
