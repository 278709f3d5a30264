//! Solving exclusive neighbours together, and deciding which new layouts replace the old.

use ndarray::Array2;
use petgraph::unionfind::UnionFind;

use super::room::Room;
use super::shadow::shadow;
use crate::engine::Learner;
use crate::model::{Cell, CellSet, Metres, Position};
use crate::solver::{Design, Task, Warm};

/// One POI's part in the solving of one layer.
pub(super) struct Seat<'a> {
    pub learner: &'a Learner,
    pub counts: Array2<f32>,
    pub room: Option<&'a Room>,
    pub current: Option<&'a CellSet>,
    pub warm: Option<Warm>,
    /// Other seats to keep clear of, and by how much.
    pub rivals: Vec<(usize, Metres)>,
}

impl Seat<'_> {
    pub fn task<'a>(&'a self, allowed: Option<&'a CellSet>, warm: Option<&'a Warm>) -> Task<'a> {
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
    fn solve(&self, taken: Option<&CellSet>, warm: Option<&Warm>) -> Design {
        let Some(room) = self.room else { return self.task(None, warm).solve() };
        let grid = &self.learner.grid;
        let mut allowed = room.allowed.clone();
        taken.inspect(|taken| allowed.subtract(taken));
        allowed.insert(grid.poi_cell());
        let mut design = self.task(Some(&allowed), warm).solve();
        // Each slit ends one way of closing around a neighbour for good, so this ends.
        while let Some(slit) = self.learner.tuning.connected.then(|| room.slit(&design.cells, grid)).flatten()
        {
            allowed.subtract(&slit);
            design = self.task(Some(&allowed), Some(&design.warm)).solve();
        }
        design
    }

    /// The cells of this seat's grid that its rivals' `holdings` rule out.
    fn ruled_out<'a>(&self, seats: &[Seat], holdings: impl Fn(usize) -> &'a CellSet) -> CellSet {
        let grid = &self.learner.grid;
        let mut taken = CellSet::empty(grid.side());
        for &(rival, separation) in &self.rivals {
            taken.unite(&shadow(holdings(rival), &seats[rival].learner.grid, grid, separation));
        }
        taken
    }
}

/// A design for each seat, none in the way of another.
///
/// Each first says what it would take alone. A cell that several want goes to the one to which it is
/// worth most. Then each of them solves again around what the others hold.
pub(super) fn solve_together(seats: &mut [Seat]) -> Vec<Design> {
    let mut designs: Vec<Design> = seats.iter().map(|seat| seat.solve(None, seat.warm.as_ref())).collect();
    seats.iter_mut().zip(&designs).for_each(|(seat, wish)| seat.warm = Some(wish.warm.clone()));
    if seats.iter().all(|seat| seat.rivals.is_empty()) {
        return designs;
    }
    let worths: Vec<Array2<f32>> = seats.iter().map(worth_a_square_metre).collect();
    let contested =
        |own: &usize| designs[*own].cells.meets(&seats[*own].ruled_out(seats, |rival| &designs[rival].cells));
    let mut unsettled: Vec<usize> = (0..seats.len()).filter(contested).collect();
    let mut holdings: Vec<CellSet> = designs.iter().map(|wish| wish.cells.clone()).collect();
    unsettled.iter().for_each(|&own| holdings[own] = winnings(own, seats, &designs, &worths));
    // Those left short of room get a second turn, at what the others did not take after all.
    for _turn in 0..2 {
        for &own in &unsettled {
            let taken = seats[own].ruled_out(seats, |rival| &holdings[rival]);
            let start = Warm::from_cells(seats[own].current.unwrap_or(&holdings[own]).clone());
            designs[own] = seats[own].solve(Some(&taken), Some(&start));
            holdings[own] = designs[own].cells.clone();
        }
        unsettled.retain(|own| designs[*own].limited);
    }
    designs
}

fn worth_a_square_metre(seat: &Seat) -> Array2<f32> {
    seat.task(None, None).worth() / seat.learner.grid.cell_size().0.powi(2) as f32
}

/// The cells of a seat's wish that no rival wants more, as far as they are joined to its POI.
fn winnings(own: usize, seats: &[Seat], wishes: &[Design], worths: &[Array2<f32>]) -> CellSet {
    // Where neither has traffic, the nearer POI has the better claim. Seats are in the order of their ids.
    let claim = |seat: usize, spot: Position| {
        let grid = &seats[seat].learner.grid;
        let cell = grid.cell_at(spot).filter(|cell| wishes[seat].cells.contains(*cell))?;
        let (east, north) = spot.offset_from(grid.centre());
        Some((worths[seat][(cell.row, cell.column)], -east.hypot(north), seat))
    };
    let (grid, rivals) = (&seats[own].learner.grid, &seats[own].rivals);
    let is_won = |cell: &Cell| {
        let spot = grid.cell_centre(*cell);
        rivals.iter().all(|(rival, _)| claim(*rival, spot) < claim(own, spot))
    };
    let mut won = CellSet::from_cells(grid.side(), wishes[own].cells.iter().filter(is_won));
    won.insert(grid.poi_cell());
    won.piece_at(grid.poi_cell())
}

/// Which seats adopt their design, given each one's gain over its current layout.
///
/// A seat that needs ground which a rival now holds can only move when that rival does, so such
/// seats are judged on their summed gain. Noise in a sum grows with the root of its terms.
pub(super) fn adopters(seats: &[Seat], designs: &[Design], gains: &[f64]) -> Vec<bool> {
    let mut tied = UnionFind::new(seats.len());
    for (own, seat) in seats.iter().enumerate() {
        for &(rival, separation) in &seat.rivals {
            let Some(held) = seats[rival].current else { continue };
            let taken = shadow(held, &seats[rival].learner.grid, &seat.learner.grid, separation);
            if designs[own].cells.meets(&taken) {
                tied.union(own, rival);
            }
        }
    }
    let labels = tied.into_labeling();
    let mut totals = vec![(0.0, 0.0); seats.len()];
    for ((label, seat), gain) in labels.iter().zip(seats).zip(gains) {
        totals[*label].0 += gain;
        totals[*label].1 += seat.margin().powi(2);
    }
    labels.iter().map(|label| totals[*label].0 > f64::sqrt(totals[*label].1) + 1e-9).collect()
}
