//! The search for a fence in one piece.

use fastrand::Rng;

use super::annealing::Cooling;
use super::energy::Rule;
use super::holes::fill_or_open;
use super::lattice::{CellIndex, Mask};
use super::min_cut::FlowNetwork;
use super::multilevel::{Effort, Levels};
use super::relaxation::{Guess, Relaxation};
use super::selection::Selection;
use super::topology::Topology;

/// Enough to follow a few users' worth of change, and too cool to wander.
const TOUCH_UP: Cooling = Cooling {
    heat: 0.3,
    sweeps: 30,
};
/// Enough to tell a good candidate from a bad one.
const TRIAL: Cooling = Cooling {
    heat: 0.25,
    sweeps: 20,
};
const FINISH: Cooling = Cooling {
    heat: 0.9,
    sweeps: 300,
};
/// How often corridors are pinned and the rest is cut again.
const JOINING_ROUNDS: usize = 2;
/// How strongly each of the last cuts is drawn to the best fence so far.
const PULLS: [f64; 6] = [2.0, 1.0, 4.0, 0.5, 2.0, 1.0];
/// A gap that has grown by this share of the scale shows that the traffic has moved.
const DRIFT: f64 = 0.001;
/// A new fence must beat the last by this share of the scale, so that near ties do not alternate.
const HYSTERESIS: f64 = 0.0002;
/// A better fence can appear without the gap growing, so the whole search is repeated this often.
const MOST_TOUCH_UPS: u8 = 60;

/// What one solve tells the next.
#[derive(Clone, Copy, Debug)]
pub(super) struct Hints {
    price: f64,
    /// The least gap since the last whole search.
    gap: f64,
    touch_ups: u8,
}

pub(super) struct ConnectedFence<'a> {
    pub fence: Selection<'a>,
    pub bound: f64,
    pub hints: Hints,
}

struct ConnectedSearch<'a> {
    topology: &'a Topology<'a>,
    network: FlowNetwork<'a>,
    price: f64,
    rng: Rng,
}

/// Touches up the `last` fence, and searches afresh only if the bound shows that this was not enough.
pub(super) fn solve<'a>(
    topology: &'a Topology,
    last: Option<Mask>,
    hints: Option<Hints>,
    seed: u64,
) -> ConnectedFence<'a> {
    let energy = topology.energy;
    let (mut network, pinned) = (FlowNetwork::new(energy), Selection::pinned(energy));
    let guess = hints.map_or(Guess::None, |hints| Guess::Near(hints.price));
    let relaxation = network.relax(&pinned, energy.cells_with(Rule::Free).collect(), guess);
    let (bound, price) = (relaxation.bound, relaxation.price);
    let rng = Rng::with_seed(seed ^ hints.map_or(0, |hints| u64::from(hints.touch_ups) << 32));
    let mut joiner = ConnectedSearch {
        topology,
        network,
        price,
        rng,
    };
    let gap = |fence: &Selection| (fence.value - bound) / energy.scale;

    let last = last.map(|mask| joiner.polished(topology.repair(mask), TOUCH_UP));
    let (fence, hints) = match (last, hints) {
        (Some(last), Some(hints))
            if last.fits()
                && gap(&last) <= hints.gap + DRIFT
                && hints.touch_ups < MOST_TOUCH_UPS =>
        {
            let hints = Hints {
                price,
                gap: gap(&last).min(hints.gap),
                touch_ups: hints.touch_ups + 1,
            };
            (last, hints)
        }
        (last, _) => {
            let fence = joiner.search(&relaxation, &pinned, last);
            let hints = Hints {
                price,
                gap: gap(&fence),
                touch_ups: 0,
            };
            (fence, hints)
        }
    };
    ConnectedFence {
        fence,
        bound,
        hints,
    }
}

