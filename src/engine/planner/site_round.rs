//! The steps of a round that only sites have.

use super::allowed_cells::AllowedCells;
use super::participant::Participant;
use super::plan::{LayerPlan, Plan};
use crate::engine::Learner;
use crate::engine::poi_set::Member;
use crate::engine::projection::project;
use crate::engine::site::{Place, Survey};
use crate::engine::snapshot::CountsSnapshot;
use crate::model::{Cell, CellSet};
use crate::solver::Goal;

/// Where a site is, by the stops of one layer. `None` for a catchment, and
/// where nobody has stopped.
pub(super) fn find_place(
    member: &Member,
    snapshot: &CountsSnapshot,
    layer: usize,
    plan: &Plan,
) -> Option<Place> {
    let learner = member.poi.learner()?;
    let counts = snapshot
        .site
        .as_ref()
        .filter(|site| !site.stops.is_empty())?;
    let mut usable = AllowedCells::fixed_ground(member, learner);
    let floor = learner.learning.min_cell_users;
    if floor > 1 {
        let users = snapshot.layers[layer].matrix(&learner.grid, floor);
        let has_enough = |cell: Cell| users[(cell.row, cell.column)] > 0.0;
        usable.intersect(&CellSet::from_fn(usable.side(), has_enough));
    }
    // A fence from before the POI was moved gets no head start, since the move
    // may be meant to correct it.
    let layers = [layer, 0].map(|layer| &plan.layers[layer]);
    let mut solved = layers.into_iter().filter(|layer| !layer.is_provisional());
    let survey = Survey {
        learner,
        rule: learner.learning.site_rule()?,
        counts,
        layer,
        usable: &usable,
        home: &home(member, learner),
        fence: solved.find_map(LayerPlan::cells),
    };
    Place::find(&survey)
}

/// Whether a place has been seen often enough to give a shape.
pub(super) fn is_established(place: &Place, learner: &Learner) -> bool {
    let learning = &learner.learning;
    place.stops >= learning.min_stops && place.users >= learning.min_users
}

/// The cells that are nearer to this site's POI than to any exclusive site's.
fn home(member: &Member, learner: &Learner) -> CellSet {
    let grid = &learner.grid;
    let others = member.neighbours.iter().filter_map(|poi| poi.learner());
    let rivals: Vec<(f64, f64)> = others
        .filter(|other| other.is_site())
        .map(|other| grid.locate(other.grid.centre()))
        .collect();
    let own = grid.locate(grid.centre());
    CellSet::from_fn(grid.side(), |cell| {
        let squared_distance = |(row, column): (f64, f64)| {
            (cell.row as f64 + 0.5 - row).powi(2) + (cell.column as f64 + 0.5 - column).powi(2)
        };
        let mut rivals = rivals.iter();
        rivals.all(|rival| squared_distance(own) < squared_distance(*rival))
    })
}

/// Gives each site an anchor among its allowed cells, which its neighbours then
/// keep clear of. So no fence can be left without a cell.
pub(super) fn reserve_anchors(participants: &mut [Participant]) {
    for own in 0..participants.len() {
        let site = &mut participants[own];
        let Goal::Site { anchor } = site.goal else {
            continue;
        };
        let anchor = allowed_anchor(site, anchor);
        site.goal = Goal::Site { anchor };

        let grid = site.learner.grid;
        let cells = CellSet::from_cells(grid.side(), [anchor]);
        for neighbour in site.neighbours.clone() {
            let other = &mut participants[neighbour.position];
            let taken = project(&cells, &grid, &other.learner.grid, neighbour.separation);
            other.allowed.forbid(&taken);
        }
    }
}

/// The wanted cell if it is allowed, and otherwise the best one that is. The
/// last resort is the POI's own cell, which no neighbour may take.
fn allowed_anchor(site: &Participant, wanted: Cell) -> Cell {
    let Some(allowed) = site.allowed.limit().filter(|cells| !cells.contains(wanted)) else {
        return wanted;
    };
    let reward = |cell: &Cell| site.counts[(cell.row, cell.column)];
    let rewarded = allowed.iter().filter(|cell| reward(cell) > 0.0);
    let best = rewarded.max_by(|a, b| reward(a).total_cmp(&reward(b)));
    best.unwrap_or(site.learner.grid.poi_cell())
}
