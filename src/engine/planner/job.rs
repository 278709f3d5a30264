//! One round of learning for one group: score, solve, adopt. It owns its data, so any thread can run it.

use std::sync::Arc;

use ndarray::Array2;

use super::contest::{Proposal, Seat, adopters, solve_together};
use super::plan::{Layout, Plan, Track};
use super::room::{Room, shape_of};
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
            for (place, plan) in plans.iter_mut().enumerate() {
                scores.extend(score(
                    &group.members[place].poi.id,
                    learners[place],
                    plan,
                    &snapshots[place],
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
        let places = 0..plans.len();
        let mut gaps = Vec::new();
        let mut rooms = None;
        let had_layout: Vec<bool> = plans.iter().map(|plan| plan.layout(0).is_some()).collect();
        let mut learning = had_layout.clone();
        for layer in 0..layers {
            let states: Vec<State> = places
                .clone()
                .map(|place| self.assess(place, layer, &mut plans[place]))
                .collect();
            if layer == 0 {
                learning
                    .iter_mut()
                    .zip(&states)
                    .for_each(|(learning, state)| *learning |= *state == State::Due);
            }
            // Neighbours use a slot's layouts all together or not at all, so a newcomer needs one in every slot.
            let slot_in_use = layer > 0 && plans.iter().any(|plan| plan.layout(layer).is_some());
            if states.contains(&State::Due) || (slot_in_use && learning != had_layout) {
                let rooms = rooms.get_or_insert_with(|| {
                    places
                        .clone()
                        .map(|place| Room::of(self.group, plans, place, &learning))
                        .collect::<Vec<_>>()
                });
                let seated = |place: &usize| {
                    learning[*place]
                        && (states[*place] != State::Dry || plans[*place].layout(layer).is_none())
                };
                let seated: Vec<usize> = places.clone().filter(seated).collect();
                gaps.extend(self.solve_layer(layer, &seated, rooms, plans));
            }
            if layer > 0 {
                let evidence = plans
                    .iter()
                    .map(|plan| plan.tracks[layer].evidence)
                    .fold(Evidence::default(), Evidence::plus);
                let complete = plans
                    .iter()
                    .all(|plan| plan.layout(layer).is_some() == plan.layout(0).is_some());
                let wins = complete
                    && evidence.favours_slot(plans.iter().any(|plan| plan.tracks[layer].wins));
                plans
                    .iter_mut()
                    .for_each(|plan| plan.tracks[layer].wins = wins);
            }
        }
        gaps
    }

    fn assess(&self, place: usize, layer: usize, plan: &mut Plan) -> State {
        let (learner, layers) = (self.learners[place], &self.snapshots[place].layers);
        let (counted, has_all_day) = (&layers[layer], plan.layout(0).is_some());
        let track = &mut plan.tracks[layer];
        let live = if layer == 0 {
            layers.iter().any(|any| !any.fresh.is_empty())
        } else {
            !counted.fresh.is_empty()
        };
        track.users_while_live = if live {
            counted.users
        } else {
            track.users_while_live.max(counted.users)
        };
        let dry =
            f64::from(counted.users) < SHARE_LEFT_WHEN_DRY * f64::from(track.users_while_live);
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
            track.unsolved = (0, 0);
            return State::Dry;
        }
        let (changes, rounds) = &mut track.unsolved;
        *changes = changes.saturating_add(counted.changes);
        *rounds += u32::from(*changes > 0);
        let enough = f64::from(*changes) >= SHARE_WORTH_SOLVING * counted.pairs() as f64
            || *rounds >= LONGEST_WAIT_ROUNDS;
        if enough || self.must_solve || track.layout.is_none() {
            State::Due
        } else {
            State::Unchanged
        }
    }

    /// Solves the `seated` members around the layouts of the others, and returns the gaps.
    fn solve_layer(
        &self,
        layer: usize,
        seated: &[usize],
        rooms: &[Option<Room>],
        plans: &mut [Plan],
    ) -> Vec<f64> {
        let rooms: Vec<Option<Room>> = seated
            .iter()
            .map(|&place| self.room(place, layer, seated, rooms, plans))
            .collect();
        let seat = |(&place, room): (&usize, _)| {
            let (member, track) = (&self.group.members[place], &plans[place].tracks[layer]);
            let current = track.layout.as_ref().map(|layout| &layout.cells);
            let start = current.or(plans[place].layout(0).map(|layout| &layout.cells));
            let rivals = member.neighbours.iter().filter_map(|neighbour| {
                let seat = seated
                    .binary_search(&self.group.index_of(&neighbour.id)?)
                    .ok()?;
                Some((seat, member.poi.separation_from(neighbour)))
            });
            Seat {
                learner: self.learners[place],
                counts: self.counts(place, layer),
                room: Option::as_ref(room),
                current,
                warm: track
                    .warm
                    .clone()
                    .or_else(|| start.cloned().map(crate::solver::Warm::from_cells)),
                rivals: rivals.collect(),
            }
        };
        let mut seats: Vec<Seat> = seated.iter().zip(&rooms).map(seat).collect();
        let proposals = solve_together(&mut seats);
        let makeshift = |own: usize| {
            plans[seated[own]]
                .layout(layer)
                .is_some_and(|layout| layout.makeshift)
        };
        let gain = |own: usize| {
            if makeshift(own) {
                f64::INFINITY
            } else {
                seats[own].gain(&proposals[own].design)
            }
        };
        let adopted = adopters(
            &seats,
            &proposals,
            &(0..seats.len()).map(gain).collect::<Vec<_>>(),
        );
        let solved: Vec<_> = seats
            .into_iter()
            .map(|seat| (seat.counts, seat.warm))
            .collect();
        for (own, (counts, warm)) in solved.into_iter().enumerate() {
            let (
                place,
                Proposal {
                    design,
                    current_energy,
                },
            ) = (seated[own], &proposals[own]);
            let (track, counted) = (
                &mut plans[place].tracks[layer],
                &self.snapshots[place].layers[layer],
            );
            (track.warm, track.unsolved) = (warm, (0, 0));
            if adopted[own]
                && track
                    .layout
                    .as_ref()
                    .is_none_or(|layout| layout.makeshift || layout.cells != design.cells)
            {
                track.layout = Some(new_layout(
                    self.learners[place],
                    track,
                    counted,
                    &counts,
                    design,
                ));
            } else if let (Some(layout), Some(energy)) = (&mut track.layout, *current_energy) {
                let gap = ((energy - design.bound) / design.scale).max(0.0);
                layout.learned = Learned {
                    users: counted.users,
                    energy,
                    gap,
                    ..layout.learned.clone()
                };
            }
        }
        proposals
            .iter()
            .map(|proposal| proposal.design.gap())
            .collect()
    }

    /// A member's room, less what its neighbours that sit this round out are holding.
    fn room(
        &self,
        place: usize,
        layer: usize,
        seated: &[usize],
        rooms: &[Option<Room>],
        plans: &[Plan],
    ) -> Option<Room> {
        let (member, mut room) = (&self.group.members[place], rooms[place].clone()?);
        room.avoid_layouts(self.group, member, plans, layer, |other| {
            seated.binary_search(&other).is_err()
        });
        Some(room)
    }

    /// A slot's counts lean on the all-day ones: it gets as many of their pairs as a fence has cells.
    fn counts(&self, place: usize, layer: usize) -> Array2<f32> {
        let (learner, layers) = (self.learners[place], &self.snapshots[place].layers);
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
enum State {
    /// Too few users to learn from. What it has, it keeps.
    Dry,
    Unchanged,
    Due,
}

fn new_layout(
    learner: &Learner,
    track: &Track,
    counted: &LayerCounts,
    counts: &Array2<f32>,
    design: &Design,
) -> Layout {
    let shape = shape_of(learner, design.cells.clone());
    let learned = Learned {
        users: counted.users,
        slot: track.name.clone(),
        energy: design.energy,
        gap: design.gap(),
        circle: best_circle(&learner.grid, counts.view(), shape.area_m2()),
        coverage: Coverage::default(),
    };
    Layout {
        cells: design.cells.clone(),
        shape,
        limited: design.limited,
        makeshift: false,
        learned,
    }
}
