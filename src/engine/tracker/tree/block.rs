//! A node of the R-tree, laid out so that the processor compares all its boxes
//! at once.

use geo::Rect;

use crate::engine::tracker::keys::{Nearby, PoiKey};

/// The most children of a block.
pub(super) const WIDTH: usize = 16;

/// West, south, east and north, in single precision. Rounding keeps order, so a
/// search finds no fewer POIs than an exact one would.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Edges(pub [f32; 4]);

impl Edges {
    pub fn of(area: Rect) -> Self {
        let edges = [area.min().x, area.min().y, area.max().x, area.max().y];
        Self(edges.map(|edge| edge as f32))
    }

    pub fn union(self, other: Self) -> Self {
        let [west, south, east, north] = self.0;
        Self([
            west.min(other.0[0]),
            south.min(other.0[1]),
            east.max(other.0[2]),
            north.max(other.0[3]),
        ])
    }

    pub fn area(self) -> f64 {
        let [west, south, east, north] = self.0.map(f64::from);
        (east - west) * (north - south)
    }

    /// The middle along an axis: 0 for longitude and 1 for latitude.
    pub fn middle(self, axis: usize) -> f32 {
        f32::midpoint(self.0[axis], self.0[axis + 2])
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Child {
    Block(u32),
    Poi(PoiKey),
}

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Entry {
    pub edges: Edges,
    pub child: Child,
}

#[repr(align(64))]
pub(super) struct Block {
    /// Each of the four edges, for each child. An unused place has NaN, which
    /// meets nothing.
    edges: [[f32; WIDTH]; 4],
    children: [Child; WIDTH],
}

impl Block {
    /// Takes at most [`WIDTH`] entries.
    pub fn new(entries: &[Entry]) -> Self {
        let mut block = Self {
            edges: [[f32::NAN; WIDTH]; 4],
            children: [Child::Block(0); WIDTH],
        };
        for (place, entry) in entries.iter().enumerate() {
            block.children[place] = entry.child;
            for (side, edge) in block.edges.iter_mut().zip(entry.edges.0) {
                side[place] = edge;
            }
        }
        block
    }

    pub fn entries(&self) -> Vec<Entry> {
        let used = (0..WIDTH).filter(|place| !self.edges[0][*place].is_nan());
        let entry = |place: usize| Entry {
            edges: Edges(self.edges.each_ref().map(|side| side[place])),
            child: self.children[place],
        };
        used.map(entry).collect()
    }

    /// Of the children that meet the box, adds the POIs to `found` and gives
    /// the blocks to `descend`.
    #[inline]
    pub fn visit(
        &self,
        window: Edges,
        found: &mut Nearby,
        mut descend: impl FnMut(u32, &mut Nearby),
    ) {
        let [west, south, east, north] = window.0;
        let [wests, souths, easts, norths] = &self.edges;
        // `&` has no branches, so the compiler can use vector instructions.
        let meets = |n: usize| {
            (wests[n] <= east) & (souths[n] <= north) & (easts[n] >= west) & (norths[n] >= south)
        };
        // One byte for each child, of which the lowest bit says whether it is hit.
        let mut hits = u128::from_le_bytes(std::array::from_fn(|n| u8::from(meets(n))));
        while hits != 0 {
            match self.children[hits.trailing_zeros() as usize / 8] {
                Child::Block(number) => descend(number, found),
                Child::Poi(key) if found.contains(&key) => {}
                Child::Poi(key) => found.push(key),
            }
            hits &= hits - 1;
        }
    }
}
