//! What the planner knows of one POI.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::scoring::Evidence;
use crate::engine::Poi;
use crate::model::{CellSet, Fence, Grid, Learned, Shape, SlotName, Source};
use crate::solver::Warm;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Plan {
    /// The fence in force, as it was last published.
    pub fence: Option<Arc<Fence>>,
    /// The grid that the layouts are on.
    pub grid: Option<Grid>,
    /// One for each of the schedule's layers. A fixed POI has none.
    pub layers: Vec<LayerPlan>,
    /// The fence without a layout: a fixed POI's own, or the default circle as far as there is room for it.
    #[serde(skip)]
    pub fallback: Option<UnversionedFence>,
    /// The POI has moved a little, and its old fence stays until the new one is solved.
    pub keeps_old_fence: bool,
}

/// The learning of one layer of counts: all day, or one slot.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct LayerPlan {
    pub name: SlotName,
    pub learned_fence: Option<LearnedFence>,
    /// How a slot's layout has done against the all-day one, on fixes that neither had seen.
    pub evidence: Evidence,
    /// A slot's layout has earned its hours.
    pub in_use: bool,
    /// Users when fixes last arrived, to tell traffic that has dried up.
    pub users_while_live: u32,
    #[serde(skip)]
    pub warm: Option<Warm>,
    /// Changed pairs, and rounds, since the last solve.
    #[serde(skip)]
    pub unsolved: (u32, u32),
}

impl LayerPlan {
    pub fn new(name: SlotName) -> Self {
        let evidence = Evidence::default();
        Self {
            name,
            learned_fence: None,
            evidence,
            in_use: false,
            users_while_live: 0,
            warm: None,
            unsolved: (0, 0),
        }
    }

    pub fn has_same_fence(&self, other: &Self) -> bool {
        self.in_use == other.in_use
            && self.learned_fence.as_ref().map(|own| &own.cells)
                == other.learned_fence.as_ref().map(|its| &its.cells)
    }
}

/// Cells that were adopted, and their scores.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct LearnedFence {
    pub cells: CellSet,
    pub shape: Arc<Shape>,
    pub limited: bool,
    /// It was only carried over from another grid, so the next solve replaces it.
    pub provisional: bool,
    pub learned: Learned,
}

/// A fence without a version or a time.
#[derive(Clone, Debug)]
pub(super) struct UnversionedFence {
    pub shape: Arc<Shape>,
    pub source: Source,
    pub limited: bool,
}

impl UnversionedFence {
    pub fn into_fence(self, poi: &Poi) -> Fence {
        let Self {
            shape,
            source,
            limited,
        } = self;
        Fence {
            poi: poi.id.clone(),
            version: Default::default(),
            time: Default::default(),
            shape,
            source,
            limited,
        }
    }
}

impl Plan {
    pub fn learned_fence(&self, layer: usize) -> Option<&LearnedFence> {
        self.layers.get(layer)?.learned_fence.as_ref()
    }

    /// The layer whose layout stands during `layer`'s hours.
    pub fn layer_in_force(&self, layer: usize) -> usize {
        if self
            .layers
            .get(layer)
            .is_some_and(|layer_plan| layer_plan.in_use)
        {
            layer
        } else {
            0
        }
    }

    pub fn unversioned(&self, layer: usize) -> Option<UnversionedFence> {
        let learned = self
            .learned_fence(self.layer_in_force(layer))
            .map(|learned_fence| UnversionedFence {
                shape: learned_fence.shape.clone(),
                source: Source::Learned(learned_fence.learned.clone()),
                limited: learned_fence.limited,
            });
        learned.or_else(|| self.fallback.clone())
    }
}
