//! Reading the event log for the embedded broker's sessions that are behind.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::sleep;

use crate::formats::output::{Message, Topics};
use crate::store::{Cursor, LoggedEvent, Store};
use crate::transport::broker::{Broker, EventNumber};
use crate::transport::mqtt::LogThrottle;

const PAGE_EVENTS: usize = 1000;
/// How soon it is noticed that the log has dropped an absent consumer's events.
const CHECK_INTERVAL: Duration = Duration::from_secs(1);
const RETRY_INTERVAL: Duration = Duration::from_secs(1);

type Page = Vec<(EventNumber, Message)>;

pub(super) fn render(event: &LoggedEvent, topics: &Topics) -> (EventNumber, Message) {
    let text = &event.text;
    let message = topics.event_of(&text.poi, &text.device, text.json.clone());
    (EventNumber(event.cursor.0), message)
}

pub(super) struct History {
    broker: Broker,
    store: Arc<dyn Store>,
    topics: Topics,
}

impl History {
    pub fn new(broker: Broker, store: Arc<dyn Store>, topics: Topics) -> Self {
        Self {
            broker,
            store,
            topics,
        }
    }

    /// Publishes the events that the sessions had not been stored with when the
    /// daemon ended, or that went to another broker since.
    pub async fn publish_again(&self, mut after: EventNumber, until: EventNumber) {
        while after < until {
            let (mut page, trimmed) = self.read(after, PAGE_EVENTS).await;
            if trimmed.is_some() {
                self.broker.note_unrouted_loss();
            }
            after = page.last().map_or(until, |(last, _)| *last);
            page.retain(|(number, _)| *number <= until);
            self.broker.publish_events(page);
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
            let (page, trimmed) = self.read(request.after, PAGE_EVENTS).await;
            if let Some(trimmed) = trimmed {
                self.broker.note_trimmed(trimmed);
            }
            self.broker.give_page(request, page);
        }
    }

    async fn watch_for_trimming(&self) {
        loop {
            sleep(CHECK_INTERVAL).await;
            if let Some(oldest) = self.broker.oldest_backlog()
                && let (_, Some(trimmed)) = self.read(oldest, 1).await
            {
                self.broker.note_trimmed(trimmed);
            }
        }
    }

    /// The events that follow `after`. If the first few have left the log, also
    /// the last of those.
    async fn read(&self, after: EventNumber, limit: usize) -> (Page, Option<EventNumber>) {
        let mut warnings = LogThrottle::default();
        let page = loop {
            match self.store.read_events(Cursor(after.0), limit).await {
                Ok(page) => break page,
                Err(error) => {
                    warnings.warn(format!("events wait until their log can be read: {error}"))
                }
            };
            sleep(RETRY_INTERVAL).await;
        };
        let events = page.events.into_iter();
        let events =
            events.map(|(cursor, json)| render(&LoggedEvent::parse(cursor, json), &self.topics));
        (
            events.collect(),
            page.missed.then_some(EventNumber(page.trimmed.0)),
        )
    }
}
