//! Fitting what was learned under earlier settings to the present ones.

use super::allowed_cells::AllowedCells;
use super::clip::Clipping;
use super::fallback::fallback;
use super::plan::{LayerPlan, LearnedFence, Plan, is_slot_in_use, use_slot};
use super::provisional::{bound_energy, restart_coverage};
use super::site_plan::SitePlan;
use crate::engine::Learner;
use crate::engine::poi_set::{Group, Member};
use crate::model::{CellSet, Shape, SlotName};

/// Afterwards every learned fence is on its POI's grid, within its borders and
/// clear of its neighbours.
pub(super) fn refit(group: &Group, plans: &mut [Plan]) {
    for (member, plan) in group.members.iter().zip(plans.iter_mut()) {
        carry_over(member, plan);
    }
    let learning: Vec<bool> = plans.iter().map(Plan::has_learned).collect();
    for index in 0..plans.len() {
        if learning[index] {
            trim_member(group, plans, index, &learning);
        }
    }
    // Members that were in different groups may disagree about a slot.
    for layer in 1..plans[0].layers.len() {
        let wanted = is_slot_in_use(plans, layer);
        use_slot(plans, layer, wanted);
    }
}

/// Brings a plan onto its POI's present grid and slots.
fn carry_over(member: &Member, plan: &mut Plan) {
    plan.fallback = Some(fallback(member));
    let was_site = plan.site.is_some();
    let had_learned = plan.has_learned();
    let old_grid = plan.grid;
    plan.site = SitePlan::carried_over(plan.site.take(), &member.poi);
    let Some(learner) = member.poi.learner() else {
        plan.grid = None;
        plan.layers.clear();
        plan.keeps_old_fence = false;
        return;
    };

    // Going by way of the default circle would throw out occupants that the
    // next fence takes back. So a POI on its own keeps its old fence in force.
    // One with neighbours or `walk_m` gets that fence as cells, which can be trimmed.
    // A site does too, since only a fence that is planned has its wait.
    let is_alone = member.neighbours.is_empty() && !learner.is_site() && !learner.has_walk_limit();
    if plan.grid != Some(learner.grid) {
        plan.grid = Some(learner.grid);
        plan.keeps_old_fence = true;
        let old_layers = std::mem::take(&mut plan.layers);
        if !is_alone {
            plan.layers = old_layers
                .into_iter()
                .map_while(|layer| onto_grid(layer, learner))
                .collect();
        }
    }
    if plan.keeps_old_fence {
        plan.keeps_old_fence = is_alone
            && plan.fence.as_ref().is_some_and(|fence| {
                fence.source.learned().is_some() && is_allowed(&fence.shape, learner)
            });
    }
    if was_site != learner.is_site() || has_lost_its_ground(plan, member, learner) {
        plan.layers.clear();
        plan.keeps_old_fence = false;
    }
    match_layers(plan, learner.schedule.layers());
    let is_new_circle = !plan.has_learned() && (had_learned || old_grid != plan.grid);
    if is_new_circle && let Some(site) = &mut plan.site {
        site.start_again();
        site.stops.clear();
    }
}

/// Whether new borders or fixed neighbours leave nothing of a site's fence. It
/// then starts again from its circle.
fn has_lost_its_ground(plan: &Plan, member: &Member, learner: &Learner) -> bool {
    let Some(fence) = plan.learned_fence(0).filter(|_| learner.is_site()) else {
        return false;
    };
    !fence
        .cells
        .meets(&AllowedCells::fixed_ground(member, learner))
}

/// Gives a plan the layers with these names, and keeps those that it has.
fn match_layers(plan: &mut Plan, names: &[SlotName]) {
    let mut old = std::mem::take(&mut plan.layers);
    for name in names {
        let layer = match old.iter().position(|layer| layer.name == *name) {
            Some(index) => old.swap_remove(index),
            None => LayerPlan::new(name.clone()),
        };
        plan.layers.push(layer);
    }
}

/// Whether a shape holds the POI and keeps to its borders.
fn is_allowed(shape: &Shape, learner: &Learner) -> bool {
    let mut clipping = Clipping::new(shape, learner.grid.centre());
    clipping.respect(&learner.borders);
    shape.contains(learner.grid.centre()) && !clipping.is_cut()
}

/// Gives a layer's fence the cells of another grid whose centres it holds.
/// `None` where there is no fence, or the POI has left it.
fn onto_grid(mut layer: LayerPlan, learner: &Learner) -> Option<LayerPlan> {
    let grid = &learner.grid;
    let fence = layer.learned_fence.as_mut()?;
    let shape = &fence.shape;
    // A site's fence need not hold its POI, but the two must be near.
    let reach = learner.default_circle().radius;
    let is_near_site = learner.is_site() && shape.edge_within(grid.centre(), reach);
    if !shape.contains(grid.centre()) && !is_near_site {
        return None;
    }
    fence.cells = CellSet::from_fn(grid.side(), |cell| shape.contains(grid.cell_centre(cell)));
    fence.provisional = true;
    layer.warm = None;
    Some(layer)
}

/// Trims a member's fences in every layer.
fn trim_member(group: &Group, plans: &mut [Plan], index: usize, learning: &[bool]) {
    let member = &group.members[index];
    let Some(learner) = member.poi.learner() else {
        return;
    };
    // Where nothing limits the fences, only one that a border once cut changes.
    let is_unlimited = !learner.is_bounded() && member.neighbours.is_empty();
    let layers = plans[index].layers.iter();
    let mut fences = layers.filter_map(|layer| layer.learned_fence.as_ref());
    if is_unlimited && fences.all(|fence| fence.shape.cells_on(&learner.grid).is_some()) {
        return;
    }
    let in_every_layer = AllowedCells::of(group, member, learner, plans, learning);
    for layer in 0..plans[index].layers.len() {
        // Where two fences are in each other's way, the later id yields. The
        // next solve is fairer.
        let mut allowed = in_every_layer.clone();
        allowed.avoid_learned_fences(group, member, plans, layer, |other| other < index);
        if let Some(fence) = &mut plans[index].layers[layer].learned_fence {
            trim(fence, learner, &allowed);
        }
    }
}

/// Cuts a fence down to one piece of the allowed cells, around its anchor. If
/// that changes its shape, it loses the scores of the old one.
fn trim(fence: &mut LearnedFence, learner: &Learner, allowed: &AllowedCells) {
    let cells = &mut fence.cells;
    if let Some(limit) = allowed.limit()
        && (fence.provisional || !cells.is_subset(limit))
    {
        cells.intersect(limit);
        learner.keep_one_piece(cells);
        let anchor = learner.anchor_in(cells);
        while let Some(slit) = allowed.slit(cells, anchor) {
            cells.subtract(&slit);
            *cells = cells.piece_at(anchor);
        }
    } else if fence.provisional && learner.is_site() {
        // Another grid's cells may have cut it in two, or missed it.
        learner.keep_one_piece(cells);
    }
    fence.limited = cells.len() < *learner.cell_limits().start();

    let shape = allowed.borders.shape_of(learner, cells.clone());
    if shape != fence.shape {
        restart_coverage(&mut fence.learned, learner, &shape);
        fence.provisional = true;
    }
    if fence.provisional {
        bound_energy(&mut fence.learned, learner, cells);
    }
    fence.shape = shape;
}
