//! One round of learning for one group: score, solve, adopt. It owns its data, so any thread can run it.

use std::sync::Arc;

use ndarray::Array2;

use super::allowed_cells::{AllowedCells, shape_of};
use super::joint_solve::{Participant, Proposal, adopters, solve_together};
use super::plan::{LayerPlan, LearnedFence, Plan};
use super::scoring::{Evidence, score};
use crate::engine::poi_set::Group;
use crate::engine::snapshot::{CountsSnapshot, LayerCounts};
use crate::engine::{Learner, Notice};
use crate::model::{Coverage, Learned, PoiId, Span};
use crate::solver::{Design, best_circle};

/// A layer is solved once this share of its pairs has changed, or any has waited this many rounds.
const SHARE_WORTH_SOLVING: f64 = 0.01;
const LONGEST_WAIT_ROUNDS: u32 = 5;
/// With no new fixes, learning stops once the users are down to this share: the rest is noise.
const SHARE_LEFT_WHEN_DRY: f64 = 0.4;

/// A group that is due, waiting for its members' snapshots.
pub struct Request {
    pub(super) group: Arc<Group>,
    pub(super) plans: Vec<Plan>,
    /// Since the group's last round.
    pub(super) elapsed: Span,
    pub(super) must_solve: bool,
}

impl Request {
    pub fn pois(&self) -> impl Iterator<Item = &PoiId> {
        self.group.members.iter().map(|member| &member.poi.id)
    }

    /// Takes one snapshot for each of [`Request::pois`]. With one missing, the round is put off.
    pub fn into_job(self, snapshots: Vec<Option<CountsSnapshot>>) -> Job {
        Job {
            request: self,
            snapshots,
        }
    }
}

pub struct Job {
    request: Request,
    snapshots: Vec<Option<CountsSnapshot>>,
}

pub struct Outcome {
    pub(super) group: Arc<Group>,
    pub(super) plans: Vec<Plan>,
    pub(super) scores: Vec<Notice>,
    pub(super) completed: bool,
    /// The gap of each design that was solved.
    pub gaps: Vec<f64>,
}

impl Job {
    pub fn run(self) -> Outcome {
        let Request {
            group,
            mut plans,
            elapsed,
            must_solve,
        } = self.request;
        let learners: Vec<&Learner> = group
            .members
            .iter()
            .filter_map(|member| Some(&**member.poi.learner()?))
            .collect();
        let fitting = |(snapshot, learner): (Option<CountsSnapshot>, &&Learner)| {
            snapshot
                .filter(|snapshot| snapshot.fits(&learner.grid, learner.schedule.layers().len()))
        };
        let snapshots: Vec<CountsSnapshot> = self
            .snapshots
            .into_iter()
            .zip(&learners)
            .filter_map(fitting)
            .collect();
        let completed = snapshots.len() == plans.len();
        let (mut scores, mut gaps) = (Vec::new(), Vec::new());
        if completed {
            for (index, plan) in plans.iter_mut().enumerate() {
                scores.extend(score(
                    &group.members[index].poi.id,
                    learners[index],
                    plan,
                    &snapshots[index],
                    elapsed,
                ));
            }
            gaps = Round {
                group: &group,
                learners,
                snapshots,
                must_solve,
            }
            .learn(&mut plans);
        }
        Outcome {
            group,
            plans,
            scores,
            completed,
            gaps,
        }
    }
}

struct Round<'a> {
    group: &'a Group,
    learners: Vec<&'a Learner>,
    snapshots: Vec<CountsSnapshot>,
    must_solve: bool,
}

