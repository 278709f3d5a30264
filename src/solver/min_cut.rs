//! Minimum cuts by push and relabel (Goldberg and Tarjan), on a flow that lasts from cut to cut.
//!
//! Whatever the flow, a set's energy is the residual capacity that leaves it less the supply in it.
//! So any flow proves a bound, and any flow is a valid start after the price or the pins have changed.

use super::energy::Energy;
use super::lattice::CellIndex;

/// The height of a cell that takes no part in this cut.
const ABSENT: u32 = u32::MAX;
/// The height of a cell from which no flow can reach a cell that lacks supply.
const CUT_OFF: u32 = u32::MAX - 1;

pub(super) struct FlowNetwork<'a> {
    pub energy: &'a Energy,
    residual: Vec<[f64; 8]>,
    /// A cell's reward less what has flowed out of it.
    pub supply: Vec<f64>,
    height: Vec<u32>,
    /// Less than this is rounding.
    epsilon: f64,
    /// The cells visited so far: the measure of effort.
    pub steps: usize,
}

impl<'a> FlowNetwork<'a> {
    pub fn new(energy: &'a Energy) -> Self {
        let supply: Vec<f64> = energy.unary.iter().map(|own| -own).collect();
        let epsilon = 1e-12
            * supply
                .iter()
                .fold(energy.unit(), |most, supply| most.max(supply.abs()));
        Self {
            energy,
            residual: energy.pairwise.clone(),
            supply,
            height: energy.lattice.filled(ABSENT),
            epsilon,
            steps: 0,
        }
    }

    /// Takes all but the `free` cells as decided, as `selected` says, by filling the pairs between
    /// the two kinds: out of a selected cell, and into an unselected one.
    pub fn isolate(&mut self, free: &[CellIndex], selected: &[bool]) {
        free.iter().for_each(|cell| self.height[*cell] = 0);
        for &cell in free {
            for (direction, other) in self.energy.lattice.neighbours(cell).into_iter().enumerate() {
                if self.height[other] == ABSENT {
                    self.saturate(cell, direction, other, selected[other]);
                }
            }
        }
        free.iter().for_each(|cell| self.height[*cell] = ABSENT);
        self.steps += free.len();
    }

    /// Fills the pair between a free cell and a decided one.
    #[inline]
    pub fn saturate(
        &mut self,
        free: CellIndex,
        direction: usize,
        decided: CellIndex,
        selected: bool,
    ) {
        let amount = if selected {
            -self.residual[decided][direction ^ 4]
        } else {
            self.residual[free][direction]
        };
        self.push(free, direction, decided, amount);
    }

    /// Finds the largest best set of the `free` cells when each costs `price` more. Moves it to the
    /// front, and returns its size.
    pub fn cut(&mut self, free: &mut [CellIndex], price: f64) -> usize {
        let (mut live, mut order) = (free.to_vec(), Vec::with_capacity(free.len()));
        loop {
            self.relabel_all(&live, price, &mut order);
            live.retain(|cell| self.height[*cell] != CUT_OFF);
            let active = order
                .iter()
                .rev()
                .filter(|cell| self.supply[**cell] > price + self.epsilon);
            let active: Vec<CellIndex> = active.copied().collect();
            if active.is_empty() {
                break;
            }
            self.discharge(active, price, live.len() / 2 + 4);
        }
        let mut selected = 0;
        for index in 0..free.len() {
            if std::mem::replace(&mut self.height[free[index]], ABSENT) == CUT_OFF {
                free[selected] = free[index];
                selected += 1;
            }
        }
        free[selected..].copy_from_slice(&live);
        selected
    }

    /// Sets each height to the steps to the nearest cell that lacks supply, and lists them in that `order`.
    fn relabel_all(&mut self, live: &[CellIndex], price: f64, order: &mut Vec<CellIndex>) {
        order.clear();
        for &cell in live {
            self.height[cell] = if self.supply[cell] < price - self.epsilon {
                0
            } else {
                CUT_OFF
            };
        }
        // Most cells lack supply, so the first step is quicker to take from the others.
        for &cell in live {
            let around = self.energy.lattice.neighbours(cell);
            if self.height[cell] != 0
                && (0..8)
                    .any(|d| self.height[around[d]] == 0 && self.residual[cell][d] > self.epsilon)
            {
                self.height[cell] = 1;
                order.push(cell);
            }
        }
        let mut next = 0;
        while let Some(&cell) = order.get(next) {
            next += 1;
            for (direction, other) in self.energy.lattice.neighbours(cell).into_iter().enumerate() {
                if self.height[other] == CUT_OFF
                    && self.residual[other][direction ^ 4] > self.epsilon
                {
                    self.height[other] = self.height[cell] + 1;
                    order.push(other);
                }
            }
        }
        self.steps += live.len() / 4 + order.len();
    }

    /// Pushes surplus downhill, until there is none or so many cells were raised that heights are stale.
    fn discharge(&mut self, mut queue: Vec<CellIndex>, price: f64, mut raises: usize) {
        let (mut next, full) = (0, price + self.epsilon);
        while raises > 0
            && let Some(&cell) = queue.get(next)
        {
            next += 1;
            let (height, mut lowest) = (self.height[cell], CUT_OFF - 1);
            for (direction, other) in self.energy.lattice.neighbours(cell).into_iter().enumerate() {
                let residual = self.residual[cell][direction];
                if residual <= self.epsilon {
                    continue;
                }
                if self.height[other] >= height {
                    lowest = lowest.min(self.height[other]);
                    continue;
                }
                let was_idle = self.supply[other] <= full;
                self.push(
                    cell,
                    direction,
                    other,
                    residual.min(self.supply[cell] - price),
                );
                if was_idle && self.supply[other] > full {
                    queue.push(other);
                }
                if self.supply[cell] <= full {
                    break;
                }
            }
            if self.supply[cell] > full {
                self.height[cell] = lowest + 1;
                raises -= 1;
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
        self.residual[to][direction ^ 4] += amount;
        self.supply[from] -= amount;
        self.supply[to] += amount;
    }
}
