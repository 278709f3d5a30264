//! Solving exclusive neighbours together, and deciding which new fences replace
//! the old.

use ndarray::Array2;
use petgraph::unionfind::UnionFind;

use super::participant::{Neighbour, Participant, Proposal};
use crate::engine::projection::project;
use crate::model::{CellSet, Position};
use crate::solver::Warm;

/// Those left with too few cells get a second turn, at what the others did not
/// take after all.
const TURNS: usize = 2;
/// A smaller gain is only rounding.
const NEGLIGIBLE_GAIN: f64 = 1e-9;

/// A design for each participant, none in the way of another.
///
/// Each is first solved alone. A cell that several want goes to the one to
/// which it is worth most. Then each of those is solved again, around the cells
/// that the others hold.
pub(super) fn solve_together(participants: &mut [Participant]) -> Vec<Proposal> {
    let mut proposals = Vec::new();
    for participant in participants.iter_mut() {
        let alone = participant.solve(None, participant.warm.as_ref());
        participant.warm = Some(alone.design.warm.clone());
        proposals.push(alone);
    }
    if participants.iter().all(|own| own.neighbours.is_empty()) {
        return proposals;
    }

    let wanted: Vec<CellSet> = proposals
        .iter()
        .map(|alone| alone.design.cells.clone())
        .collect();
    let mut in_conflict: Vec<usize> = (0..participants.len())
        .filter(|&own| wanted[own].meets(&taken_by_neighbours(own, participants, &wanted)))
        .collect();
    let claims = Claims {
        participants,
        wanted: &wanted,
        worths: participants
            .iter()
            .map(Participant::worth_a_square_metre)
            .collect(),
    };
    let mut held = wanted.clone();
    for &own in &in_conflict {
        held[own] = claims.cells_won(own);
    }

    for _ in 0..TURNS {
        for &own in &in_conflict {
            let participant = &participants[own];
            let taken = taken_by_neighbours(own, participants, &held);
            let start = participant.current.as_ref().unwrap_or(&held[own]);
            let warm = Warm::from_cells(start.clone());
            proposals[own] = participant.solve(Some(&taken), Some(&warm));
            held[own] = proposals[own].design.cells.clone();
        }
        in_conflict.retain(|&own| proposals[own].design.limited);
    }
    proposals
}

/// The cells of one participant's grid that are ruled out by what its
/// neighbours hold.
fn taken_by_neighbours(own: usize, participants: &[Participant], held: &[CellSet]) -> CellSet {
    let participant = &participants[own];
    let mut taken = CellSet::empty(participant.learner.grid.side());
    for neighbour in &participant.neighbours {
        let cells = &held[neighbour.position];
        taken.unite(&ruled_out(participant, neighbour, cells, participants));
    }
    taken
}

/// The cells of a participant's grid that are too near a neighbour's `cells`.
fn ruled_out(
    participant: &Participant,
    neighbour: &Neighbour,
    cells: &CellSet,
    participants: &[Participant],
) -> CellSet {
    let from = &participants[neighbour.position].learner.grid;
    project(cells, from, &participant.learner.grid, neighbour.separation)
}

/// What each participant wants, and what that is worth to it.
struct Claims<'a> {
    participants: &'a [Participant<'a>],
    wanted: &'a [CellSet],
    worths: Vec<Array2<f32>>,
}

/// How strongly a participant claims a spot. Claims compare field by field.
#[derive(PartialEq, PartialOrd)]
struct Claim {
    worth: f32,
    /// Minus the distance, so that without traffic the nearer POI wins.
    nearness: f64,
    /// Participants are in the order of their ids, which settles any tie.
    position: usize,
}

impl Claims<'_> {
    /// The cells that a participant wants more than any neighbour does, as far
    /// as they are joined to its anchor.
    fn cells_won(&self, own: usize) -> CellSet {
        let participant = &self.participants[own];
        let grid = &participant.learner.grid;
        let mut won = CellSet::empty(grid.side());
        won.insert(participant.anchor());
        for cell in self.wanted[own].iter() {
            let spot = grid.cell_centre(cell);
            let claim = self.claim(own, spot);
            let mut neighbours = participant.neighbours.iter();
            if neighbours.all(|neighbour| self.claim(neighbour.position, spot) < claim) {
                won.insert(cell);
            }
        }
        won.piece_at(participant.anchor())
    }

    /// `None`, which is less than any claim, where the spot is not wanted.
    fn claim(&self, position: usize, spot: Position) -> Option<Claim> {
        let grid = &self.participants[position].learner.grid;
        let cell = grid.cell_at(spot)?;
        if !self.wanted[position].contains(cell) {
            return None;
        }
        let (east, north) = spot.offset_from(grid.centre());
        Some(Claim {
            worth: self.worths[position][(cell.row, cell.column)],
            nearness: -east.hypot(north),
            position,
        })
    }
}

/// Says for each participant whether it adopts its design.
///
/// One that needs ground which a neighbour now holds can move only when that
/// neighbour does. Participants that are tied in this way are judged on the sum
/// of their gains.
pub(super) fn adopters(participants: &[Participant], proposals: &[Proposal]) -> Vec<bool> {
    let mut tied = UnionFind::new(participants.len());
    for (own, participant) in participants.iter().enumerate() {
        for neighbour in &participant.neighbours {
            let Some(current) = &participants[neighbour.position].current else {
                continue;
            };
            let taken = ruled_out(participant, neighbour, current, participants);
            if proposals[own].design.cells.meets(&taken) {
                tied.union(own, neighbour.position);
            }
        }
    }

    // The least gain guards against noise, and independent noise adds up by its
    // squares.
    let labels = tied.into_labeling();
    let mut gains = vec![0.0; participants.len()];
    let mut squared_least_gains = vec![0.0; participants.len()];
    for (own, participant) in participants.iter().enumerate() {
        gains[labels[own]] += participant.gain(&proposals[own].design);
        squared_least_gains[labels[own]] += participant.least_gain().powi(2);
    }
    labels
        .into_iter()
        .map(|label| gains[label] > f64::sqrt(squared_least_gains[label]) + NEGLIGIBLE_GAIN)
        .collect()
}
