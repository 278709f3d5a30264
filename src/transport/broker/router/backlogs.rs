//! Giving subscribers the events that they missed, a page of the log at a time.

use std::sync::Arc;

use super::state::{Key, Router};
use super::tree::Subscriber;
use crate::formats::output;
use crate::transport::broker::message::{EventNumber, Message, Origin};

/// The next page is asked for once fewer events than this are queued.
const LOW_WATER: usize = 512;

impl Router {
    /// Asks for a page, if the subscriber has a backlog and is ready for more.
    pub(super) fn request_page(&mut self, subscriber: Subscriber) {
        let is_ready = self.queue_mut(subscriber).is_some_and(|queue| {
            queue.backlog.is_some() && !queue.awaits_page && queue.events < LOW_WATER
        });
        if is_ready
            && self.is_connected(subscriber)
            && let Some(queue) = self.queue_mut(subscriber)
        {
            queue.awaits_page = true;
            self.page_requests.push_back(subscriber);
            self.signals.wants_page.notify_one();
        }
    }

    /// Who has waited longest for a page, and after which event that begins.
    pub fn take_page_request(&mut self) -> Option<(Subscriber, EventNumber)> {
        while let Some(subscriber) = self.page_requests.pop_front() {
            if let Some(queue) = self.queue_mut(subscriber) {
                match queue.backlog {
                    Some(backlog) => return Some((subscriber, backlog.after)),
                    None => queue.awaits_page = false,
                }
            }
        }
        None
    }

    /// Takes the events that follow `after` in the log.
    pub fn give_page(
        &mut self,
        subscriber: Subscriber,
        after: EventNumber,
        events: Vec<(EventNumber, output::Message)>,
    ) {
        let Some(queue) = self.queue_mut(subscriber) else {
            return;
        };
        queue.awaits_page = false;
        // The backlog may have begun further back meanwhile.
        let Some(backlog) = queue.backlog.filter(|backlog| backlog.after >= after) else {
            return self.request_page(subscriber);
        };
        match events.last() {
            Some((last, _)) => queue.skip_to(*last),
            None if backlog.after == after => queue.backlog = None,
            None => {}
        }
        for (number, message) in events {
            if number <= backlog.after
                || number > backlog.until
                || self.was_settled(subscriber, number)
            {
                continue;
            }
            let message = Arc::new(Message::of_daemon(message, Origin::Event(number)));
            if let Some(delivery) = self.delivery_to(subscriber, &message)
                && let Some(queue) = self.queue_mut(subscriber)
            {
                queue.unsettled.insert(number);
                self.enqueue(subscriber, delivery);
            }
        }
        self.journal.changed.insert(Key::Cursor(subscriber));
        match subscriber {
            Subscriber::Group(group) => self.deal_out(group),
            Subscriber::Session(_) => self.request_page(subscriber),
        }
    }

    /// Whether a group had acknowledged this event of its backlog before a restart.
    fn was_settled(&mut self, subscriber: Subscriber, number: EventNumber) -> bool {
        let Subscriber::Group(id) = subscriber else {
            return false;
        };
        let group = self.groups.get_mut(&id);
        group.is_some_and(|group| number <= group.last_dealt && !group.outstanding.remove(&number))
    }

    /// Each subscriber that has a backlog, with the event after which it begins.
    fn backlogs(&self) -> impl Iterator<Item = (Subscriber, EventNumber)> {
        let sessions = self.sessions.iter();
        let sessions = sessions.map(|(id, session)| (Subscriber::Session(*id), &session.queue));
        let groups = self.groups.iter();
        let groups = groups.map(|(id, group)| (Subscriber::Group(*id), &group.queue));
        let queues = sessions.chain(groups);
        queues.filter_map(|(subscriber, queue)| Some((subscriber, queue.backlog?.after)))
    }

    /// The event after which the oldest backlog begins.
    pub fn oldest_backlog(&self) -> Option<EventNumber> {
        self.backlogs().map(|(_, after)| after).min()
    }

    pub fn acknowledged_by_all(&self) -> EventNumber {
        let sessions = self.sessions.values().map(|session| &session.queue);
        let groups = self.groups.values().map(|group| &group.queue);
        let cursors = sessions.chain(groups).filter_map(|queue| queue.cursor());
        cursors.min().unwrap_or(self.head)
    }

    /// The log has dropped the events up to this one.
    pub fn note_trimmed(&mut self, trimmed: EventNumber) {
        let overrun = self.backlogs().filter(|(_, after)| *after < trimmed);
        for (subscriber, _) in overrun.collect::<Vec<_>>() {
            let Some(queue) = self.queue_mut(subscriber) else {
                continue;
            };
            let backlog = queue.backlog.as_mut();
            let is_news = backlog.is_some_and(|it| !std::mem::replace(&mut it.was_overrun, true));
            queue.skip_to(trimmed);
            self.journal.changed.insert(Key::Cursor(subscriber));
            if is_news {
                self.report_overrun(subscriber, "has missed");
            }
        }
        for group in self.groups.values_mut() {
            group.outstanding.retain(|number| *number > trimmed);
        }
    }

    /// The log has dropped events that were never routed, so it is not known whom
    /// they were for.
    pub fn note_unrouted_loss(&self) {
        for (id, session) in &self.sessions {
            if !session.subscriptions.is_empty() {
                self.report_overrun(Subscriber::Session(*id), "may have missed");
            }
        }
    }

    fn report_overrun(&self, subscriber: Subscriber, verb: &str) {
        self.report.overrun(format_args!(
            "{} {verb} events that left the log before it took them: have it keep up, or raise \
             store.log_events and store.log_age",
            self.describe(subscriber),
        ));
    }
}
