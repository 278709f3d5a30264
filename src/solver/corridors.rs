//! Joins the parts of a selection to the POI by corridors.
//!
//! This is a prize-collecting Steiner tree, found by the shortest-path
//! heuristic (Takahashi and Matsuyama, 1980). Dijkstra's algorithm grows a tree
//! from the POI, always to the part that is cheapest to reach. Branches that
//! cost more than their parts are worth are then pruned.
//!
//! A corridor is the track of a square block that moves one cell at a time, so
//! it is as wide as the block everywhere. A block is named by the index of its
//! north-west cell. Parts that touch by a narrower neck count as apart.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use super::energy::{Energy, Rule};
use super::lattice::{CellIndex, Lattice, Mask, heap_key, mark};
use super::topology::Topology;

/// The least cost of a new corridor cell, as a multiple of `Energy::unit`.
/// Dijkstra's algorithm cannot take the negative cost of a rewarding cell.
const LEAST_TOLL: f64 = 0.02;

/// A selection, made one piece.
pub(super) struct Joining {
    /// The parts that are kept, and their corridors.
    pub joined: Mask,
    pub corridors: Vec<CellIndex>,
    /// The selected cells that were not worth joining.
    pub dropped: Vec<CellIndex>,
}

struct Part {
    cells: Vec<CellIndex>,
    /// The blocks at which a corridor reaches it.
    blocks: Vec<CellIndex>,
    /// By how much it lowers the energy, once its area is paid for.
    worth: f64,
}

/// A corridor to a part.
struct Link {
    part: usize,
    /// The earlier link that this one starts from. The first starts at the POI.
    parent: Option<usize>,
    blocks: Vec<CellIndex>,
    cost: f64,
}

impl Topology<'_> {
    /// `price` is what a cell's area would earn elsewhere.
    pub fn join(&self, selected: &[bool], price: f64) -> Joining {
        let lattice = self.energy.lattice;
        let map = CorridorMap::new(self, selected, price);
        let parts = map.find_parts();
        let links = map.link_parts(&parts);

        let mut joined = lattice.filled(false);
        let mut corridors = Vec::new();
        for link in profitable_links(&links, &parts) {
            mark(&mut joined, &parts[link.part].cells, true);
            for &block in &link.blocks {
                corridors.extend(lattice.block(block, map.width));
            }
        }
        mark(&mut joined, &corridors, true);
        let dropped = lattice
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

/// Prunes the tree. A part that does not pay for its own corridor stays if the
/// parts beyond it make up for that. The first link always stays.
fn profitable_links<'a>(links: &'a [Link], parts: &[Part]) -> Vec<&'a Link> {
    let mut profits: Vec<f64> = links
        .iter()
        .map(|link| parts[link.part].worth - link.cost)
        .collect();
    // Parents come before their children.
    for (number, link) in links.iter().enumerate().rev() {
        if let Some(parent) = link.parent {
            profits[parent] += profits[number].max(0.0);
        }
    }

    let mut is_kept = vec![false; links.len()];
    let mut kept = Vec::new();
    for (number, link) in links.iter().enumerate() {
        is_kept[number] = link
            .parent
            .is_none_or(|parent| is_kept[parent] && profits[number] > 0.0);
        if is_kept[number] {
            kept.push(link);
        }
    }
    kept
}

/// Where a block can go, and at what cost.
struct CorridorMap<'a> {
    energy: &'a Energy,
    lattice: Lattice,
    anchor: CellIndex,
    selected: &'a [bool],
    price: f64,
    /// Cells a side of a block.
    width: usize,
    /// The blocks without a forbidden cell.
    passable: Mask,
    /// Each cell's share of the two walls along a corridor.
    wall_toll: f64,
    least_toll: f64,
}

