//! One round of learning for one group: which layers to solve, and what to keep
//! of the results.

use ndarray::Array2;

use super::allowed_cells::AllowedCells;
use super::evidence::Evidence;
use super::joint_solve::{adopters, solve_together};
use super::participant::{Neighbour, Participant, Proposal};
use super::plan::{LayerPlan, LearnedFence, Plan, Unsolved, is_slot_in_use, use_slot};
use super::readiness::{Assessment, Readiness};
use super::site_round::{find_place, is_established, reserve_anchors};
use crate::engine::Learner;
use crate::engine::poi_set::Group;
use crate::engine::site::Place;
use crate::engine::snapshot::CountsSnapshot;
use crate::model::{Coverage, Learned, SlotName};
use crate::solver::{Design, Goal, Warm, best_circle_holding};

/// The inputs of a round. Each list has one entry for each member.
pub(super) struct Round<'a> {
    pub group: &'a Group,
    pub learners: Vec<&'a Learner>,
    pub snapshots: Vec<CountsSnapshot>,
    pub must_solve: bool,
}

impl Round<'_> {
    /// Updates the plans, and returns the gap of each design that was solved.
    pub fn learn(&self, plans: &mut [Plan]) -> Vec<f64> {
        let had_learned: Vec<bool> = plans.iter().map(Plan::has_learned).collect();
        // The members that have a learned fence, or get their first now.
        let mut learning = had_learned.clone();
        // Worked out at the first solve, since most rounds have none.
        let mut allowed = None;
        let mut gaps = Vec::new();
        for layer in 0..self.snapshots[0].layers.len() {
            let mut readiness = Vec::new();
            let mut places = Vec::new();
            for (index, plan) in plans.iter_mut().enumerate() {
                let place = self.established_place(index, layer, plan);
                let assessment = Assessment {
                    learner: self.learners[index],
                    snapshot: &self.snapshots[index],
                    must_solve: self.must_solve,
                };
                readiness.push(assessment.of_layer(layer, place.as_ref(), plan));
                places.push(place);
                learning[index] |= layer == 0 && readiness[index] == Readiness::Due;
            }
            // Neighbours use a slot's fences all together or not at all, so a
            // newcomer needs a fence in each slot where the others have one.
            let has_fences = plans.iter().any(|plan| plan.learned_fence(layer).is_some());
            let newcomer_needs_fence = layer > 0 && has_fences && learning != had_learned;
            if readiness.contains(&Readiness::Due) || newcomer_needs_fence {
                let allowed = allowed.get_or_insert_with(|| self.allowed_cells(plans, &learning));
                let takes_part = |&index: &usize| {
                    let has_fence = plans[index].learned_fence(layer).is_some();
                    learning[index] && (readiness[index] != Readiness::Dry || !has_fence)
                };
                let taking_part: Vec<usize> = (0..plans.len()).filter(takes_part).collect();
                gaps.extend(self.solve_layer(layer, &taking_part, allowed, &places, plans));
            }
            if layer > 0 {
                choose_fences_for_slot(plans, layer);
            }
        }
        gaps
    }

    fn allowed_cells(&self, plans: &[Plan], learning: &[bool]) -> Vec<AllowedCells> {
        let members = self.group.members.iter().zip(&self.learners);
        members
            .map(|(member, learner)| AllowedCells::of(self.group, member, learner, plans, learning))
            .collect()
    }

    /// Where a site is in one layer, if it has enough stops for a shape. Notes
    /// how many it has.
    fn established_place(&self, index: usize, layer: usize, plan: &mut Plan) -> Option<Place> {
        let member = &self.group.members[index];
        let place = find_place(member, &self.snapshots[index], layer, plan);
        let stops = place.as_ref().map_or(0, |place| place.stops);
        let place = place.filter(|place| is_established(place, self.learners[index]));
        // A shape that outlives its stops keeps the number that it came from.
        let layer_plan = &plan.layers[layer];
        if let Some(site) = &mut plan.site
            && (place.is_some() || layer_plan.learned_fence.is_none())
        {
            site.stops.insert(layer_plan.name.clone(), stops);
        }
        place
    }

    /// Solves the members that are `taking_part` around the fences of the
    /// others, and returns the gaps.
    fn solve_layer(
        &self,
        layer: usize,
        taking_part: &[usize],
        allowed: &[AllowedCells],
        places: &[Option<Place>],
        plans: &mut [Plan],
    ) -> Vec<f64> {
        let mut participants = Vec::new();
        for &index in taking_part {
            let place = places[index].as_ref();
            let allowed = &allowed[index];
            participants.push(self.participant(index, layer, taking_part, allowed, place, plans));
        }
        reserve_anchors(&mut participants);
        let proposals = solve_together(&mut participants);
        let adopted = adopters(&participants, &proposals);

        let mut gaps = Vec::new();
        for (own, participant) in participants.into_iter().enumerate() {
            let index = taking_part[own];
            let proposal = &proposals[own];
            let users = match &places[index] {
                Some(place) => place.users,
                None => self.snapshots[index].layers[layer].users,
            };
            let plan = &mut plans[index];
            let layer_plan = &mut plan.layers[layer];
            let is_new =
                layer_plan.is_provisional() || layer_plan.cells() != Some(&proposal.design.cells);
            if adopted[own] && is_new {
                let slot = layer_plan.name.clone();
                let fence = new_fence(&participant, &proposal.design, slot, users);
                // How a site's circle or former place did says nothing about it
                // now. A wait that was enough for the circle is still enough.
                if let Some(site) = plan.site.as_mut().filter(|_| layer == 0) {
                    match layer_plan.cells() {
                        None => site.forget_trials(),
                        Some(old) if !old.meets(&fence.cells) => site.start_again(),
                        Some(_) => {}
                    }
                }
                layer_plan.learned_fence = Some(fence);
            } else {
                update_scores(layer_plan, proposal, users);
            }
            layer_plan.warm = participant.warm;
            layer_plan.unsolved = Unsolved::default();
            gaps.push(proposal.design.gap());
        }
        gaps
    }

    fn participant(
        &self,
        index: usize,
        layer: usize,
        taking_part: &[usize],
        allowed: &AllowedCells,
        place: Option<&Place>,
        plans: &[Plan],
    ) -> Participant<'_> {
        let member = &self.group.members[index];
        let learner = self.learners[index];
        let position_of = |index: usize| taking_part.binary_search(&index).ok();

        let mut allowed = allowed.clone();
        let sits_out = |other: usize| position_of(other).is_none();
        allowed.avoid_learned_fences(self.group, member, plans, layer, sits_out);

        let mut neighbours = Vec::new();
        for poi in &member.neighbours {
            if let Some(position) = self.group.index_of(&poi.id).and_then(position_of) {
                let separation = member.poi.separation_from(poi);
                neighbours.push(Neighbour {
                    position,
                    separation,
                });
            }
        }

        // A slot's first solve starts from the all-day fence.
        let layers = &plans[index].layers;
        let start = layers[layer].cells().or(layers[0].cells());
        let warm = layers[layer].warm.clone();
        // A site without enough stops in a slot repeats its all-day fence there.
        let fence = start.filter(|_| learner.is_site());
        let place = place
            .cloned()
            .or_else(|| fence.map(|cells| Place::of_fence(learner, cells)));
        let (goal, counts) = match place {
            Some(Place {
                anchor, rewards, ..
            }) => (Goal::Site { anchor }, rewards),
            None => (Goal::Catchment, self.counts(index, layer)),
        };
        Participant {
            learner,
            goal,
            counts,
            allowed,
            current: layers[layer].cells().cloned(),
            is_provisional: layers[layer].is_provisional(),
            warm: warm.or_else(|| start.cloned().map(Warm::from_cells)),
            neighbours,
        }
    }

    /// The counts to solve a catchment on.
    ///
    /// A slot with few users would learn their noise. So the all-day counts are
    /// added, scaled down to as many pairs as the largest fence has cells.
    fn counts(&self, index: usize, layer: usize) -> Array2<f32> {
        let learner = self.learners[index];
        let layers = &self.snapshots[index].layers;
        let floor = learner.learning.min_cell_users;
        let all_day = layers[0].matrix(&learner.grid, floor);
        if layer == 0 {
            return all_day;
        }
        let most_cells = *learner.cell_limits().end() as f32;
        let weight = (most_cells / layers[0].pairs().max(1) as f32).min(1.0);
        layers[layer].matrix(&learner.grid, floor) + all_day * weight
    }
}

