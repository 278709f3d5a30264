//! The beginning and the end of connections and of sessions.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Notify, oneshot};
use tokio::time::Instant;

use super::queue::Queue;
use super::session::{Link, Presence, Session, Will};
use super::state::{Key, Router};
use super::tree::Subscriber;
use crate::transport::broker::access::Client;
use crate::transport::broker::message::SessionId;

/// A session that has been away for this long gives back the memory of its queued
/// events.
const BRIEF_ABSENCE: Duration = Duration::from_secs(2);

pub struct Login {
    pub client_id: Arc<str>,
    pub client: Client,
    pub clean_start: bool,
    /// As the client asks for it.
    pub expiry: Duration,
    pub will: Option<Box<Will>>,
    pub link: Link,
}

pub struct Admission {
    pub session: SessionId,
    pub is_resumed: bool,
    pub expiry: Duration,
}

#[derive(Debug, thiserror::Error)]
pub enum LoginRefusal {
    #[error("another user's session has that client id, so give it its own")]
    ForeignSession,
    #[error("there are too many sessions: raise broker.max_clients")]
    Full,
    #[error("the daemon is stopping")]
    Closed,
}

impl Router {
    pub fn connect(&mut self, login: Login, now: Instant) -> Result<Admission, LoginRefusal> {
        if self.is_closed {
            return Err(LoginRefusal::Closed);
        }
        let resumed = self.take_over(&login, now)?;
        if resumed.is_none() && self.sessions.len() >= self.limits.sessions {
            return Err(LoginRefusal::Full);
        }
        let id = resumed.unwrap_or_else(|| SessionId(self.new_id()));
        let presence = Presence::Connected(login.link);
        let session = match self.sessions.remove(&id) {
            Some(session) => Session {
                presence,
                ..session
            },
            None => {
                self.by_client_id.insert(login.client_id.clone(), id);
                Session::new(login.client_id, presence)
            }
        };
        let expiry = login.expiry.min(self.limits.session_expiry);
        let session = Session {
            user: login.client.user,
            // This cancels a will that was still waiting for its delay.
            will: login.will,
            expiry,
            ..session
        };
        self.sessions.insert(id, session);
        self.journal.changed.insert(Key::Session(id));
        Ok(Admission {
            session: id,
            is_resumed: resumed.is_some(),
            expiry,
        })
    }

    /// Asks any connection that this client could take over to handle the packets
    /// that have already come, and to end. Returns what resolves when it has.
    pub fn ask_to_leave(
        &mut self,
        client_id: &str,
        client: &Client,
    ) -> Option<oneshot::Receiver<()>> {
        let session = self.sessions.get_mut(self.by_client_id.get(client_id)?)?;
        let Presence::Connected(link) = &mut session.presence else {
            return None;
        };
        if !self.access.may_displace(client, session.user.as_deref()) {
            return None;
        }
        let (successor, has_left) = oneshot::channel();
        link.successors.push(successor);
        link.wake.notify_one();
        Some(has_left)
    }

    pub fn has_successor(&self, id: SessionId) -> bool {
        let link = self.sessions.get(&id).and_then(Session::link);
        link.is_some_and(|link| !link.successors.is_empty())
    }

    /// Ends any other connection with the client id. Returns its session, if
    /// that is to go on.
    fn take_over(
        &mut self,
        login: &Login,
        now: Instant,
    ) -> Result<Option<SessionId>, LoginRefusal> {
        let Some(&id) = self.by_client_id.get(&login.client_id) else {
            return Ok(None);
        };
        let session = &self.sessions[&id];
        if session.has_expired(now) {
            self.expire(id, now);
            return Ok(None);
        }
        if !self
            .access
            .may_displace(&login.client, session.user.as_deref())
        {
            return Err(LoginRefusal::ForeignSession);
        }
        let may_resume = login.client.may_subscribe() || session.subscriptions.is_empty();
        self.detach(id, now);
        if login.clean_start || !may_resume {
            self.end(id, now);
        }
        Ok(self.sessions.contains_key(&id).then_some(id))
    }

    /// Whether the session still belongs to the connection that `wake` wakes.
    pub fn is_attached(&self, id: SessionId, wake: &Arc<Notify>) -> bool {
        let link = self.sessions.get(&id).and_then(Session::link);
        link.is_some_and(|link| Arc::ptr_eq(&link.wake, wake))
    }

