//! Fitting what was learned under earlier settings to the present ones.

use super::allowed_cells::{AllowedCells, fallback, shape_of};
use super::clip::Clipping;
use super::plan::{LayerPlan, LearnedFence, Plan};
use crate::engine::Learner;
use crate::engine::poi_set::{Group, Member};
use crate::model::{CellSet, Grid, Shape};

/// Afterwards every layout is on its POI's grid, within its borders and clear of its neighbours.
pub(super) fn refit(group: &Group, plans: &mut [Plan]) {
    group
        .members
        .iter()
        .zip(plans.iter_mut())
        .for_each(|(member, plan)| carry_over(member, plan));
    let learning: Vec<bool> = plans
        .iter()
        .map(|plan| plan.learned_fence(0).is_some())
        .collect();
    for index in (0..plans.len()).filter(|index| learning[*index]) {
        if let Some(allowed_cells) = AllowedCells::of(group, plans, index, &learning) {
            (0..plans[index].layers.len())
                .for_each(|layer| trim(group, plans, index, layer, allowed_cells.clone()));
        }
    }
    for layer in 1..plans[0].layers.len() {
        let complete = plans
            .iter()
            .all(|plan| plan.learned_fence(layer).is_some() == plan.learned_fence(0).is_some());
        let in_use = complete && plans.iter().any(|plan| plan.layers[layer].in_use);
        plans
            .iter_mut()
            .for_each(|plan| plan.layers[layer].in_use = in_use);
    }
}

fn carry_over(member: &Member, plan: &mut Plan) {
    let learner = member.poi.learner();
    let grid = learner.map(|learner| learner.grid);
    // Going by way of the default circle would throw out occupants that the next fence takes back. So a
    // POI on its own holds its old fence, and one among neighbours gets layouts that can be trimmed.
    if plan.grid != grid {
        let carried = grid.filter(|_| !member.neighbours.is_empty());
        plan.layers = carried
            .iter()
            .flat_map(|grid| {
                plan.layers
                    .iter()
                    .map_while(|layer_plan| onto(grid, layer_plan))
            })
            .collect();
        (plan.grid, plan.keeps_old_fence) = (
            grid,
            plan.fence
                .as_ref()
                .is_some_and(|fence| fence.source.learned().is_some()),
        );
    }
    let alone = learner.filter(|_| member.neighbours.is_empty());
    plan.keeps_old_fence = plan.keeps_old_fence
        && alone
            .zip(plan.fence.as_ref())
            .is_some_and(|(learner, fence)| is_allowed(&fence.shape, learner));
    let mut old = std::mem::take(&mut plan.layers);
    for name in learner.map_or(&[][..], |learner| learner.schedule.layers()) {
        let kept = old
            .iter()
            .position(|layer_plan| layer_plan.name == *name)
            .map(|index| old.swap_remove(index));
        plan.layers
            .push(kept.unwrap_or_else(|| LayerPlan::new(name.clone())));
    }
    plan.fallback = Some(fallback(member));
}

fn is_allowed(shape: &Shape, learner: &Learner) -> bool {
    let mut clipping = Clipping::new(shape, learner.grid.centre());
    clipping.respect(&learner.borders);
    shape.contains(learner.grid.centre()) && clipping.finish().is_none()
}

/// `None` where the POI has left its layout.
fn onto(grid: &Grid, layer_plan: &LayerPlan) -> Option<LayerPlan> {
    let learned_fence = layer_plan
        .learned_fence
        .as_ref()
        .filter(|learned_fence| learned_fence.shape.contains(grid.centre()))?;
    let cells = CellSet::from_fn(grid.side(), |cell| {
        learned_fence.shape.contains(grid.cell_centre(cell))
    });
    Some(LayerPlan {
        learned_fence: Some(LearnedFence {
            cells,
            provisional: true,
            ..learned_fence.clone()
        }),
        warm: None,
        ..layer_plan.clone()
    })
}

/// Where two layouts are in each other's way, the later id yields. The next solve is fairer.
fn trim(
    group: &Group,
    plans: &mut [Plan],
    index: usize,
    layer: usize,
    mut allowed_cells: AllowedCells,
) {
    let member = &group.members[index];
    allowed_cells.avoid_learned_fences(group, member, plans, layer, |other| other < index);
    let (Some(learner), Some(learned_fence)) = (
        member.poi.learner(),
        &mut plans[index].layers[layer].learned_fence,
    ) else {
        return;
    };
    let (grid, mut cells) = (&learner.grid, learned_fence.cells.clone());
    if learned_fence.provisional || !cells.is_subset(&allowed_cells.allowed) {
        cells.intersect(&allowed_cells.allowed);
        cells.insert(grid.poi_cell());
        cells = cells.piece_at(grid.poi_cell());
        while let Some(slit) = allowed_cells.slit(&cells, grid) {
            cells.subtract(&slit);
            cells = cells.piece_at(grid.poi_cell());
        }
    }
    learned_fence.limited = cells.len() < *learner.tuning.cell_limits(grid).start();
    learned_fence.shape = shape_of(learner, cells.clone());
    learned_fence.cells = cells;
}
