//! Solving exclusive neighbours together, and deciding which new layouts replace the old.

use ndarray::Array2;
use petgraph::unionfind::UnionFind;

use super::allowed_cells::AllowedCells;
use crate::engine::Learner;
use crate::engine::projection::project;
use crate::model::{Cell, CellSet, Metres, Position};
use crate::solver::{Design, Task, Warm};

/// One POI's part in the solving of one layer.
pub(super) struct Participant<'a> {
    pub learner: &'a Learner,
    pub counts: Array2<f32>,
    pub allowed_cells: Option<&'a AllowedCells>,
    pub current: Option<&'a CellSet>,
    pub warm: Option<Warm>,
    /// Other seats to keep clear of, and by how much.
    pub neighbours: Vec<(usize, Metres)>,
}

/// A seat's design, and the energy of its current layout on the same ground. Energies are scaled to
/// the traffic on that ground, so those from different grounds cannot be compared.
pub(super) struct Proposal {
    pub design: Design,
    pub current_energy: Option<f64>,
}

impl Participant<'_> {
    /// How much better the design is than the current layout, on all of the seat's room. Infinite where
    /// there is none, or its size is no longer allowed.
    pub fn gain(&self, design: &Design) -> f64 {
        let limits = self.learner.tuning.cell_limits(&self.learner.grid);
        let acceptable =
            |size: usize| limits.contains(&size) || (design.limited && size < *limits.start());
        let task = self.task(
            self.allowed_cells
                .map(|allowed_cells| &allowed_cells.allowed),
            None,
        );
        let current = self.current.filter(|cells| acceptable(cells.len()));
        current.map_or(f64::INFINITY, |cells| {
            (task.energy_of(cells) - task.energy_of(&design.cells)) / design.scale
        })
    }

    fn propose(&self, allowed: Option<&CellSet>, warm: Option<&Warm>) -> Proposal {
        let task = self.task(allowed, warm);
        Proposal {
            design: task.solve(),
            current_energy: self.current.map(|cells| task.energy_of(cells)),
        }
    }

    fn task<'a>(&'a self, allowed: Option<&'a CellSet>, warm: Option<&'a Warm>) -> Task<'a> {
        Task {
            grid: &self.learner.grid,
            tuning: &self.learner.tuning,
            counts: self.counts.view(),
            allowed,
            warm,
        }
    }

    /// The gain that a new layout needs. On few pairs any fence fits its own noise well, so it takes more.
    fn margin(&self) -> f64 {
        let cells = *self.learner.tuning.cell_limits(&self.learner.grid).end() as f64;
        let thinness = 2.0 * cells / f64::from(self.counts.sum());
        self.learner.learning.min_gain * (1.0 + thinness.min(9.0))
    }

    /// The best fence that leaves the `taken` cells alone.
    fn solve(&self, taken: Option<&CellSet>, warm: Option<&Warm>) -> Proposal {
        let Some(allowed_cells) = self.allowed_cells else {
            return self.propose(None, warm);
        };
        let grid = &self.learner.grid;
        let mut allowed = allowed_cells.allowed.clone();
        taken.inspect(|taken| allowed.subtract(taken));
        allowed.insert(grid.poi_cell());
        let mut proposal = self.propose(Some(&allowed), warm);
        // Each slit ends one way of closing around a neighbour for good, so this ends.
        while let Some(slit) = self
            .learner
            .tuning
            .connected
            .then(|| allowed_cells.slit(&proposal.design.cells, grid))
            .flatten()
        {
            allowed.subtract(&slit);
            proposal = self.propose(Some(&allowed), Some(&proposal.design.warm));
        }
        proposal
    }

    /// The cells of this seat's grid that its rivals' `holdings` rule out.
    fn ruled_out<'a>(
        &self,
        participants: &[Participant],
        claims: impl Fn(usize) -> &'a CellSet,
    ) -> CellSet {
        let grid = &self.learner.grid;
        let mut taken = CellSet::empty(grid.side());
        for &(neighbour, separation) in &self.neighbours {
            taken.unite(&project(
                claims(neighbour),
                &participants[neighbour].learner.grid,
                grid,
                separation,
            ));
        }
        taken
    }
}

