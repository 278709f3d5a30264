//! Writing the persistent sessions as records, and restoring them.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::oneshot;
use tokio::time::Instant;

use super::queue::Backlog;
use super::records::{GroupCursor, Record, SessionRecord, StoredSession, StoredSessions};
use super::session::{Presence, Session};
use super::state::{Group, Key, Router};
use super::tree::Subscriber;

use crate::model::{Span, Time};
use crate::transport::broker::message::{EventNumber, Message, SessionId};

#[derive(Clone, Copy, PartialEq)]
pub enum Extent {
    Changes,
    /// Makes all earlier commits needless.
    Everything,
}

pub struct Changes {
    /// `None` where there is nothing to store.
    pub commit: Option<Vec<u8>>,
    /// Drop this once the commit is stored, or cannot be.
    pub waiting: Vec<oneshot::Sender<()>>,
}

impl Router {
    /// `wall` is the time of day at `now`, since only that outlasts a restart.
    pub fn take_changes(&mut self, extent: Extent, now: Instant, wall: Time) -> Changes {
        if extent == Extent::Everything {
            self.journal.stored_sessions.clear();
            self.mark_everything();
        }
        let mut records = Vec::new();
        // In the order of the keys, a session comes before all that is its own.
        for key in std::mem::take(&mut self.journal.changed) {
            records.extend(self.record_of(key, now, wall));
        }
        let has_moved =
            self.head != self.journal.stored_head && !self.journal.stored_sessions.is_empty();
        let mut commit = None;
        if has_moved || !records.is_empty() || extent == Extent::Everything {
            self.journal.stored_head = self.head;
            records.push(Record::Head(self.head));
            commit = Some(postcard::to_stdvec(&records).expect("records are plain data"));
        }
        Changes {
            commit,
            waiting: std::mem::take(&mut self.journal.waiting),
        }
    }

    fn mark_everything(&mut self) {
        let changed = &mut self.journal.changed;
        for (&id, session) in self.sessions.iter().filter(|(_, it)| it.is_persistent()) {
            let filters = session.subscriptions.keys().cloned();
            let removals = session.removals.keys().cloned();
            changed.extend([Key::Session(id), Key::Cursor(Subscriber::Session(id))]);
            changed.extend(filters.map(|filter| Key::Subscription(id, filter)));
            changed.extend(removals.map(|topic| Key::Removal(id, topic)));
        }
        let groups = self.groups.keys();
        changed.extend(groups.map(|id| Key::Cursor(Subscriber::Group(*id))));
    }

    /// `None` where the key is not that of a persistent session.
    fn record_of(&mut self, key: Key, now: Instant, wall: Time) -> Option<Record> {
        let persistent = |id: &SessionId| self.sessions.get(id).filter(|it| it.is_persistent());
        Some(match key {
            Key::Session(id) => match persistent(&id) {
                Some(session) => {
                    self.journal.stored_sessions.insert(id);
                    Record::Session(id, Some(session_record(session, now, wall)))
                }
                None => Record::Session(self.journal.stored_sessions.take(&id)?, None),
            },
            Key::Subscription(id, filter) => {
                let subscription = persistent(&id)?.subscriptions.get(&filter).copied();
                Record::Subscription(id, filter, subscription.map(Into::into))
            }
            Key::Removal(id, topic) => {
                let is_waiting = persistent(&id)?.removals.contains_key(&topic);
                Record::Removal(id, topic.to_string(), is_waiting)
            }
            Key::Cursor(Subscriber::Session(id)) => {
                Record::Cursor(id, persistent(&id)?.queue.cursor())
            }
            Key::Cursor(Subscriber::Group(id)) => {
                let group = self.groups.get(&id)?;
                group.members.iter().find_map(persistent)?;
                Record::GroupCursor(group.name.clone(), group_cursor(group))
            }
        })
    }

    /// Call it on a new router. Without any session, no event up to `delivered`
    /// need be routed again.
    pub fn restore(
        &mut self,
        stored: StoredSessions,
        delivered: EventNumber,
        now: Instant,
        wall: Time,
    ) {
        // Groups take their ids from the same count, so it is set first.
        self.last_id = stored.sessions.keys().last().map_or(0, |id| id.0);
        let head = if stored.sessions.is_empty() {
            delivered
        } else {
            stored.head
        };
        for (id, session) in stored.sessions {
            self.restore_session(id, session, head, now, wall);
        }
        for (name, cursor) in stored.group_cursors {
            let group = self.by_group_name.get(&name);
            if let Some(group) = group.and_then(|id| self.groups.get_mut(id)) {
                group.queue.backlog = backlog(cursor.after, head);
                group.last_dealt = cursor.last_dealt;
                group.outstanding = cursor.outstanding;
            }
        }
        // Until here the head was zero, so the groups take every event.
        self.head = head;
        self.journal.stored_head = head;
    }

    fn restore_session(
        &mut self,
        id: SessionId,
        stored: StoredSession,
        head: EventNumber,
        now: Instant,
        wall: Time,
    ) {
        let record = stored.record;
        let expiry = Duration::from_secs(record.expiry_s).min(self.limits.session_expiry);
        // One that was connected could not come back while the daemon was down.
        let left = record.ends.map_or(expiry, |ends| {
            (ends - wall).max(Span::ZERO).to_std().min(expiry)
        });
        let presence = Presence::Away {
            since: now,
            until: now + left,
        };
        let mut session = Session::new(record.client_id.clone(), presence);
        session.user = record.user;
        session.expiry = expiry;
        session.queue.backlog = backlog(stored.cursor, head);
        self.sessions.insert(id, session);
        self.by_client_id.insert(record.client_id, id);
        self.journal.stored_sessions.insert(id);
        for (filter, subscription) in stored.subscriptions {
            self.add_subscription(id, filter, subscription);
        }
        for topic in stored.removals {
            let removal = Arc::new(Message::removal(topic.into()));
            if let Some(delivery) = self.delivery_to(Subscriber::Session(id), &removal) {
                self.offer(Subscriber::Session(id), delivery);
            }
        }
    }
}

fn session_record(session: &Session, now: Instant, wall: Time) -> SessionRecord {
    let ends = match session.presence {
        Presence::Connected(_) => None,
        Presence::Away { until, .. } => {
            Some(wall + Span::from_micros((until - now).as_micros() as i64))
        }
    };
    SessionRecord {
        client_id: session.client_id.clone(),
        user: session.user.clone(),
        expiry_s: session.expiry.as_secs().max(1),
        ends,
    }
}

fn group_cursor(group: &Group) -> GroupCursor {
    let held = group.queue.unsettled.range(..=group.last_dealt);
    GroupCursor {
        after: group.queue.cursor(),
        last_dealt: group.last_dealt,
        outstanding: held.chain(&group.outstanding).copied().collect(),
    }
}

fn backlog(cursor: Option<EventNumber>, head: EventNumber) -> Option<Backlog> {
    Some(Backlog {
        after: cursor.filter(|cursor| *cursor < head)?,
        until: head,
        was_overrun: false,
    })
}
