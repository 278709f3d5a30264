//! The made-up MQTT broker, with its persistent sessions and one consumer.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::Result;
use async_trait::async_trait;
use serde_json::Value;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use super::lock;
use crate::daemon::clustered::broker_link::BrokerLink;
use crate::formats::payloads::topic_matches;
use crate::model::{FenceVersion, PoiId};
use crate::roles::Context;
use crate::sinks::{Feed, FenceInbox, FenceLink, Sink, fence_link};
use crate::sources::Source;
use crate::store::format::OutboxItem;
use crate::store::{LogName, StoreError};
use crate::transport::mqtt::{Hearing, Inbound, Received, SessionTask, Subscription};

const WINDOW: usize = 32;
const POLL: Duration = Duration::from_millis(100);
const RECONNECTION: Duration = Duration::from_millis(500);

#[derive(Default)]
pub struct Session {
    filters: BTreeSet<String>,
    pub queue: VecDeque<Received>,
    /// The connection that has it.
    owner: u64,
}

#[derive(Default)]
pub struct Broker {
    /// The daemons cannot reach it, though the devices can.
    pub is_away: bool,
    pub sessions: BTreeMap<String, Session>,
    connections: u64,
    fences: BTreeMap<PoiId, FenceVersion>,
    /// All that the consumer has heard, repeats included.
    pub events: Vec<Value>,
    pub events_before_their_fences: usize,
}

impl Broker {
    pub fn publish(&mut self, topic: &str, payload: &Value) {
        let message = Received {
            topic: topic.into(),
            payload: payload.to_string().into(),
            retained: false,
        };
        for session in self.sessions.values_mut() {
            if session
                .filters
                .iter()
                .any(|filter| topic_matches(filter, topic))
            {
                session.queue.push_back(message.clone());
            }
        }
    }

    fn connect(&mut self, subscription: &Subscription) -> Option<u64> {
        if self.is_away {
            return None;
        }
        self.connections += 1;
        let session = self
            .sessions
            .entry(subscription.client_id.clone())
            .or_default();
        session.owner = self.connections;
        session.filters.extend(subscription.filters.clone());
        session
            .filters
            .retain(|filter| !subscription.stale.contains(filter));
        Some(session.owner)
    }

    /// `None` once the connection is lost.
    fn queue(&mut self, client_id: &str, connection: u64) -> Option<&mut VecDeque<Received>> {
        let session = self.sessions.get_mut(client_id)?;
        (!self.is_away && session.owner == connection).then_some(&mut session.queue)
    }

    fn hear_event(&mut self, json: &str) {
        let event: Value = serde_json::from_str(json).unwrap();
        let known = self.fences.get(event["poi"].as_str().unwrap());
        if known.map(|version| version.0) < event["fence_version"].as_u64() {
            self.events_before_their_fences += 1;
        }
        self.events.push(event);
    }
}

pub struct Link(pub Arc<Mutex<Broker>>);

/// Returns `Some` once the session's task is done, and `None` if the connection is lost.
async fn receive(
    broker: &Mutex<Broker>,
    subscription: &Subscription,
    inbound: &mpsc::Sender<Inbound>,
    hearing: &watch::Sender<Hearing>,
) -> Option<()> {
    let client_id = &subscription.client_id;
    let connection = lock(broker).connect(subscription)?;
    hearing.send_replace(Hearing::Listening);
    if subscription.task == SessionTask::Prepare {
        return Some(());
    }
    loop {
        let messages: Vec<Received> = lock(broker)
            .queue(client_id, connection)?
            .iter()
            .take(WINDOW)
            .cloned()
            .collect();
        let count = messages.len();
        if count == 0 && subscription.task == SessionTask::Drain {
            lock(broker).sessions.remove(client_id);
            return Some(());
        }
        if count == 0 {
            sleep(POLL).await;
            continue;
        }
        let (receipt, stored) = oneshot::channel();
        let batch = Inbound {
            posted: None,
            messages,
            oversized: Vec::new(),
            receipt: Some(receipt),
        };
        inbound.send(batch).await.ok()?;
        stored.await.ok()?;
        lock(broker).queue(client_id, connection)?.drain(..count);
    }
}

#[async_trait]
impl BrokerLink for Link {
    fn source(&self, _: &Context, subscription: Subscription) -> Source {
        let (inbound, batches) = mpsc::channel(4);
        let (report, hearing) = watch::channel(Hearing::Away);
        let broker = self.0.clone();
        let stop = CancellationToken::new();
        let session = stop.clone().run_until_cancelled_owned(async move {
            while receive(&broker, &subscription, &inbound, &report)
                .await
                .is_none()
            {
                report.send_replace(Hearing::Away);
                sleep(RECONNECTION).await;
            }
        });
        Source {
            batches,
            hearing,
            task: Box::pin(async { session.await.unwrap_or(()) }),
            stop,
        }
    }

    async fn open_sink(&self, _: &Context, _: &str) -> Result<(Box<dyn Sink>, FenceLink)> {
        let (link, fences) = fence_link();
        let broker = self.0.clone();
        Ok((Box::new(Publisher { broker, fences }), link))
    }
}

struct Publisher {
    broker: Arc<Mutex<Broker>>,
    fences: FenceInbox,
}

#[async_trait]
impl Sink for Publisher {
    fn log_name(&self) -> LogName {
        LogName::mqtt_sink()
    }

    async fn run(
        mut self: Box<Self>,
        mut feed: Feed,
        stop: CancellationToken,
    ) -> Result<(), StoreError> {
        loop {
            let (mut fences, events) = tokio::select! {
                () = stop.cancelled() => return Ok(()),
                Some(fences) = self.fences.messages.recv() => (fences, Vec::new()),
                events = feed.next() => (Vec::new(), events),
            };
            while lock(&self.broker).is_away {
                sleep(POLL).await;
            }
            while let Ok(more) = self.fences.messages.try_recv() {
                fences.extend(more);
            }
            let mut broker = lock(&self.broker);
            for (number, item) in fences {
                if let OutboxItem::Fence(fence) = item {
                    let known = broker.fences.entry(fence.poi.clone()).or_default();
                    *known = fence.version.max(*known);
                }
                self.fences
                    .delivery
                    .send_modify(|delivery| delivery.acknowledged = number);
            }
            for event in events {
                broker.hear_event(&event.text.json);
                feed.acknowledge(event.cursor);
            }
        }
    }
}