    /// Takes what a client says in DISCONNECT. Says whether it may say that: a
    /// session that was to end with its connection cannot be prolonged.
    pub fn take_leave(
        &mut self,
        id: SessionId,
        keeps_will: bool,
        expiry: Option<Duration>,
    ) -> bool {
        let Some(session) = self.sessions.get_mut(&id) else {
            return true;
        };
        if let Some(expiry) = expiry {
            if !session.is_persistent() && !expiry.is_zero() {
                return false;
            }
            session.expiry = expiry.min(self.limits.session_expiry);
        }
        if !keeps_will {
            session.will = None;
        }
        true
    }

    /// Parts a session from its connection, if it has one.
    pub fn detach(&mut self, id: SessionId, now: Instant) {
        let Some(session) = self.sessions.get_mut(&id) else {
            return;
        };
        let Some(link) = session.link() else {
            return;
        };
        link.wake.notify_one();
        let will_delay = session
            .will
            .as_ref()
            .map_or(Duration::ZERO, |will| will.delay);
        session.presence = Presence::Away {
            since: now,
            until: now + session.expiry,
        };
        let is_persistent = session.is_persistent();
        self.journal.changed.insert(Key::Session(id));
        self.return_shared_deliveries(id);
        if !is_persistent {
            self.end(id, now);
        } else if will_delay.is_zero() {
            self.publish_will(id, now);
        }
    }

    fn publish_will(&mut self, id: SessionId, now: Instant) {
        let will = self
            .sessions
            .get_mut(&id)
            .and_then(|session| session.will.take());
        let Some(will) = will else {
            return;
        };
        self.publish(id, &will.publish, now);
        let is_input = self.access.is_input(&will.publish.topic);
        if is_input && self.signals.wills.try_send(will.publish).is_err() {
            self.report.dropped(format_args!(
                "a last will on the topic of an input was lost, since the daemon is not keeping up"
            ));
        }
    }

    fn end(&mut self, id: SessionId, now: Instant) {
        let Some(session) = self.sessions.get(&id) else {
            return;
        };
        let filters: Vec<Arc<str>> = session.subscriptions.keys().cloned().collect();
        for filter in filters {
            self.unsubscribe(id, &filter);
        }
        self.publish_will(id, now);
        if let Some(session) = self.sessions.remove(&id) {
            self.by_client_id.remove(&session.client_id);
        }
        self.journal.changed.insert(Key::Session(id));
    }

    fn expire(&mut self, id: SessionId, now: Instant) {
        let session = &self.sessions[&id];
        // A group's events are lost with its last member.
        let groups = session.groups.iter().map(|group| &self.groups[group]);
        let own_groups = groups.filter(|group| group.members.len() == 1);
        let queues = own_groups.map(|group| &group.queue).chain([&session.queue]);
        if queues.filter_map(Queue::cursor).min().is_some() {
            self.report.overrun(format_args!(
                "the session of {} expired while events were waiting for it: raise \
                 broker.session_expiry, or the expiry that the client asks for",
                self.describe(Subscriber::Session(id))
            ));
        } else if !session.subscriptions.is_empty() {
            let name = self.describe(Subscriber::Session(id));
            tracing::info!(
                "embedded broker: the session of {name} expired, so nothing more is kept for it"
            );
        }
        self.end(id, now);
    }

    /// Publishes the wills that are due, and drops what has expired.
    pub fn tick(&mut self, now: Instant) {
        let mut due = Vec::new();
        for (id, session) in &mut self.sessions {
            let Presence::Away { since, until } = session.presence else {
                continue;
            };
            let is_will_due = session
                .will
                .as_ref()
                .is_some_and(|will| since + will.delay <= now);
            if until <= now || is_will_due {
                due.push((*id, until <= now));
            }
            if session.queue.events > 0 && since + BRIEF_ABSENCE <= now {
                session.queue.postpone_all();
            }
        }
        for (id, has_expired) in due {
            match has_expired {
                true => self.expire(id, now),
                false => self.publish_will(id, now),
            }
        }
        self.retained.drop_expired(now);
    }

    /// Ends every connection. Their clients are not at fault, so no will is
    /// published, and sessions are stored as if they were still connected.
    pub fn close(&mut self) {
        self.is_closed = true;
        for link in self.sessions.values().filter_map(Session::link) {
            link.wake.notify_one();
        }
    }
}