/// Decides between a slot's own fences and the all-day ones, on the evidence of
/// the whole group.
fn choose_fences_for_slot(plans: &mut [Plan], layer: usize) {
    let mut evidence = Evidence::default();
    for plan in &*plans {
        evidence.add(plan.layers[layer].evidence);
    }
    let wanted = evidence.favours_slot(is_slot_in_use(plans, layer));
    use_slot(plans, layer, wanted);
}

fn new_fence(
    participant: &Participant,
    design: &Design,
    slot: SlotName,
    users: u32,
) -> LearnedFence {
    let learner = participant.learner;
    let borders = &participant.allowed.borders;
    let shape = borders.shape_of(learner, design.cells.clone());
    let held = match participant.goal {
        Goal::Catchment => learner.grid.centre(),
        Goal::Site { anchor } => learner.grid.cell_centre(anchor),
    };
    let counts = participant.counts.view();
    let learned = Learned {
        users,
        slot,
        energy: design.energy,
        gap: design.gap(),
        circle: best_circle_holding(held, &learner.grid, counts, shape.area_m2()),
        coverage: Coverage::default(),
    };
    LearnedFence {
        cells: design.cells.clone(),
        shape,
        limited: design.limited,
        provisional: false,
        learned,
    }
}

/// Gives a fence that stays its energy and its gap on the latest counts.
fn update_scores(layer_plan: &mut LayerPlan, proposal: &Proposal, users: u32) {
    if let Some(fence) = &mut layer_plan.learned_fence
        && let Some(energy) = proposal.current_energy
    {
        let design = &proposal.design;
        fence.learned.users = users;
        fence.learned.energy = energy;
        fence.learned.gap = ((energy - design.bound) / design.scale).max(0.0);
    }
}
