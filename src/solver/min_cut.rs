//! Minimum cuts by the push-relabel method (Goldberg and Tarjan, 1988), first
//! in, first out and with global relabelling.
//!
//! There is no source or sink. Each cell starts with its reward as its supply,
//! and flow moves from cells that have more than the price of area to cells
//! that have less. The pairwise costs are the capacities.
//!
//! Whatever the flow, a set's energy is the residual capacity that leaves it
//! less the supply in it. So any flow proves a bound, and the flow of one cut
//! is a valid start for the next, after the price or the pins have changed.

use super::energy::{Energy, Rule};
use super::imbalance::{Deficit, Edge, Excess, Moving};
use super::lattice::{CellIndex, opposite};
use crate::model::CellSet;

/// The height of a cell that takes no part in this cut.
const ABSENT: u32 = u32::MAX;
/// The height of a cell from which no load can reach a cell that takes it in.
const CUT_OFF: u32 = u32::MAX - 1;

/// What stands for a full edge in a [`Flow`].
const FULL: f64 = i8::MAX as f64;
/// After a resumed flow, a cut ends once so little load could still move, as a share of
/// the scale. The bound is then too low by as much, and the rest would take most of the time.
const NEGLIGIBLE_LOAD: f64 = 0.0001;

/// A flow, rounded for keeping.
#[derive(Debug)]
pub(super) struct Flow {
    /// How full each cell's edges in the first four directions are. The other four belong
    /// to their other ends.
    shares: Box<[[i8; 4]]>,
    /// The cells on the side of its cut that has the excess.
    best_set: CellSet,
}

#[derive(Clone)]
pub(super) struct FlowNetwork<'a> {
    pub energy: &'a Energy,
    /// For each cell and direction, how much more can flow that way.
    residual: Vec<[f64; 8]>,
    /// A cell's reward less what has flowed out of it.
    pub supply: Vec<f64>,
    /// At most the number of steps to a cell that takes load in.
    height: Vec<u32>,
    /// Amounts below this are rounding errors.
    epsilon: f64,
    /// So much load may be left where it is.
    negligible: f64,
    /// Roughly the cells visited so far. Effort is measured by this.
    pub steps: usize,
}

impl<'a> FlowNetwork<'a> {
    pub fn new(energy: &'a Energy) -> Self {
        let supply: Vec<f64> = energy.unary.iter().map(|cost| -cost).collect();
        let largest = supply
            .iter()
            .fold(energy.unit(), |most, supply| most.max(supply.abs()));
        Self {
            energy,
            residual: energy.pairwise.clone(),
            supply,
            height: energy.lattice.filled(ABSENT),
            epsilon: 1e-12 * largest,
            negligible: 0.0,
            steps: 0,
        }
    }

    pub fn flow(&self, best_set: &[CellIndex]) -> Flow {
        let edges = self.energy.pairwise.iter().zip(&self.residual);
        let shares = edges.map(|(capacity, residual)| {
            std::array::from_fn(|direction| {
                let share = 1.0 - residual[direction] / capacity[direction];
                // The cast truncates, and makes 0 of an edge without capacity.
                (share * FULL + 0.5_f64.copysign(share)) as i8
            })
        });
        let lattice = self.energy.lattice;
        let best_set = best_set.iter().map(|index| lattice.cell(*index));
        Flow {
            shares: shares.collect(),
            best_set: CellSet::from_cells(lattice.side, best_set),
        }
    }

    /// Starts from the flow of a like problem on the same lattice, at its price. Call it
    /// before any cut.
    pub fn resume(&mut self, flow: &Flow, price: f64) {
        let lattice = self.energy.lattice;
        for cell in lattice
            .indices()
            .filter(|cell| flow.shares[*cell] != [0; 4])
        {
            let neighbours = lattice.neighbours(cell);
            for (direction, share) in flow.shares[cell].into_iter().enumerate() {
                let amount = f64::from(share) / FULL * self.energy.pairwise[cell][direction];
                self.push(Edge::new(cell, direction, neighbours[direction]), amount);
            }
        }
        // One small deficit in the best set would put all of its excess in motion.
        let inside = flow.best_set.iter().map(|cell| lattice.index(cell));
        let inside = Vec::from_iter(inside.filter(|cell| self.energy.rules[*cell] == Rule::Free));
        self.fill_deficits(&inside, price);
        self.negligible = NEGLIGIBLE_LOAD * self.energy.scale;
    }

