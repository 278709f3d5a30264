//! Making and ending subscriptions.

use std::num::NonZeroU32;
use std::sync::Arc;

use rmqtt_codec::v5::{RetainHandling, SubscriptionOptions};

use super::queue::{Scan, ScanKind};
use super::state::{Key, Router};
use super::tree::{Subscriber, Subscription};
use crate::formats::payloads::checked_filter;
use crate::transport::broker::access::MAX_TOPIC_LEVELS;
use crate::transport::broker::message::SessionId;

// These two are for each session.
const MAX_SUBSCRIPTIONS: usize = 10_000;
const MAX_SUBSCRIPTION_BYTES: usize = 16 << 20;
/// About what a filter's level takes in the tree.
const LEVEL_BYTES: usize = 256;

#[derive(Debug, thiserror::Error)]
pub enum SubscribeRefusal {
    #[error(
        "a filter has up to 128 levels, + and # each fill a whole one, and # comes last, \
         as in \"geofenced/events/+/#\" or \"$share/GROUP/geofenced/events/#\""
    )]
    InvalidFilter,
    #[error("it has too many subscriptions: use wildcards")]
    TooMany,
}

/// The filter of a shared subscription, without `$share/GROUP/`.
pub(super) fn shared_filter(filter: &str) -> Option<&str> {
    let (_, filter) = filter.strip_prefix("$share/")?.split_once('/')?;
    Some(filter)
}

fn bytes_of(filter: &str) -> usize {
    2 * filter.len() + LEVEL_BYTES * filter.split('/').count()
}

impl Router {
    pub fn subscribe(
        &mut self,
        id: SessionId,
        filter: &str,
        options: SubscriptionOptions,
        subscription_id: Option<NonZeroU32>,
    ) -> Result<(), SubscribeRefusal> {
        let plain = checked_filter(filter).map_err(|_| SubscribeRefusal::InvalidFilter)?;
        if plain.split('/').count() > MAX_TOPIC_LEVELS {
            return Err(SubscribeRefusal::InvalidFilter);
        }
        let Some(session) = self.sessions.get(&id) else {
            return Ok(());
        };
        let old = session.subscriptions.get(filter).copied();
        let is_full = session.subscriptions.len() >= MAX_SUBSCRIPTIONS
            || session.subscription_bytes >= MAX_SUBSCRIPTION_BYTES;
        // A scan stays in the queue when its subscription has ended.
        let is_flooding = session.queue.bytes
            >= self
                .limits
                .queued_bytes
                .saturating_add(2 * MAX_SUBSCRIPTION_BYTES);
        if (old.is_none() && is_full) || is_flooding {
            return Err(SubscribeRefusal::TooMany);
        }

        let filter: Arc<str> = filter.into();
        let subscription = Subscription {
            qos: options.qos,
            no_local: options.no_local,
            retain_as_published: options.retain_as_published,
            id: subscription_id,
            since: old.map_or(self.head, |old| old.since),
        };
        self.add_subscription(id, filter.clone(), subscription);
        let wants_retained = match options.retain_handling {
            RetainHandling::AtSubscribe => true,
            RetainHandling::AtSubscribeNew => old.is_none(),
            RetainHandling::NoAtSubscribe => false,
        };
        if wants_retained
            && shared_filter(&filter).is_none()
            && let Some(session) = self.sessions.get_mut(&id)
        {
            // Many clients subscribe again on each connection.
            if old.is_some() {
                session.queue.cancel_scan(&filter);
            }
            let kind = ScanKind::Subscribed(filter.clone());
            session.enqueue(Scan::entry(kind, Some(self.retained.latest())));
        }

        if old != Some(subscription) {
            self.journal.changed.insert(Key::Subscription(id, filter));
        }
        Ok(())
    }

    pub(super) fn add_subscription(
        &mut self,
        id: SessionId,
        filter: Arc<str>,
        subscription: Subscription,
    ) {
        let Some(session) = self.sessions.get_mut(&id) else {
            return;
        };
        let is_new = session
            .subscriptions
            .insert(filter.clone(), subscription)
            .is_none();
        if is_new {
            session.subscription_bytes += bytes_of(&filter);
        }
        match shared_filter(&filter) {
            None => self
                .tree
                .insert(&filter, Subscriber::Session(id), subscription),
            Some(plain) if is_new => self.join_group(id, &filter, plain),
            Some(_) => {}
        }
    }

    /// Says whether there was such a subscription.
    pub fn unsubscribe(&mut self, id: SessionId, filter: &str) -> bool {
        let Some(session) = self.sessions.get_mut(&id) else {
            return false;
        };
        let Some((filter, _)) = session.subscriptions.remove_entry(filter) else {
            return false;
        };
        session.subscription_bytes -= bytes_of(&filter);
        if session.subscriptions.is_empty() {
            session.queue.backlog = None;
        }
        if session.is_persistent() {
            self.journal
                .changed
                .insert(Key::Subscription(id, filter.clone()));
            self.journal
                .changed
                .insert(Key::Cursor(Subscriber::Session(id)));
        }
        match shared_filter(&filter) {
            None => self.tree.remove(&filter, Subscriber::Session(id)),
            Some(plain) => self.leave_group(id, &filter, plain),
        }
        true
    }

    pub fn is_persistent(&self, id: SessionId) -> bool {
        self.sessions
            .get(&id)
            .is_some_and(|session| session.is_persistent())
    }
}
