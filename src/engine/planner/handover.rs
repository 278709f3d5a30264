//! The order in which exclusive neighbours' new fences are published.
//!
//! Each fence is a message of its own, and a consumer must not see two fences
//! overlap between messages.

use std::collections::BTreeMap;
use std::sync::Arc;

use geo::Intersects;

use super::border_cells::BorderCells;
use super::plan::{Plan, UnversionedFence};
use super::provisional::{bound_energy, restart_coverage};
use crate::engine::Learner;
use crate::engine::poi_set::Group;
use crate::model::{Borders, CellSet, Grid, PoiId, Shape};

/// When a group whose settings have changed is published, from first to last.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Turn {
    /// Learned fences make way for the fixed ones.
    Learned,
    Fixed,
    /// Learned fences take the ground that fixed ones have left.
    LearnedOnLeftGround,
}

/// Sorts groups whose settings have changed into the order in which to publish
/// them. New POIs come last, when all the others have made way.
pub(super) fn order_groups(groups: &mut [(&Arc<Group>, Vec<Plan>)]) {
    let mut old_fixed_shapes = BTreeMap::new();
    for (group, plans) in &*groups {
        if group.is_fixed()
            && let Some(old) = &plans[0].fence
        {
            old_fixed_shapes.insert(old.poi.clone(), old.shape.clone());
        }
    }
    groups.sort_by_cached_key(|(group, plans)| {
        let is_new = plans.iter().all(|plan| plan.fence.is_none());
        let turn = if group.is_fixed() {
            Turn::Fixed
        } else if meets_neighbours(group, plans, &old_fixed_shapes) {
            Turn::LearnedOnLeftGround
        } else {
            Turn::Learned
        };
        (is_new, turn)
    });
}

/// Whether any member's all-day fence meets one of its neighbours' `shapes`.
fn meets_neighbours(group: &Group, plans: &[Plan], shapes: &BTreeMap<PoiId, Arc<Shape>>) -> bool {
    for (member, plan) in group.members.iter().zip(plans) {
        let Some(fence) = plan.fence_during(0) else {
            continue;
        };
        let neighbours = member.neighbours.iter();
        let mut shapes = neighbours.filter_map(|neighbour| shapes.get(&neighbour.id));
        if shapes.any(|shape| meet(shape, &fence.shape)) {
            return true;
        }
    }
    false
}

/// Orders the `wanted` fences, which are given by their member's index, so that
/// none meets a fence that is still in force.
///
/// This is a topological sort. Where members need each other's ground in a
/// circle, one of them first gets an intermediate fence, and so comes twice.
pub(super) fn in_order(
    group: &Group,
    plans: &[Plan],
    mut wanted: BTreeMap<usize, UnversionedFence>,
) -> Vec<(usize, UnversionedFence)> {
    let mut waiting_for = BTreeMap::new();
    for &index in wanted.keys() {
        waiting_for.insert(index, blockers(index, group, plans, &wanted));
    }
    let mut steps = Vec::new();
    while let Some(first_blockers) = waiting_for.values().next() {
        let free = waiting_for.iter().find(|(_, blockers)| blockers.is_empty());
        let moved = match free {
            Some((&index, _)) => {
                waiting_for.remove(&index);
                if let Some(fence) = wanted.remove(&index) {
                    steps.push((index, fence));
                }
                index
            }
            None => {
                let index = first_blockers[0];
                if let Some(learner) = group.members[index].poi.learner()
                    && let Some(old) = &plans[index].fence
                {
                    steps.push((index, intermediate(learner, &old.shape, &wanted[&index])));
                }
                index
            }
        };
        for blockers in waiting_for.values_mut() {
            blockers.retain(|blocker| *blocker != moved);
        }
    }
    steps
}

/// The neighbours that must move before a member can have its wanted fence.
fn blockers(
    index: usize,
    group: &Group,
    plans: &[Plan],
    wanted: &BTreeMap<usize, UnversionedFence>,
) -> Vec<usize> {
    let mut blockers = Vec::new();
    for neighbour in &group.members[index].neighbours {
        if let Some(other) = group.index_of(&neighbour.id)
            && wanted.contains_key(&other)
            && let Some(in_force) = &plans[other].fence
            && meet(&in_force.shape, &wanted[&index].shape)
        {
            blockers.push(other);
        }
    }
    blockers
}

