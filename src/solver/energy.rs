//! The paper's energy as a cut: a cost for each selected cell, and one for each pair that is split.

use super::lattice::{DIRECTIONS, Lattice, Mask, Site};
use crate::model::{Border, Cell, Problem, Terms, Walls};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Rule {
    Free,
    In,
    Out,
}

/// The least and the most cells.
#[derive(Clone, Copy, Debug)]
pub(super) struct Limits {
    pub min: usize,
    pub max: usize,
}

impl Limits {
    pub fn hold(self, size: usize) -> bool {
        (self.min..=self.max).contains(&size)
    }

    /// The limit that a price on area stands for: a charge keeps the size down, a subsidy keeps it up.
    pub fn at_price(self, price: f64) -> usize {
        if price > 0.0 { self.max } else { self.min }
    }
}

pub(super) struct Energy {
    pub lattice: Lattice,
    /// Paid for a selected site.
    pub own: Vec<f64>,
    /// Paid where one of two neighbours is selected. Symmetric, never negative, and zero to the frame.
    pub pairs: Vec<[f64; 8]>,
    pub rules: Vec<Rule>,
    pub limits: Limits,
    /// What a straight outline costs for each cell of its length, on average.
    pub wall: f64,
    /// The largest possible cover reward, and never zero.
    pub scale: f64,
}

/// The paper's V and C V for each site.
pub(super) struct Demand {
    pub share: Vec<f64>,
    pub near: Vec<f64>,
}

impl Demand {
    /// `counts` go row by row. One that is negative or not finite is taken as zero.
    pub fn new(lattice: Lattice, counts: impl Iterator<Item = f64>, poi: Cell, alpha: f64) -> Self {
        let (mut share, mut near) = (lattice.filled(0.0), lattice.filled(0.0));
        for (site, count) in lattice.sites().zip(counts) {
            share[site] = if count.is_finite() {
                count.max(0.0)
            } else {
                0.0
            };
        }
        let top = share
            .iter()
            .fold(f64::MIN_POSITIVE, |top, count| count.max(top));
        let decay: Vec<f64> = (0..2 * lattice.side)
            .map(|steps| (1.0 + steps as f64).powf(-alpha))
            .collect();
        for cell in lattice.cells() {
            let site = lattice.site(cell);
            share[site] /= top;
            near[site] =
                share[site] * decay[cell.row.abs_diff(poi.row) + cell.column.abs_diff(poi.column)];
        }
        Self { share, near }
    }

    /// The largest sum of C V over `cells` of the `sites`.
    pub fn best(&self, sites: impl Iterator<Item = Site>, cells: usize) -> f64 {
        let mut values: Vec<f64> = sites
            .map(|site| self.near[site])
            .filter(|value| *value > 0.0)
            .collect();
        if cells < values.len() {
            values.select_nth_unstable_by(cells, |a, b| b.total_cmp(a));
        }
        values.iter().take(cells).sum()
    }
}

impl Energy {
    pub fn of_problem(problem: &Problem) -> Self {
        let lattice = Lattice {
            side: problem.counts.nrows(),
        };
        let demand = Demand::new(
            lattice,
            problem.counts.iter().copied(),
            problem.poi,
            problem.terms.alpha,
        );
        let limits = Limits {
            min: *problem.cells.start(),
            max: *problem.cells.end(),
        };
        let scale = problem.terms.cover * demand.best(lattice.sites(), limits.max);
        let mut energy = Self::new(lattice, &demand, &problem.terms, limits, scale);
        if problem.pin_poi {
            energy.rules[lattice.site(problem.poi)] = Rule::In;
        }
        energy
    }

    /// Every cell starts free.
    pub fn new(
        lattice: Lattice,
        demand: &Demand,
        terms: &Terms,
        limits: Limits,
        scale: f64,
    ) -> Self {
        let weights =
            std::array::from_fn::<_, 8, _>(|direction| pair_weights(terms, DIRECTIONS[direction]));
        let sharpness = -0.5 / (terms.sigma * terms.sigma);
        let split = |direction: usize, a: Site, b: Site| {
            let ((wall, neighbour), contrast) =
                (weights[direction], demand.share[a] - demand.share[b]);
            let alike = neighbour == 0.0 || contrast == 0.0;
            wall + if alike {
                neighbour
            } else {
                neighbour * (sharpness * contrast * contrast).exp()
            }
        };

        let mut energy = Self::blank(lattice, limits, if scale > 1e-100 { scale } else { 1.0 });
        lattice
            .sites()
            .for_each(|site| energy.rules[site] = Rule::Free);
        for site in lattice.sites() {
            energy.own[site] = terms.area - terms.cover * demand.near[site];
            for (direction, other) in lattice.around(site).into_iter().enumerate() {
                if energy.rules[other] == Rule::Out {
                    if terms.border == Border::Closed {
                        energy.own[site] += split(direction, site, other);
                    }
                } else if direction < 4 {
                    let weight = split(direction, site, other);
                    energy.pairs[site][direction] = weight;
                    energy.pairs[other][direction ^ 4] = weight;
                }
            }
        }
        energy.wall = weights
            .iter()
            .enumerate()
            .map(|(d, w)| (w.0 + w.1) / [4.0, 2.0][d % 2])
            .sum();
        energy
    }

    /// No terms, and every cell forbidden.
    pub fn blank(lattice: Lattice, limits: Limits, scale: f64) -> Self {
        let (own, pairs, rules) = (
            lattice.filled(0.0),
            lattice.filled([0.0; 8]),
            lattice.filled(Rule::Out),
        );
        Self {
            lattice,
            own,
            pairs,
            rules,
            limits,
            wall: 0.0,
            scale,
        }
    }

    pub fn of(&self, selected: &[bool]) -> f64 {
        self.lattice
            .members(selected)
            .map(|site| self.own[site] + self.walls_at(site, selected))
            .sum::<f64>()
            + 0.0
    }

    /// The weight of a site's pairs with unselected neighbours.
    pub fn walls_at(&self, site: Site, selected: &[bool]) -> f64 {
        let pairs = self.lattice.around(site).into_iter().zip(self.pairs[site]);
        pairs
            .map(|(other, weight)| if selected[other] { 0.0 } else { weight })
            .sum()
    }

    pub fn sites_with(&self, rule: Rule) -> impl Iterator<Item = Site> {
        self.lattice
            .sites()
            .filter(move |site| self.rules[*site] == rule)
    }

    /// Adds the pinned sites and drops the forbidden ones.
    pub fn obeying(&self, mut mask: Mask) -> Mask {
        for (selected, rule) in mask.iter_mut().zip(&self.rules) {
            *selected = *rule == Rule::In || (*selected && *rule == Rule::Free);
        }
        mask
    }

    /// The size of a typical flip, which sets temperatures and tolerances. Never zero.
    pub fn unit(&self) -> f64 {
        self.wall
            .max(0.1 * self.scale / self.limits.max.max(1) as f64)
    }

    /// Energies that differ by less are equal.
    pub fn tolerance(&self) -> f64 {
        1e-9 * (self.scale + self.wall)
    }
}

/// The domain-wall and neighbour weights between a cell and the one a step away.
fn pair_weights(terms: &Terms, (down, right): (isize, isize)) -> (f64, f64) {
    let is_side = down * right == 0;
    let walls = match terms.walls {
        Walls::TwoWay => f64::from(down * right >= 0),
        Walls::FourWay => 1.0 + f64::from(is_side),
    };
    (
        walls * terms.domain_wall,
        f64::from(is_side || terms.neighbours == 8) * terms.neighbour,
    )
}
