//! Large neighbourhood search (Shaw, 1998) for fine grids.
//!
//! Where the relaxation's two sets differ by much, the optimum has only some of the
//! disputed ground. A patch of it is added or dropped, and a cut along the whole outline
//! then makes up the size. Annealing would need very many flips for either.

use fastrand::Rng;

use super::energy::Rule;
use super::lattice::{CellIndex, Mask, mark};
use super::min_cut::FlowNetwork;
use super::relaxation::Guess;
use super::selection::{Selection, any_flip};

/// On coarser grids, annealing finds as much.
pub(super) const LEAST_SIDE: usize = 128;
/// The least and the most that a patch reaches from its centre, as shares of the side.
const PATCH_REACH: [f64; 2] = [1.0 / 32.0, 1.0 / 4.0];
/// The most that a cut moves the outline, as a share of the side.
const WIDEST_BAND: f64 = 1.0 / 14.0;
/// A result is cut again up to so often, while it is within this share of the scale.
const FURTHER_CUTS: usize = 2;
const PROMISING: f64 = 0.003;
/// At first, the search goes on from a result that is worse by up to this share of the scale.
const TOLERATED: f64 = 0.0005;

pub(super) struct Grafting<'a> {
    network: FlowNetwork<'a>,
    /// The relaxation's smaller and larger set.
    brackets: [Mask; 2],
    price: f64,
    rng: Rng,
}

impl<'a> Grafting<'a> {
    pub fn new(network: FlowNetwork<'a>, brackets: [Mask; 2], price: f64, seed: u64) -> Self {
        Self {
            network,
            brackets,
            price,
            rng: Rng::with_seed(seed),
        }
    }

    pub fn improve(&mut self, best: &mut Selection<'a>, tries: usize) {
        let mut current = best.clone();
        for done in 0..tries {
            let candidate = self.neighbour_of(&current);
            let left = 1.0 - done as f64 / tries as f64;
            let slack = TOLERATED * best.energy.scale * left * self.rng.f64();
            if candidate.fits() && candidate.value < current.value + slack {
                current = candidate;
                best.keep_better(current.clone());
            }
        }
    }

    /// Adds a patch, drops one, or does both.
    fn neighbour_of(&mut self, current: &Selection) -> Selection<'a> {
        let mut mask = current.selected.clone();
        let is_adding = self.rng.bool();
        self.graft(&mut mask, is_adding);
        if self.rng.bool() {
            self.graft(&mut mask, !is_adding);
        }

        let mut candidate = self.recut(&mask);
        for _ in 0..FURTHER_CUTS {
            if candidate.value > current.value + PROMISING * current.energy.scale {
                break;
            }
            let next = self.recut(&candidate.selected);
            if !next.beats(&candidate) {
                break;
            }
            candidate = next;
        }
        candidate
    }

    /// Copies a rectangle from the larger or the smaller set, around a cell that this changes.
    fn graft(&mut self, mask: &mut [bool], is_adding: bool) {
        let lattice = self.network.energy.lattice;
        let source = &self.brackets[usize::from(is_adding)];
        let would_change =
            |cell: &CellIndex| source[*cell] == is_adding && mask[*cell] != is_adding;
        let centres = Vec::from_iter(lattice.indices().filter(would_change));
        let Some(centre) = self.rng.choice(centres).map(|index| lattice.cell(index)) else {
            return;
        };
        let [least, most] = PATCH_REACH.map(|share| share * lattice.side as f64);
        let [down, across] =
            [(); 2].map(|()| (least * (most / least).powf(self.rng.f64())) as usize);
        for cell in lattice.cells() {
            if cell.row.abs_diff(centre.row) <= down
                && cell.column.abs_diff(centre.column) <= across
            {
                mask[lattice.index(cell)] = source[lattice.index(cell)];
            }
        }
    }

    /// A good selection that differs from `mask` only near its outline. It may break the limits.
    fn recut(&mut self, mask: &[bool]) -> Selection<'a> {
        let energy = self.network.energy;
        let mut decided = Selection::new(energy, mask);
        let widest = (WIDEST_BAND * energy.lattice.side as f64) as usize;
        let mut free = band(&decided, self.rng.usize(1..=widest));
        free.retain(|cell| energy.rules[*cell] == Rule::Free);
        decided.set(&free, false);

        let relaxation = self.network.relax(&decided, free, Guess::Near(self.price));
        let [mut best, other] = [relaxation.smaller, relaxation.larger].map(|size| {
            let mut rounded = decided.clone();
            rounded.set(&relaxation.cells[..size], true);
            rounded.resize(
                energy.limits.clamp(rounded.size),
                &relaxation.cells,
                any_flip,
            );
            rounded
        });
        best.keep_better(other);
        best
    }
}

/// The cells within `width` steps of the outline, on either side.
fn band(selection: &Selection, width: usize) -> Vec<CellIndex> {
    let lattice = selection.energy.lattice;
    let outline = lattice
        .indices()
        .filter(|cell| selection.is_on_outline(*cell));
    let mut cells = Vec::from_iter(outline);
    let mut is_new = lattice.mask(lattice.indices());
    mark(&mut is_new, &cells, false);
    let mut last_ring = 0..cells.len();
    for _ in 1..width {
        for place in last_ring.clone() {
            for neighbour in lattice.side_neighbours(cells[place]) {
                if std::mem::take(&mut is_new[neighbour]) {
                    cells.push(neighbour);
                }
            }
        }
        last_ring = last_ring.end..cells.len();
    }
    cells
}
