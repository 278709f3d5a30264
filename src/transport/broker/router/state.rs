//! The router's fields, and what all of its jobs need of them.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use ahash::HashMap;
use rmqtt_codec::types::Publish;
use tokio::sync::{Notify, mpsc, oneshot};

use super::queue::Queue;
use super::retained::Retained;
use super::session::Session;
use super::tree::{GroupId, Subscriber, Tree};
use crate::transport::broker::access::Access;
use crate::transport::broker::message::{EventNumber, SessionId};
use crate::transport::broker::report::{Quoted, Report};

#[derive(Clone, Copy)]
pub struct Limits {
    pub sessions: usize,
    pub session_expiry: Duration,
    pub retained_bytes: usize,
    // These three are for each subscriber.
    pub queued_messages: usize,
    pub queued_bytes: usize,
    pub queued_events: usize,
}

/// How the router calls for the I/O that it needs.
pub struct Signals {
    /// Someone waits for a change to be stored.
    pub must_store: Notify,
    pub wants_page: Notify,
    /// Last wills on the topics of inputs.
    pub wills: mpsc::Sender<Publish>,
}

/// The sessions that share one subscription. Each message goes to one of them.
pub(super) struct Group {
    /// The whole filter, with `$share/GROUP/`.
    pub name: Arc<str>,
    pub members: Vec<SessionId>,
    /// The place in `members` of the one whose turn it is.
    pub turn: usize,
    /// Its unsettled events include those that the members hold.
    pub queue: Queue,
    /// The latest event that any member has been given.
    pub last_dealt: EventNumber,
    /// After a restart, the events up to that one which are still to be read from
    /// the log. The others had been acknowledged.
    pub outstanding: BTreeSet<EventNumber>,
}

/// Something that is stored.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Key {
    Session(SessionId),
    Subscription(SessionId, Arc<str>),
    Removal(SessionId, bytestring::ByteString),
    Cursor(Subscriber),
}

#[derive(Default)]
pub(super) struct Journal {
    pub changed: BTreeSet<Key>,
    /// Each is dropped once the changes are stored.
    pub waiting: Vec<oneshot::Sender<()>>,
    pub stored_head: EventNumber,
    /// The sessions that have been given to the store.
    pub stored_sessions: BTreeSet<SessionId>,
}

pub struct Router {
    pub(super) sessions: HashMap<SessionId, Session>,
    pub(super) by_client_id: HashMap<Arc<str>, SessionId>,
    pub(super) groups: HashMap<GroupId, Group>,
    pub(super) by_group_name: HashMap<Arc<str>, GroupId>,
    pub(super) last_id: u64,
    pub(super) tree: Tree,
    pub retained: Retained,
    /// The last event that was routed.
    pub(super) head: EventNumber,
    /// Who waits for a page of the event log. Each is here at most once.
    pub(super) page_requests: VecDeque<Subscriber>,
    pub(super) journal: Journal,
    pub(super) is_closed: bool,
    pub(super) limits: Limits,
    pub(super) access: Arc<Access>,
    pub(super) report: Arc<Report>,
    pub(super) signals: Arc<Signals>,
}

impl Router {
    pub fn new(
        limits: Limits,
        access: Arc<Access>,
        report: Arc<Report>,
        signals: Arc<Signals>,
    ) -> Self {
        Self {
            sessions: HashMap::default(),
            by_client_id: HashMap::default(),
            groups: HashMap::default(),
            by_group_name: HashMap::default(),
            last_id: 0,
            tree: Tree::default(),
            retained: Retained::new(limits.retained_bytes),
            head: EventNumber::default(),
            page_requests: VecDeque::new(),
            journal: Journal::default(),
            is_closed: false,
            limits,
            access,
            report,
            signals,
        }
    }

    pub fn head(&self) -> EventNumber {
        self.head
    }

    pub fn is_closed(&self) -> bool {
        self.is_closed
    }

    pub(super) fn new_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }

    pub(super) fn queue_mut(&mut self, subscriber: Subscriber) -> Option<&mut Queue> {
        match subscriber {
            Subscriber::Session(id) => Some(&mut self.sessions.get_mut(&id)?.queue),
            Subscriber::Group(id) => Some(&mut self.groups.get_mut(&id)?.queue),
        }
    }

    pub(super) fn is_connected(&self, subscriber: Subscriber) -> bool {
        let is_linked = |id: &SessionId| self.sessions.get(id).and_then(Session::link).is_some();
        match subscriber {
            Subscriber::Session(id) => is_linked(&id),
            Subscriber::Group(id) => {
                let group = self.groups.get(&id);
                group.is_some_and(|group| group.members.iter().any(is_linked))
            }
        }
    }

    /// For the log.
    pub(super) fn describe(&self, subscriber: Subscriber) -> String {
        let (kind, name) = match subscriber {
            Subscriber::Session(id) => ("client", self.sessions.get(&id).map(|it| &it.client_id)),
            Subscriber::Group(id) => ("group", self.groups.get(&id).map(|it| &it.name)),
        };
        format!("{kind} {}", Quoted(name.map_or("", |name| name)))
    }

    /// Returns what resolves once all changes so far are stored, or cannot be.
    pub fn when_stored(&mut self) -> oneshot::Receiver<()> {
        let (sender, receiver) = oneshot::channel();
        self.journal.waiting.push(sender);
        self.signals.must_store.notify_one();
        receiver
    }
}