impl<'a> ConnectedSearch<'a> {
    fn search(
        &mut self,
        root: &Relaxation,
        pinned: &Selection<'a>,
        last: Option<Selection<'a>>,
    ) -> Selection<'a> {
        let energy = self.topology.energy;
        let mut best = last
            .clone()
            .unwrap_or_else(|| self.polished(self.topology.repair(self.disc()), TRIAL));
        if !self.is_flat() {
            let levels = Levels::new(energy);
            let start = vec![levels.downsample(&best.selected, levels.top())];
            let effort = Effort {
                cooling: TRIAL,
                block_moves_a_side: 0,
            };
            let annealed = levels.descend(start, levels.top(), effort, self.price, &mut self.rng);
            annealed
                .iter()
                .for_each(|annealed| best.keep_better(self.joined(&annealed.selected, pinned, 1)));

            let [smaller, larger] = root.brackets(&pinned.selected);
            best.keep_better(self.joined(&larger, pinned, JOINING_ROUNDS));
            if root.disputed().len() > energy.limits.max / 50 {
                best.keep_better(self.joined(&smaller, pinned, JOINING_ROUNDS));
            }
            for pull in PULLS {
                let near = self.cut_near(&best, pinned, pull);
                best.keep_better(self.joined(&near, pinned, 1));
            }
        }
        let best = self.polished(best, FINISH);
        last.filter(|last| {
            last.size >= best.size.min(energy.limits.min)
                && last.value <= best.value + HYSTERESIS * energy.scale
        })
        .unwrap_or(best)
    }

    /// The best fence from some `rounds` of joining the parts of `start`, pinning their corridors,
    /// and sharing out the remaining area by a new cut.
    fn joined(&mut self, start: &[bool], pinned: &Selection<'a>, rounds: usize) -> Selection<'a> {
        let (energy, lattice) = (self.topology.energy, self.topology.energy.lattice);
        let (mut parts, mut price) = (start.to_vec(), self.price);
        let mut decided = pinned.clone();
        let mut free = lattice.mask(energy.cells_with(Rule::Free));
        let mut best = pinned.clone();
        for round in 1..=rounds {
            let mut joining = self.topology.join(&parts, price);
            decided.set(&joining.corridors, true);
            let holes = fill_or_open(energy, &mut joining.joined, &decided.selected, price);
            let filled: Vec<CellIndex> = holes
                .iter()
                .copied()
                .filter(|cell| joining.joined[*cell])
                .collect();
            decided.set(&filled, true);
            let is_unchanged = joining.joined == parts;
            let fence = self.polished(self.topology.repair(joining.joined), TRIAL);
            if round == 1 || fence.beats(&best) {
                best = fence;
            }

            [joining.corridors, joining.dropped, holes]
                .iter()
                .flatten()
                .for_each(|cell| free[*cell] = false);
            let cells: Vec<CellIndex> = lattice.members(&free).collect();
            let is_possible = decided.size <= energy.limits.max
                && decided.size + cells.len() >= energy.limits.min;
            if round == rounds || is_unchanged || !is_possible {
                break;
            }
            let relaxation = self.network.relax(&decided, cells, Guess::Near(price));
            let miss = |size: usize| {
                (decided.size + size).abs_diff(energy.limits.at_price(relaxation.price))
            };
            let [smaller, larger] = relaxation.brackets(&decided.selected);
            parts = if miss(relaxation.smaller) < miss(relaxation.larger) {
                smaller
            } else {
                larger
            };
            price = relaxation.price;
        }
        best
    }

    /// The best set when each cell of `fence` earns `pull` times the price more. It gains and loses
    /// whole parts at once, which annealing cannot, yet keeps the corridors that cost little.
    fn cut_near(&mut self, fence: &Selection, pinned: &Selection, pull: f64) -> Mask {
        let energy = self.topology.energy;
        let bonus = pull * self.price.abs().max(0.1 * energy.unit());
        energy
            .lattice
            .members(&fence.selected)
            .for_each(|cell| self.network.supply[cell] += bonus);
        let mut cells: Vec<CellIndex> = energy.cells_with(Rule::Free).collect();
        self.network.isolate(&cells, &pinned.selected);
        let size = self.network.cut(&mut cells, self.price + bonus / 3.0);
        energy
            .lattice
            .members(&fence.selected)
            .for_each(|cell| self.network.supply[cell] -= bonus);
        energy.obeying(energy.lattice.mask(cells[..size].iter().copied()))
    }

    fn polished(&mut self, mut fence: Selection<'a>, cooling: Cooling) -> Selection<'a> {
        let guard = self.topology.guard(&fence.selected, self.topology.width);
        fence.anneal(cooling, self.price, &mut self.rng, guard);
        fence
    }

    /// Without users every place is as good as any other, and the fence should stay around the POI.
    fn is_flat(&self) -> bool {
        let (energy, lattice) = (self.topology.energy, self.topology.energy.lattice);
        let at_poi = energy.unary[self.topology.poi];
        let mut inner = lattice.block(2 * lattice.stride() + 2, lattice.side - 2);
        inner.all(|cell| energy.unary[cell] == at_poi)
            && lattice.indices().all(|cell| energy.unary[cell] >= at_poi)
    }

    /// The permitted cells nearest to the POI.
    fn disc(&self) -> Mask {
        let (energy, lattice) = (self.topology.energy, self.topology.energy.lattice);
        let poi = lattice.cell(self.topology.poi);
        let mut cells: Vec<CellIndex> = lattice
            .indices()
            .filter(|cell| energy.rules[*cell] != Rule::Forbidden)
            .collect();
        let size = energy.limits.at_price(self.price);
        if size < cells.len() {
            cells.select_nth_unstable_by_key(size, |cell| {
                let cell = lattice.cell(*cell);
                (2 * cell.row + 1).abs_diff(2 * poi.row).pow(2)
                    + (2 * cell.column + 1).abs_diff(2 * poi.column).pow(2)
            });
        }
        lattice.mask(cells.into_iter().take(size))
    }
}
