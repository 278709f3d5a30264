//! The messages that a session's client has been sent, and has yet to
//! acknowledge.

use std::collections::VecDeque;
use std::num::NonZeroU16;

use rmqtt_codec::types::QoS;

use super::queue::Delivery;

/// How many packet ids there are.
const IDS: u64 = u16::MAX as u64;
/// No more is sent while this much is unacknowledged.
const MAX_BYTES: usize = 8 << 20;

/// A packet for a connection to send.
#[derive(Debug)]
pub enum Outgoing {
    Publish {
        delivery: Delivery,
        id: Option<NonZeroU16>,
        is_duplicate: bool,
    },
    Release(NonZeroU16),
}

struct Flight {
    /// Its packet id follows from this, which never wraps.
    serial: u64,
    delivery: Delivery,
    /// At QoS 2, the client has it, and only the release is left.
    is_received: bool,
}

pub struct InFlight {
    flights: VecDeque<Flight>,
    /// How many, from the front, have been sent on the present connection.
    sent: usize,
    bytes: usize,
    last_serial: u64,
}

impl Default for InFlight {
    fn default() -> Self {
        Self {
            flights: VecDeque::new(),
            sent: 0,
            bytes: 0,
            // A client may still hold the ids from before a restart, and would
            // take a new message with one of them for a duplicate.
            last_serial: fastrand::u64(..IDS),
        }
    }
}

fn packet_id(serial: u64) -> NonZeroU16 {
    NonZeroU16::MIN.saturating_add((serial % IDS) as u16)
}

impl InFlight {
    pub fn is_empty(&self) -> bool {
        self.flights.is_empty()
    }

    /// Whether a new message may go, to a client that takes `window` at a time.
    pub fn has_room(&self, window: usize) -> bool {
        self.sent == self.flights.len() && self.sent < window && self.bytes < MAX_BYTES
    }

    /// Gives the delivery a packet id, unless it is at QoS 0.
    pub fn send(&mut self, delivery: Delivery) -> Outgoing {
        let id = (delivery.qos != QoS::AtMostOnce).then(|| {
            let serial = self.next_serial();
            self.bytes += delivery.bytes();
            self.sent += 1;
            self.flights.push_back(Flight {
                serial,
                delivery: delivery.clone(),
                is_received: false,
            });
            packet_id(serial)
        });
        Outgoing::Publish {
            delivery,
            id,
            is_duplicate: false,
        }
    }

    fn next_serial(&mut self) -> u64 {
        loop {
            self.last_serial += 1;
            let serial = self.last_serial;
            let oldest = self.flights.front().map_or(serial, |flight| flight.serial);
            if serial - oldest < IDS || self.index_of(packet_id(serial)).is_none() {
                return serial;
            }
        }
    }

    /// The next of the packets that an earlier connection left unanswered.
    pub fn resend(&mut self, window: usize) -> Option<Outgoing> {
        let flight = self.flights.get(self.sent).filter(|_| self.sent < window)?;
        self.sent += 1;
        let id = packet_id(flight.serial);
        Some(match flight.is_received {
            true => Outgoing::Release(id),
            false => Outgoing::Publish {
                delivery: flight.delivery.clone(),
                id: Some(id),
                is_duplicate: true,
            },
        })
    }

    fn index_of(&self, id: NonZeroU16) -> Option<usize> {
        let mut flights = self.flights.iter();
        flights.position(|flight| packet_id(flight.serial) == id)
    }

    /// Notes a PUBREC, and says whether the id is known.
    pub fn note_received(&mut self, id: NonZeroU16) -> bool {
        let Some(index) = self.index_of(id) else {
            return false;
        };
        self.flights[index].is_received = true;
        true
    }

    pub fn remove(&mut self, id: NonZeroU16) -> Option<Delivery> {
        let index = self.index_of(id)?;
        let flight = self.flights.remove(index)?;
        self.bytes -= flight.delivery.bytes();
        if index < self.sent {
            self.sent -= 1;
        }
        if self.flights.is_empty() {
            self.flights.shrink_to(4);
        }
        Some(flight.delivery)
    }

    /// For when the connection has ended. Takes out the deliveries that `wanted`
    /// picks, and the others will be sent again.
    pub fn interrupt(&mut self, wanted: impl Fn(&Delivery) -> bool) -> Vec<Delivery> {
        self.sent = 0;
        let mut extracted = Vec::new();
        for flight in std::mem::take(&mut self.flights) {
            if wanted(&flight.delivery) {
                self.bytes -= flight.delivery.bytes();
                extracted.push(flight.delivery);
            } else {
                self.flights.push_back(flight);
            }
        }
        extracted
    }
}
