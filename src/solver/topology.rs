//! What makes cells a fence: they are one piece around the POI, no two meet by
//! a corner alone, and the only holes are around forbidden cells.
//!
//! Here are the repairs that establish this, and the test for the flips that
//! preserve it. In digital topology such a set is called well-composed
//! (Latecki et al., 1995), and a cell whose flip changes neither the pieces nor
//! the holes is a simple point (Rosenfeld, 1970).

use super::energy::{Energy, Rule};
use super::lattice::{CellIndex, Lattice, Mask};
use super::selection::Selection;

/// The widest neck that [`makes_neck`] can see, in cells. Each row of its
/// window has to fit in 64 bits.
const WIDEST_NECK: usize = 31;
/// The bits of [`neighbour_bits`] that stand for side neighbours.
const SIDE_BITS: u8 = 0b0101_0101;

/// An energy, with what its answers need to be fences.
pub(super) struct Topology<'a> {
    pub energy: &'a Energy,
    pub anchor: CellIndex,
    /// The least width of a corridor, in cells. At least 1.
    pub width: usize,
}

impl<'a> Topology<'a> {
    /// A fence much like `mask`. It keeps to the size limits unless too few
    /// cells are allowed for that.
    pub fn repair(&self, mask: Mask) -> Selection<'a> {
        let limits = self.energy.limits;
        let mut fence = Selection::new(self.energy, &self.mend(mask));
        // The size limits matter more than the corridors' width.
        for width in [self.width, 1] {
            if !fence.fits() {
                fence.fit(self.guard(&fence.selected, width));
            }
        }
        if fence.size > limits.max {
            fence = self.regrow(&fence.selected);
        }
        while fence.size < limits.min
            && let Some(closed) = self.close_loop(&fence)
        {
            fence = closed;
            fence.fit(is_simple);
        }
        fence
    }

    /// Permits the flips that leave `fence` a fence, and make no neck in it
    /// narrower than `width`.
    pub fn guard(
        &self,
        fence: &[bool],
        width: usize,
    ) -> impl Fn(&Selection, CellIndex) -> bool + use<> {
        let lattice = self.energy.lattice;
        // A hole may hold only forbidden cells, so the cells around it stay.
        let borders_hole = lattice.mask(
            cells_in_holes(lattice, fence)
                .into_iter()
                .flat_map(|cell| lattice.side_neighbours(cell)),
        );
        move |selection, cell| {
            if !is_simple(selection, cell) {
                return false;
            }
            if selection.selected[cell] {
                !borders_hole[cell] && (width == 1 || !makes_neck(selection, cell, width))
            } else {
                // A cell with one selected neighbour would be a thin spur.
                width == 1 || neighbour_bits(lattice, &selection.selected, cell).count_ones() > 1
            }
        }
    }

    /// The POI's piece of `mask`, with its corner contacts and holes filled.
    fn mend(&self, mask: Mask) -> Mask {
        let lattice = self.energy.lattice;
        let mut mask = self.energy.obeying(mask);
        lattice.keep_piece(&mut mask, self.anchor);
        self.fill_corner_contacts(&mut mask);
        for cell in cells_in_holes(lattice, &mask) {
            if self.energy.allows(cell) {
                mask[cell] = true;
            }
        }
        mask
    }

    fn fill_corner_contacts(&self, mask: &mut [bool]) {
        let lattice = self.energy.lattice;
        // Filling one contact can make another.
        let mut has_changed = true;
        while has_changed {
            has_changed = false;
            for corner in lattice.indices() {
                let Some(contact) = corner_contact(lattice, mask, corner) else {
                    continue;
                };
                // The allowed cells have no corner contact, so one of the two
                // can be filled. Filling a bridge of the outside makes a hole.
                let filler = contact
                    .unselected
                    .into_iter()
                    .filter(|cell| self.energy.allows(*cell))
                    .min_by_key(|cell| is_bridge(!neighbour_bits(lattice, mask, *cell)));
                if let Some(filler) = filler {
                    mask[filler] = true;
                    has_changed = true;
                }
            }
        }
    }

    /// The last resort where a fence cannot shrink: a new one is grown from the
    /// POI, over the pinned cells and then inside the old one if possible.
    fn regrow(&self, oversized: &[bool]) -> Selection<'a> {
        let energy = self.energy;
        let lattice = energy.lattice;
        let pinned = lattice.mask(energy.cells_with(Rule::Pinned));
        let mut fence = Selection::new(energy, &lattice.mask([self.anchor]));
        for ground in [&pinned, oversized] {
            let cells: Vec<CellIndex> = lattice.members(ground).collect();
            fence.resize(energy.limits.max, &cells, |fence, cell| {
                ground[cell] && is_simple(fence, cell)
            });
        }
        fence.fit(is_simple);
        fence
    }

    /// Where no single cell can be added, the fence has met itself around
    /// forbidden cells. This closes the loop, if the upper limit permits.
    fn close_loop(&self, fence: &Selection) -> Option<Selection<'a>> {
        for cell in self.energy.cells_with(Rule::Free) {
            if fence.selected[cell] || !fence.is_on_outline(cell) {
                continue;
            }
            let mut mask = fence.selected.clone();
            mask[cell] = true;
            let closed = Selection::new(self.energy, &self.mend(mask));
            if closed.size <= self.energy.limits.max {
                return Some(closed);
            }
        }
        None
    }
}