/// A design for each seat, none in the way of another.
///
/// Each first says what it would take alone. A cell that several want goes to the one to which it is
/// worth most. Then each of them solves again around what the others hold.
pub(super) fn solve_together(participants: &mut [Participant]) -> Vec<Proposal> {
    let mut proposals: Vec<Proposal> = participants
        .iter()
        .map(|participant| participant.solve(None, participant.warm.as_ref()))
        .collect();
    participants
        .iter_mut()
        .zip(&proposals)
        .for_each(|(participant, alone)| participant.warm = Some(alone.design.warm.clone()));
    if participants
        .iter()
        .all(|participant| participant.neighbours.is_empty())
    {
        return proposals;
    }
    let worths: Vec<Array2<f32>> = participants.iter().map(worth_a_square_metre).collect();
    let contested = |own: &usize| {
        proposals[*own].design.cells.meets(
            &participants[*own]
                .ruled_out(participants, |neighbour| &proposals[neighbour].design.cells),
        )
    };
    let mut unsettled: Vec<usize> = (0..participants.len()).filter(contested).collect();
    let mut claims: Vec<CellSet> = proposals
        .iter()
        .map(|alone| alone.design.cells.clone())
        .collect();
    unsettled
        .iter()
        .for_each(|&own| claims[own] = cells_won(own, participants, &proposals, &worths));
    // Those left short of room get a second turn, at what the others did not take after all.
    for _turn in 0..2 {
        for &own in &unsettled {
            let taken = participants[own].ruled_out(participants, |neighbour| &claims[neighbour]);
            let start = Warm::from_cells(participants[own].current.unwrap_or(&claims[own]).clone());
            proposals[own] = participants[own].solve(Some(&taken), Some(&start));
            claims[own] = proposals[own].design.cells.clone();
        }
        unsettled.retain(|own| proposals[*own].design.limited);
    }
    proposals
}

fn worth_a_square_metre(participant: &Participant) -> Array2<f32> {
    participant
        .task(
            participant
                .allowed_cells
                .map(|allowed_cells| &allowed_cells.allowed),
            None,
        )
        .worth()
        / participant.learner.grid.cell_size().0.powi(2) as f32
}

/// The cells of a seat's wish that no rival wants more, as far as they are joined to its POI.
fn cells_won(
    own: usize,
    participants: &[Participant],
    solved_alone: &[Proposal],
    worths: &[Array2<f32>],
) -> CellSet {
    // Where neither has traffic, the nearer POI has the better claim. Seats are in the order of their ids.
    let claim = |participant: usize, spot: Position| {
        let grid = &participants[participant].learner.grid;
        let cell = grid
            .cell_at(spot)
            .filter(|cell| solved_alone[participant].design.cells.contains(*cell))?;
        let (east, north) = spot.offset_from(grid.centre());
        Some((
            worths[participant][(cell.row, cell.column)],
            -east.hypot(north),
            participant,
        ))
    };
    let (grid, neighbours) = (
        &participants[own].learner.grid,
        &participants[own].neighbours,
    );
    let is_won = |cell: &Cell| {
        let spot = grid.cell_centre(*cell);
        neighbours
            .iter()
            .all(|(neighbour, _)| claim(*neighbour, spot) < claim(own, spot))
    };
    let mut won = CellSet::from_cells(
        grid.side(),
        solved_alone[own].design.cells.iter().filter(is_won),
    );
    won.insert(grid.poi_cell());
    won.piece_at(grid.poi_cell())
}

/// Which seats adopt their design, given each one's gain over its current layout.
///
/// A seat that needs ground which a rival now holds can only move when that rival does, so such
/// seats are judged on their summed gain. Noise in a sum grows with the root of its terms.
pub(super) fn adopters(
    participants: &[Participant],
    proposals: &[Proposal],
    gains: &[f64],
) -> Vec<bool> {
    let mut tied = UnionFind::new(participants.len());
    for (own, participant) in participants.iter().enumerate() {
        for &(neighbour, separation) in &participant.neighbours {
            let Some(held) = participants[neighbour].current else {
                continue;
            };
            let taken = project(
                held,
                &participants[neighbour].learner.grid,
                &participant.learner.grid,
                separation,
            );
            if proposals[own].design.cells.meets(&taken) {
                tied.union(own, neighbour);
            }
        }
    }
    let labels = tied.into_labeling();
    let mut totals = vec![(0.0, 0.0); participants.len()];
    for ((label, participant), gain) in labels.iter().zip(participants).zip(gains) {
        totals[*label].0 += gain;
        totals[*label].1 += participant.margin().powi(2);
    }
    labels
        .iter()
        .map(|label| totals[*label].0 > f64::sqrt(totals[*label].1) + 1e-9)
        .collect()
}
