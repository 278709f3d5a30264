//! The energy of Otaki et al. (arXiv:2509.24679), written as a graph cut.
//!
//! The paper's four terms come down to two kinds of cost: a unary one for each
//! selected cell, and a pairwise one for each two neighbours of which only one
//! is selected. No pairwise cost is negative, so the energy is submodular, and
//! without size limits one minimum cut minimises it.

use super::lattice::{CellIndex, DIRECTIONS, Lattice, Mask, opposite};
use crate::model::{Border, Cell, Metres, Problem, Terms, Walk, Walls};

/// Whether the solver may choose a cell's state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Rule {
    Free,
    /// Always selected.
    Pinned,
    /// Never selected.
    Forbidden,
}

/// The least and the most cells of an answer.
#[derive(Clone, Copy, Debug)]
pub(super) struct Limits {
    pub min: usize,
    pub max: usize,
}

impl Limits {
    pub fn hold(self, size: usize) -> bool {
        (self.min..=self.max).contains(&size)
    }

    /// The permitted size that is nearest to `size`.
    pub fn clamp(self, size: usize) -> usize {
        size.clamp(self.min, self.max)
    }

    /// The limit that a price on area stands for. A positive price keeps the
    /// size down to the most, and a negative one keeps it up to the least.
    pub fn at_price(self, price: f64) -> usize {
        if price > 0.0 { self.max } else { self.min }
    }
}

/// The paper's D: how many cells away from the POI each cell is.
#[derive(Clone, Copy)]
pub(super) enum Distance<'a> {
    Manhattan { poi: Cell },
    OnFoot { walk: &'a Walk, cell_size: Metres },
}

/// How much each cell is worth covering.
pub(super) struct Demand {
    /// The paper's V: a cell's users, as a share of the busiest cell's.
    pub share: Vec<f64>,
    /// The paper's C V: that share, discounted by the distance from the POI.
    pub discounted: Vec<f64>,
}

impl Demand {
    /// `counts` go row by row. A negative or non-finite one is taken as zero.
    pub fn new(
        lattice: Lattice,
        counts: impl Iterator<Item = f64>,
        distance: Distance,
        alpha: f64,
    ) -> Self {
        let mut share = lattice.filled(0.0);
        for (cell, count) in lattice.indices().zip(counts) {
            if count.is_finite() {
                share[cell] = count.max(0.0);
            }
        }
        let busiest = share
            .iter()
            .fold(f64::MIN_POSITIVE, |most, count| count.max(most));
        let discounts: Vec<f64> = (0..2 * lattice.side)
            .map(|distance| (1.0 + distance as f64).powf(-alpha))
            .collect();

        let mut discounted = lattice.filled(0.0);
        for cell in lattice.cells() {
            let index = lattice.index(cell);
            if share[index] == 0.0 {
                continue;
            }
            share[index] /= busiest;
            let discount = match distance {
                Distance::Manhattan { poi } => {
                    discounts[cell.row.abs_diff(poi.row) + cell.column.abs_diff(poi.column)]
                }
                Distance::OnFoot { walk, cell_size } => {
                    (1.0 + walk.distance(cell).0 / cell_size.0).powf(-alpha)
                }
            };
            discounted[index] = share[index] * discount;
        }
        Self { share, discounted }
    }

    /// The largest sum of C V that any `count` of the `cells` have.
    pub fn best(&self, cells: impl Iterator<Item = CellIndex>, count: usize) -> f64 {
        let mut values: Vec<f64> = cells
            .map(|cell| self.discounted[cell])
            .filter(|value| *value > 0.0)
            .collect();
        if count < values.len() {
            values.select_nth_unstable_by(count, |a, b| b.total_cmp(a));
        }
        values.iter().take(count).sum()
    }
}

/// The function to minimise, with its constraints.
pub(super) struct Energy {
    pub lattice: Lattice,
    /// The cost of selecting each cell. A reward is a negative cost.
    pub unary: Vec<f64>,
    /// For each cell and direction, the cost of an outline between the cell and
    /// that neighbour. Symmetric, never negative, and zero towards the frame.
    pub pairwise: Vec<[f64; 8]>,
    pub rules: Vec<Rule>,
    pub limits: Limits,
    /// What a straight outline costs for each cell of its length, on average.
    pub wall: f64,
    /// The largest possible cover reward, and never zero.
    pub scale: f64,
}