/// The POI's piece of `allowed`, less one cell of each corner contact.
pub(super) fn largest_fence(lattice: Lattice, mut allowed: Mask, anchor: CellIndex) -> Mask {
    let mut has_changed = true;
    while has_changed {
        has_changed = false;
        lattice.keep_piece(&mut allowed, anchor);
        for corner in lattice.indices() {
            let Some(contact) = corner_contact(lattice, &allowed, corner) else {
                continue;
            };
            // Never drop the POI's cell, and rather not one that others need.
            let importance = |cell: &CellIndex| {
                let neighbours = neighbour_bits(lattice, &allowed, *cell);
                (*cell == anchor, is_bridge(neighbours))
            };
            let [one, other] = contact.selected;
            let dropped = std::cmp::min_by_key(one, other, importance);
            allowed[dropped] = false;
            has_changed = true;
        }
    }
    allowed
}

/// The groups of unselected cells that cannot reach the grid's edge.
pub(super) fn holes(lattice: Lattice, mask: &[bool]) -> Vec<Vec<CellIndex>> {
    let mut unselected = lattice.mask(lattice.indices().filter(|cell| !mask[*cell]));
    let stride = lattice.stride();
    let north_west = stride + 1;
    let last = lattice.side - 1;
    for along in 0..lattice.side {
        for (row, column) in [(0, along), (last, along), (along, 0), (along, last)] {
            lattice.take_piece(&mut unselected, north_west + row * stride + column);
        }
    }
    lattice.pieces(unselected)
}

/// For one piece without corner contacts. Most have no hole, which their Euler
/// number shows more quickly than a flood fill.
fn cells_in_holes(lattice: Lattice, piece: &[bool]) -> Vec<CellIndex> {
    if euler_number(lattice, piece) >= 1 {
        return Vec::new();
    }
    holes(lattice, piece).concat()
}

/// Pieces less holes. It equals the cells, less the pairs that share a side,
/// plus the 2 x 2 blocks.
fn euler_number(lattice: Lattice, mask: &[bool]) -> isize {
    let mut total = 0;
    for cell in lattice.members(mask) {
        let right = mask[cell + 1];
        let below = mask[cell + lattice.stride()];
        let block = right && below && mask[cell + lattice.stride() + 1];
        total += 1 - isize::from(right) - isize::from(below) + isize::from(block);
    }
    total
}

/// A 2 x 2 block whose cells alternate like a chessboard's.
struct CornerContact {
    selected: [CellIndex; 2],
    unselected: [CellIndex; 2],
}

