//! The search for a fence in one piece: a Lagrangian heuristic.
//!
//! Minimum cuts and multilevel annealing propose sets in any number of pieces.
//! Each is joined by corridors and rid of its holes, and then annealed with
//! only the flips that keep it a fence. The relaxation ignores connectivity, so
//! its lower bound holds for every fence.

use std::sync::Arc;

use fastrand::Rng;

use super::annealing::Cooling;
use super::energy::{Energy, Rule};
use super::holes::fill_or_open;
use super::lattice::{CellIndex, Mask, mark};
use super::min_cut::{Flow, FlowNetwork};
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
/// For the winning candidate.
const FINISH: Cooling = Cooling {
    heat: 0.9,
    sweeps: 300,
};
/// How many times a set from the relaxation is joined. Between two rounds, the
/// corridors are pinned and the rest is cut again.
const JOINING_ROUNDS: usize = 2;
/// How strongly each of the last cuts is drawn to the best fence so far.
const PULLS: [f64; 6] = [2.0, 1.0, 4.0, 0.5, 2.0, 1.0];
/// A gap that has changed by this share of the scale shows that the traffic has
/// moved.
const DRIFT: f64 = 0.001;
/// A new fence must beat the last by this share of the scale, so that near ties
/// do not alternate.
const HYSTERESIS: f64 = 0.0002;
/// A better fence can appear without the gap growing, so the whole search is
/// repeated after this many touch-ups.
const MOST_TOUCH_UPS: u8 = 60;

/// On a grid with fewer cells a side, cuts are too quick to be worth the flow's memory.
const LEAST_SIDE_FOR_FLOW: usize = 128;

/// What one solve tells the next.
#[derive(Clone, Debug)]
pub(super) struct Hints {
    price: f64,
    flow: Option<Arc<Flow>>,
    /// The gap after the last whole search.
    gap: f64,
    /// Solves since the last whole search.
    touch_ups: u8,
}

pub(super) struct ConnectedFence<'a> {
    pub fence: Selection<'a>,
    pub bound: f64,
    pub hints: Hints,
}

/// Touches up the `last` fence, and searches afresh only if the bound shows
/// that this was not enough.
pub(super) fn solve<'a>(
    topology: &'a Topology,
    last: Option<Mask>,
    hints: Option<&Hints>,
    seed: u64,
) -> ConnectedFence<'a> {
    let energy = topology.energy;
    let pinned = Selection::pinned(energy);
    let mut network = FlowNetwork::new(energy);
    if let Some(Hints {
        flow: Some(flow),
        price,
        ..
    }) = hints
    {
        network.resume(flow, *price);
    }
    let guess = match hints {
        Some(hints) => Guess::Last(hints.price),
        None => Guess::from_coarser(energy),
    };
    let relaxation = network.relax(&pinned, energy.cells_with(Rule::Free).collect(), guess);
    let Relaxation { bound, price, .. } = relaxation;
    let keeps_flow = energy.lattice.side >= LEAST_SIDE_FOR_FLOW;
    let flow = keeps_flow.then(|| Arc::new(network.flow(&relaxation.cells[..relaxation.larger])));

    // Each touch-up tries other flips than the one before.
    let touch_ups = hints.map_or(0, |hints| hints.touch_ups);
    let mut search = ConnectedSearch {
        energy,
        topology,
        pinned,
        network,
        price,
        bound,
        rng: Rng::with_seed(seed ^ (u64::from(touch_ups) << 32)),
    };
    let last = last.map(|mask| search.repaired_and_annealed(mask, TOUCH_UP));

    let (fence, gap, touch_ups) = match (last, hints) {
        (Some(fence), Some(hints)) if search.is_settled(&fence, hints) => {
            (fence, hints.gap, touch_ups + 1)
        }
        (last, _) => {
            search.rng = Rng::with_seed(seed);
            let fence = search.run(&relaxation, last);
            let gap = search.gap(&fence);
            (fence, gap, 0)
        }
    };
    let hints = Hints {
        price,
        flow,
        gap,
        touch_ups,
    };
    ConnectedFence {
        fence,
        bound,
        hints,
    }
}

struct ConnectedSearch<'a> {
    energy: &'a Energy,
    topology: &'a Topology<'a>,
    pinned: Selection<'a>,
    network: FlowNetwork<'a>,
    /// The price of area, from the relaxation of the whole problem.
    price: f64,
    bound: f64,
    rng: Rng,
}

