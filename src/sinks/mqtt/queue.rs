//! The messages that the broker has yet to acknowledge, in order.

use std::collections::VecDeque;
use std::sync::Arc;

use futures_util::future::select_all;

use super::connection::Connection;
use super::content::Content;
use super::set_aside::SetAside;
use crate::formats::output::{Message, Topics};
use crate::store::Cursor;
use crate::transport::mqtt::{Cause, Delivery, Outbound, Refusal};

const MESSAGES_A_BATCH: usize = 256;

/// Whom to tell that a message is done.
#[derive(Clone, Copy)]
pub(super) enum Receipt {
    Event(Cursor),
    /// With its number in the planner's outbox.
    Fence(u64),
    Nobody,
}

enum Stage {
    Waiting,
    HandedOver(Arc<Message>),
    SetAside,
    /// It is not to be published, and only its receipt keeps its place.
    PassedOver,
}

struct Queued {
    number: u64,
    connection: usize,
    content: Content,
    receipt: Receipt,
    stage: Stage,
}

pub(super) struct Queue {
    /// The first has the fences.
    connections: Vec<Connection>,
    messages: VecDeque<Queued>,
    last_number: u64,
    /// How many of the messages, from the front, are no longer waiting.
    started: usize,
    /// The number of the last fence that was handed over.
    last_fence: u64,
    /// For each connection, the last message that was set aside while it may
    /// still have been on its way there.
    last_recalled: Vec<u64>,
}

impl Queue {
    pub fn new(connections: Vec<Connection>) -> Self {
        Self {
            last_recalled: vec![0; connections.len()],
            connections,
            messages: VecDeque::new(),
            last_number: 0,
            started: 0,
            last_fence: 0,
        }
    }

    pub fn is_connected(&self) -> bool {
        self.connections
            .iter()
            .all(|connection| connection.known.connected)
    }

    pub fn main_delivery(&self) -> Delivery {
        self.connections[0].known
    }

    pub fn push(&mut self, connection: usize, content: Content, receipt: Receipt) {
        self.last_number += 1;
        self.messages.push_back(Queued {
            number: self.last_number,
            connection,
            content,
            receipt,
            stage: Stage::Waiting,
        });
    }

    pub fn pass_over(&mut self, content: Content, receipt: Receipt) {
        self.push(0, content, receipt);
        if let Some(queued) = self.messages.back_mut() {
            queued.stage = Stage::PassedOver;
        }
    }

    pub fn len(&self) -> usize {
        self.messages.len()
    }

    /// Gives the connections as much as they have room for. An acknowledgement
    /// makes more.
    pub fn hand_over(&mut self, topics: &Topics, set_aside: &mut SetAside) {
        while self.started < self.messages.len() {
            let before = self.started;
            let batches = self.next_batches(topics, set_aside);
            if self.started == before {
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
    fn next_batches(&mut self, topics: &Topics, set_aside: &mut SetAside) -> Vec<Vec<Outbound>> {
        let mut batches = vec![Vec::new(); self.connections.len()];
        let fences_arrived = self.connections[0].known.acknowledged;
        for queued in self.messages.range_mut(self.started..) {
            // MQTT keeps order only within a connection.
            let could_overtake = queued.connection != 0 && fences_arrived < self.last_fence;
            let batch = &mut batches[queued.connection];
            let has_room = self.connections[queued.connection].outbound.capacity() > 0
                && batch.len() < MESSAGES_A_BATCH;
            if could_overtake || !has_room || set_aside.is_full() {
                break;
            }
            self.started += 1;
            if matches!(queued.stage, Stage::PassedOver) {
                continue;
            }
            let message = Arc::new(queued.content.render(topics));
            if set_aside.has_topic(&message.topic) {
                set_aside.add(queued.content.clone(), &message, false);
                queued.stage = Stage::SetAside;
                continue;
            }
            if matches!(queued.receipt, Receipt::Fence(_)) {
                self.last_fence = queued.number;
            }
            queued.stage = Stage::HandedOver(message.clone());
            batch.push(Outbound {
                number: queued.number,
                message,
            });
        }
        batches
    }

    pub fn close(&mut self) {
        for connection in &mut self.connections {
            connection.close();
        }
    }

    pub async fn delivery_changed(&mut self) {
        if let [only] = self.connections.as_mut_slice() {
            return only.changed().await;
        }
        let changes = self.connections.iter_mut();
        select_all(changes.map(|connection| Box::pin(connection.changed()))).await;
    }

    pub fn note_deliveries(&mut self, set_aside: &mut SetAside) {
        for index in 0..self.connections.len() {
            for refusal in self.connections[index].read() {
                self.set_topic_aside(&refusal, set_aside);
            }
        }
    }

    /// Whether a message that was set aside may yet leave by its first connection.
    /// It could then arrive after a newer one that was tried meanwhile.
    pub fn has_recalled_messages(&self) -> bool {
        let mut connections = self.connections.iter().zip(&self.last_recalled);
        connections.any(|(connection, last)| connection.known.acknowledged < *last)
    }

    /// All that the publisher was given on the topic is set aside. Any of those that
    /// arrive go again, so that the topic ends in the right order.
    fn set_topic_aside(&mut self, refusal: &Refusal, set_aside: &mut SetAside) {
        let has_failed = refusal.cause != Cause::Suspected;
        for queued in self.messages.range_mut(..self.started) {
            if let Stage::HandedOver(message) = &queued.stage
                && message.topic == refusal.message.topic
            {
                set_aside.add(queued.content.clone(), message, has_failed);
                if Some(queued.number) > refusal.number {
                    let last = &mut self.last_recalled[queued.connection];
                    *last = queued.number.max(*last);
                }
                queued.stage = Stage::SetAside;
            }
        }
    }

    /// Takes the first message, if it has arrived or has been set aside.
    pub fn pop_done(&mut self) -> Option<Receipt> {
        let Some(first) = self.messages.front() else {
            // A backlog that has gone must not keep its memory.
            self.messages.shrink_to(MESSAGES_A_BATCH);
            return None;
        };
        let has_arrived = self.connections[first.connection].known.acknowledged >= first.number;
        match first.stage {
            Stage::SetAside => {}
            Stage::PassedOver if self.started > 0 => {}
            Stage::HandedOver(_) if has_arrived => {}
            Stage::HandedOver(_) | Stage::Waiting | Stage::PassedOver => return None,
        }
        self.started -= 1;
        Some(self.messages.pop_front()?.receipt)
    }
}
