//! Reading the event log for the embedded broker's sessions that are behind.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::sleep;

use crate::formats::output::{Message, Topics};
use crate::sinks::entry;
use crate::store::{Bookmark, Cursor, EventPage, LoggedEvent, Store, is_note};
use crate::transport::broker::{Broker, EventNumber};
use crate::transport::mqtt::LogThrottle;

const PAGE_EVENTS: usize = 1000;
/// How soon it is noticed that the log has dropped an absent consumer's events.
const CHECK_INTERVAL: Duration = Duration::from_secs(1);
const RETRY_INTERVAL: Duration = Duration::from_secs(1);

type Page = Vec<(EventNumber, Message)>;

pub(super) fn render(event: &LoggedEvent, topics: &Topics) -> (EventNumber, Message) {
    (
        EventNumber(event.cursor.0),
        entry::render(&event.text, topics),
    )
}

pub(super) struct History {
    broker: Broker,
    store: Arc<dyn Store>,
    topics: Topics,
    bookmark: Bookmark,
}

impl History {
    pub fn new(broker: Broker, store: Arc<dyn Store>, topics: Topics) -> Self {
        Self {
            broker,
            bookmark: store.bookmark(),
            store,
            topics,
        }
    }

    /// Publishes the events that the sessions had not been stored with when the
    /// daemon ended, or that went to another broker since.
    pub async fn publish_again(&self, mut after: EventNumber, until: EventNumber) {
        while after < until {
            let (mut page, trimmed) = self.read(after).await;
            if trimmed.is_some() {
                self.broker.note_unrouted_loss();
            }
            after = page.last().map_or(until, |(last, _)| *last);
            page.retain(|(number, _)| *number <= until);
            self.broker.publish_events(page, after.min(until));
        }
    }

    /// Runs for ever.
    pub async fn serve(&self) {
        tokio::join!(self.give_pages(), self.watch_for_trimming());
    }

    /// One page at a time, so that many consumers who return together take turns.
    async fn give_pages(&self) {
        loop {
            let request = self.broker.next_page_request().await;
            let (page, trimmed) = self.read(request.after).await;
            if let Some(trimmed) = trimmed {
                self.broker.note_trimmed(trimmed);
            }
            self.broker.give_page(request, page);
        }
    }

    async fn watch_for_trimming(&self) {
        loop {
            sleep(CHECK_INTERVAL).await;
            self.bookmark
                .move_to(Cursor(self.broker.acknowledged_by_all().0));
            if let Some(oldest) = self.broker.oldest_backlog() {
                let log = self.read_log(Cursor(oldest.0), 0).await;
                if log.missed {
                    self.broker.note_trimmed(EventNumber(log.trimmed.0));
                }
            }
        }
    }

    /// The events that follow `after`, which are none only at the end of the log. If
    /// the first few have left the log, also the last of those.
    async fn read(&self, after: EventNumber) -> (Page, Option<EventNumber>) {
        let mut after = Cursor(after.0);
        let mut trimmed = None;
        loop {
            let mut log = self.read_log(after, PAGE_EVENTS).await;
            if log.missed {
                trimmed = Some(EventNumber(log.trimmed.0));
            }
            let last = log.events.last().map(|(cursor, _)| *cursor);
            log.events.retain(|(_, json)| !is_note(json));
            if let Some(last) = last.filter(|_| log.events.is_empty()) {
                after = last;
                continue;
            }
            let message = |(cursor, json)| render(&LoggedEvent::parse(cursor, json), &self.topics);
            return (log.events.into_iter().map(message).collect(), trimmed);
        }
    }

    async fn read_log(&self, after: Cursor, limit: usize) -> EventPage {
        let mut warnings = LogThrottle::default();
        loop {
            match self.store.read_events(after, limit).await {
                Ok(page) => return page,
                Err(error) => {
                    warnings.warn(format!("events wait until their log can be read: {error}"))
                }
            };
            sleep(RETRY_INTERVAL).await;
        }
    }
}
