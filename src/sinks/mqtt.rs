//! Events, fences and the status, published to the MQTT broker.
//!
//! The planner hands its fences to this sink before any partition hears of them.
//! So in the sink's one queue, a fence stands before every event that names it.

use std::collections::VecDeque;
use std::sync::Arc;

use async_trait::async_trait;
use futures_util::future::select_all;
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use super::{Feed, Sink};
use crate::engine::User;
use crate::formats::output::{Message, Topics};
use crate::store::format::OutboxItem;
use crate::store::{LogName, LoggedEvent};
use crate::telemetry::{Flag, Metrics, Telemetry, Trouble};
use crate::transport::mqtt::{self, Delivery, Endpoint, Outbound, Publication};

const MESSAGES_A_BATCH: usize = 256;
const BATCHES_HANDED_OVER: usize = 4;

/// The planner's end of this sink.
pub struct FenceLink {
    /// Messages that are stored, each with its number in the planner's outbox.
    pub messages: mpsc::Sender<Vec<(u64, OutboxItem)>>,
    pub delivery: watch::Receiver<FenceDelivery>,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub struct FenceDelivery {
    /// The broker has every message up to this number.
    pub acknowledged: u64,
    /// How often the broker has accepted a connection.
    pub connections: u64,
    pub is_connected: bool,
}

pub struct MqttSink {
    endpoint: Endpoint,
    client_id: String,
    topics: Topics,
    event_connections: u8,
    fences: mpsc::Receiver<Vec<(u64, OutboxItem)>>,
    fence_delivery: watch::Sender<FenceDelivery>,
    is_away: Flag,
    metrics: Arc<Metrics>,
}

impl MqttSink {
    /// One connection carries the fences and the status. With `event_connections`,
    /// that many more share the events by device, since brokers limit what each
    /// connection may send. Without, the first carries the events too.
    pub fn new(
        endpoint: Endpoint,
        client_id: &str,
        topics: Topics,
        event_connections: u8,
        telemetry: &Telemetry,
    ) -> (Self, FenceLink) {
        let (messages, fences) = mpsc::channel(BATCHES_HANDED_OVER);
        let (fence_delivery, delivery) = watch::channel(FenceDelivery::default());
        let sink = Self {
            endpoint,
            client_id: client_id.to_owned(),
            topics,
            event_connections,
            fences,
            fence_delivery,
            is_away: telemetry.health.raised_flag(Trouble::SinkAway),
            metrics: telemetry.metrics.clone(),
        };
        (sink, FenceLink { messages, delivery })
    }

    /// The client ids stay the same from node to node, so a successor's
    /// connections end these.
    fn connect(&self, tasks: &mut JoinSet<()>) -> Vec<Connection> {
        let main = Publication {
            client_id: format!("{}-out", self.client_id),
            status: Some(self.topics.clone()),
        };
        let for_events = (0..self.event_connections).map(|number| Publication {
            client_id: format!("{}-{number}", self.client_id),
            status: None,
        });
        let mut connections = Vec::new();
        for publication in std::iter::once(main).chain(for_events) {
            let (outbound, batches) = mpsc::channel(BATCHES_HANDED_OVER);
            let (report, delivery) = watch::channel(Delivery::default());
            tasks.spawn(mqtt::publish(
                self.endpoint.clone(),
                publication,
                batches,
                report,
            ));
            connections.push(Connection {
                outbound,
                delivery,
                known: Delivery::default(),
            });
        }
        connections
    }

    fn note_deliveries(&mut self, queue: &mut Queue, feed: &mut Feed) {
        for connection in &mut queue.connections {
            let delivery = *connection.delivery.borrow_and_update();
            self.metrics
                .publishes_refused
                .inc_by(delivery.refused - connection.known.refused);
            connection.known = delivery;
        }
        let before = *self.fence_delivery.borrow();
        let main = queue.connections[0].known;
        let mut fences = FenceDelivery {
            connections: main.connections,
            is_connected: main.connected,
            ..before
        };
        let mut last_event = None;
        while let Some(content) = queue.pop_delivered() {
            match content {
                Content::Event(event) => last_event = Some(event.cursor),
                Content::Fence(number, _) => fences.acknowledged = number,
            }
        }
        if let Some(cursor) = last_event {
            feed.acknowledge(cursor);
        }
        if fences != before {
            self.fence_delivery.send_replace(fences);
        }
        self.is_away.set(
            queue
                .connections
                .iter()
                .any(|connection| !connection.known.connected),
        );
    }
}

#[async_trait]
impl Sink for MqttSink {
    fn log_name(&self) -> LogName {
        LogName::mqtt_sink()
    }