/// Looks at the 2 x 2 block whose north-west cell is `corner`.
#[inline]
fn corner_contact(lattice: Lattice, mask: &[bool], corner: CellIndex) -> Option<CornerContact> {
    let falling = [corner, corner + lattice.stride() + 1];
    let rising = [corner + 1, corner + lattice.stride()];
    let state = mask[corner];
    if state == mask[rising[0]] || state == mask[rising[1]] || state != mask[falling[1]] {
        return None;
    }
    let (selected, unselected) = if state {
        (falling, rising)
    } else {
        (rising, falling)
    };
    Some(CornerContact {
        selected,
        unselected,
    })
}

/// A bit for each selected neighbour, clockwise from the east. Rotating the
/// bits therefore moves each neighbour to the next place round the cell.
#[inline]
fn neighbour_bits(lattice: Lattice, mask: &[bool], cell: CellIndex) -> u8 {
    let mut bits = 0;
    for (direction, &neighbour) in lattice.neighbours(cell).iter().enumerate() {
        bits |= u8::from(mask[neighbour]) << direction;
    }
    bits
}

/// Whether, among these neighbours, some side neighbours are joined only
/// through the cell itself.
fn is_bridge(neighbours: u8) -> bool {
    let joined_to_previous_side = neighbours.rotate_left(1) & neighbours.rotate_left(2);
    let first_of_each_group = neighbours & SIDE_BITS & !joined_to_previous_side;
    first_of_each_group.count_ones() > 1
}

/// Whether flipping a cell keeps the pieces and the holes, and makes no corner
/// contact. That is so if its selected neighbours form one arc, the others form
/// another, and each arc has a side neighbour in it.
#[inline]
fn is_simple(selection: &Selection, cell: CellIndex) -> bool {
    let neighbours = neighbour_bits(selection.energy.lattice, &selection.selected, cell);
    let ends_of_arcs = (neighbours ^ neighbours.rotate_left(1)).count_ones();
    ends_of_arcs == 2 && neighbours & SIDE_BITS != 0 && !neighbours & SIDE_BITS != 0
}

/// Whether dropping a cell would bring the outside within `width` of another
/// part of the outside. That is so if a flood fill from the cell, in a window
/// around it, misses some of the window's unselected cells.
fn makes_neck(selection: &Selection, cell: CellIndex, width: usize) -> bool {
    let stride = selection.energy.lattice.stride();
    let reach = width.min(WIDEST_NECK);
    let row = cell / stride;
    let column = cell % stride;
    let top = row.saturating_sub(reach);
    let bottom = (row + reach + 1).min(stride);
    let left = column.saturating_sub(reach);
    let right = (column + reach + 1).min(stride);

    // One word for each row of the window, and a bit for each unselected cell.
    let mut buffer = [0_u64; 2 * WIDEST_NECK + 1];
    let unselected = &mut buffer[..bottom - top];
    for (down, bits) in unselected.iter_mut().enumerate() {
        let states = &selection.selected[(top + down) * stride..][left..right];
        *bits = states
            .iter()
            .rev()
            .fold(0, |bits, selected| bits << 1 | u64::from(!selected));
    }

    let dropped = 1 << (column - left);
    unselected[row - top] |= dropped;
    flood(unselected, row - top, dropped);
    unselected.iter().any(|bits| *bits != 0)
}

/// Clears the bits that are joined to `seeds` in `row`.
fn flood(rows: &mut [u64], row: usize, seeds: u64) {
    let Some(bits) = rows.get_mut(row) else {
        return;
    };
    let mut run = seeds & *bits;
    if run == 0 {
        return;
    }
    loop {
        let wider = (run | run << 1 | run >> 1) & *bits;
        if wider == run {
            break;
        }
        run = wider;
    }
    *bits &= !run;
    flood(rows, row + 1, run);
    flood(rows, row.wrapping_sub(1), run);
}
