//! The two ways to the same minimum cut: moving excess along the flow, or deficits against it.
//! The one that fewer cells have is quicker to move.

use super::lattice::{CellIndex, opposite};

/// The imbalance that is moved. It is called the load.
pub(super) trait Moving {
    /// How much a cell has of what moves. A negative amount takes that in.
    fn load(supply: f64, price: f64) -> f64;
    /// The edge that carries flow when some load takes this step.
    fn edge(step: Edge) -> Edge;
}

/// It moves with the flow, to cells that lack supply.
pub(super) struct Excess;
/// It moves against the flow, to cells that have excess.
pub(super) struct Deficit;

impl Moving for Excess {
    #[inline]
    fn load(supply: f64, price: f64) -> f64 {
        supply - price
    }

    #[inline]
    fn edge(step: Edge) -> Edge {
        step
    }
}

impl Moving for Deficit {
    #[inline]
    fn load(supply: f64, price: f64) -> f64 {
        price - supply
    }

    #[inline]
    fn edge(step: Edge) -> Edge {
        step.reversed()
    }
}

#[derive(Clone, Copy)]
pub(super) struct Edge {
    pub from: CellIndex,
    pub direction: usize,
    pub to: CellIndex,
}

impl Edge {
    #[inline]
    pub fn new(from: CellIndex, direction: usize, to: CellIndex) -> Self {
        Self {
            from,
            direction,
            to,
        }
    }

    #[inline]
    pub fn reversed(self) -> Self {
        Self::new(self.to, opposite(self.direction), self.from)
    }
}