    async fn run(mut self: Box<Self>, mut feed: Feed, stop: CancellationToken) {
        // Dropping the set cuts the connections at once, as a failed role must.
        let mut tasks = JoinSet::new();
        let mut queue = Queue::new(self.connect(&mut tasks));
        loop {
            queue.hand_over(&self.topics);
            tokio::select! {
                () = stop.cancelled() => break,
                Some(fences) = self.fences.recv() => queue.push_fences(fences),
                events = feed.next() => {
                    // These events may name fences that are still in the channel.
                    while let Ok(fences) = self.fences.try_recv() {
                        queue.push_fences(fences);
                    }
                    queue.push_events(events);
                }
                () = queue.delivery_changed() => self.note_deliveries(&mut queue, &mut feed),
            }
        }
        queue.close();
        tasks.join_all().await;
        // What the connections delivered on their way out must not be sent again.
        self.note_deliveries(&mut queue, &mut feed);
    }
}

struct Connection {
    outbound: mpsc::Sender<Vec<Outbound>>,
    delivery: watch::Receiver<Delivery>,
    /// `delivery` as it was last read.
    known: Delivery,
}

enum Content {
    Event(LoggedEvent),
    /// From the planner's outbox, with its number there.
    Fence(u64, OutboxItem),
}

struct Queued {
    number: u64,
    connection: usize,
    content: Content,
}

/// The messages that the broker has yet to acknowledge, in order.
struct Queue {
    connections: Vec<Connection>,
    messages: VecDeque<Queued>,
    last_number: u64,
    /// How many of the messages, from the front, their connections have.
    handed_over: usize,
    /// The number of the last fence among those.
    last_fence: u64,
}

impl Queue {
    fn new(connections: Vec<Connection>) -> Self {
        Self {
            connections,
            messages: VecDeque::new(),
            last_number: 0,
            handed_over: 0,
            last_fence: 0,
        }
    }

    fn push(&mut self, connection: usize, content: Content) {
        self.last_number += 1;
        self.messages.push_back(Queued {
            number: self.last_number,
            connection,
            content,
        });
    }

    fn push_fences(&mut self, fences: Vec<(u64, OutboxItem)>) {
        for (number, item) in fences {
            self.push(0, Content::Fence(number, item));
        }
    }

    fn push_events(&mut self, events: Vec<LoggedEvent>) {
        let event_connections = (self.connections.len() - 1) as u8;
        for event in events {
            let connection = match event_connections {
                0 => 0,
                count => 1 + User::of(event.text.device.as_str()).partition(count) as usize,
            };
            self.push(connection, Content::Event(event));
        }
    }

    /// Gives the connections as much as they have room for. An acknowledgement
    /// makes more.
    fn hand_over(&mut self, topics: &Topics) {
        while self.handed_over < self.messages.len() {
            let before = self.handed_over;
            let batches = self.next_batches(topics);
            if self.handed_over == before {
                return;
            }
            for (connection, batch) in self.connections.iter().zip(batches) {
                // There is room, and the connection outlives its channel.
                if !batch.is_empty() {
                    let _ = connection.outbound.try_send(batch);
                }
            }
        }
    }

    /// The next messages that may go, as a batch for each connection.
    fn next_batches(&mut self, topics: &Topics) -> Vec<Vec<Outbound>> {
        let mut batches = vec![Vec::new(); self.connections.len()];
        let fences_arrived = self.connections[0].known.acknowledged;
        for queued in self.messages.range(self.handed_over..) {
            // MQTT keeps order only within a connection.
            let could_overtake = queued.connection != 0 && fences_arrived < self.last_fence;
            let batch = &mut batches[queued.connection];
            let has_room = self.connections[queued.connection].outbound.capacity() > 0
                && batch.len() < MESSAGES_A_BATCH;
            if could_overtake || !has_room {
                break;
            }
            if matches!(queued.content, Content::Fence(..)) {
                self.last_fence = queued.number;
            }
            batch.push(Outbound {
                number: queued.number,
                message: queued.content.render(topics),
            });
            self.handed_over += 1;
        }
        batches
    }

    /// Each connection finishes and says goodbye once its channel is closed.
    fn close(&mut self) {
        for connection in &mut self.connections {
            let (leads_nowhere, _) = mpsc::channel(1);
            connection.outbound = leads_nowhere;
        }
    }

    async fn delivery_changed(&mut self) {
        if let [only] = self.connections.as_mut_slice() {
            let _ = only.delivery.changed().await;
            return;
        }
        let changes = self
            .connections
            .iter_mut()
            .map(|connection| Box::pin(connection.delivery.changed()));
        let _ = select_all(changes).await;
    }

    fn pop_delivered(&mut self) -> Option<Content> {
        let Some(first) = self.messages.front() else {
            // A backlog that has gone must not keep its memory.
            self.messages.shrink_to(MESSAGES_A_BATCH);
            return None;
        };
        if self.connections[first.connection].known.acknowledged < first.number {
            return None;
        }
        self.handed_over -= 1;
        Some(self.messages.pop_front()?.content)
    }
}

impl Content {
    fn render(&self, topics: &Topics) -> Arc<Message> {
        match self {
            Self::Event(LoggedEvent { text, .. }) => {
                Arc::new(topics.event_of(&text.poi, &text.device, text.json.clone()))
            }
            Self::Fence(_, OutboxItem::Text(message)) => message.clone(),
            Self::Fence(_, OutboxItem::Fence(fence)) => Arc::new(topics.fence(fence)),
            Self::Fence(_, OutboxItem::Timetable(timetable)) => {
                Arc::new(topics.timetable(timetable))
            }
        }
    }
}