impl Round<'_> {
    fn learn(&self, plans: &mut [Plan]) -> Vec<f64> {
        let layers = self.snapshots[0].layers.len();
        let indexes = 0..plans.len();
        let mut gaps = Vec::new();
        let mut all_allowed = None;
        let had_fence: Vec<bool> = plans
            .iter()
            .map(|plan| plan.learned_fence(0).is_some())
            .collect();
        let mut learning = had_fence.clone();
        for layer in 0..layers {
            let states: Vec<Readiness> = indexes
                .clone()
                .map(|index| self.assess(index, layer, &mut plans[index]))
                .collect();
            if layer == 0 {
                learning
                    .iter_mut()
                    .zip(&states)
                    .for_each(|(learning, state)| *learning |= *state == Readiness::Due);
            }
            // Neighbours use a slot's layouts all together or not at all, so a newcomer needs one in every slot.
            let slot_in_use =
                layer > 0 && plans.iter().any(|plan| plan.learned_fence(layer).is_some());
            if states.contains(&Readiness::Due) || (slot_in_use && learning != had_fence) {
                let all_allowed = all_allowed.get_or_insert_with(|| {
                    indexes
                        .clone()
                        .map(|index| AllowedCells::of(self.group, plans, index, &learning))
                        .collect::<Vec<_>>()
                });
                let taking_part = |index: &usize| {
                    learning[*index]
                        && (states[*index] != Readiness::Dry
                            || plans[*index].learned_fence(layer).is_none())
                };
                let taking_part: Vec<usize> = indexes.clone().filter(taking_part).collect();
                gaps.extend(self.solve_layer(layer, &taking_part, all_allowed, plans));
            }
            if layer > 0 {
                let evidence = plans
                    .iter()
                    .map(|plan| plan.layers[layer].evidence)
                    .fold(Evidence::default(), Evidence::plus);
                let complete = plans.iter().all(|plan| {
                    plan.learned_fence(layer).is_some() == plan.learned_fence(0).is_some()
                });
                let in_use = complete
                    && evidence.favours_slot(plans.iter().any(|plan| plan.layers[layer].in_use));
                plans
                    .iter_mut()
                    .for_each(|plan| plan.layers[layer].in_use = in_use);
            }
        }
        gaps
    }

    fn assess(&self, index: usize, layer: usize, plan: &mut Plan) -> Readiness {
        let (learner, layers) = (self.learners[index], &self.snapshots[index].layers);
        let (counted, has_all_day) = (&layers[layer], plan.learned_fence(0).is_some());
        let layer_plan = &mut plan.layers[layer];
        let live = if layer == 0 {
            layers.iter().any(|any| !any.fresh.is_empty())
        } else {
            !counted.fresh.is_empty()
        };
        layer_plan.users_while_live = if live {
            counted.users
        } else {
            layer_plan.users_while_live.max(counted.users)
        };
        let dry =
            f64::from(counted.users) < SHARE_LEFT_WHEN_DRY * f64::from(layer_plan.users_while_live);
        let countable = || {
            counted
                .matrix(&learner.grid, learner.learning.min_cell_users)
                .iter()
                .any(|users| *users > 0.0)
        };
        if dry
            || counted.users < learner.learning.min_users
            || (layer > 0 && !has_all_day)
            || !countable()
        {
            layer_plan.unsolved = (0, 0);
            return Readiness::Dry;
        }
        let (changes, rounds) = &mut layer_plan.unsolved;
        *changes = changes.saturating_add(counted.changes);
        *rounds += u32::from(*changes > 0);
        let enough = f64::from(*changes) >= SHARE_WORTH_SOLVING * counted.pairs() as f64
            || *rounds >= LONGEST_WAIT_ROUNDS;
        if enough || self.must_solve || layer_plan.learned_fence.is_none() {
            Readiness::Due
        } else {
            Readiness::Unchanged
        }
    }

    /// Solves the `seated` members around the layouts of the others, and returns the gaps.
    fn solve_layer(
        &self,
        layer: usize,
        taking_part: &[usize],
        all_allowed: &[Option<AllowedCells>],
        plans: &mut [Plan],
    ) -> Vec<f64> {
        let all_allowed: Vec<Option<AllowedCells>> = taking_part
            .iter()
            .map(|&index| self.allowed_cells(index, layer, taking_part, all_allowed, plans))
            .collect();
        let participant = |(&index, allowed_cells): (&usize, _)| {
            let (member, layer_plan) = (&self.group.members[index], &plans[index].layers[layer]);
            let current = layer_plan
                .learned_fence
                .as_ref()
                .map(|learned_fence| &learned_fence.cells);
            let start = current.or(plans[index]
                .learned_fence(0)
                .map(|learned_fence| &learned_fence.cells));
            let neighbours = member.neighbours.iter().filter_map(|neighbour| {
                let participant = taking_part
                    .binary_search(&self.group.index_of(&neighbour.id)?)
                    .ok()?;
                Some((participant, member.poi.separation_from(neighbour)))
            });
            Participant {
                learner: self.learners[index],
                counts: self.counts(index, layer),
                allowed_cells: Option::as_ref(allowed_cells),
                current,
                warm: layer_plan
                    .warm
                    .clone()
                    .or_else(|| start.cloned().map(crate::solver::Warm::from_cells)),
                neighbours: neighbours.collect(),
            }
        };
        let mut participants: Vec<Participant> = taking_part
            .iter()
            .zip(&all_allowed)
            .map(participant)
            .collect();
        let proposals = solve_together(&mut participants);
        let provisional = |own: usize| {
            plans[taking_part[own]]
                .learned_fence(layer)
                .is_some_and(|learned_fence| learned_fence.provisional)
        };
        let gain = |own: usize| {
            if provisional(own) {
                f64::INFINITY
            } else {
                participants[own].gain(&proposals[own].design)
            }
        };
        let adopted = adopters(
            &participants,
            &proposals,
            &(0..participants.len()).map(gain).collect::<Vec<_>>(),
        );
        let solved: Vec<_> = participants
            .into_iter()
            .map(|participant| (participant.counts, participant.warm))
            .collect();
        for (own, (counts, warm)) in solved.into_iter().enumerate() {
            let (
                index,
                Proposal {
                    design,
                    current_energy,
                },
            ) = (taking_part[own], &proposals[own]);
            let (layer_plan, counted) = (
                &mut plans[index].layers[layer],
                &self.snapshots[index].layers[layer],
            );
            (layer_plan.warm, layer_plan.unsolved) = (warm, (0, 0));
            if adopted[own]
                && layer_plan
                    .learned_fence
                    .as_ref()
                    .is_none_or(|learned_fence| {
                        learned_fence.provisional || learned_fence.cells != design.cells
                    })
            {
                layer_plan.learned_fence = Some(new_learned_fence(
                    self.learners[index],
                    layer_plan,
                    counted,
                    &counts,
                    design,
                ));
            } else if let (Some(learned_fence), Some(energy)) =
                (&mut layer_plan.learned_fence, *current_energy)
            {
                let gap = ((energy - design.bound) / design.scale).max(0.0);
                learned_fence.learned = Learned {
                    users: counted.users,
                    energy,
                    gap,
                    ..learned_fence.learned.clone()
                };
            }
        }
        proposals
            .iter()
            .map(|proposal| proposal.design.gap())
            .collect()
    }

    /// A member's room, less what its neighbours that sit this round out are holding.
    fn allowed_cells(
        &self,
        index: usize,
        layer: usize,
        taking_part: &[usize],
        all_allowed: &[Option<AllowedCells>],
        plans: &[Plan],
    ) -> Option<AllowedCells> {
        let (member, mut allowed_cells) = (&self.group.members[index], all_allowed[index].clone()?);
        allowed_cells.avoid_learned_fences(self.group, member, plans, layer, |other| {
            taking_part.binary_search(&other).is_err()
        });
        Some(allowed_cells)
    }

    /// A slot's counts lean on the all-day ones: it gets as many of their pairs as a fence has cells.
    fn counts(&self, index: usize, layer: usize) -> Array2<f32> {
        let (learner, layers) = (self.learners[index], &self.snapshots[index].layers);
        let matrix =
            |layer: usize| layers[layer].matrix(&learner.grid, learner.learning.min_cell_users);
        if layer == 0 {
            return matrix(0);
        }
        let borrowed = *learner.tuning.cell_limits(&learner.grid).end() as f32;
        matrix(layer) + matrix(0) * (borrowed / layers[0].pairs().max(1) as f32).min(1.0)
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Readiness {
    /// Too few users to learn from. What it has, it keeps.
    Dry,
    Unchanged,
    Due,
}

fn new_learned_fence(
    learner: &Learner,
    layer_plan: &LayerPlan,
    counted: &LayerCounts,
    counts: &Array2<f32>,
    design: &Design,
) -> LearnedFence {
    let shape = shape_of(learner, design.cells.clone());
    let learned = Learned {
        users: counted.users,
        slot: layer_plan.name.clone(),
        energy: design.energy,
        gap: design.gap(),
        circle: best_circle(&learner.grid, counts.view(), shape.area_m2()),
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