impl<'a> ConnectedSearch<'a> {
    fn gap(&self, fence: &Selection) -> f64 {
        (fence.value - self.bound) / self.energy.scale
    }

    /// Whether no other fence could be clearly better.
    fn is_proven(&self, fence: &Selection) -> bool {
        fence.fits() && self.gap(fence) < HYSTERESIS
    }

    /// Whether a touch-up was enough.
    fn is_settled(&self, fence: &Selection, hints: &Hints) -> bool {
        let gap = self.gap(fence);
        let is_steady = gap <= DRIFT || (gap - hints.gap).abs() <= DRIFT;
        fence.fits() && is_steady && hints.touch_ups < MOST_TOUCH_UPS
    }

    /// The whole search. It keeps the `last` fence unless another is clearly
    /// better.
    fn run(&mut self, relaxation: &Relaxation, last: Option<Selection<'a>>) -> Selection<'a> {
        // Starting from the last fence would lead back to it, where a cold solve may do better.
        let mut best = self.repaired_and_annealed(self.disc(), TRIAL);
        // Without users every place is as good as any other, and the fence
        // should stay around the POI.
        if !self.is_flat() {
            self.try_multilevel(&mut best);
            self.try_brackets(relaxation, &mut best);
        }
        let mut best = self.polished(best);
        if let Some(last) = last.as_ref().filter(|last| last.beats(&best)) {
            best = self.polished(last.clone());
        }

        if let Some(last) = last
            && last.size >= best.size.min(self.energy.limits.min)
            && last.value <= best.value + HYSTERESIS * self.energy.scale
        {
            return last;
        }
        best
    }

    /// Tries cuts near a fence, and anneals the best at length.
    fn polished(&mut self, mut best: Selection<'a>) -> Selection<'a> {
        // Those that were tried on the best fence as it now is.
        let mut tried = Vec::new();
        let pulls = if self.is_flat() { &[][..] } else { &PULLS };
        for &pull in pulls {
            if self.is_proven(&best) {
                return best;
            }
            if tried.contains(&pull) {
                continue;
            }
            tried.push(pull);
            let near = self.cut_near(&best, pull);
            let candidate = self.joined(&near, 1);
            if candidate.beats(&best) {
                best = candidate;
                tried.clear();
            }
        }
        self.annealed(best, FINISH)
    }

    /// Anneals the best fence again, from the coarsest level down.
    fn try_multilevel(&mut self, best: &mut Selection<'a>) {
        let levels = Levels::new(self.energy);
        let coarsest = levels.coarsest();
        let starts = vec![levels.downsample(&best.selected, coarsest)];
        let effort = Effort {
            cooling: TRIAL,
            block_moves_a_side: 0,
        };
        for annealed in levels.descend(starts, coarsest, effort, self.price, &mut self.rng) {
            best.keep_better(self.joined(&annealed.selected, 1));
        }
    }

    /// Joins the relaxation's larger set, and the smaller if it differs much.
    fn try_brackets(&mut self, relaxation: &Relaxation, best: &mut Selection<'a>) {
        let [smaller, larger] = relaxation.brackets(&self.pinned.selected);
        best.keep_better(self.joined(&larger, JOINING_ROUNDS));
        if relaxation.disputed().len() > self.energy.limits.max / 50 {
            best.keep_better(self.joined(&smaller, JOINING_ROUNDS));
        }
    }

    /// The best fence from some `rounds` of joining the parts of `start`,
    /// pinning their corridors, and sharing out the remaining area by a new
    /// cut.
    fn joined(&mut self, start: &[bool], rounds: usize) -> Selection<'a> {
        let energy = self.energy;
        let mut parts = start.to_vec();
        let mut price = self.price;
        let mut decided = self.pinned.clone();
        let mut free = energy.lattice.mask(energy.cells_with(Rule::Free));
        let mut best = self.pinned.clone();

        for round in 1..=rounds {
            let joined = self.join_and_decide(&parts, price, &mut decided, &mut free);
            let is_unchanged = joined == parts;
            let fence = self.repaired_and_annealed(joined, TRIAL);
            if round == 1 || fence.beats(&best) {
                best = fence;
            }
            if round == rounds || is_unchanged {
                break;
            }

            let cells: Vec<CellIndex> = energy.lattice.members(&free).collect();
            if decided.size > energy.limits.max || decided.size + cells.len() < energy.limits.min {
                break;
            }
            let relaxation = self.network.relax(&decided, cells, Guess::Near(price));
            parts = bracket_nearer_to_limit(&relaxation, &decided);
            price = relaxation.price;
        }
        best
    }

    /// Makes `parts` one piece without holes. The cells that this adds or drops
    /// are no longer `free`, and those that it adds join `decided`.
    fn join_and_decide(
        &self,
        parts: &[bool],
        price: f64,
        decided: &mut Selection,
        free: &mut [bool],
    ) -> Mask {
        let joining = self.topology.join(parts, price);
        decided.set(&joining.corridors, true);
        mark(free, &joining.corridors, false);
        mark(free, &joining.dropped, false);

        let mut joined = joining.joined;
        for cell in fill_or_open(self.energy, &mut joined, &decided.selected, price) {
            free[cell] = false;
            if joined[cell] {
                decided.set(&[cell], true);
            }
        }
        joined
    }

    /// The best set when each cell of `fence` earns a bonus of `pull` times the
    /// price. Such a cut gains and loses whole parts at once, which annealing
    /// cannot, yet keeps the corridors that cost little.
    fn cut_near(&mut self, fence: &Selection, pull: f64) -> Mask {
        let energy = self.energy;
        let lattice = energy.lattice;
        let bonus = pull * self.price.abs().max(0.1 * energy.unit());
        for cell in lattice.members(&fence.selected) {
            self.network.supply[cell] += bonus;
        }

        let mut cells: Vec<CellIndex> = energy.cells_with(Rule::Free).collect();
        self.network.isolate(&cells, &self.pinned.selected);
        // The bonus alone would make the set too large.
        let size = self.network.cut(&mut cells, self.price + bonus / 3.0);
        cells.truncate(size);

        for cell in lattice.members(&fence.selected) {
            self.network.supply[cell] -= bonus;
        }
        energy.obeying(lattice.mask(cells))
    }

    fn repaired_and_annealed(&mut self, mask: Mask, cooling: Cooling) -> Selection<'a> {
        self.annealed(self.topology.repair(mask), cooling)
    }

