//! The planner's messages for the broker. They leave in order, once stored, and
//! stay until the broker has acknowledged them.

use std::collections::BTreeMap;
use std::ops::Bound;

use crate::store::format::{Entry, OutboxItem};

#[derive(Default)]
pub struct Outbox {
    /// By their numbers, which grow from 1.
    items: BTreeMap<u64, OutboxItem>,
    last: u64,
    /// The sink has been given every message up to this number.
    sent: u64,
    /// The broker has every message up to this number.
    pub delivered: u64,
}

impl Outbox {
    pub fn len(&self) -> usize {
        self.items.len()
    }

    pub fn last(&self) -> u64 {
        self.last
    }

    /// Returns the entry that stores it, if it needs one.
    pub fn push(&mut self, item: OutboxItem) -> Option<Entry> {
        let number = self.last + 1;
        let entry = entry_of(number, &item);
        self.restore(number, item);
        entry
    }

    /// Compaction stores a message a second time, and after newer ones.
    pub fn restore(&mut self, number: u64, item: OutboxItem) {
        self.last = self.last.max(number);
        if number > self.delivered {
            self.items.insert(number, item);
        }
    }

    pub fn acknowledge(&mut self, number: u64) {
        if number > self.delivered {
            self.delivered = number;
            self.last = self.last.max(number);
            self.items = self.items.split_off(&(number + 1));
        }
    }

    /// The messages that the sink has not been given yet.
    pub fn take_unsent(&mut self) -> Vec<(u64, OutboxItem)> {
        let unsent = self
            .after(self.sent)
            .map(|(number, item)| (*number, item.clone()))
            .collect();
        self.sent = self.last;
        unsent
    }

    /// The entry of the first stored message after this number.
    pub fn entry_after(&self, number: u64) -> Option<(u64, Entry)> {
        self.after(number)
            .find_map(|(number, item)| Some((*number, entry_of(*number, item)?)))
    }

    fn after(&self, number: u64) -> impl Iterator<Item = (&u64, &OutboxItem)> {
        self.items
            .range((Bound::Excluded(number), Bound::Unbounded))
    }
}

fn entry_of(number: u64, item: &OutboxItem) -> Option<Entry> {
    match item {
        OutboxItem::Timetable(_) => None,
        OutboxItem::Fence(fence) if !fence.tags.is_empty() => Some(Entry::QueuedWithTags(
            number,
            fence.clone(),
            fence.tags.clone(),
        )),
        _ => Some(Entry::Queued(number, item.clone())),
    }
}
