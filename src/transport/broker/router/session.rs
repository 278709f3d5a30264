//! What the broker keeps for one client id.

use std::collections::{BTreeMap, BTreeSet};
use std::num::NonZeroU16;
use std::sync::Arc;
use std::time::Duration;

use bytestring::ByteString;
use rmqtt_codec::types::Publish;
use tokio::sync::{Notify, oneshot};
use tokio::time::Instant;

use super::in_flight::InFlight;
use super::queue::{Entry, Queue};
use super::tree::{GroupId, Subscription};

pub struct Session {
    pub client_id: Arc<str>,
    /// `None` for an anonymous client.
    pub user: Option<Arc<str>>,
    /// How long it outlives its connection.
    pub expiry: Duration,
    pub presence: Presence,
    pub will: Option<Box<Will>>,
    /// By their filters as the client wrote them, with any `$share/GROUP/`.
    pub subscriptions: BTreeMap<Arc<str>, Subscription>,
    /// About the memory that those take.
    pub subscription_bytes: usize,
    pub groups: Vec<GroupId>,
    /// How many deliveries it holds for its groups.
    pub shared_deliveries: usize,
    pub queue: Queue,
    pub in_flight: InFlight,
    /// The topics of removed fences and timetables that it has yet to hear of.
    /// They are stored, since nothing else would tell it after a restart.
    /// Each has the number of its removals that are under way.
    pub removals: BTreeMap<ByteString, usize>,
    /// Those of them that the next scan for changes is to send.
    pub unqueued_removals: BTreeSet<ByteString>,
    /// The ids of the client's QoS 2 messages that it has yet to release.
    pub unreleased: BTreeSet<NonZeroU16>,
}

pub enum Presence {
    Connected(Link),
    Away {
        since: Instant,
        /// When the session ends.
        until: Instant,
    },
}

/// The router's end of a connection.
pub struct Link {
    /// Wakes the connection. It also tells one connection from the next.
    pub wake: Arc<Notify>,
    /// How many messages may await the client's acknowledgement.
    pub window: usize,
    /// Logins that wait for this connection to end. Dropping these tells them.
    pub successors: Vec<oneshot::Sender<()>>,
}

pub struct Will {
    pub publish: Publish,
    pub delay: Duration,
}

impl Session {
    pub fn new(client_id: Arc<str>, presence: Presence) -> Self {
        Self {
            client_id,
            user: None,
            expiry: Duration::ZERO,
            presence,
            will: None,
            subscriptions: BTreeMap::new(),
            subscription_bytes: 0,
            groups: Vec::new(),
            shared_deliveries: 0,
            queue: Queue::default(),
            in_flight: InFlight::default(),
            removals: BTreeMap::new(),
            unqueued_removals: BTreeSet::new(),
            unreleased: BTreeSet::new(),
        }
    }

    pub fn link(&self) -> Option<&Link> {
        match &self.presence {
            Presence::Connected(link) => Some(link),
            Presence::Away { .. } => None,
        }
    }

    pub fn is_persistent(&self) -> bool {
        !self.expiry.is_zero()
    }

    pub fn has_expired(&self, now: Instant) -> bool {
        matches!(self.presence, Presence::Away { until, .. } if until <= now)
    }

    pub fn enqueue(&mut self, entry: Entry) {
        // Behind other entries, it is woken by whatever holds those up.
        if let Some(link) = self.link().filter(|_| self.queue.is_empty()) {
            link.wake.notify_one();
        }
        self.queue.push_back(entry);
    }
}
