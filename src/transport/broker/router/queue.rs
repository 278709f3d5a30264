//! What waits for one subscriber.
//!
//! Only clients' messages can be lost to a full queue. Events that find no room
//! are read from the event log later, and fences from the retained messages.

use std::collections::{BTreeSet, VecDeque};
use std::num::NonZeroU32;
use std::ops::Bound;
use std::sync::Arc;

use bytestring::ByteString;
use rmqtt_codec::types::QoS;
use smallvec::SmallVec;

use super::retained::Stamp;
use super::tree::{GroupId, Subscription};
use crate::transport::broker::message::{EventNumber, Message};

/// An empty queue keeps room for this many entries.
const KEPT_ENTRIES: usize = 8;

/// A message, as one subscriber is to get it.
#[derive(Clone, Debug)]
pub struct Delivery {
    pub message: Arc<Message>,
    pub qos: QoS,
    pub retain: bool,
    pub subscription_ids: SmallVec<[NonZeroU32; 2]>,
    /// Set where the session gets it as a member of a group.
    pub group: Option<GroupId>,
}

impl Delivery {
    /// One delivery for all of a subscriber's subscriptions that match. `None` if
    /// there are none.
    pub fn under<'a>(
        subscriptions: impl IntoIterator<Item = &'a Subscription>,
        message: &Arc<Message>,
    ) -> Option<Self> {
        let mut delivery = None;
        for subscription in subscriptions {
            let delivery = delivery.get_or_insert_with(|| Self {
                message: message.clone(),
                qos: QoS::AtMostOnce,
                retain: false,
                subscription_ids: SmallVec::new(),
                group: None,
            });
            delivery.qos = delivery.qos.max(subscription.qos.min(message.qos));
            delivery.retain |= subscription.retain_as_published && message.retain;
            delivery.subscription_ids.extend(subscription.id);
        }
        delivery
    }

    pub fn bytes(&self) -> usize {
        self.message.bytes + size_of_val(&self.subscription_ids[..])
    }
}

/// A walk through the retained messages. It stands in the queue for all that it
/// will find, so there is room for any number of fences.
pub struct Scan {
    pub kind: ScanKind,
    /// Messages that were retained after this come by themselves. For changes, it
    /// is set when the walk begins.
    pub until: Option<Stamp>,
    /// Where among the topics it goes on.
    pub from: Bound<String>,
    /// The removals that it has yet to send.
    pub removals: BTreeSet<ByteString>,
}

impl Scan {
    pub fn entry(kind: ScanKind, until: Option<Stamp>) -> Entry {
        Entry::Scan(Box::new(Self {
            kind,
            until,
            from: Bound::Unbounded,
            removals: BTreeSet::new(),
        }))
    }
}

pub enum ScanKind {
    /// For a new subscription with this filter.
    Subscribed(Arc<str>),
    /// For the daemon's messages from this one on.
    Changes(Stamp),
}

pub enum Entry {
    Delivery(Delivery),
    Scan(Box<Scan>),
}

impl Entry {
    /// `None` for an event, since those have a limit of their own.
    fn counted_bytes(&self) -> Option<usize> {
        match self {
            Self::Delivery(delivery) if delivery.message.event().is_some() => None,
            Self::Delivery(delivery) => Some(delivery.bytes()),
            Self::Scan(scan) => Some(match &scan.kind {
                ScanKind::Subscribed(filter) => size_of::<Scan>() + filter.len(),
                ScanKind::Changes(_) => size_of::<Scan>(),
            }),
        }
    }
}

/// The part of the event log that a subscriber has yet to be given.
#[derive(Clone, Copy)]
pub struct Backlog {
    pub after: EventNumber,
    /// No later event so far is for this subscriber.
    pub until: EventNumber,
    /// The log has dropped some of it, and that has been reported.
    pub was_overrun: bool,
}