fn meet(first: &Shape, second: &Shape) -> bool {
    first.polygons().intersects(second.polygons())
}

/// What a POI's old and new fences share, which is in nobody's way.
fn intermediate(learner: &Learner, old: &Arc<Shape>, new: &UnversionedFence) -> UnversionedFence {
    let grid = &learner.grid;
    let mut cells = cells_inside(old, grid);
    cells.intersect(&cells_inside(&new.shape, grid));
    learner.keep_one_piece(&mut cells);
    let limited = cells.len() < *learner.cell_limits().start();
    let shape = BorderCells::of(learner).shape_of(learner, cells.clone());
    let mut source = new.source.clone();
    if let Some(learned) = source.learned_mut() {
        restart_coverage(learned, learner, &shape);
        bound_energy(learned, learner, &cells);
    }
    UnversionedFence {
        shape,
        source,
        limited,
    }
}

/// The cells that lie wholly inside a shape.
fn cells_inside(shape: &Arc<Shape>, grid: &Grid) -> CellSet {
    if let Some(cells) = shape.cells_on(grid) {
        return cells.clone();
    }
    let borders = Borders {
        keep_out: None,
        within: Some(shape.clone()),
    };
    borders.allowed_cells(grid)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::{EventRules, Learning, Poi, PoiKind, PoiSet};
    use crate::model::{
        Circle, Coverage, FenceVersion, Learned, Position, Schedule, SlotName, Source, Time,
    };
    use crate::solver::Tuning;

    fn exclusive_poi(id: &str, east: f64) -> Arc<Poi> {
        let centre = Position::default().moved(east, 0.0);
        let learning = Learning {
            exclusive: true,
            resolution: 4,
            ..Learning::default()
        };
        let schedule = Schedule::new(&[]).unwrap();
        let learner = Learner::new(
            centre,
            learning,
            Tuning::default(),
            Borders::default(),
            &schedule,
        );
        Arc::new(Poi::new(
            id.into(),
            EventRules::default(),
            PoiKind::Learned(Arc::new(learner.unwrap())),
        ))
    }

    /// Five cells down the POI's column, and an arm across the whole grid.
    fn fence_with_arm(poi: &Poi, row: usize) -> UnversionedFence {
        let grid = poi.learner().unwrap().grid;
        let cells = CellSet::from_fn(grid.side(), |cell| {
            cell.row == row || (cell.column == 8 && (6..=10).contains(&cell.row))
        });
        let shape = Arc::new(Shape::cells(grid, cells));
        let learned = Learned {
            users: 50,
            slot: SlotName::all_day(),
            energy: -500.0,
            gap: 0.01,
            circle: Circle::with_area(grid.centre().moved(100.0, 0.0), shape.area_m2()),
            coverage: Coverage {
                fixes: 100,
                in_fence: 90.0,
                in_circle: 50.0,
            },
        };
        UnversionedFence {
            shape,
            source: Source::Learned(learned),
            limited: false,
        }
    }

    #[test]
    fn where_two_swap_their_ground_the_intermediate_fence_has_scores_of_its_own() {
        let pois = [exclusive_poi("a", 0.0), exclusive_poi("b", 300.0)];
        let set = PoiSet::new(pois.to_vec()).unwrap();
        let mut plans = Vec::new();
        let mut wanted = BTreeMap::new();
        for (index, (old_row, new_row)) in [(5, 11), (11, 5)].into_iter().enumerate() {
            let poi = &pois[index];
            let old =
                fence_with_arm(poi, old_row).into_fence(poi, FenceVersion(1), Time::default());
            plans.push(Plan {
                fence: Some(Arc::new(old)),
                ..Plan::default()
            });
            wanted.insert(index, fence_with_arm(poi, new_row));
        }

        let steps = in_order(set.groups().next().unwrap(), &plans, wanted);
        let order: Vec<usize> = steps.iter().map(|(index, _)| *index).collect();
        assert_eq!(order, [1, 0, 1]);
        let fence = &steps[0].1;
        let learned = fence.source.learned().unwrap();
        assert_eq!(learned.coverage, Coverage::default());
        assert!(learned.gap >= 1.0 && learned.energy > 0.0);
        let circle = learned.circle;
        assert_eq!(
            circle,
            Circle::with_area(circle.centre, fence.shape.area_m2())
        );
        assert!((fence.shape.area_m2() - 5.0 * 62.5 * 62.5).abs() < 1.0);
    }
}
