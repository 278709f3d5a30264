//! Persistent sessions as they are stored. This is part of the state's format.

use std::collections::{BTreeMap, BTreeSet};
use std::num::NonZeroU32;
use std::sync::Arc;

use rmqtt_codec::types::QoS;
use serde::{Deserialize, Serialize};

use super::tree::Subscription;
use crate::engine::Unreadable;
use crate::model::Time;
use crate::transport::broker::message::{EventNumber, SessionId};

/// A commit is a list of these. `None` says that the thing is gone.
#[derive(Serialize, Deserialize)]
pub(super) enum Record {
    /// Every event up to this one has been routed.
    Head(EventNumber),
    Session(SessionId, Option<SessionRecord>),
    Subscription(SessionId, Arc<str>, Option<SubscriptionRecord>),
    /// Whether the session has yet to hear that this topic was cleared.
    Removal(SessionId, String, bool),
    /// The session has every event up to this one. Without a cursor, it has all
    /// up to the head, so an event writes nothing for those that it is not for.
    Cursor(SessionId, Option<EventNumber>),
    GroupCursor(Arc<str>, GroupCursor),
}

/// Members acknowledge out of order, and one that stalls must not make the others
/// get everything again.
#[derive(Serialize, Deserialize)]
pub(super) struct GroupCursor {
    /// As for a session.
    pub after: Option<EventNumber>,
    /// Of the events up to this one,
    pub last_dealt: EventNumber,
    /// only these are not acknowledged.
    pub outstanding: BTreeSet<EventNumber>,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct SessionRecord {
    pub client_id: Arc<str>,
    pub user: Option<Arc<str>>,
    pub expiry_s: u64,
    /// `None` while its client is connected.
    pub ends: Option<Time>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct SubscriptionRecord {
    qos: u8,
    no_local: bool,
    retain_as_published: bool,
    id: Option<NonZeroU32>,
    since: EventNumber,
}

impl From<Subscription> for SubscriptionRecord {
    fn from(subscription: Subscription) -> Self {
        Self {
            qos: subscription.qos.into(),
            no_local: subscription.no_local,
            retain_as_published: subscription.retain_as_published,
            id: subscription.id,
            since: subscription.since,
        }
    }
}

impl TryFrom<SubscriptionRecord> for Subscription {
    type Error = Unreadable;

    fn try_from(record: SubscriptionRecord) -> Result<Self, Unreadable> {
        Ok(Self {
            qos: QoS::try_from(record.qos).map_err(|_| Unreadable)?,
            no_local: record.no_local,
            retain_as_published: record.retain_as_published,
            id: record.id,
            since: record.since,
        })
    }
}

#[derive(Default)]
pub(super) struct StoredSession {
    pub record: SessionRecord,
    pub subscriptions: BTreeMap<Arc<str>, Subscription>,
    pub removals: BTreeSet<String>,
    pub cursor: Option<EventNumber>,
}

/// What the commits so far come to.
#[derive(Default)]
pub struct StoredSessions {
    pub(super) head: EventNumber,
    pub(super) sessions: BTreeMap<SessionId, StoredSession>,
    pub(super) group_cursors: BTreeMap<Arc<str>, GroupCursor>,
}

impl StoredSessions {
    pub fn replay(&mut self, commit: &[u8]) -> Result<(), Unreadable> {
        let records: Vec<Record> = postcard::from_bytes(commit).map_err(|_| Unreadable)?;
        for record in records {
            self.apply(record)?;
        }
        Ok(())
    }

    fn apply(&mut self, record: Record) -> Result<(), Unreadable> {
        match record {
            Record::Head(head) => self.head = head,
            Record::Session(id, Some(record)) => {
                self.sessions.entry(id).or_default().record = record
            }
            Record::Session(id, None) => drop(self.sessions.remove(&id)),
            Record::Subscription(id, filter, Some(record)) => {
                self.session(id)?
                    .subscriptions
                    .insert(filter, record.try_into()?);
            }
            Record::Subscription(id, filter, None) => {
                self.session(id)?.subscriptions.remove(&filter);
            }
            Record::Removal(id, topic, true) => drop(self.session(id)?.removals.insert(topic)),
            Record::Removal(id, topic, false) => drop(self.session(id)?.removals.remove(&topic)),
            Record::Cursor(id, cursor) => self.session(id)?.cursor = cursor,
            Record::GroupCursor(name, cursor) => {
                self.group_cursors.insert(name, cursor);
            }
        }
        Ok(())
    }

    fn session(&mut self, id: SessionId) -> Result<&mut StoredSession, Unreadable> {
        self.sessions.get_mut(&id).ok_or(Unreadable)
    }
}