#[derive(Default)]
pub struct Queue {
    entries: VecDeque<Entry>,
    /// The entries that are not events, and their size.
    pub messages: usize,
    pub bytes: usize,
    /// The entries that are events.
    pub events: usize,
    /// The events that are queued or on their way, and not yet acknowledged.
    pub unsettled: BTreeSet<EventNumber>,
    pub backlog: Option<Backlog>,
    /// A page of the backlog has been asked for.
    pub awaits_page: bool,
    /// A scan for changes waits, and will find any fence that is retained now.
    pub has_open_scan: bool,
    /// It has lost a message since it was last empty.
    pub is_losing: bool,
}

impl Queue {
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn push_back(&mut self, entry: Entry) {
        self.count(&entry);
        self.entries.push_back(entry);
    }

    pub fn push_front(&mut self, entry: Entry) {
        self.count(&entry);
        self.entries.push_front(entry);
    }

    fn count(&mut self, entry: &Entry) {
        if let Some(bytes) = entry.counted_bytes() {
            self.messages += 1;
            self.bytes += bytes;
        } else {
            self.events += 1;
        }
    }

    pub fn pop(&mut self) -> Option<Entry> {
        let Some(entry) = self.entries.pop_front() else {
            self.entries.shrink_to(KEPT_ENTRIES);
            self.is_losing = false;
            return None;
        };
        if let Some(bytes) = entry.counted_bytes() {
            self.messages -= 1;
            self.bytes -= bytes;
        } else {
            self.events -= 1;
        }
        Some(entry)
    }

    /// Takes out the deliveries that `wanted` picks.
    pub fn extract(&mut self, wanted: impl Fn(&Delivery) -> bool) -> Vec<Delivery> {
        let mut extracted = Vec::new();
        for _ in 0..self.entries.len() {
            match self.pop() {
                Some(Entry::Delivery(delivery)) if wanted(&delivery) => extracted.push(delivery),
                Some(entry) => self.push_back(entry),
                None => break,
            }
        }
        extracted
    }

    /// Drops any scan for this filter that has not begun.
    pub fn cancel_scan(&mut self, filter: &str) {
        for _ in 0..self.entries.len() {
            match self.pop() {
                Some(Entry::Scan(scan))
                    if scan.from == Bound::Unbounded
                        && matches!(&scan.kind, ScanKind::Subscribed(own) if **own == *filter) => {}
                Some(entry) => self.push_back(entry),
                None => break,
            }
        }
    }

    /// Leaves the queued events to be read from the log again. Not for a group,
    /// whose queue can have gaps.
    pub fn postpone_all(&mut self) {
        let queued = self.extract(|delivery| delivery.message.event().is_some());
        let later = self.backlog.take();
        for number in queued
            .iter()
            .filter_map(|delivery| delivery.message.event())
        {
            self.unsettled.remove(&number);
            self.postpone(number);
        }
        self.backlog = match (self.backlog, later) {
            (Some(Backlog { after, .. }), Some(later)) => Some(Backlog { after, ..later }),
            (earlier, later) => earlier.or(later),
        };
        self.entries.shrink_to_fit();
    }

    /// Leaves an event to be read from the log.
    pub fn postpone(&mut self, event: EventNumber) {
        let backlog = self.backlog.get_or_insert(Backlog {
            after: event.previous(),
            until: event,
            was_overrun: false,
        });
        backlog.until = event;
    }

    /// Moves the start of the backlog on.
    pub fn skip_to(&mut self, event: EventNumber) {
        if let Some(backlog) = &mut self.backlog {
            backlog.after = backlog.after.max(event);
        }
        self.backlog
            .take_if(|backlog| backlog.after >= backlog.until);
    }

    /// Every event up to this one is acknowledged. `None` where all are.
    pub fn cursor(&self) -> Option<EventNumber> {
        match self.unsettled.first() {
            Some(oldest) => Some(oldest.previous()),
            None => self.backlog.map(|backlog| backlog.after),
        }
    }
}
