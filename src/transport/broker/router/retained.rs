//! Retained messages. They are in memory, since the daemon publishes its own
//! anew at each start.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::Arc;

use bytestring::ByteString;
use tokio::time::Instant;

use crate::transport::broker::message::{Message, Origin};

/// Says in what order messages were retained.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub struct Stamp(u64);

pub struct Retained {
    messages: BTreeMap<ByteString, (Arc<Message>, Stamp)>,
    latest: Stamp,
    /// Those of clients. The daemon's do not count, so that no client can crowd
    /// out a fence.
    bytes: usize,
    max_bytes: usize,
}

impl Retained {
    pub fn new(max_bytes: usize) -> Self {
        Self {
            messages: BTreeMap::new(),
            latest: Stamp::default(),
            bytes: 0,
            max_bytes,
        }
    }

    pub fn latest(&self) -> Stamp {
        self.latest
    }

    /// An empty message only clears its topic. Says whether there was room.
    pub fn put(&mut self, message: &Arc<Message>) -> bool {
        if let Some((old, _)) = self.messages.remove(&message.topic) {
            self.bytes -= counted_bytes(&old);
        }
        if message.payload.is_empty() {
            return true;
        }
        if self.bytes + counted_bytes(message) > self.max_bytes {
            return false;
        }
        self.bytes += counted_bytes(message);
        self.latest.0 += 1;
        let entry = (message.clone(), self.latest);
        self.messages.insert(message.topic.clone(), entry);
        true
    }

    /// The first message from there on, in the order of the topics.
    pub fn first_from(&self, start: Bound<&str>) -> Option<&(Arc<Message>, Stamp)> {
        let mut later = self.messages.range::<str, _>((start, Bound::Unbounded));
        later.next().map(|(_, entry)| entry)
    }

    pub fn of_clients(&self) -> Vec<Arc<Message>> {
        let messages = self.messages.values().map(|(message, _)| message);
        Vec::from_iter(messages.filter(|it| counted_bytes(it) > 0).cloned())
    }

    /// A later message on its topic stays.
    pub fn remove(&mut self, message: &Arc<Message>) {
        let current = self.messages.get(&message.topic);
        if current.is_some_and(|(current, _)| Arc::ptr_eq(current, message)) {
            self.messages.remove(&message.topic);
            self.bytes -= counted_bytes(message);
        }
    }

    pub fn drop_expired(&mut self, now: Instant) {
        if self.bytes == 0 {
            return;
        }
        self.messages.retain(|_, (message, _)| {
            let has_expired = message.has_expired(now);
            if has_expired {
                self.bytes -= counted_bytes(message);
            }
            !has_expired
        });
    }
}

fn counted_bytes(message: &Message) -> usize {
    match message.origin {
        Origin::Client(_) => message.bytes,
        Origin::Daemon | Origin::Event(_) => 0,
    }
}
