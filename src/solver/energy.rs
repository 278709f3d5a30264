//! The paper's energy as a cut: a cost for each selected cell, and one for each pair that is split.

use super::lattice::{CellIndex, DIRECTIONS, Lattice, Mask};
use crate::model::{Border, Cell, Problem, Terms, Walls};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Rule {
    Free,
    Pinned,
    Forbidden,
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
    /// Paid for a selected cell.
    pub unary: Vec<f64>,
    /// Paid where one of two neighbours is selected. Symmetric, never negative, and zero to the frame.
    pub pairwise: Vec<[f64; 8]>,
    pub rules: Vec<Rule>,
    pub limits: Limits,
    /// What a straight outline costs for each cell of its length, on average.
    pub wall: f64,
    /// The largest possible cover reward, and never zero.
    pub scale: f64,
}

/// The paper's V and C V for each cell.
pub(super) struct Demand {
    pub share: Vec<f64>,
    pub near: Vec<f64>,
}

impl Demand {
    /// `counts` go row by row. One that is negative or not finite is taken as zero.
    pub fn new(lattice: Lattice, counts: impl Iterator<Item = f64>, poi: Cell, alpha: f64) -> Self {
        let (mut share, mut near) = (lattice.filled(0.0), lattice.filled(0.0));
        for (cell, count) in lattice.indices().zip(counts) {
            share[cell] = if count.is_finite() {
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
            let index = lattice.index(cell);
            share[index] /= top;
            near[index] =
                share[index] * decay[cell.row.abs_diff(poi.row) + cell.column.abs_diff(poi.column)];
        }
        Self { share, near }
    }

    /// The largest sum of C V over `count` of the `cells`.
    pub fn best(&self, cells: impl Iterator<Item = CellIndex>, count: usize) -> f64 {
        let mut values: Vec<f64> = cells
            .map(|cell| self.near[cell])
            .filter(|value| *value > 0.0)
            .collect();
        if count < values.len() {
            values.select_nth_unstable_by(count, |a, b| b.total_cmp(a));
        }
        values.iter().take(count).sum()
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
        let scale = problem.terms.cover * demand.best(lattice.indices(), limits.max);
        let mut energy = Self::new(lattice, &demand, &problem.terms, limits, scale);
        if problem.pin_poi {
            energy.rules[lattice.index(problem.poi)] = Rule::Pinned;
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
        let split = |direction: usize, a: CellIndex, b: CellIndex| {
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
            .indices()
            .for_each(|cell| energy.rules[cell] = Rule::Free);
        for cell in lattice.indices() {
            energy.unary[cell] = terms.area - terms.cover * demand.near[cell];
            for (direction, other) in lattice.neighbours(cell).into_iter().enumerate() {
                if energy.rules[other] == Rule::Forbidden {
                    if terms.border == Border::Closed {
                        energy.unary[cell] += split(direction, cell, other);
                    }
                } else if direction < 4 {
                    let weight = split(direction, cell, other);
                    energy.pairwise[cell][direction] = weight;
                    energy.pairwise[other][direction ^ 4] = weight;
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
        let (unary, pairwise, rules) = (
            lattice.filled(0.0),
            lattice.filled([0.0; 8]),
            lattice.filled(Rule::Forbidden),
        );
        Self {
            lattice,
            unary,
            pairwise,
            rules,
            limits,
            wall: 0.0,
            scale,
        }
    }

    pub fn of(&self, selected: &[bool]) -> f64 {
        self.lattice
            .members(selected)
            .map(|cell| self.unary[cell] + self.walls_at(cell, selected))
            .sum::<f64>()
            + 0.0
    }

    /// The weight of a cell's pairs with unselected neighbours.
    pub fn walls_at(&self, cell: CellIndex, selected: &[bool]) -> f64 {
        let pairs = self
            .lattice
            .neighbours(cell)
            .into_iter()
            .zip(self.pairwise[cell]);
        pairs
            .map(|(other, weight)| if selected[other] { 0.0 } else { weight })
            .sum()
    }

    pub fn cells_with(&self, rule: Rule) -> impl Iterator<Item = CellIndex> {
        self.lattice
            .indices()
            .filter(move |cell| self.rules[*cell] == rule)
    }

    /// Adds the pinned cells and drops the forbidden ones.
    pub fn obeying(&self, mut mask: Mask) -> Mask {
        for (selected, rule) in mask.iter_mut().zip(&self.rules) {
            *selected = *rule == Rule::Pinned || (*selected && *rule == Rule::Free);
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
