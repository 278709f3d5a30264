//! Taking messages out of a session's queue, and settling them once its client
//! has them.

use std::num::NonZeroU16;

use rmqtt_codec::types::QoS;
use tokio::time::Instant;

use super::in_flight::Outgoing;
use super::queue::{Delivery, Entry};
use super::state::{Key, Router};
use super::tree::Subscriber;

use crate::transport::broker::message::SessionId;

// A connection's turn ends at either of these, so that others get theirs.
const BYTES_A_TURN: usize = 128 << 10;
const STEPS_A_TURN: usize = 1024;

/// What one step of sending came to.
enum Step {
    Send(Outgoing),
    /// It passed over something, and there may be more.
    Skipped,
    /// The queue is empty, or the window is full.
    Blocked,
}

impl Router {
    /// The next packets for a session's connection.
    pub fn take_outgoing(&mut self, id: SessionId, now: Instant) -> Vec<Outgoing> {
        let groups = self.sessions.get(&id).map(|session| session.groups.clone());
        for group in groups.unwrap_or_default() {
            self.deal_out(group);
        }
        let mut packets = Vec::new();
        let mut bytes = 0;
        for steps in 1.. {
            match self.step(id, now) {
                Step::Blocked => break,
                Step::Skipped => {}
                Step::Send(packet) => {
                    if let Outgoing::Publish { delivery, .. } = &packet {
                        bytes += delivery.bytes();
                    }
                    packets.push(packet);
                }
            }
            if steps == STEPS_A_TURN || bytes >= BYTES_A_TURN {
                self.wake(id);
                break;
            }
        }
        self.request_page(Subscriber::Session(id));
        packets
    }

    fn wake(&self, id: SessionId) {
        if let Some(link) = self.sessions.get(&id).and_then(|session| session.link()) {
            link.wake.notify_one();
        }
    }

    fn step(&mut self, id: SessionId, now: Instant) -> Step {
        let Some(session) = self.sessions.get_mut(&id) else {
            return Step::Blocked;
        };
        let window = session.link().map_or(0, |link| link.window);
        if let Some(packet) = session.in_flight.resend(window) {
            return Step::Send(packet);
        }
        if !session.in_flight.has_room(window) {
            return Step::Blocked;
        }
        let delivery = match session.queue.pop() {
            None => return Step::Blocked,
            Some(Entry::Delivery(delivery)) => Some(delivery),
            Some(Entry::Scan(scan)) => self.advance_scan(id, scan),
        };
        let Some(delivery) = delivery else {
            return Step::Skipped;
        };
        if delivery.message.has_expired(now) {
            self.settle(id, &delivery);
            // Its group may have another for the place that is now free.
            self.wake(id);
            return Step::Skipped;
        }
        if delivery.qos == QoS::AtMostOnce {
            self.settle(id, &delivery);
        }
        match self.sessions.get_mut(&id) {
            Some(session) => Step::Send(session.in_flight.send(delivery)),
            None => Step::Blocked,
        }
    }

    /// Notes a PUBREC, and says whether the id is known.
    pub fn note_received(&mut self, id: SessionId, packet_id: NonZeroU16) -> bool {
        let session = self.sessions.get_mut(&id);
        session.is_some_and(|session| session.in_flight.note_received(packet_id))
    }

    /// The client is done with a message, whether it took it or not.
    pub fn acknowledge(&mut self, id: SessionId, packet_id: NonZeroU16) {
        let session = self.sessions.get_mut(&id);
        if let Some(delivery) = session.and_then(|session| session.in_flight.remove(packet_id)) {
            self.settle(id, &delivery);
        }
    }

    fn settle(&mut self, id: SessionId, delivery: &Delivery) {
        let Some(session) = self.sessions.get_mut(&id) else {
            return;
        };
        let message = &delivery.message;
        let owner = match delivery.group {
            Some(group) => {
                session.shared_deliveries -= 1;
                Subscriber::Group(group)
            }
            None => Subscriber::Session(id),
        };
        if message.is_removal() && delivery.group.is_none() {
            self.settle_removal(id, &message.topic);
        }
        if let Some(number) = message.event()
            && let Some(queue) = self.queue_mut(owner)
        {
            queue.unsettled.remove(&number);
            self.journal.changed.insert(Key::Cursor(owner));
        }
    }

    /// Whether every connected client has all that there is for it.
    pub fn is_drained(&self) -> bool {
        let mut connected = self
            .sessions
            .values()
            .filter(|session| session.link().is_some());
        connected.all(|session| {
            let groups = session.groups.iter().map(|group| &self.groups[group].queue);
            let mut queues = groups.chain([&session.queue]);
            session.in_flight.is_empty()
                && queues.all(|queue| queue.is_empty() && queue.backlog.is_none())
        })
    }
}
