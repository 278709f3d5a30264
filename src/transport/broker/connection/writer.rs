//! Writing messages to a client, within the limits that it has stated.

use std::collections::BTreeMap;
use std::num::NonZeroU16;

use bytes::BytesMut;
use bytestring::ByteString;
use rmqtt_codec::types::Publish;
use rmqtt_codec::v5::{Connect, Packet};
use tokio::time::Instant;

use super::reader::MAX_TOPIC_ALIASES;
use crate::transport::broker::codec::{self, Version};
use crate::transport::broker::router::Delivery;

pub struct Writer {
    version: Version,
    max_packet_bytes: usize,
    max_aliases: u16,
    /// The first topics get them, and keep them.
    aliases: BTreeMap<ByteString, NonZeroU16>,
}

impl Writer {
    pub fn new(version: Version, connect: &Connect) -> Self {
        Self {
            version,
            max_packet_bytes: connect
                .max_packet_size
                .map_or(usize::MAX, |it| it.get() as usize),
            max_aliases: connect.topic_alias_max.min(MAX_TOPIC_ALIASES),
            aliases: BTreeMap::new(),
        }
    }

    /// Says whether the client can take the packet. If not, nothing is written.
    pub fn write(&self, packet: Packet, output: &mut BytesMut) -> bool {
        let start = output.len();
        let fits = codec::encode(self.version, packet, output)
            && output.len() - start <= self.max_packet_bytes;
        if !fits {
            output.truncate(start);
        }
        fits
    }

    /// Says whether the client can take the message.
    pub fn publish(
        &mut self,
        delivery: &Delivery,
        id: Option<NonZeroU16>,
        is_duplicate: bool,
        now: Instant,
        output: &mut BytesMut,
    ) -> bool {
        let message = &delivery.message;
        let known_alias = self.aliases.get(&message.topic).copied();
        let next_alias = NonZeroU16::MIN.saturating_add(self.aliases.len() as u16);
        let new_alias =
            (known_alias.is_none() && next_alias.get() <= self.max_aliases).then_some(next_alias);
        let properties = (self.version == Version::V5).then(|| {
            let mut properties = message.properties_at(now);
            properties.topic_alias = known_alias.or(new_alias);
            properties.subscription_ids = delivery.subscription_ids.to_vec();
            properties
        });
        let publish = Publish {
            dup: is_duplicate,
            retain: delivery.retain,
            qos: delivery.qos,
            topic: match known_alias {
                Some(_) => ByteString::new(),
                None => message.topic.clone(),
            },
            packet_id: id,
            payload: message.payload.clone(),
            properties,
        };
        let fits = self.write(Packet::Publish(Box::new(publish)), output);
        if let Some(alias) = new_alias.filter(|_| fits) {
            self.aliases.insert(message.topic.clone(), alias);
        }
        fits
    }
}
