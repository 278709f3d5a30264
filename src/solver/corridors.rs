//! Joining the parts of a selection to the POI, each by its cheapest corridor, where it pays for that.
//!
//! A corridor is the track of a square block that moves one cell at a time, so it is as wide as the
//! block everywhere. A block is named by its north-west cell. Parts that touch by a narrower neck count as apart.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::energy::Rule;
use super::lattice::{CellIndex, Lattice, Mask, heap_key};
use super::topology::Topology;

const NONE: usize = usize::MAX;

/// What to do with a selection.
pub(super) struct Joining {
    /// The parts that are kept, and their corridors.
    pub joined: Mask,
    pub corridors: Vec<CellIndex>,
    pub dropped: Vec<CellIndex>,
}

#[derive(Default)]
struct Part {
    cells: Vec<CellIndex>,
    /// The blocks at which a corridor reaches it.
    blocks: Vec<CellIndex>,
    /// By how much it lowers the priced energy.
    worth: f64,
}

/// A corridor, from a part that was linked before or from the POI.
struct Link {
    part: usize,
    parent: Option<usize>,
    blocks: Vec<CellIndex>,
    cost: f64,
}

struct CorridorMap<'a> {
    topology: &'a Topology<'a>,
    lattice: Lattice,
    width: usize,
    /// The blocks without a forbidden cell.
    passable: Mask,
    parts: Vec<Part>,
    part_at_block: Vec<usize>,
}

impl Topology<'_> {
    /// `price` is what a cell's area would earn elsewhere.
    pub fn join(&self, selected: &[bool], price: f64) -> Joining {
        let mut map = CorridorMap::new(self);
        map.find_parts(selected, price);
        let links = map.link_parts(selected, price);

        // A part that does not pay for itself stays if those beyond it make up for that.
        let mut profit: Vec<f64> = links
            .iter()
            .map(|link| map.parts[link.part].worth - link.cost)
            .collect();
        for (index, link) in links.iter().enumerate().rev() {
            if let Some(parent) = link.parent {
                profit[parent] += profit[index].max(0.0);
            }
        }
        let (mut joined, mut corridors, mut kept) =
            (map.lattice.filled(false), Vec::new(), Vec::new());
        for (link, profit) in links.iter().zip(profit) {
            let is_kept = link
                .parent
                .is_none_or(|parent| kept[parent] && profit > 0.0);
            kept.push(is_kept);
            if is_kept {
                corridors.extend(
                    link.blocks
                        .iter()
                        .flat_map(|block| map.lattice.block(*block, map.width)),
                );
                map.parts[link.part]
                    .cells
                    .iter()
                    .for_each(|cell| joined[*cell] = true);
            }
        }
        corridors.iter().for_each(|cell| joined[*cell] = true);
        let dropped = map
            .lattice
            .members(selected)
            .filter(|cell| !joined[*cell])
            .collect();
        Joining {
            joined,
            corridors,
            dropped,
        }
    }
}

impl<'a> CorridorMap<'a> {
    /// Narrows the block until one fits around the POI.
    fn new(topology: &'a Topology<'a>) -> Self {
        let lattice = topology.energy.lattice;
        let open: Mask = topology
            .energy
            .rules
            .iter()
            .map(|rule| *rule != Rule::Forbidden)
            .collect();
        let part_at_block = lattice.filled(NONE);
        let (width, parts) = (topology.width + 1, Vec::new());
        let mut map = Self {
            topology,
            lattice,
            width,
            passable: lattice.filled(false),
            parts,
            part_at_block,
        };
        while map.width > 1 && map.blocks_over(topology.poi).next().is_none() {
            map.width -= 1;
            map.passable = map.blocks_within(&open);
        }
        map
    }

    fn blocks_within(&self, mask: &[bool]) -> Mask {
        let (mut blocks, stride) = (mask.to_vec(), self.lattice.stride());
        for step in [1, stride] {
            for _ in 1..self.width {
                (0..blocks.len() - step).for_each(|cell| blocks[cell] &= blocks[cell + step]);
            }
        }
        blocks
    }

    /// The passable blocks that hold a cell.
    fn blocks_over(&self, cell: CellIndex) -> impl Iterator<Item = CellIndex> {
        let offsets = self.lattice.block(0, self.width);
        offsets
            .filter_map(move |offset| cell.checked_sub(offset))
            .filter(|block| self.passable[*block])
    }

