//! A message inside the broker, which all of its subscribers share.

use std::num::NonZeroU32;
use std::time::Duration;

use bytes::Bytes;
use bytestring::ByteString;
use rmqtt_codec::types::{Publish, QoS};
use rmqtt_codec::v5::{PublishProperties, UserProperty};
use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use crate::formats::output;

/// About what a message takes beside its text.
const OVERHEAD_BYTES: usize = 256;

/// An event's place in the event log.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct EventNumber(pub u64);

impl EventNumber {
    pub(super) fn previous(self) -> Self {
        Self(self.0.saturating_sub(1))
    }
}

/// No two sessions have the same, even where one takes the other's client id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct SessionId(pub u64);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Origin {
    Client(SessionId),
    /// A fence, a timetable or the status.
    Daemon,
    Event(EventNumber),
}

#[derive(Debug)]
pub struct Message {
    pub topic: ByteString,
    pub payload: Bytes,
    pub qos: QoS,
    pub retain: bool,
    pub origin: Origin,
    /// About the memory that it takes.
    pub bytes: usize,
    /// Those that are passed on as they came.
    properties: Option<Box<PublishProperties>>,
    expires: Option<Instant>,
}

impl Message {
    /// Copies the packet, since a slice would keep all that was read with it.
    pub fn of_client(publish: &Publish, session: SessionId, now: Instant) -> Self {
        let lifetime = publish.properties.as_ref();
        let lifetime = lifetime.and_then(|properties| properties.message_expiry_interval);
        let properties = publish.properties.as_ref().map(copy_to_pass_on);
        let properties = properties.filter(|copy| *copy != PublishProperties::default());
        let property_bytes = properties.as_ref().map_or(0, bytes_of);
        Self {
            topic: copy(&publish.topic),
            payload: Bytes::copy_from_slice(&publish.payload),
            qos: publish.qos,
            retain: publish.retain,
            origin: Origin::Client(session),
            bytes: OVERHEAD_BYTES + publish.topic.len() + publish.payload.len() + property_bytes,
            properties: properties.map(Box::new),
            expires: lifetime.map(|seconds| now + Duration::from_secs(seconds.get().into())),
        }
    }

    pub fn of_daemon(message: output::Message, origin: Origin) -> Self {
        // Boxing gives back the spare room, since a fence is kept for long.
        let payload = message.payload.into_bytes().into_boxed_slice();
        Self {
            bytes: OVERHEAD_BYTES + message.topic.len() + payload.len(),
            topic: message.topic.into_boxed_str().into(),
            payload: payload.into(),
            qos: QoS::AtLeastOnce,
            retain: message.retain,
            origin,
            properties: None,
            expires: None,
        }
    }

    /// Says that one of the daemon's retained topics is gone.
    pub fn removal(topic: ByteString) -> Self {
        let message = output::Message {
            topic: topic.to_string(),
            payload: String::new(),
            retain: true,
        };
        Self::of_daemon(message, Origin::Daemon)
    }

    pub fn event(&self) -> Option<EventNumber> {
        match self.origin {
            Origin::Event(number) => Some(number),
            Origin::Client(_) | Origin::Daemon => None,
        }
    }

    /// Whether it says that one of the daemon's retained topics is gone.
    pub fn is_removal(&self) -> bool {
        self.origin == Origin::Daemon && self.retain && self.payload.is_empty()
    }

    pub fn has_expired(&self, now: Instant) -> bool {
        self.expires.is_some_and(|expires| expires <= now)
    }

    /// Its properties, with what is left of its lifetime.
    pub fn properties_at(&self, now: Instant) -> PublishProperties {
        let seconds_left = |expires: Instant| {
            let seconds = (expires - now).as_secs_f64().ceil() as u32;
            NonZeroU32::new(seconds).unwrap_or(NonZeroU32::MIN)
        };
        PublishProperties {
            message_expiry_interval: self.expires.map(seconds_left),
            ..self.properties.as_deref().cloned().unwrap_or_default()
        }
    }
}

pub fn copy(text: &ByteString) -> ByteString {
    ByteString::from(&**text)
}

fn copy_to_pass_on(properties: &PublishProperties) -> PublishProperties {
    let pairs = properties.user_properties.iter();
    let correlation = properties.correlation_data.as_deref();
    PublishProperties {
        correlation_data: correlation.map(Bytes::copy_from_slice),
        content_type: properties.content_type.as_ref().map(copy),
        response_topic: properties.response_topic.as_ref().map(copy),
        user_properties: pairs.map(|(key, value)| (copy(key), copy(value))).collect(),
        is_utf8_payload: properties.is_utf8_payload,
        ..PublishProperties::default()
    }
}

fn bytes_of(properties: &PublishProperties) -> usize {
    let texts = [&properties.content_type, &properties.response_topic];
    let texts = texts.into_iter().flatten().map(|text| text.len());
    let pair_bytes =
        |(key, value): &UserProperty| 2 * size_of::<UserProperty>() + key.len() + value.len();
    let pairs = properties.user_properties.iter().map(pair_bytes);
    let correlation = properties.correlation_data.iter().map(Bytes::len);
    size_of::<PublishProperties>() + texts.chain(pairs).chain(correlation).sum::<usize>()
}
