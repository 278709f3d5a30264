//! What makes cells a fence: one piece around the POI, no contact by a corner alone, and no hole
//! but around forbidden cells. Repairs that establish this, and the flips that preserve it.

use super::energy::{Energy, Rule};
use super::lattice::{CellIndex, Lattice, Mask};
use super::selection::Selection;

/// The widest neck that [`Topology::makes_neck`] can see, in cells: its rows are words.
const WIDEST_NECK: usize = 31;

pub(super) struct Topology<'a> {
    pub energy: &'a Energy,
    pub poi: CellIndex,
    /// The least width of a corridor, in cells.
    pub width: usize,
}

/// The largest fence within `allowed`.
pub(super) fn largest_fence(lattice: Lattice, mut allowed: Mask, poi: CellIndex) -> Mask {
    loop {
        lattice.keep_piece(&mut allowed, poi);
        let mut is_clean = true;
        for cell in lattice.indices() {
            if let Some((inside, _)) = corner_contact(lattice, &allowed, cell) {
                let loss = |cell: &CellIndex| {
                    (
                        *cell == poi,
                        is_bridge(neighbour_bits(lattice, &allowed, *cell)),
                    )
                };
                let least = inside.into_iter().min_by_key(loss).unwrap_or(inside[0]);
                (allowed[least], is_clean) = (false, false);
            }
        }
        if is_clean {
            return allowed;
        }
    }
}

/// The two selected and the two unselected cells, if they alternate in the 2 x 2 block at `cell`.
fn corner_contact(
    lattice: Lattice,
    mask: &[bool],
    cell: CellIndex,
) -> Option<([CellIndex; 2], [CellIndex; 2])> {
    let (falling, rising) = (
        [cell, cell + lattice.stride() + 1],
        [cell + 1, cell + lattice.stride()],
    );
    let state = mask[cell];
    let alternates =
        state != mask[rising[0]] && state != mask[rising[1]] && state == mask[falling[1]];
    alternates.then_some(if state {
        (falling, rising)
    } else {
        (rising, falling)
    })
}

/// A bit for each selected neighbour.
#[inline]
fn neighbour_bits(lattice: Lattice, mask: &[bool], cell: CellIndex) -> u8 {
    lattice
        .neighbours(cell)
        .iter()
        .enumerate()
        .fold(0, |ring, (bit, other)| ring | u8::from(mask[*other]) << bit)
}

/// Whether the side neighbours in a ring are joined only through its centre.
fn is_bridge(ring: u8) -> bool {
    (ring & !(ring.rotate_left(1) & ring.rotate_left(2)) & 0x55).count_ones() > 1
}

/// Whether flipping a cell keeps the pieces and the holes, and makes no corner contact: its
/// selected neighbours form one arc, the others another, and each arc touches a side.
#[inline]
fn is_simple(selection: &Selection, cell: CellIndex) -> bool {
    let ring = neighbour_bits(selection.energy.lattice, &selection.selected, cell);
    (ring ^ ring.rotate_left(1)).count_ones() == 2 && ring & 0x55 != 0 && !ring & 0x55 != 0
}

/// The groups of unselected cells that cannot reach the grid's edge.
pub(super) fn holes(lattice: Lattice, mask: &[bool]) -> Vec<Vec<CellIndex>> {
    let mut outside = lattice.mask(lattice.indices().filter(|cell| !mask[*cell]));
    let (first, last, stride) = (lattice.stride() + 1, lattice.side - 1, lattice.stride());
    for step in 0..lattice.side {
        for edge in [
            step,
            last * stride + step,
            step * stride,
            step * stride + last,
        ] {
            lattice.take_piece(&mut outside, first + edge);
        }
    }
    lattice.pieces(outside)
}

/// The number of holes in one piece without corner contacts, from its Euler number.
fn hole_count(lattice: Lattice, mask: &[bool]) -> isize {
    let euler = lattice.members(mask).map(|cell| {
        let (right, below) = (mask[cell + 1], mask[cell + lattice.stride()]);
        let block = right && below && mask[cell + lattice.stride() + 1];
        1 - isize::from(right) - isize::from(below) + isize::from(block)
    });
    1 - euler.sum::<isize>()
}