    /// A part is an area that a block can roam, with the fringes nearest to it, or else a piece too thin for a block.
    fn find_parts(&mut self, selected: &[bool], price: f64) {
        let (energy, lattice) = (self.topology.energy, self.lattice);
        let (mut unclaimed, mut claimed) = (selected.to_vec(), Vec::new());
        for blocks in lattice.pieces(self.blocks_within(selected)) {
            let cells = blocks
                .iter()
                .flat_map(|block| lattice.block(*block, self.width));
            let cells = cells.filter(|cell| std::mem::take(&mut unclaimed[*cell]));
            claimed.extend(cells.map(|cell| (cell, self.parts.len())));
            self.parts.push(Part {
                blocks,
                ..Part::default()
            });
        }
        let mut next = 0;
        while let Some(&(cell, part)) = claimed.get(next) {
            next += 1;
            self.parts[part].cells.push(cell);
            let fringe = lattice
                .side_neighbours(cell)
                .into_iter()
                .filter(|side| std::mem::take(&mut unclaimed[*side]));
            claimed.extend(fringe.map(|side| (side, part)));
        }
        for cells in lattice.pieces(unclaimed) {
            let blocks = cells
                .iter()
                .flat_map(|cell| self.blocks_over(*cell))
                .collect();
            self.parts.push(Part {
                cells,
                blocks,
                worth: 0.0,
            });
        }
        for (index, part) in self.parts.iter_mut().enumerate().rev() {
            let cost =
                |cell: &CellIndex| energy.unary[*cell] + price + energy.walls_at(*cell, selected);
            // A corridor also takes away the wall where it arrives.
            part.worth = energy.wall * self.width as f64 - part.cells.iter().map(cost).sum::<f64>();
            part.blocks
                .iter()
                .for_each(|block| self.part_at_block[*block] = index);
        }
    }

    /// Grows a tree from the POI, always by the cheapest corridor to a new part. The first link has no parent.
    fn link_parts(&self, selected: &[bool], price: f64) -> Vec<Link> {
        let (energy, lattice, width) = (self.topology.energy, self.lattice, self.width);
        let walls = 2.0 * energy.wall / width as f64;
        let least = 0.02 * energy.unit();
        let toll = |cell: CellIndex| {
            if selected[cell] {
                0.0
            } else {
                (energy.unary[cell] + price + walls).max(least)
            }
        };
        let stride = lattice.stride();
        // For each side, the first of the cells that a block newly covers, and the step to the next.
        let fronts = [
            (width - 1, stride),
            ((width - 1) * stride, 1),
            (0, stride),
            (0, 1),
        ];

        let (mut distance, mut previous) = (lattice.filled(f64::INFINITY), lattice.filled(NONE));
        let (mut link_at_block, mut heap) = (lattice.filled(None), BinaryHeap::new());
        for block in self.blocks_over(self.topology.poi) {
            distance[block] = lattice.block(block, width).map(toll).sum();
            heap.push(Reverse((heap_key(distance[block]), block)));
        }
        let (mut links, mut is_linked) = (Vec::new(), vec![false; self.parts.len()]);
        let mut prize: f64 = self.parts.iter().map(|part| part.worth.max(0.0)).sum();
        while let Some(Reverse((key, block))) = heap.pop() {
            let (cost, part) = (distance[block], self.part_at_block[block]);
            if key != heap_key(cost) {
                continue;
            }
            if !links.is_empty() && cost >= prize {
                break;
            }
            if part != NONE && !std::mem::replace(&mut is_linked[part], true) {
                let back =
                    |block: &CellIndex| Some(previous[*block]).filter(|before| *before != NONE);
                let blocks: Vec<CellIndex> = std::iter::successors(Some(block), back).collect();
                let parent = blocks.last().and_then(|start| link_at_block[*start]);
                for &block in blocks.iter().chain(&self.parts[part].blocks) {
                    link_at_block[block].get_or_insert(links.len());
                    (distance[block], previous[block]) = (0.0, NONE);
                    heap.push(Reverse((heap_key(0.0), block)));
                }
                links.push(Link {
                    part,
                    parent: parent.or((!links.is_empty()).then_some(0)),
                    blocks,
                    cost,
                });
                prize -= self.parts[part].worth.max(0.0);
                continue;
            }
            for (next, (first, step)) in lattice.side_neighbours(block).into_iter().zip(fronts) {
                if self.passable[next] && distance[next] > cost {
                    let through = cost
                        + (0..width)
                            .map(|index| toll(next + first + index * step))
                            .sum::<f64>();
                    if through < distance[next] {
                        (distance[next], previous[next]) = (through, block);
                        heap.push(Reverse((heap_key(through), next)));
                    }
                }
            }
        }
        links
    }
}
