//! A client's packets, decoded and waiting to be handled.

use std::collections::BTreeMap;
use std::num::NonZeroU16;

use bytes::BytesMut;
use bytestring::ByteString;
use rmqtt_codec::types::Publish;
use rmqtt_codec::v5::{Packet, PublishProperties};

use super::ending::Violation;
use crate::transport::broker::codec::{self, Version};
use crate::transport::broker::message::copy;
use crate::transport::broker::shared::Shared;

/// In each direction.
pub const MAX_TOPIC_ALIASES: u16 = 64;
/// The most packets that are handled in one turn at the router.
const PACKETS_A_TURN: usize = 1024;

pub enum Request {
    /// A PUBLISH on the topic of an input.
    Fix(Box<Publish>),
    Other(Packet),
    /// It is the last. What came before it is still handled.
    Violation(Violation),
}

pub struct Reader {
    version: Version,
    aliases: BTreeMap<NonZeroU16, ByteString>,
    pub requests: Vec<Request>,
    /// The input may hold more whole packets.
    pub has_more: bool,
}

impl Reader {
    pub fn new(version: Version) -> Self {
        Self {
            version,
            aliases: BTreeMap::new(),
            requests: Vec::new(),
            has_more: false,
        }
    }

    pub fn has_fixes(&self) -> bool {
        let mut requests = self.requests.iter();
        requests.any(|request| matches!(request, Request::Fix(_)))
    }

    /// Whether it begins with a message on a topic of the clients' own.
    pub fn has_own_message(&self) -> bool {
        matches!(
            self.requests.first(),
            Some(Request::Other(Packet::Publish(_)))
        )
    }

    pub fn read(&mut self, input: &mut BytesMut, shared: &Shared) {
        self.has_more = false;
        while self.requests.len() < PACKETS_A_TURN {
            match self.next(input, shared) {
                Ok(Some(request)) => self.requests.push(request),
                Ok(None) => return,
                Err(violation) => return self.requests.push(Request::Violation(violation)),
            }
        }
        self.has_more = true;
    }

    fn next(
        &mut self,
        input: &mut BytesMut,
        shared: &Shared,
    ) -> Result<Option<Request>, Violation> {
        let packet = codec::decode(self.version, input, shared.max_packet_bytes())?;
        let Some(Packet::Publish(mut publish)) = packet else {
            return Ok(packet.map(Request::Other));
        };
        if !publish.properties.as_ref().is_none_or(may_be_passed_on) {
            return Err(Violation::Property);
        }
        self.resolve_alias(&mut publish)?;
        Ok(Some(match shared.access.is_input(&publish.topic) {
            true => Request::Fix(publish),
            false => Request::Other(Packet::Publish(publish)),
        }))
    }

    fn resolve_alias(&mut self, publish: &mut Publish) -> Result<(), Violation> {
        let alias = publish.properties.as_ref().and_then(|it| it.topic_alias);
        match (alias, publish.topic.is_empty()) {
            (None, false) => {}
            (Some(alias), false) if alias.get() <= MAX_TOPIC_ALIASES => {
                self.aliases.insert(alias, copy(&publish.topic));
            }
            (Some(alias), true) => {
                publish.topic = self
                    .aliases
                    .get(&alias)
                    .ok_or(Violation::TopicAlias)?
                    .clone();
            }
            _ => return Err(Violation::TopicAlias),
        }
        Ok(())
    }
}

/// A subscriber would hang up on any other, and then be sent it again.
fn may_be_passed_on(properties: &PublishProperties) -> bool {
    let pairs = properties.user_properties.iter();
    let mut texts = pairs
        .flat_map(|(key, value)| [key, value])
        .chain(&properties.content_type);
    let is_topic = |topic: &ByteString| !topic.contains(['+', '#', '\0']);
    properties.subscription_ids.is_empty()
        && properties.response_topic.as_ref().is_none_or(is_topic)
        && texts.all(|text| !text.contains('\0'))
}
