//! The groups that are due for a round, by urgency.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use crate::model::PoiId;

/// A priority queue from which any group can be taken out. Of groups that are
/// equally urgent, the one with the least id comes first.
#[derive(Default)]
pub(super) struct Queue {
    ordered: BTreeSet<(Rank, PoiId)>,
    ranks: BTreeMap<PoiId, Rank>,
}

/// The bits of an urgency. Floats that are not negative sort as their bits do.
type Rank = Reverse<u64>;

impl Queue {
    pub fn len(&self) -> usize {
        self.ordered.len()
    }

    /// Adds a group, or gives it another urgency, which must not be negative.
    pub fn set(&mut self, group: &PoiId, urgency: f64) {
        let rank = Reverse(urgency.to_bits());
        if self.ranks.get(group) == Some(&rank) {
            return;
        }
        self.remove(group);
        self.ranks.insert(group.clone(), rank);
        self.ordered.insert((rank, group.clone()));
    }

    pub fn remove(&mut self, group: &PoiId) {
        if let Some((group, rank)) = self.ranks.remove_entry(group) {
            self.ordered.remove(&(rank, group));
        }
    }

    /// Takes out the most urgent group.
    pub fn pop(&mut self) -> Option<PoiId> {
        let (_, group) = self.ordered.pop_first()?;
        self.ranks.remove(&group);
        Some(group)
    }
}
