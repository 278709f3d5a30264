//! Fitting what was learned under earlier settings to the present ones.

use super::clip::Clipping;
use super::plan::{Layout, Plan, Track};
use super::room::{Room, fallback, shape_of};
use crate::engine::Learner;
use crate::engine::poi_set::{Group, Member};
use crate::model::{CellSet, Grid, Shape};

/// Afterwards every layout is on its POI's grid, within its borders and clear of its neighbours.
pub(super) fn conform(group: &Group, plans: &mut [Plan]) {
    group
        .members
        .iter()
        .zip(plans.iter_mut())
        .for_each(|(member, plan)| carry_over(member, plan));
    let learning: Vec<bool> = plans.iter().map(|plan| plan.layout(0).is_some()).collect();
    for place in (0..plans.len()).filter(|place| learning[*place]) {
        if let Some(room) = Room::of(group, plans, place, &learning) {
            (0..plans[place].tracks.len())
                .for_each(|layer| trim(group, plans, place, layer, room.clone()));
        }
    }
    for layer in 1..plans[0].tracks.len() {
        let complete = plans
            .iter()
            .all(|plan| plan.layout(layer).is_some() == plan.layout(0).is_some());
        let wins = complete && plans.iter().any(|plan| plan.tracks[layer].wins);
        plans
            .iter_mut()
            .for_each(|plan| plan.tracks[layer].wins = wins);
    }
}

fn carry_over(member: &Member, plan: &mut Plan) {
    let learner = member.poi.learner();
    let grid = learner.map(|learner| learner.grid);
    // Going by way of the default circle would throw out occupants that the next fence takes back. So a
    // POI on its own holds its old fence, and one among neighbours gets layouts that can be trimmed.
    if plan.grid != grid {
        let carried = grid.filter(|_| !member.neighbours.is_empty());
        plan.tracks = carried
            .iter()
            .flat_map(|grid| plan.tracks.iter().map_while(|track| onto(grid, track)))
            .collect();
        (plan.grid, plan.holding) = (
            grid,
            plan.fence
                .as_ref()
                .is_some_and(|fence| fence.source.learned().is_some()),
        );
    }
    let alone = learner.filter(|_| member.neighbours.is_empty());
    plan.holding = plan.holding
        && alone
            .zip(plan.fence.as_ref())
            .is_some_and(|(learner, fence)| is_lawful(&fence.shape, learner));
    let mut old = std::mem::take(&mut plan.tracks);
    for name in learner.map_or(&[][..], |learner| learner.schedule.layers()) {
        let kept = old
            .iter()
            .position(|track| track.name == *name)
            .map(|place| old.swap_remove(place));
        plan.tracks
            .push(kept.unwrap_or_else(|| Track::new(name.clone())));
    }
    plan.fallback = Some(fallback(member));
}

fn is_lawful(shape: &Shape, learner: &Learner) -> bool {
    let mut clipping = Clipping::new(shape, learner.grid.centre());
    clipping.respect(&learner.borders);
    shape.contains(learner.grid.centre()) && clipping.finish().is_none()
}

/// `None` where the POI has left its layout.
fn onto(grid: &Grid, track: &Track) -> Option<Track> {
    let layout = track
        .layout
        .as_ref()
        .filter(|layout| layout.shape.contains(grid.centre()))?;
    let cells = CellSet::from_fn(grid.side(), |cell| {
        layout.shape.contains(grid.cell_centre(cell))
    });
    Some(Track {
        layout: Some(Layout {
            cells,
            makeshift: true,
            ..layout.clone()
        }),
        warm: None,
        ..track.clone()
    })
}

/// Where two layouts are in each other's way, the later id yields. The next solve is fairer.
fn trim(group: &Group, plans: &mut [Plan], place: usize, layer: usize, mut room: Room) {
    let member = &group.members[place];
    room.avoid_layouts(group, member, plans, layer, |other| other < place);
    let (Some(learner), Some(layout)) =
        (member.poi.learner(), &mut plans[place].tracks[layer].layout)
    else {
        return;
    };
    let (grid, mut cells) = (&learner.grid, layout.cells.clone());
    if layout.makeshift || !cells.is_subset(&room.allowed) {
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
