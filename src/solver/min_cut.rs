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

use super::energy::Energy;
use super::lattice::{CellIndex, opposite};

/// The height of a cell that takes no part in this cut.
const ABSENT: u32 = u32::MAX;
/// The height of a cell from which no flow can reach a cell that lacks supply.
const CUT_OFF: u32 = u32::MAX - 1;

/// What stands for a full edge in a [`Flow`].
const FULL: f64 = i8::MAX as f64;
/// After a resumed flow, a cut ends once so little excess could still move, as a share of
/// the scale. The bound is then too low by as much, and the rest would take most of the time.
const NEGLIGIBLE_EXCESS: f64 = 0.0001;

/// A flow, rounded for keeping: how full each cell's edges in the first four directions are.
/// The other four belong to their other ends.
#[derive(Debug)]
pub(super) struct Flow(Box<[[i8; 4]]>);

#[derive(Clone)]
pub(super) struct FlowNetwork<'a> {
    pub energy: &'a Energy,
    /// For each cell and direction, how much more can flow that way.
    residual: Vec<[f64; 8]>,
    /// A cell's reward less what has flowed out of it.
    pub supply: Vec<f64>,
    /// At most the number of steps to a cell that lacks supply.
    height: Vec<u32>,
    /// Amounts below this are rounding errors.
    epsilon: f64,
    /// So much excess may be left where it is.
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

    pub fn flow(&self) -> Flow {
        let edges = self.energy.pairwise.iter().zip(&self.residual);
        let shares = edges.map(|(capacity, residual)| {
            std::array::from_fn(|direction| {
                let share = 1.0 - residual[direction] / capacity[direction];
                // The cast truncates, and makes 0 of an edge without capacity.
                (share * FULL + 0.5_f64.copysign(share)) as i8
            })
        });
        Flow(shares.collect())
    }

    /// Starts from the flow of a like problem on the same lattice. Call it before any cut.
    pub fn resume(&mut self, flow: &Flow) {
        let lattice = self.energy.lattice;
        for cell in lattice.indices().filter(|cell| flow.0[*cell] != [0; 4]) {
            let neighbours = lattice.neighbours(cell);
            for (direction, share) in flow.0[cell].into_iter().enumerate() {
                let amount = f64::from(share) / FULL * self.energy.pairwise[cell][direction];
                self.push(cell, direction, neighbours[direction], amount);
            }
        }
        self.negligible = NEGLIGIBLE_EXCESS * self.energy.scale;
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
        self.push(free, direction, decided, amount);
    }

    /// Finds the best set of the `free` cells when each costs `price` more, and
    /// of equally good sets the largest. Moves that set to the front of `free`,
    /// and returns its size.
    pub fn cut(&mut self, free: &mut [CellIndex], price: f64) -> usize {
        // A cell that is cut off stays so, and needs no more work.
        let mut reachable = free.to_vec();
        let mut by_height = Vec::with_capacity(free.len());
        loop {
            self.relabel_all(&reachable, price, &mut by_height);
            reachable.retain(|cell| self.height[*cell] != CUT_OFF);
            let active: Vec<CellIndex> = by_height
                .iter()
                .rev()
                .copied()
                .filter(|cell| self.supply[*cell] > price + self.epsilon)
                .collect();
            let excess: f64 = active.iter().map(|cell| self.supply[*cell] - price).sum();
            if excess <= self.negligible {
                break;
            }
            self.discharge(active, price, reachable.len() / 2 + 4);
        }

        // The cells that are cut off are the best set.
        let mut size = 0;
        for place in 0..free.len() {
            let cell = free[place];
            if self.height[cell] == CUT_OFF {
                free[size] = cell;
                size += 1;
            }
            self.height[cell] = ABSENT;
        }
        free[size..].copy_from_slice(&reachable);
        size
    }

    /// Global relabelling: a breadth-first search sets each height to the steps
    /// to the nearest cell that lacks supply. Lists the cells that are at least
    /// one step away in `by_height`, lowest first.
    fn relabel_all(&mut self, cells: &[CellIndex], price: f64, by_height: &mut Vec<CellIndex>) {
        let lattice = self.energy.lattice;
        by_height.clear();
        for &cell in cells {
            let lacks_supply = self.supply[cell] < price - self.epsilon;
            self.height[cell] = if lacks_supply { 0 } else { CUT_OFF };
        }

        // Most cells lack supply, so the first step is quicker to take from the
        // others.
        for &cell in cells {
            if self.height[cell] == 0 {
                continue;
            }
            let neighbours = lattice.neighbours(cell);
            let is_one_step_away = (0..8).any(|direction| {
                self.height[neighbours[direction]] == 0
                    && self.residual[cell][direction] > self.epsilon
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
                if self.height[neighbour] == CUT_OFF
                    && self.residual[neighbour][opposite(direction)] > self.epsilon
                {
                    self.height[neighbour] = self.height[cell] + 1;
                    by_height.push(neighbour);
                }
            }
        }
        self.steps += cells.len() / 4 + by_height.len();
    }

    /// Pushes the excess of the cells in `queue` downhill. Stops when there is
    /// none, or after so many `relabels` that a global one is due.
    fn discharge(&mut self, mut queue: Vec<CellIndex>, price: f64, mut relabels: usize) {
        let lattice = self.energy.lattice;
        // Supply above this is excess.
        let full = price + self.epsilon;
        let mut next = 0;
        while relabels > 0
            && let Some(&cell) = queue.get(next)
        {
            next += 1;
            let height = self.height[cell];
            let mut lowest_uphill = CUT_OFF - 1;
            for (direction, neighbour) in lattice.neighbours(cell).into_iter().enumerate() {
                let residual = self.residual[cell][direction];
                if residual <= self.epsilon {
                    continue;
                }
                if self.height[neighbour] >= height {
                    lowest_uphill = lowest_uphill.min(self.height[neighbour]);
                    continue;
                }
                let was_idle = self.supply[neighbour] <= full;
                let amount = residual.min(self.supply[cell] - price);
                self.push(cell, direction, neighbour, amount);
                if was_idle && self.supply[neighbour] > full {
                    queue.push(neighbour);
                }
                if self.supply[cell] <= full {
                    break;
                }
            }

            // Relabel: what is left needs a way down.
            if self.supply[cell] > full {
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
    fn push(&mut self, from: CellIndex, direction: usize, to: CellIndex, amount: f64) {
        self.residual[from][direction] -= amount;
        self.residual[to][opposite(direction)] += amount;
        self.supply[from] -= amount;
        self.supply[to] += amount;
    }
}
