//! Events, fences and the status, published to another broker.
//!
//! A topic that the broker refuses is set aside, so that the others go on.

mod access;
mod connection;
mod content;
mod queue;
mod retries;
mod set_aside;
mod set_aside_log;

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use tokio::task::JoinSet;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

pub use self::access::BrokerAccess;
use self::connection::Connection;
use self::content::Content;
use self::queue::{Queue, Receipt};
use self::retries::Retries;
use self::set_aside::SetAside;
use self::set_aside_log::SetAsideLog;
use super::fence_link::{FenceBatch, FenceDelivery, FenceInbox, FenceLink, fence_link};
use super::presence::{PAGE_DEVICES, PresenceRound};
use super::{Feed, Sink};
use crate::engine::{Note, Presence, User};
use crate::formats::output::Topics;
use crate::store::{EventText, LogName, LoggedEvent, Store, StoreError};
use crate::telemetry::{Flag, GaugeShare, Metrics, Telemetry, Trouble};
use crate::transport::mqtt::Suspicion;

const STORE_RETRY_INTERVAL: Duration = Duration::from_secs(1);

pub struct MqttSink {
    access: BrokerAccess,
    topics: Topics,
    fences: FenceInbox,
    presence: PresenceRound,
    set_aside: SetAside,
    set_aside_log: SetAsideLog,
    is_away: Flag,
    is_full: Flag,
    set_aside_gauge: GaugeShare,
    metrics: Arc<Metrics>,
}

impl MqttSink {
    pub async fn open(
        access: BrokerAccess,
        topics: Topics,
        presence: PresenceRound,
        store: &dyn Store,
        telemetry: &Telemetry,
    ) -> Result<(Self, FenceLink), StoreError> {
        let (set_aside_log, set_aside) = SetAsideLog::open(store, topics.clone()).await?;
        let (link, fences) = fence_link();
        let sink = Self {
            access,
            topics,
            fences,
            presence,
            set_aside,
            set_aside_log,
            is_away: telemetry.health.raised_flag(Trouble::SinkAway),
            is_full: telemetry.health.lowered_flag(Trouble::OutboxFull),
            set_aside_gauge: GaugeShare::of(&telemetry.metrics.set_aside),
            metrics: telemetry.metrics.clone(),
        };
        Ok((sink, link))
    }

    fn connect(&self, suspicion: &Suspicion, tasks: &mut JoinSet<()>) -> Vec<Connection> {
        let mut open = |suffix: &str, status: Option<Topics>| {
            Connection::open(
                &self.access,
                suffix,
                status,
                Some(suspicion.clone()),
                &self.metrics,
                tasks,
            )
        };
        let mut connections = vec![open("out", Some(self.topics.clone()))];
        for number in 0..self.access.event_connections {
            connections.push(open(&number.to_string(), None));
        }
        connections
    }

    fn push_events(&mut self, events: Vec<LoggedEvent>, queue: &mut Queue) {
        for LoggedEvent { cursor, text } in events {
            match self.presence.admit(&text) {
                true => self.push_entry(text, Receipt::Event(cursor), queue),
                false => queue.pass_over(Content::Event(text), Receipt::Event(cursor)),
            }
        }
    }

    fn push_presence(&self, page: Vec<Presence>, queue: &mut Queue) {
        for presence in page {
            let text = Arc::new(Note::Presence(presence).into());
            self.push_entry(text, Receipt::Nobody, queue);
        }
    }

    fn push_entry(&self, text: Arc<EventText>, receipt: Receipt, queue: &mut Queue) {
        let connection = match self.access.event_connections {
            0 => 0,
            count => 1 + User::of(text.device.as_str()).partition(count) as usize,
        };
        queue.push(connection, Content::Event(text), receipt);
    }

    /// Tells the feed and the planner what they need keep no longer, and says
    /// whether that could be done. What was set aside must be stored first.
    async fn pass_on_receipts(
        &mut self,
        queue: &mut Queue,
        feed: &mut Feed,
    ) -> Result<bool, StoreError> {
        self.is_away.set(!queue.is_connected());
        self.is_full.set(self.set_aside.is_full());
        self.set_aside_gauge.set(self.set_aside.len());
        let is_stored = self.set_aside_log.store(&mut self.set_aside).await?;

        let before = *self.fences.delivery.borrow();
        let mut fences = FenceDelivery {
            connections: queue.main_delivery().connections,
            is_connected: queue.main_delivery().connected,
            ..before
        };
        let mut last_event = None;
        while is_stored && let Some(receipt) = queue.pop_done() {
            match receipt {
                Receipt::Event(cursor) => last_event = Some(cursor),
                Receipt::Fence(number) => fences.acknowledged = number,
                Receipt::Nobody => {}
            }
        }
        if let Some(cursor) = last_event {
            feed.acknowledge(cursor);
        }
        if fences.connections != before.connections {
            self.presence.begin();
        }
        if fences != before {
            self.fences.delivery.send_replace(fences);
        }
        Ok(is_stored)
    }
}

/// How many messages an earlier run has left set aside.
#[cfg(feature = "broker")]
pub(super) async fn count_set_aside(
    store: &dyn Store,
    topics: Topics,
) -> Result<usize, StoreError> {
    let (_, set_aside) = SetAsideLog::open(store, topics).await?;
    Ok(set_aside.len())
}

fn push_fences(fences: FenceBatch, queue: &mut Queue) {
    for (number, item) in fences {
        queue.push(0, Content::Fence(item), Receipt::Fence(number));
    }
}

#[async_trait]
impl Sink for MqttSink {
    fn log_name(&self) -> LogName {
        LogName::mqtt_sink()
    }

    async fn run(
        mut self: Box<Self>,
        mut feed: Feed,
        stop: CancellationToken,
    ) -> Result<(), StoreError> {
        // Dropping the set cuts the connections at once, as a failed role must.
        let mut tasks = JoinSet::new();
        let suspicion = Suspicion::default();
        let mut queue = Queue::new(self.connect(&suspicion, &mut tasks));
        let mut retries = Retries::new(self.access.clone(), suspicion, self.metrics.clone());
        loop {
            queue.hand_over(&self.topics, &mut self.set_aside);
            let may_retry = !queue.has_recalled_messages();
            if may_retry {
                retries.start_round(&mut self.set_aside);
            }
            let is_stored = self.pass_on_receipts(&mut queue, &mut feed).await?;
            tokio::select! {
                () = stop.cancelled() => break,
                Some(fences) = self.fences.messages.recv() => push_fences(fences, &mut queue),
                events = feed.next() => {
                    // These events may name fences that are still in the channel.
                    while let Ok(fences) = self.fences.messages.try_recv() {
                        push_fences(fences, &mut queue);
                    }
                    self.push_events(events, &mut queue);
                }
                page = self.presence.next(), if queue.len() < PAGE_DEVICES => {
                    self.push_presence(page, &mut queue);
                }
                () = queue.delivery_changed() => queue.note_deliveries(&mut self.set_aside),
                () = retries.advance(&mut self.set_aside), if may_retry => {}
                () = sleep(STORE_RETRY_INTERVAL), if !is_stored => {}
            }
        }
        queue.close();
        tasks.join_all().await;
        // What the connections delivered on their way out must not be sent again.
        queue.note_deliveries(&mut self.set_aside);
        self.pass_on_receipts(&mut queue, &mut feed).await.map(drop)
    }
}