    /// Prepares for cuts of the `free` cells alone. All other cells are taken
    /// as decided, in the states that `selected` gives.
    pub fn isolate(&mut self, free: &[CellIndex], selected: &[bool]) {
        let lattice = self.energy.lattice;
        // Between cuts every height is `ABSENT`, so heights can serve as marks.
        for &cell in free {
            self.height[cell] = 0;
        }
        for &cell in free {
            for (direction, neighbour) in lattice.neighbours(cell).into_iter().enumerate() {
                if self.height[neighbour] == ABSENT {
                    self.saturate(cell, direction, neighbour, selected[neighbour]);
                }
            }
        }
        for &cell in free {
            self.height[cell] = ABSENT;
        }
        self.steps += free.len();
    }

    /// Moves the cost between a free cell and a decided neighbour into the free
    /// cell's supply. As much as possible flows out of a selected neighbour, or
    /// into an unselected one.
    #[inline]
    pub fn saturate(
        &mut self,
        free: CellIndex,
        direction: usize,
        decided: CellIndex,
        is_selected: bool,
    ) {
        let amount = if is_selected {
            -self.residual[decided][opposite(direction)]
        } else {
            self.residual[free][direction]
        };
        self.push(Edge::new(free, direction, decided), amount);
    }

    /// Finds the best set of the `free` cells when each costs `price` more. Of equally
    /// good sets it is the largest, unless the flow was resumed. Moves that set to the
    /// front of `free`, and returns its size.
    pub fn cut(&mut self, free: &mut [CellIndex], price: f64) -> usize {
        let lacks_supply = |cell: &&CellIndex| self.supply[**cell] < price;
        let moves_deficits =
            self.is_resumed() && 2 * free.iter().filter(lacks_supply).count() < free.len();
        let reachable = match moves_deficits {
            true => self.move_all::<Deficit>(free, price, self.negligible),
            false => self.move_all::<Excess>(free, price, self.negligible),
        };

        // The best set is cut off from the deficits, and the rest from the excess.
        let mut cut_off = 0;
        for place in 0..free.len() {
            let cell = free[place];
            if self.height[cell] == CUT_OFF {
                free[cut_off] = cell;
                cut_off += 1;
            }
            self.height[cell] = ABSENT;
        }
        free[cut_off..].copy_from_slice(&reachable);
        if moves_deficits {
            free.rotate_left(cut_off);
            return reachable.len();
        }
        cut_off
    }

    fn is_resumed(&self) -> bool {
        self.negligible > 0.0
    }

    /// Fills what these cells can of each other's deficits.
    fn fill_deficits(&mut self, cells: &[CellIndex], price: f64) {
        self.move_all::<Deficit>(cells, price, 0.0);
        for &cell in cells {
            self.height[cell] = ABSENT;
        }
    }

    /// Moves load among `cells` until only a `negligible` amount still could. Returns
    /// those that are not cut off.
    fn move_all<M: Moving>(
        &mut self,
        cells: &[CellIndex],
        price: f64,
        negligible: f64,
    ) -> Vec<CellIndex> {
        // A cell that is cut off stays so, and needs no more work.
        let mut reachable = cells.to_vec();
        let mut by_height = Vec::with_capacity(cells.len());
        loop {
            self.relabel_all::<M>(&reachable, price, &mut by_height);
            reachable.retain(|cell| self.height[*cell] != CUT_OFF);
            let load = |cell: &CellIndex| M::load(self.supply[*cell], price);
            let highest_first = by_height.iter().rev().copied();
            let active = Vec::from_iter(highest_first.filter(|cell| load(cell) > self.epsilon));
            if active.iter().map(load).sum::<f64>() <= negligible {
                return reachable;
            }
            self.discharge::<M>(active, price, reachable.len() / 2 + 4);
        }
    }

