//! Minimum cuts by push and relabel (Goldberg and Tarjan), on a flow that lasts from cut to cut.
//!
//! Whatever the flow, a set's energy is the spare capacity that leaves it less the supply in it.
//! So any flow proves a bound, and any flow is a valid start after the price or the pins have changed.

use super::energy::Energy;
use super::lattice::Site;

/// The height of a site that takes no part in this cut.
const ABSENT: u32 = u32::MAX;
/// The height of a site from which no flow can reach a site that lacks supply.
const CUT_OFF: u32 = u32::MAX - 1;

pub(super) struct Network<'a> {
    pub energy: &'a Energy,
    spare: Vec<[f64; 8]>,
    /// A site's reward less what has flowed out of it.
    pub supply: Vec<f64>,
    height: Vec<u32>,
    /// Less than this is rounding.
    dust: f64,
    /// The sites visited so far: the measure of effort.
    pub steps: usize,
}

impl<'a> Network<'a> {
    pub fn new(energy: &'a Energy) -> Self {
        let supply: Vec<f64> = energy.own.iter().map(|own| -own).collect();
        let dust = 1e-12
            * supply
                .iter()
                .fold(energy.unit(), |most, supply| most.max(supply.abs()));
        Self {
            energy,
            spare: energy.pairs.clone(),
            supply,
            height: energy.lattice.filled(ABSENT),
            dust,
            steps: 0,
        }
    }

    /// Takes all but the `free` sites as decided, as `selected` says, by filling the pairs between
    /// the two kinds: out of a selected site, and into an unselected one.
    pub fn isolate(&mut self, free: &[Site], selected: &[bool]) {
        free.iter().for_each(|site| self.height[*site] = 0);
        for &site in free {
            for (direction, other) in self.energy.lattice.around(site).into_iter().enumerate() {
                if self.height[other] == ABSENT {
                    self.saturate(site, direction, other, selected[other]);
                }
            }
        }
        free.iter().for_each(|site| self.height[*site] = ABSENT);
        self.steps += free.len();
    }

    /// Fills the pair between a free site and a decided one.
    #[inline]
    pub fn saturate(&mut self, free: Site, direction: usize, decided: Site, selected: bool) {
        let amount = if selected {
            -self.spare[decided][direction ^ 4]
        } else {
            self.spare[free][direction]
        };
        self.push(free, direction, decided, amount);
    }

    /// Finds the largest best set of the `free` sites when each costs `price` more. Moves it to the
    /// front, and returns its size.
    pub fn cut(&mut self, free: &mut [Site], price: f64) -> usize {
        let (mut live, mut order) = (free.to_vec(), Vec::with_capacity(free.len()));
        loop {
            self.measure_heights(&live, price, &mut order);
            live.retain(|site| self.height[*site] != CUT_OFF);
            let active = order
                .iter()
                .rev()
                .filter(|site| self.supply[**site] > price + self.dust);
            let active: Vec<Site> = active.copied().collect();
            if active.is_empty() {
                break;
            }
            self.drain(active, price, live.len() / 2 + 4);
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

    /// Sets each height to the steps to the nearest site that lacks supply, and lists them in that `order`.
    fn measure_heights(&mut self, live: &[Site], price: f64, order: &mut Vec<Site>) {
        order.clear();
        for &site in live {
            self.height[site] = if self.supply[site] < price - self.dust {
                0
            } else {
                CUT_OFF
            };
        }
        // Most sites lack supply, so the first step is quicker to take from the others.
        for &site in live {
            let around = self.energy.lattice.around(site);
            if self.height[site] != 0
                && (0..8).any(|d| self.height[around[d]] == 0 && self.spare[site][d] > self.dust)
            {
                self.height[site] = 1;
                order.push(site);
            }
        }
        let mut next = 0;
        while let Some(&site) = order.get(next) {
            next += 1;
            for (direction, other) in self.energy.lattice.around(site).into_iter().enumerate() {
                if self.height[other] == CUT_OFF && self.spare[other][direction ^ 4] > self.dust {
                    self.height[other] = self.height[site] + 1;
                    order.push(other);
                }
            }
        }
        self.steps += live.len() / 4 + order.len();
    }

    /// Pushes surplus downhill, until there is none or so many sites were raised that heights are stale.
    fn drain(&mut self, mut queue: Vec<Site>, price: f64, mut raises: usize) {
        let (mut next, full) = (0, price + self.dust);
        while raises > 0
            && let Some(&site) = queue.get(next)
        {
            next += 1;
            let (height, mut lowest) = (self.height[site], CUT_OFF - 1);
            for (direction, other) in self.energy.lattice.around(site).into_iter().enumerate() {
                let spare = self.spare[site][direction];
                if spare <= self.dust {
                    continue;
                }
                if self.height[other] >= height {
                    lowest = lowest.min(self.height[other]);
                    continue;
                }
                let was_idle = self.supply[other] <= full;
                self.push(site, direction, other, spare.min(self.supply[site] - price));
                if was_idle && self.supply[other] > full {
                    queue.push(other);
                }
                if self.supply[site] <= full {
                    break;
                }
            }
            if self.supply[site] > full {
                self.height[site] = lowest + 1;
                raises -= 1;
                if self.height[site] != CUT_OFF {
                    queue.push(site);
                }
            }
        }
        self.steps += next;
    }

    #[inline]
    fn push(&mut self, from: Site, direction: usize, to: Site, amount: f64) {
        self.spare[from][direction] -= amount;
        self.spare[to][direction ^ 4] += amount;
        self.supply[from] -= amount;
        self.supply[to] += amount;
    }
}