impl<'a> CorridorMap<'a> {
    /// Narrows the block until one fits over the POI.
    fn new(topology: &Topology<'a>, selected: &'a [bool], price: f64) -> Self {
        let energy = topology.energy;
        let lattice = energy.lattice;
        let allowed: Mask = energy
            .rules
            .iter()
            .map(|rule| *rule != Rule::Forbidden)
            .collect();
        let mut width = topology.width;
        let mut passable = blocks_within(lattice, &allowed, width);
        while width > 1
            && !blocks_over(lattice, topology.anchor, width).any(|block| passable[block])
        {
            width -= 1;
            passable = blocks_within(lattice, &allowed, width);
        }
        Self {
            energy,
            lattice,
            anchor: topology.anchor,
            selected,
            price,
            width,
            passable,
            wall_toll: 2.0 * energy.wall / width as f64,
            least_toll: LEAST_TOLL * energy.unit(),
        }
    }

    fn passable_blocks_over(&self, cell: CellIndex) -> impl Iterator<Item = CellIndex> {
        blocks_over(self.lattice, cell, self.width).filter(|block| self.passable[*block])
    }

    /// A part is an area that a block can roam, with the thin fringes that are
    /// nearest to it. A piece too thin for any block is a part as well.
    fn find_parts(&self) -> Vec<Part> {
        let lattice = self.lattice;
        let roamed = lattice.pieces(blocks_within(lattice, self.selected, self.width));
        let mut unclaimed = self.selected.to_vec();
        let claimed = self.claim_cells(&roamed, &mut unclaimed);

        let mut parts = Vec::new();
        for (cells, blocks) in claimed.into_iter().zip(roamed) {
            parts.push(self.part(cells, blocks));
        }
        for cells in lattice.pieces(unclaimed) {
            let blocks = cells
                .iter()
                .flat_map(|cell| self.passable_blocks_over(*cell))
                .collect();
            parts.push(self.part(cells, blocks));
        }
        parts
    }

    /// Shares out the `unclaimed` cells among groups of blocks, by one
    /// breadth-first search from all of them. Returns each group's cells.
    fn claim_cells(
        &self,
        groups: &[Vec<CellIndex>],
        unclaimed: &mut [bool],
    ) -> Vec<Vec<CellIndex>> {
        let mut queue = VecDeque::new();
        for (group, blocks) in groups.iter().enumerate() {
            for &block in blocks {
                for cell in self.lattice.block(block, self.width) {
                    if unclaimed[cell] {
                        unclaimed[cell] = false;
                        queue.push_back((cell, group));
                    }
                }
            }
        }

        let mut claimed = vec![Vec::new(); groups.len()];
        while let Some((cell, group)) = queue.pop_front() {
            claimed[group].push(cell);
            for neighbour in self.lattice.side_neighbours(cell) {
                if unclaimed[neighbour] {
                    unclaimed[neighbour] = false;
                    queue.push_back((neighbour, group));
                }
            }
        }
        claimed
    }

    fn part(&self, cells: Vec<CellIndex>, blocks: Vec<CellIndex>) -> Part {
        let energy = self.energy;
        let cost: f64 = cells
            .iter()
            .map(|&cell| energy.unary[cell] + self.price + energy.walls_at(cell, self.selected))
            .sum();
        // A corridor takes away the wall where it arrives.
        let doorway = energy.wall * self.width as f64;
        Part {
            cells,
            blocks,
            worth: doorway - cost,
        }
    }

    /// Grows a tree from the POI, always by the cheapest corridor to a new
    /// part.
    fn link_parts(&self, parts: &[Part]) -> Vec<Link> {
        let mut part_at_block = self.lattice.filled(None);
        // A block that reaches several parts counts for the first of them.
        for (number, part) in parts.iter().enumerate().rev() {
            for &block in &part.blocks {
                part_at_block[block] = Some(number as u32);
            }
        }
        let mut paths = ShortestPaths::new(self.lattice);
        for block in self.passable_blocks_over(self.anchor) {
            let cells = self.lattice.block(block, self.width);
            paths.reach(block, cells.map(|cell| self.toll(cell)).sum(), None);
        }

        let mut links: Vec<Link> = Vec::new();
        let mut link_at_block = self.lattice.filled(None);
        let mut is_linked = vec![false; parts.len()];
        let mut prize_left: f64 = parts.iter().map(|part| part.worth.max(0.0)).sum();
        while let Some((block, cost)) = paths.pop_nearest() {
            if !links.is_empty() && cost >= prize_left {
                // All remaining parts together could not pay for a corridor.
                break;
            }
            let part = part_at_block[block].map(|part| part as usize);
            let Some(part) = part.filter(|part| !is_linked[*part]) else {
                self.step_from(block, cost, &mut paths);
                continue;
            };
            is_linked[part] = true;
            prize_left -= parts[part].worth.max(0.0);

            let blocks = paths.path_back_from(block);
            let parent = if links.is_empty() {
                None
            } else {
                // A path that starts on no link starts at the POI.
                let start = blocks.last().and_then(|start| link_at_block[*start]);
                Some(start.unwrap_or(0))
            };
            // Later corridors may start anywhere on this one, or on its part.
            for &block in blocks.iter().chain(&parts[part].blocks) {
                link_at_block[block].get_or_insert(links.len());
                paths.reach(block, 0.0, None);
            }
            links.push(Link {
                part,
                parent,
                blocks,
                cost,
            });
        }
        links
    }