    /// Global relabelling: a breadth-first search sets each height to the steps
    /// to the nearest cell that takes load in. Lists the cells that are at least
    /// one step away in `by_height`, lowest first.
    fn relabel_all<M: Moving>(
        &mut self,
        cells: &[CellIndex],
        price: f64,
        by_height: &mut Vec<CellIndex>,
    ) {
        let lattice = self.energy.lattice;
        by_height.clear();
        for &cell in cells {
            let takes_load = M::load(self.supply[cell], price) < -self.epsilon;
            self.height[cell] = if takes_load { 0 } else { CUT_OFF };
        }

        // Most cells take it in, so the first step is quicker to take from the
        // others.
        for &cell in cells {
            if self.height[cell] == 0 {
                continue;
            }
            let neighbours = lattice.neighbours(cell);
            let is_one_step_away = (0..8).any(|direction| {
                let step = Edge::new(cell, direction, neighbours[direction]);
                self.height[step.to] == 0 && self.room(M::edge(step)) > self.epsilon
            });
            if is_one_step_away {
                self.height[cell] = 1;
                by_height.push(cell);
            }
        }

        let mut next = 0;
        while let Some(&cell) = by_height.get(next) {
            next += 1;
            for (direction, neighbour) in lattice.neighbours(cell).into_iter().enumerate() {
                let step = Edge::new(cell, direction, neighbour).reversed();
                if self.height[neighbour] == CUT_OFF && self.room(M::edge(step)) > self.epsilon {
                    self.height[neighbour] = self.height[cell] + 1;
                    by_height.push(neighbour);
                }
            }
        }
        self.steps += cells.len() / 4 + by_height.len();
    }

    /// Pushes the load of the cells in `queue` downhill. Stops when there is
    /// none, or after so many `relabels` that a global one is due.
    fn discharge<M: Moving>(&mut self, mut queue: Vec<CellIndex>, price: f64, mut relabels: usize) {
        let lattice = self.energy.lattice;
        let epsilon = self.epsilon;
        let is_loaded = |supply: f64| M::load(supply, price) > epsilon;
        let mut next = 0;
        while relabels > 0
            && let Some(&cell) = queue.get(next)
        {
            next += 1;
            let height = self.height[cell];
            let mut lowest_uphill = CUT_OFF - 1;
            for (direction, neighbour) in lattice.neighbours(cell).into_iter().enumerate() {
                let edge = M::edge(Edge::new(cell, direction, neighbour));
                let residual = self.room(edge);
                if residual <= self.epsilon {
                    continue;
                }
                if self.height[neighbour] >= height {
                    lowest_uphill = lowest_uphill.min(self.height[neighbour]);
                    continue;
                }
                let was_idle = !is_loaded(self.supply[neighbour]);
                let amount = residual.min(M::load(self.supply[cell], price));
                self.push(edge, amount);
                if was_idle && is_loaded(self.supply[neighbour]) {
                    queue.push(neighbour);
                }
                if !is_loaded(self.supply[cell]) {
                    break;
                }
            }

            // Relabel: what is left needs a way down.
            if is_loaded(self.supply[cell]) {
                self.height[cell] = lowest_uphill + 1;
                relabels -= 1;
                if self.height[cell] != CUT_OFF {
                    queue.push(cell);
                }
            }
        }
        self.steps += next;
    }

    #[inline]
    fn room(&self, edge: Edge) -> f64 {
        self.residual[edge.from][edge.direction]
    }

    #[inline]
    fn push(&mut self, edge: Edge, amount: f64) {
        let Edge {
            from,
            direction,
            to,
        } = edge;
        self.residual[from][direction] -= amount;
        self.residual[to][opposite(direction)] += amount;
        self.supply[from] -= amount;
        self.supply[to] += amount;
    }
}
