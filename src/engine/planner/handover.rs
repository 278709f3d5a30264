//! The order in which exclusive neighbours' new fences are published.
//!
//! Each fence is a message of its own, and a consumer must not see two overlap between messages.

use std::collections::BTreeMap;

use geo::Intersects;

use super::plan::{Draft, Plan};
use super::room::{own_cell, shape_of};
use crate::engine::Learner;
use crate::engine::poi_set::Group;
use crate::model::{Borders, Fence, Shape};

/// The members' `wanted` fences, by place, in an order in which none meets a fence still in force.
/// Where two need each other's ground, one first steps back to what its old and new fences share.
pub(super) fn in_order(
    group: &Group,
    plans: &[Plan],
    mut wanted: BTreeMap<usize, Draft>,
) -> Vec<(usize, Draft)> {
    let in_the_way = |own: usize, shape: &Shape| -> Vec<usize> {
        let neighbours =
            group.members[own].neighbours.iter().filter_map(|neighbour| group.place_of(&neighbour.id));
        let meets = |fence: &Fence| fence.shape.polygons().intersects(shape.polygons());
        neighbours
            .filter(|other| wanted.contains_key(other) && plans[*other].fence.as_deref().is_some_and(meets))
            .collect()
    };
    let mut waiting: BTreeMap<usize, Vec<usize>> =
        wanted.iter().map(|(own, draft)| (*own, in_the_way(*own, &draft.shape))).collect();
    let mut steps = Vec::new();
    while let Some(first) = waiting.values().next() {
        let free = waiting.iter().find(|(_, blockers)| blockers.is_empty()).map(|(own, _)| *own);
        let moved = free.unwrap_or_else(|| first[0]);
        if free.is_some() {
            waiting.remove(&moved);
            steps.extend(wanted.remove_entry(&moved));
        } else if let (Some(learner), Some(old)) = (group.members[moved].poi.learner(), &plans[moved].fence) {
            steps.push((moved, common_ground(learner, &old.shape, &wanted[&moved])));
        }
        waiting.values_mut().for_each(|blockers| blockers.retain(|blocker| *blocker != moved));
    }
    steps
}

fn common_ground(learner: &Learner, old: &std::sync::Arc<Shape>, new: &Draft) -> Draft {
    let grid = &learner.grid;
    let cells_of = |shape: &std::sync::Arc<Shape>| match shape.cells_on(grid) {
        Some(cells) => cells.clone(),
        None => Borders { keep_out: None, within: Some(shape.clone()) }.allowed_cells(grid),
    };
    let mut cells = cells_of(old);
    cells.intersect(&cells_of(&new.shape));
    cells.unite(&own_cell(grid));
    let cells = cells.piece_at(grid.poi_cell());
    let limited = cells.len() < *learner.tuning.cell_limits(grid).start();
    Draft { shape: shape_of(learner, cells), source: new.source.clone(), limited }
}
