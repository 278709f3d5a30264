//! The order in which exclusive neighbours' new fences are published.
//!
//! Each fence is a message of its own, and a consumer must not see two overlap between messages.

use std::collections::BTreeMap;
use std::sync::Arc;

use geo::Intersects;

use super::allowed_cells::{poi_cell_set, shape_of};
use super::plan::{Plan, UnversionedFence};
use crate::engine::Learner;
use crate::engine::poi_set::{Group, Member};
use crate::model::{Borders, Fence, PoiId, Shape};

/// For groups whose settings have changed: learned fences make way, fixed ones move, learned ones take
/// the ground that those have left, and new POIs come last.
pub(super) fn order_groups(groups: &mut [(&Arc<Group>, Vec<Plan>)]) {
    let is_fixed = |group: &Group| group.members[0].poi.learner().is_none();
    let fixed = groups.iter().filter(|(group, _)| is_fixed(group));
    let left: BTreeMap<PoiId, Arc<Fence>> = fixed
        .filter_map(|(_, plans)| plans[0].fence.clone())
        .map(|old| (old.poi.clone(), old))
        .collect();
    let takes_left_ground = |(member, plan): (&Member, &Plan)| {
        let mut old_fences = member
            .neighbours
            .iter()
            .filter_map(|neighbour| left.get(&neighbour.id));
        plan.unversioned(0).is_some_and(|unversioned| {
            old_fences.any(|old| {
                old.shape
                    .polygons()
                    .intersects(unversioned.shape.polygons())
            })
        })
    };
    groups.sort_by_cached_key(|(group, plans)| {
        let is_new = plans.iter().all(|plan| plan.fence.is_none());
        (
            is_new,
            !is_fixed(group) && group.members.iter().zip(plans).any(takes_left_ground),
            is_fixed(group),
        )
    });
}

/// The members' `wanted` fences, by place, in an order in which none meets a fence still in force.
/// Where two need each other's ground, one first steps back to what its old and new fences share.
pub(super) fn in_order(
    group: &Group,
    plans: &[Plan],
    mut wanted: BTreeMap<usize, UnversionedFence>,
) -> Vec<(usize, UnversionedFence)> {
    let in_the_way = |own: usize, shape: &Shape| -> Vec<usize> {
        let neighbours = group.members[own]
            .neighbours
            .iter()
            .filter_map(|neighbour| group.index_of(&neighbour.id));
        let meets = |fence: &Fence| fence.shape.polygons().intersects(shape.polygons());
        neighbours
            .filter(|other| {
                wanted.contains_key(other) && plans[*other].fence.as_deref().is_some_and(meets)
            })
            .collect()
    };
    let mut waiting: BTreeMap<usize, Vec<usize>> = wanted
        .iter()
        .map(|(own, unversioned)| (*own, in_the_way(*own, &unversioned.shape)))
        .collect();
    let mut steps = Vec::new();
    while let Some(first) = waiting.values().next() {
        let free = waiting
            .iter()
            .find(|(_, blockers)| blockers.is_empty())
            .map(|(own, _)| *own);
        let moved = free.unwrap_or_else(|| first[0]);
        if free.is_some() {
            waiting.remove(&moved);
            steps.extend(wanted.remove_entry(&moved));
        } else if let (Some(learner), Some(old)) =
            (group.members[moved].poi.learner(), &plans[moved].fence)
        {
            steps.push((moved, common_ground(learner, &old.shape, &wanted[&moved])));
        }
        waiting
            .values_mut()
            .for_each(|blockers| blockers.retain(|blocker| *blocker != moved));
    }
    steps
}

fn common_ground(learner: &Learner, old: &Arc<Shape>, new: &UnversionedFence) -> UnversionedFence {
    let grid = &learner.grid;
    let cells_of = |shape: &Arc<Shape>| match shape.cells_on(grid) {
        Some(cells) => cells.clone(),
        None => Borders {
            keep_out: None,
            within: Some(shape.clone()),
        }
        .allowed_cells(grid),
    };
    let mut cells = cells_of(old);
    cells.intersect(&cells_of(&new.shape));
    cells.unite(&poi_cell_set(grid));
    let cells = cells.piece_at(grid.poi_cell());
    let limited = cells.len() < *learner.tuning.cell_limits(grid).start();
    UnversionedFence {
        shape: shape_of(learner, cells),
        source: new.source.clone(),
        limited,
    }
}
