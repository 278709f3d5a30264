//! Picking one page out of many items that come in any order.

use std::collections::BTreeMap;

/// The values with the lowest keys so far.
#[derive(Debug)]
pub struct FirstFew<K, V> {
    limit: usize,
    items: BTreeMap<K, V>,
}

impl<K: Ord, V> FirstFew<K, V> {
    pub fn new(limit: usize) -> Self {
        Self {
            limit,
            items: BTreeMap::new(),
        }
    }

    /// Whether a value with this key would be kept. Most are not, and so need
    /// never be made.
    #[inline]
    pub fn wants(&self, key: &K) -> bool {
        let last = self.items.last_key_value();
        self.items.len() < self.limit || last.is_some_and(|(last, _)| key <= last)
    }

    /// It replaces any value with the same key.
    pub fn insert(&mut self, key: K, value: V) {
        self.items.insert(key, value);
        if self.items.len() > self.limit {
            self.items.pop_last();
        }
    }

    /// Leaves it empty. The values are in the order of their keys.
    pub fn take(&mut self) -> Vec<V> {
        std::mem::take(&mut self.items).into_values().collect()
    }
}
