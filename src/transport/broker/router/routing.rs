//! Putting a message into the queues of its subscribers.

use std::num::NonZeroU16;
use std::sync::Arc;

use rmqtt_codec::types::Publish;
use tokio::time::Instant;

use super::queue::{Delivery, Entry};
use super::state::{Key, Router};
use super::tree::{Subscriber, Subscription};
use crate::formats::output;
use crate::transport::broker::message::{EventNumber, Message, Origin, SessionId};
use crate::transport::broker::report::Quoted;

/// Sorted by subscriber.
type Matches = Vec<(Subscriber, Subscription)>;

fn admits(subscriber: Subscriber, subscription: &Subscription, origin: Origin) -> bool {
    match origin {
        Origin::Client(from) => !subscription.no_local || subscriber != Subscriber::Session(from),
        Origin::Event(number) => number > subscription.since,
        Origin::Daemon => true,
    }
}

impl Router {
    pub fn publish(&mut self, from: SessionId, publish: &Publish, now: Instant) {
        let matches = self.matches(&publish.topic, Origin::Client(from));
        // That is so for most fixes, which are then never copied.
        if matches.is_empty() && !publish.retain {
            return;
        }
        let message = Arc::new(Message::of_client(publish, from, now));
        self.route(&message, &matches);
    }

    /// Notes a QoS 2 message until its release. Returns `None` for a duplicate,
    /// and otherwise how many now await theirs.
    pub fn hold_id(&mut self, from: SessionId, id: NonZeroU16) -> Option<usize> {
        let unreleased = &mut self.sessions.get_mut(&from)?.unreleased;
        unreleased.insert(id).then_some(unreleased.len())
    }

    /// Says whether the id was held.
    pub fn release_id(&mut self, from: SessionId, id: NonZeroU16) -> bool {
        let session = self.sessions.get_mut(&from);
        session.is_some_and(|session| session.unreleased.remove(&id))
    }

    /// Publishes a fence, a timetable or the status. Says whether that has
    /// changed what must be stored.
    pub fn publish_own(&mut self, message: output::Message) -> bool {
        let matches = self.matches(&message.topic, Origin::Daemon);
        let message = Arc::new(Message::of_daemon(message, Origin::Daemon));
        self.route(&message, &matches);
        message.is_removal() && !matches.is_empty()
    }

    /// Events come in order. One that was routed before a restart is passed over.
    pub fn publish_event(&mut self, number: EventNumber, message: output::Message) {
        if number <= self.head {
            return;
        }
        self.head = number;
        let origin = Origin::Event(number);
        let matches = self.matches(&message.topic, origin);
        if !matches.is_empty() {
            self.route(&Arc::new(Message::of_daemon(message, origin)), &matches);
        }
    }

    /// The log holds no more events up to here, though it may hold notes.
    pub fn advance_head(&mut self, end: EventNumber) {
        self.head = self.head.max(end);
    }

    fn matches(&self, topic: &str, origin: Origin) -> Matches {
        let mut matches = Matches::new();
        self.tree.visit(topic, &mut |subscriptions| {
            for (subscriber, subscription) in subscriptions {
                if admits(*subscriber, subscription, origin) {
                    matches.push((*subscriber, *subscription));
                }
            }
        });
        matches.sort_by_key(|(subscriber, _)| *subscriber);
        matches
    }

    /// How one subscriber would get the message. `None` if it would not.
    pub(super) fn delivery_to(
        &self,
        subscriber: Subscriber,
        message: &Arc<Message>,
    ) -> Option<Delivery> {
        let mut own = Vec::new();
        self.tree.visit(&message.topic, &mut |subscriptions| {
            own.extend(subscriptions.get(&subscriber).copied());
        });
        own.retain(|subscription| admits(subscriber, subscription, message.origin));
        Delivery::under(&own, message)
    }

    fn route(&mut self, message: &Arc<Message>, matches: &Matches) {
        if message.retain && !self.retained.put(message) {
            self.report.dropped(format_args!(
                "no room to retain a message on {}: raise broker.max_retained_bytes",
                Quoted(&message.topic)
            ));
        }
        for own in matches.chunk_by(|a, b| a.0 == b.0) {
            let subscriber = own[0].0;
            let subscriptions = own.iter().map(|(_, subscription)| subscription);
            if let Some(delivery) = Delivery::under(subscriptions, message) {
                self.offer(subscriber, delivery);
            }
            if let Subscriber::Group(group) = subscriber {
                self.deal_out(group);
            }
        }
    }

    pub(super) fn offer(&mut self, subscriber: Subscriber, delivery: Delivery) {
        let message = &delivery.message;
        match (message.origin, subscriber) {
            (Origin::Event(number), _) => self.offer_event(subscriber, number, delivery),
            (Origin::Daemon, Subscriber::Session(id)) if message.retain => {
                self.offer_fence(id, delivery)
            }
            _ => self.offer_message(subscriber, delivery),
        }
    }

    fn offer_event(&mut self, subscriber: Subscriber, number: EventNumber, delivery: Delivery) {
        let room = match self.is_connected(subscriber) {
            true => self.limits.queued_events,
            false => 0,
        };
        let Some(queue) = self.queue_mut(subscriber) else {
            return;
        };
        let was_up_to_date = queue.cursor().is_none();
        if queue.backlog.is_some() || queue.events >= room {
            queue.postpone(number);
        } else {
            queue.unsettled.insert(number);
            self.enqueue(subscriber, delivery);
        }
        if was_up_to_date {
            self.journal.changed.insert(Key::Cursor(subscriber));
        }
    }

    fn offer_message(&mut self, subscriber: Subscriber, delivery: Delivery) {
        let limits = self.limits;
        let Some(queue) = self.queue_mut(subscriber) else {
            return;
        };
        if queue.messages < limits.queued_messages && queue.bytes < limits.queued_bytes {
            return self.enqueue(subscriber, delivery);
        }
        if std::mem::replace(&mut queue.is_losing, true) {
            return self.report.metrics.dropped.inc();
        }
        self.report.dropped(format_args!(
            "{} is losing messages: have it read faster, or raise broker.max_queued_messages \
             and broker.max_queued_bytes",
            self.describe(subscriber)
        ));
    }

    pub(super) fn enqueue(&mut self, subscriber: Subscriber, delivery: Delivery) {
        let entry = Entry::Delivery(delivery);
        match subscriber {
            Subscriber::Session(id) => {
                if let Some(session) = self.sessions.get_mut(&id) {
                    session.enqueue(entry);
                }
            }
            Subscriber::Group(id) => {
                if let Some(group) = self.groups.get_mut(&id) {
                    group.queue.push_back(entry);
                }
            }
        }
    }
}