impl Energy {
    pub fn of_problem(problem: &Problem) -> Self {
        let lattice = Lattice {
            side: problem.counts.nrows(),
        };
        let counts = problem.counts.iter().copied();
        let distance = Distance::Manhattan { poi: problem.poi };
        let demand = Demand::new(lattice, counts, distance, problem.terms.alpha);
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
        let weights = DIRECTIONS.map(|step| PairWeights::new(terms, step));
        let sharpness = -0.5 / (terms.sigma * terms.sigma);
        let outline_cost = |direction: usize, cell: CellIndex, neighbour: CellIndex| {
            let contrast = demand.share[cell] - demand.share[neighbour];
            weights[direction].cost(contrast, sharpness)
        };

        let scale = if scale > 1e-100 { scale } else { 1.0 };
        let mut energy = Self::blank(lattice, limits, scale);
        for cell in lattice.indices() {
            energy.rules[cell] = Rule::Free;
        }
        for cell in lattice.indices() {
            energy.unary[cell] = terms.area - terms.cover * demand.discounted[cell];
            for (direction, neighbour) in lattice.neighbours(cell).into_iter().enumerate() {
                let is_frame = energy.rules[neighbour] == Rule::Forbidden;
                if is_frame {
                    // The frame is never selected, so this cost is unary.
                    if terms.border == Border::Closed {
                        energy.unary[cell] += outline_cost(direction, cell, neighbour);
                    }
                } else if direction < 4 {
                    // The other four directions are set from the other end.
                    let cost = outline_cost(direction, cell, neighbour);
                    energy.pairwise[cell][direction] = cost;
                    energy.pairwise[neighbour][opposite(direction)] = cost;
                }
            }
        }
        energy.wall = straight_wall_cost(&weights);
        energy
    }

    /// No terms, and every cell forbidden.
    pub fn blank(lattice: Lattice, limits: Limits, scale: f64) -> Self {
        Self {
            lattice,
            unary: lattice.filled(0.0),
            pairwise: lattice.filled([0.0; 8]),
            rules: lattice.filled(Rule::Forbidden),
            limits,
            wall: 0.0,
            scale,
        }
    }

    /// The energy of a set of cells, whether or not it keeps to the limits.
    pub fn of(&self, selected: &[bool]) -> f64 {
        let total: f64 = self
            .lattice
            .members(selected)
            .map(|cell| self.unary[cell] + self.walls_at(cell, selected))
            .sum();
        // An empty sum is -0.0, which would be printed with its sign.
        total + 0.0
    }

    /// The pairwise costs between a cell and its unselected neighbours.
    pub fn walls_at(&self, cell: CellIndex, selected: &[bool]) -> f64 {
        let neighbours = self.lattice.neighbours(cell).into_iter();
        neighbours
            .zip(self.pairwise[cell])
            .map(|(neighbour, cost)| if selected[neighbour] { 0.0 } else { cost })
            .sum()
    }

    pub fn cells_with(&self, rule: Rule) -> impl Iterator<Item = CellIndex> {
        self.lattice
            .indices()
            .filter(move |cell| self.rules[*cell] == rule)
    }

    pub fn allows(&self, cell: CellIndex) -> bool {
        self.rules[cell] != Rule::Forbidden
    }

    /// Adds the pinned cells to `mask`, and drops the forbidden ones.
    pub fn obeying(&self, mut mask: Mask) -> Mask {
        for (selected, rule) in mask.iter_mut().zip(&self.rules) {
            *selected = *rule == Rule::Pinned || (*selected && *rule == Rule::Free);
        }
        mask
    }

    /// By how much a typical flip changes the energy. Temperatures and step
    /// sizes are given in this unit. Never zero.
    pub fn unit(&self) -> f64 {
        self.wall
            .max(0.1 * self.scale / self.limits.max.max(1) as f64)
    }

    /// Energies that differ by less than this count as equal.
    pub fn tolerance(&self) -> f64 {
        let rounding = 1e-9 * (self.scale + self.wall);
        // A huge weight on outlines must not make every answer look like the best.
        rounding.min(1e-6 * self.scale)
    }
}

/// The weights of the paper's two outline terms, in one direction.
#[derive(Clone, Copy)]
struct PairWeights {
    domain_wall: f64,
    neighbour: f64,
}

impl PairWeights {
    fn new(terms: &Terms, (down, right): (isize, isize)) -> Self {
        let is_side = down * right == 0;
        // How many of the paper's domain-wall sums contain this step.
        let walls = match terms.walls {
            Walls::TwoWay => f64::from(down * right >= 0),
            Walls::FourWay => 1.0 + f64::from(is_side),
        };
        let is_compared = is_side || terms.neighbours == 8;
        Self {
            domain_wall: walls * terms.domain_wall,
            neighbour: f64::from(is_compared) * terms.neighbour,
        }
    }

    /// The cost of an outline between cells whose V differ by `contrast`.
    fn cost(self, contrast: f64, sharpness: f64) -> f64 {
        // Most pairs are empty, and `exp` is slow.
        if self.neighbour == 0.0 || contrast == 0.0 {
            return self.domain_wall + self.neighbour;
        }
        self.domain_wall + self.neighbour * (sharpness * contrast * contrast).exp()
    }
}

/// The mean over outlines that face east, south, west and north. A step across
/// a side crosses one of those four, and a diagonal step crosses two.
fn straight_wall_cost(weights: &[PairWeights; 8]) -> f64 {
    let mut total = 0.0;
    for (direction, weight) in weights.iter().enumerate() {
        let share = if direction % 2 == 0 { 0.25 } else { 0.5 };
        total += share * (weight.domain_wall + weight.neighbour);
    }
    total
}
