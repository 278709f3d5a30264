//! Events, fences and the status, handed to the embedded broker.
//!
//! The broker takes each at once, so no consumer holds the daemon up. Each of its
//! sessions has its own cursor, and this sink reads the log for those that are
//! behind.

mod history;
mod retained_fixes;
mod sessions;

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use tokio::sync::{Notify, mpsc};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use self::history::History;
use self::retained_fixes::{CurrentDecoder, RetainedFixes};
use self::sessions::SessionLog;
use super::fence_link::{FenceBatch, FenceInbox, FenceLink, fence_link, render};
use super::mqtt::count_set_aside;
use super::{Feed, PresenceRound, Sink, entry};
use crate::clock;
use crate::engine::{Note, User};
use crate::formats::output::Topics;
use crate::store::{LogName, LoggedEvent, Store, StoreError};
use crate::telemetry::{Flag, Telemetry, Trouble};
use crate::transport::broker::{Broker, EventNumber, Ports, StoredSessions};

/// How long a stop waits for consumers to take what is queued for them.
const LAST_DELIVERIES: Duration = Duration::from_secs(1);

pub struct EmbeddedSink {
    ports: Ports,
    stored: StoredSessions,
    sessions: SessionLog,
    history: History,
    retained_fixes: RetainedFixes,
    publisher: Publisher,
    is_starting: Flag,
}

struct Publisher {
    broker: Broker,
    topics: Topics,
    fences: FenceInbox,
    presence: PresenceRound,
    must_rewrite_sessions: Arc<Notify>,
    erased: mpsc::Sender<User>,
}

impl EmbeddedSink {
    pub async fn open(
        broker: Broker,
        ports: Ports,
        topics: Topics,
        presence: PresenceRound,
        decoder: CurrentDecoder,
        store: Arc<dyn Store>,
        telemetry: &Telemetry,
    ) -> Result<(Self, FenceLink), StoreError> {
        let (sessions, stored) = SessionLog::open(broker.clone(), &*store, telemetry).await?;
        let set_aside = count_set_aside(&*store, topics.clone()).await?;
        telemetry.metrics.set_aside.set(set_aside as i64);
        if set_aside > 0 {
            tracing::warn!(
                "{set_aside} messages that another broker refused are still set aside: \
                 set mqtt.url again to deliver them"
            );
        }
        let (link, fences) = fence_link();
        let must_rewrite_sessions = sessions.erased.clone();
        let (retained_fixes, erased) = RetainedFixes::new(broker.clone(), decoder);
        let sink = Self {
            ports,
            stored,
            sessions,
            history: History::new(broker.clone(), store, topics.clone()),
            retained_fixes,
            publisher: Publisher {
                broker,
                topics,
                fences,
                presence,
                must_rewrite_sessions,
                erased,
            },
            is_starting: telemetry.health.raised_flag(Trouble::Starting),
        };
        Ok((sink, link))
    }
}

#[async_trait]
impl Sink for EmbeddedSink {
    /// It takes over from the sink for another broker, and the other way round.
    fn log_name(&self) -> LogName {
        LogName::mqtt_sink()
    }

    async fn run(self: Box<Self>, feed: Feed, stop: CancellationToken) -> Result<(), StoreError> {
        let Self {
            ports,
            stored,
            sessions,
            history,
            retained_fixes,
            mut publisher,
            is_starting,
        } = *self;
        let broker = publisher.broker.clone();
        let delivered = EventNumber(feed.delivered().0);
        let known = broker.restore(stored, delivered, clock::now());

        let is_closed = CancellationToken::new();
        let serve = async {
            // The first client must find the fences.
            publisher.publish_waiting_fences().await;
            history.publish_again(known, delivered).await;
            broker.publish([publisher.topics.status(true)]).await;
            let serving = tokio::spawn(ports.serve(is_closed.clone()));
            drop(is_starting);

            stop.run_until_cancelled(publisher.follow(feed)).await;
            broker.publish([publisher.topics.status(false)]).await;
            let _ = timeout(LAST_DELIVERIES, broker.drain()).await;
            broker.close();
            is_closed.cancel();
            let _ = serving.await;
        };
        tokio::join!(
            serve,
            is_closed.run_until_cancelled(history.serve()),
            is_closed.run_until_cancelled(retained_fixes.clear_erased()),
            sessions.follow(&is_closed)
        );
        Ok(())
    }
}

impl Publisher {
    async fn follow(&mut self, mut feed: Feed) {
        self.presence.begin();
        loop {
            tokio::select! {
                Some(fences) = self.fences.messages.recv() => self.publish_fences(fences).await,
                entries = feed.next() => self.publish_entries(&entries, &mut feed).await,
                page = self.presence.next() => {
                    let messages = page.iter().map(|presence| self.topics.presence(presence));
                    self.broker.publish(Vec::from_iter(messages)).await;
                }
            }
        }
    }

    async fn publish_entries(&mut self, entries: &[LoggedEvent], feed: &mut Feed) {
        let Some(last) = entries.last() else {
            return;
        };
        // These events may name fences that are still in the channel.
        self.publish_waiting_fences().await;
        let mut events = Vec::with_capacity(entries.len());
        let mut presences = Vec::new();
        for logged in entries {
            match logged.text.note() {
                None => events.push(history::render(logged, &self.topics)),
                Some(Note::Erased { user, .. }) => {
                    self.must_rewrite_sessions.notify_one();
                    // The receiver outlasts this.
                    let _ = self.erased.send(*user).await;
                }
                Some(_) if self.presence.admit(&logged.text) => {
                    presences.push(entry::render(&logged.text, &self.topics))
                }
                Some(_) => {}
            }
        }
        self.broker
            .publish_events(events, EventNumber(last.cursor.0));
        self.broker.publish(presences).await;
        feed.acknowledge(last.cursor);
    }

    async fn publish_waiting_fences(&mut self) {
        while let Ok(fences) = self.fences.messages.try_recv() {
            self.publish_fences(fences).await;
        }
    }

    async fn publish_fences(&mut self, fences: FenceBatch) {
        let Some(&(last, _)) = fences.last() else {
            return;
        };
        let topics = &self.topics;
        let message = move |(_, item)| render(&item, topics);
        self.broker.publish(fences.into_iter().map(message)).await;
        self.fences.delivery.send_modify(|delivery| {
            delivery.acknowledged = last;
            delivery.is_connected = true;
        });
    }
}
