//! An ordered set that counts how often each value was added.

use std::collections::BTreeMap;
use std::ops::Bound;

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Multiset<T>(BTreeMap<T, usize>);

impl<T> Default for Multiset<T> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<T: Ord> Multiset<T> {
    pub fn insert(&mut self, value: T) {
        *self.0.entry(value).or_default() += 1;
    }

    /// Takes one copy of the value away, if there is any.
    pub fn remove(&mut self, value: &T) {
        match self.0.get_mut(value) {
            Some(copies) if *copies > 1 => *copies -= 1,
            _ => drop(self.0.remove(value)),
        }
    }

    /// Each value once, the least first.
    pub fn distinct(&self) -> impl Iterator<Item = &T> {
        self.0.keys()
    }

    pub fn least_above(&self, value: &T) -> Option<&T> {
        let mut above = self.0.range((Bound::Excluded(value), Bound::Unbounded));
        above.next().map(|(value, _)| value)
    }

    pub fn least(&self) -> Option<&T> {
        self.distinct().next()
    }
}
