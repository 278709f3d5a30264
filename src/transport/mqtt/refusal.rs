//! Messages that a broker will not take, and what those have in common.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::encode::packet_bytes;
use super::failure::Reason;
use crate::formats::output::Message;

// Every broker is assumed to take these.
const SAFE_TOPIC_BYTES: usize = 200;
const SAFE_PAYLOAD_BYTES: usize = 1024;

/// The publisher is done with this message, and with the others on its topic that
/// are in its window, though the broker may have none of them.
#[derive(Clone, Debug, PartialEq)]
pub struct Refusal {
    /// `None` for the status.
    pub number: Option<u64>,
    pub message: Arc<Message>,
    pub cause: Cause,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cause {
    /// The broker said so, which only MQTT 5 can.
    Answer(Reason),
    /// The broker hung up or fell silent each time that it was sent.
    HangUp,
    /// The broker answered later ones, and not this.
    NoAnswer,
    /// It was not sent, since the broker hung up on one like it.
    Suspected,
}

impl Refusal {
    /// The cause and the remedy, for the log.
    pub(super) fn explain(&self) -> String {
        let message = &self.message;
        let escape = "add the characters that it refuses to mqtt.escape, such as \" .\" for NATS";
        let shorten = "shorten mqtt.prefix or the ids";
        let enlarge = format!(
            "raise its packet size limit to {} bytes",
            packet_bytes(message)
        );
        let allow = "let this user publish there";
        let allow_or_slow = format!("{allow} or, if it is a quota, set mqtt.max_publish_rate");
        let (cause, remedy) = match self.cause {
            Cause::Answer(reason @ Reason::TOO_LARGE) => (reason.to_string(), enlarge),
            Cause::Answer(reason @ Reason::TOPIC_INVALID) => {
                (reason.to_string(), format!("{escape}, or {shorten}"))
            }
            Cause::Answer(reason) => (reason.to_string(), allow_or_slow),
            Cause::NoAnswer => ("it never answers".to_owned(), allow_or_slow),
            Cause::HangUp | Cause::Suspected => {
                let guess = match Trait::of(message) {
                    Some(Trait::Space) => escape.to_owned(),
                    Some(Trait::LongTopic) => shorten.to_owned(),
                    Some(Trait::LargePayload) => enlarge,
                    None if message.retain => {
                        format!("{allow}, or set mqtt.retain = false if it retains nothing")
                    }
                    None => format!("{allow}, or {escape}"),
                };
                (
                    "it hangs up or falls silent on such messages".to_owned(),
                    format!("see its log. Most likely you must {guess}"),
                )
            }
        };
        format!(
            "the broker refused a publish on {:?} ({cause}): {remedy}",
            message.topic
        )
    }
}

/// What brokers are known to hang up on.
enum Trait {
    Space,
    LongTopic,
    LargePayload,
}

impl Trait {
    fn of(message: &Message) -> Option<Self> {
        if message.topic.contains(' ') {
            Some(Self::Space)
        } else if message.topic.len() > SAFE_TOPIC_BYTES {
            Some(Self::LongTopic)
        } else {
            (message.payload.len() > SAFE_PAYLOAD_BYTES).then_some(Self::LargePayload)
        }
    }
}

/// A guess at what the broker hangs up on. Finding one such message takes several
/// connections, so a thousand of them would hold everything up for minutes. With
/// the guess they are set aside unsent, and a wrong guess only delays them.
#[derive(Clone, Default)]
pub struct Suspicion(Arc<Mutex<Traits>>);

#[derive(Default)]
struct Traits {
    space: bool,
    /// The least that are suspected.
    topic_bytes: Option<usize>,
    payload_bytes: Option<usize>,
}

impl Suspicion {
    fn traits(&self) -> MutexGuard<'_, Traits> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn blame(&self, message: &Message) {
        let mut traits = self.traits();
        match Trait::of(message) {
            Some(Trait::Space) => traits.space = true,
            Some(Trait::LongTopic) => traits.topic_bytes = Some(message.topic.len()),
            Some(Trait::LargePayload) => traits.payload_bytes = Some(message.payload.len()),
            None => {}
        }
    }

    pub(super) fn covers(&self, message: &Message) -> bool {
        let traits = self.traits();
        (traits.space && message.topic.contains(' '))
            || traits
                .topic_bytes
                .is_some_and(|least| message.topic.len() >= least)
            || traits
                .payload_bytes
                .is_some_and(|least| message.payload.len() >= least)
    }

    /// The broker has taken this message, so what suspected it was wrong.
    pub fn acquit(&self, message: &Message) {
        let mut traits = self.traits();
        traits.space &= !message.topic.contains(' ');
        traits
            .topic_bytes
            .take_if(|least| message.topic.len() >= *least);
        traits
            .payload_bytes
            .take_if(|least| message.payload.len() >= *least);
    }
}
