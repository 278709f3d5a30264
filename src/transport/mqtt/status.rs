//! The daemon's status topic.
//!
//! Another daemon with the same prefix says `offline` when it stops, and so can
//! the last will of an earlier connection. The publisher therefore listens to the
//! topic, and answers `offline` with `online`.

use std::time::Duration;

use tokio::time::Instant;

use super::failure::Failure;
use super::link::Link;
use crate::formats::output::{Message, Topics};

/// It subscribes this long after connecting, so that a hang-up on the first
/// messages is not taken for one on the subscription.
const SUBSCRIBE_AFTER: Duration = Duration::from_secs(1);
/// A broker may hang up on a subscription that it forbids, as AWS IoT can. After
/// this many in a row that were never answered, it is not asked again.
const MAX_UNANSWERED: u8 = 2;

pub struct Status {
    topics: Topics,
    pub subscribe_at: Option<Instant>,
    unanswered: u8,
    /// The broker hung up on `online`, so the next connection leaves it out.
    pub is_refused: bool,
}

impl Status {
    pub fn new(topics: Topics) -> Self {
        Self {
            topics,
            subscribe_at: None,
            unanswered: 0,
            is_refused: false,
        }
    }

    pub fn message(&self, online: bool) -> Message {
        self.topics.status(online)
    }

    /// The first message of a new connection.
    pub fn greet(&mut self) -> Option<Message> {
        let may_subscribe = self.unanswered < MAX_UNANSWERED;
        self.subscribe_at = may_subscribe.then(|| Instant::now() + SUBSCRIBE_AFTER);
        let is_refused = std::mem::take(&mut self.is_refused);
        (!is_refused).then(|| self.message(true))
    }

    pub fn subscribe(&mut self, link: &mut Link, id: u16) -> Result<(), Failure> {
        self.subscribe_at = None;
        self.unanswered += 1;
        link.input.max_payload = self.message(false).payload.len();
        link.output.subscribe(id, &self.message(true).topic, 0)
    }

    pub fn note_suback(&mut self) {
        self.unanswered = 0;
    }

    /// What to publish on hearing this payload.
    pub fn answer(&self, payload: &[u8]) -> Option<Message> {
        (payload == self.message(false).payload.as_bytes()).then(|| self.message(true))
    }
}