    /// Anneals with only the flips that keep it a fence.
    fn annealed(&mut self, mut fence: Selection<'a>, cooling: Cooling) -> Selection<'a> {
        let guard = self.topology.guard(&fence.selected, self.topology.width);
        fence.anneal(cooling, self.price, &mut self.rng, guard);
        fence
    }

    /// Whether all cells cost the same as the POI's. Those along the grid's
    /// edge may cost more, as they pay for a closed border.
    fn is_flat(&self) -> bool {
        let lattice = self.energy.lattice;
        let unary = &self.energy.unary;
        let at_poi = unary[self.topology.anchor];
        let mut inner = lattice.block(2 * lattice.stride() + 2, lattice.side - 2);
        inner.all(|cell| unary[cell] == at_poi)
            && lattice.indices().all(|cell| unary[cell] >= at_poi)
    }

    /// The allowed cells that are nearest to the POI, up to the size limit.
    fn disc(&self) -> Mask {
        let energy = self.energy;
        let lattice = energy.lattice;
        let poi = lattice.cell(self.topology.anchor);
        // In half cells, from the north-west corner of the POI's cell.
        let squared_distance = |index: &CellIndex| {
            let cell = lattice.cell(*index);
            let down = (2 * cell.row + 1).abs_diff(2 * poi.row);
            let right = (2 * cell.column + 1).abs_diff(2 * poi.column);
            down * down + right * right
        };

        let mut cells: Vec<CellIndex> = lattice
            .indices()
            .filter(|cell| energy.allows(*cell))
            .collect();
        let size = energy.limits.at_price(self.price);
        if size < cells.len() {
            cells.select_nth_unstable_by_key(size, squared_distance);
            cells.truncate(size);
        }
        lattice.mask(cells)
    }
}

fn bracket_nearer_to_limit(relaxation: &Relaxation, decided: &Selection) -> Mask {
    let limit = decided.energy.limits.at_price(relaxation.price);
    let miss = |size: usize| (decided.size + size).abs_diff(limit);
    let [smaller, larger] = relaxation.brackets(&decided.selected);
    if miss(relaxation.smaller) < miss(relaxation.larger) {
        smaller
    } else {
        larger
    }
}