impl<'a> Topology<'a> {
    /// A fence near `mask`, within the size limits unless there is no room for that.
    pub fn repair(&self, mask: Mask) -> Selection<'a> {
        let mut fence = Selection::new(self.energy, &self.mend(mask));
        if !fence.fits() {
            fence.fit(self.guard(&fence.selected, self.width));
        }
        if !fence.fits() {
            fence.fit(self.guard(&fence.selected, 1));
        }
        if fence.size > self.energy.limits.max {
            fence = self.regrow(&fence.selected);
        }
        while fence.size < self.energy.limits.min
            && let Some(closed) = self.close_ring(&fence)
        {
            fence = closed;
            fence.fit(is_simple);
        }
        fence
    }

    /// Permits the flips that leave `fence` a fence, and no neck in it narrower than `width`.
    pub fn guard(
        &self,
        fence: &[bool],
        width: usize,
    ) -> impl Fn(&Selection, CellIndex) -> bool + use<> {
        let lattice = self.energy.lattice;
        let holes = if hole_count(lattice, fence) > 0 {
            holes(lattice, fence)
        } else {
            Vec::new()
        };
        let rims = lattice.mask(
            holes
                .into_iter()
                .flatten()
                .flat_map(|cell| lattice.side_neighbours(cell)),
        );
        move |selection, cell| {
            is_simple(selection, cell)
                && match selection.selected[cell] {
                    true => {
                        !rims[cell] && (width == 1 || !Self::makes_neck(selection, cell, width))
                    }
                    false => {
                        width == 1
                            || neighbour_bits(lattice, &selection.selected, cell).count_ones() > 1
                    }
                }
        }
    }

    /// Whether dropping a cell would bring the outside within `width` of another part of the outside.
    fn makes_neck(selection: &Selection, cell: CellIndex, width: usize) -> bool {
        let (stride, reach) = (selection.energy.lattice.stride(), width.min(WIDEST_NECK));
        let (row, column) = (cell / stride, cell % stride);
        let (top, left) = (row.saturating_sub(reach), column.saturating_sub(reach));
        let (rows, right) = (
            (row + reach + 1).min(stride) - top,
            (column + reach + 1).min(stride),
        );
        let mut unreached = [0_u64; 2 * WIDEST_NECK + 1];
        for (index, bits) in unreached[..rows].iter_mut().enumerate() {
            let cells = &selection.selected[(top + index) * stride..][left..right];
            *bits = cells
                .iter()
                .rev()
                .fold(0, |bits, on| bits << 1 | u64::from(!on));
        }
        unreached[row - top] |= 1 << (column - left);
        flood(&mut unreached[..rows], row - top, 1 << (column - left));
        unreached[..rows].iter().any(|bits| *bits != 0)
    }

    /// The POI's piece of `mask`, with its corner contacts and its holes filled.
    fn mend(&self, mask: Mask) -> Mask {
        let (energy, lattice) = (self.energy, self.energy.lattice);
        let is_open = |cell: &CellIndex| energy.rules[*cell] != Rule::Forbidden;
        let mut mask = energy.obeying(mask);
        lattice.keep_piece(&mut mask, self.poi);
        let mut is_clean = false;
        while !std::mem::replace(&mut is_clean, true) {
            for cell in lattice.indices() {
                // The room has no corner contact, so one of the two is open. Filling a link of the outside makes a hole.
                if let Some((_, outside)) = corner_contact(lattice, &mask, cell)
                    && let Some(fill) = outside
                        .into_iter()
                        .filter(is_open)
                        .min_by_key(|cell| is_bridge(!neighbour_bits(lattice, &mask, *cell)))
                {
                    (mask[fill], is_clean) = (true, false);
                }
            }
        }
        if hole_count(lattice, &mask) > 0 {
            holes(lattice, &mask)
                .into_iter()
                .flatten()
                .filter(is_open)
                .for_each(|cell| mask[cell] = true);
        }
        mask
    }

    /// The last resort where a fence cannot shrink: grow a new one from the POI, inside it if possible.
    fn regrow(&self, oversized: &[bool]) -> Selection<'a> {
        let (energy, lattice) = (self.energy, self.energy.lattice);
        let mut fence = Selection::new(energy, &lattice.mask([self.poi]));
        for part in [&lattice.mask(energy.cells_with(Rule::Pinned)), oversized] {
            let cells: Vec<CellIndex> = lattice.members(part).collect();
            fence.resize(energy.limits.max, &cells, |fence, cell| {
                part[cell] && is_simple(fence, cell)
            });
        }
        fence.fit(is_simple);
        fence
    }

    /// Where no single cell can be added, the fence has met itself around forbidden cells: close it there.
    fn close_ring(&self, fence: &Selection) -> Option<Selection<'a>> {
        let gaps = self
            .energy
            .cells_with(Rule::Free)
            .filter(|cell| !fence.selected[*cell] && fence.is_on_outline(*cell));
        let closed = gaps.map(|cell| {
            let mut mask = fence.selected.clone();
            mask[cell] = true;
            Selection::new(self.energy, &self.mend(mask))
        });
        closed
            .into_iter()
            .find(|closed| closed.size <= self.energy.limits.max)
    }
}

/// Clears the bits that are joined to `seeds` in `row`.
fn flood(rows: &mut [u64], row: usize, seeds: u64) {
    let Some(bits) = rows.get_mut(row) else {
        return;
    };
    let (mut run, mut before) = (seeds & *bits, 0);
    while run != before {
        (before, run) = (run, (run | run << 1 | run >> 1) & *bits);
    }
    if run != 0 {
        *bits &= !run;
        flood(rows, row + 1, run);
        flood(rows, row.wrapping_sub(1), run);
    }
}
