//! Fitting what was learned under earlier settings to the present ones.

use super::plan::{Plan, Track};
use super::room::{Room, fallback, shape_of};
use crate::engine::poi_set::{Group, Member};

/// Afterwards every layout is on its POI's grid, within its borders and clear of its neighbours.
pub(super) fn conform(group: &Group, plans: &mut [Plan]) {
    group.members.iter().zip(plans.iter_mut()).for_each(|(member, plan)| carry_over(member, plan));
    let learning: Vec<bool> = plans.iter().map(|plan| plan.layout(0).is_some()).collect();
    for place in (0..plans.len()).filter(|place| learning[*place]) {
        if let Some(room) = Room::of(group, plans, place, &learning) {
            (0..plans[place].tracks.len()).for_each(|layer| trim(group, plans, place, layer, room.clone()));
        }
    }
    for layer in 1..plans[0].tracks.len() {
        let complete = plans.iter().all(|plan| plan.layout(layer).is_some() == plan.layout(0).is_some());
        let wins = complete && plans.iter().any(|plan| plan.tracks[layer].wins);
        plans.iter_mut().for_each(|plan| plan.tracks[layer].wins = wins);
    }
}

fn carry_over(member: &Member, plan: &mut Plan) {
    let learner = member.poi.learner();
    let grid = learner.map(|learner| learner.grid);
    if plan.grid != grid {
        // Going by way of the default circle would throw out occupants that the next fence takes back.
        let free = learner.filter(|learner| learner.borders.is_empty() && member.neighbours.is_empty());
        let learned = plan.fence.as_ref().filter(|fence| fence.source.learned().is_some());
        plan.holding =
            free.zip(learned).is_some_and(|(learner, fence)| fence.shape.contains(learner.grid.centre()));
        (plan.grid, plan.tracks) = (grid, Vec::new());
    }
    plan.holding &= member.neighbours.is_empty() && learner.is_some_and(|learner| learner.borders.is_empty());
    let mut old = std::mem::take(&mut plan.tracks);
    for name in learner.map_or(&[][..], |learner| learner.schedule.layers()) {
        let kept = old.iter().position(|track| track.name == *name).map(|place| old.swap_remove(place));
        plan.tracks.push(kept.unwrap_or_else(|| Track::new(name.clone())));
    }
    plan.fallback = Some(fallback(member));
}

/// Where two layouts are in each other's way, the later id yields. The next solve is fairer.
fn trim(group: &Group, plans: &mut [Plan], place: usize, layer: usize, mut room: Room) {
    let member = &group.members[place];
    room.avoid_layouts(group, member, plans, layer, |other| other < place);
    let (Some(learner), Some(layout)) = (member.poi.learner(), &mut plans[place].tracks[layer].layout) else {
        return;
    };
    let (grid, mut cells) = (&learner.grid, layout.cells.clone());
    if !cells.is_subset(&room.allowed) {
        cells.intersect(&room.allowed);
        cells.insert(grid.poi_cell());
        cells = cells.piece_at(grid.poi_cell());
        while let Some(slit) = room.slit(&cells, grid) {
            cells.subtract(&slit);
            cells = cells.piece_at(grid.poi_cell());
        }
    }
    layout.limited = cells.len() < *learner.tuning.cell_limits(grid).start();
    layout.shape = shape_of(learner, cells.clone());
    layout.cells = cells;
}