    /// Moves the block one cell each way, paying for the cells newly covered.
    fn step_from(&self, block: CellIndex, cost: f64, paths: &mut ShortestPaths) {
        let stride = self.lattice.stride();
        let last = self.width - 1;
        // The block's leading side when it moves east, south, west and north:
        // the offset of that side's first cell, and the step along it.
        let fronts = [(last, stride), (last * stride, 1), (0, stride), (0, 1)];
        let moves = self.lattice.side_neighbours(block).into_iter().zip(fronts);
        for (next, (first, step)) in moves {
            if !self.passable[next] || paths.cost[next] <= cost {
                continue;
            }
            let front = (0..self.width).map(|along| next + first + along * step);
            let total = cost + front.map(|cell| self.toll(cell)).sum::<f64>();
            if total < paths.cost[next] {
                paths.reach(next, total, Some(block));
            }
        }
    }

    /// What a corridor pays to cover a cell.
    #[inline]
    fn toll(&self, cell: CellIndex) -> f64 {
        if self.selected[cell] {
            return 0.0;
        }
        (self.energy.unary[cell] + self.price + self.wall_toll).max(self.least_toll)
    }
}

/// The state of Dijkstra's algorithm over blocks. New starting points may be
/// added while it runs.
struct ShortestPaths {
    cost: Vec<f64>,
    previous: Vec<Option<u32>>,
    heap: BinaryHeap<Reverse<(i32, CellIndex)>>,
}

impl ShortestPaths {
    fn new(lattice: Lattice) -> Self {
        Self {
            cost: lattice.filled(f64::INFINITY),
            previous: lattice.filled(None),
            heap: BinaryHeap::new(),
        }
    }

    #[inline]
    fn reach(&mut self, block: CellIndex, cost: f64, from: Option<CellIndex>) {
        self.cost[block] = cost;
        self.previous[block] = from.map(|from| from as u32);
        self.heap.push(Reverse((heap_key(cost), block)));
    }

    /// The cheapest waiting block, and its cost.
    fn pop_nearest(&mut self) -> Option<(CellIndex, f64)> {
        while let Some(Reverse((key, block))) = self.heap.pop() {
            // An entry is stale if the block was reached more cheaply since.
            if key == heap_key(self.cost[block]) {
                return Some((block, self.cost[block]));
            }
        }
        None
    }

    fn path_back_from(&self, mut block: CellIndex) -> Vec<CellIndex> {
        let mut path = vec![block];
        while let Some(previous) = self.previous[block] {
            block = previous as CellIndex;
            path.push(block);
        }
        path
    }
}

/// The blocks that lie wholly in `mask`: its erosion along rows, then columns.
fn blocks_within(lattice: Lattice, mask: &[bool], width: usize) -> Mask {
    let mut blocks = mask.to_vec();
    for step in [1, lattice.stride()] {
        for _ in 1..width {
            for block in 0..blocks.len() - step {
                blocks[block] &= blocks[block + step];
            }
        }
    }
    blocks
}

/// The blocks that hold a cell.
fn blocks_over(lattice: Lattice, cell: CellIndex, width: usize) -> impl Iterator<Item = CellIndex> {
    let offsets = lattice.block(0, width);
    offsets.filter_map(move |offset| cell.checked_sub(offset))
}
