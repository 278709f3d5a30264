//! The packets that a broker sends, cut from a stream of bytes.
//!
//! A PUBLISH is read here and not by rumqttc, whose reader needs the whole packet in memory.

use bytes::{Buf, Bytes, BytesMut};
use bytestring::ByteString;
use rumqttc::v5::mqttbytes::v5::{ConnAck, ConnAckProperties, FixedHeader, PacketType};

use super::failure::{Failure, Reason};
use super::{Received, Version};

/// The most that is held of anything but a payload.
const MAX_METADATA_BYTES: usize = 256 * 1024;

#[derive(Debug, PartialEq)]
pub enum Packet {
    ConnAck {
        session_present: bool,
        properties: Option<Box<ConnAckProperties>>,
    },
    /// `id` is that of a QoS 1 message.
    Publish {
        message: Received,
        id: Option<u16>,
    },
    Oversized {
        topic: String,
        id: Option<u16>,
    },
    PubAck {
        id: u16,
        reason: Reason,
    },
    SubAck {
        id: u16,
        reason: Reason,
    },
    PingResp,
}

pub struct Decoder {
    version: Version,
    pub bytes: BytesMut,
    pub max_payload: usize,
    /// An oversized message, and how many of its bytes are yet to pass.
    skipping: Option<(Packet, usize)>,
}

impl Decoder {
    pub fn new(version: Version) -> Self {
        Self {
            version,
            bytes: BytesMut::new(),
            max_payload: 0,
            skipping: None,
        }
    }

    /// The next packet, or `None` until more bytes come. A refused login and a DISCONNECT are failures.
    pub fn next(&mut self) -> Result<Option<Packet>, Failure> {
        if let Some((_, left)) = &mut self.skipping {
            let passed = self.bytes.len().min(*left);
            self.bytes.advance(passed);
            *left -= passed;
            return Ok(self
                .skipping
                .take_if(|(_, left)| *left == 0)
                .map(|(packet, _)| packet));
        }
        let Some(&first) = self.bytes.first() else {
            return Ok(None);
        };
        let Some((length, start)) = variable_integer(&self.bytes, 1)? else {
            return Ok(None);
        };
        let (header, end) = (FixedHeader::new(first, start - 1, length), start + length);
        let kind = header.packet_type().map_err(Failure::protocol)?;
        if kind == PacketType::Publish {
            return self.publish(first, start, end);
        }
        if length > MAX_METADATA_BYTES {
            return Err(Failure::protocol(format_args!(
                "a {kind:?} of {length} bytes"
            )));
        }
        if self.bytes.len() < end {
            return Ok(None);
        }
        let frame = self.bytes.split_to(end).freeze();
        let reason = |code: Option<&u8>| Reason(code.copied().unwrap_or(0));
        Ok(Some(match (kind, &frame[start..]) {
            (PacketType::PubAck, [high, low, rest @ ..]) => Packet::PubAck {
                id: u16::from_be_bytes([*high, *low]),
                reason: reason(rest.first()),
            },
            // Each SUBSCRIBE has one filter, whose answer ends the packet.
            (PacketType::SubAck, [high, low, .., code]) => Packet::SubAck {
                id: u16::from_be_bytes([*high, *low]),
                reason: Reason(*code),
            },
            (PacketType::PingResp, _) => Packet::PingResp,
            (PacketType::ConnAck, &[flags, code, ref properties @ ..]) => self.connack(
                flags,
                code,
                (!properties.is_empty()).then(|| (header, frame.clone())),
            )?,
            (PacketType::Disconnect, body) => {
                return Err(Failure::Disconnected(reason(body.first())));
            }
            _ => return Err(Failure::protocol(format_args!("an unexpected {kind:?}"))),
        }))
    }

    fn connack(
        &self,
        flags: u8,
        code: u8,
        modern: Option<(FixedHeader, Bytes)>,
    ) -> Result<Packet, Failure> {
        let reason = if code < 0x80 {
            Reason::from_v311_connack(code)
        } else {
            Reason(code)
        };
        // A broker that answers MQTT 5 in the form of 3.1.1 has not understood it, whatever its code.
        if reason == Reason::UNSUPPORTED_VERSION
            || (self.version == Version::V5 && modern.is_none() && code < 0x80)
        {
            return Err(Failure::Version);
        }
        if reason.is_refusal() {
            return Err(Failure::Refused(reason));
        }
        let connack = modern
            .map(|(header, frame)| ConnAck::read(header, frame))
            .transpose();
        let properties = connack
            .map_err(Failure::protocol)?
            .and_then(|connack| connack.properties)
            .map(Box::new);
        Ok(Packet::ConnAck {
            session_present: flags & 1 == 1,
            properties,
        })
    }

    fn publish(&mut self, first: u8, start: usize, end: usize) -> Result<Option<Packet>, Failure> {
        let qos = usize::from(first >> 1 & 3);
        if qos > 1 {
            return Err(Failure::protocol(
                "a message above the QoS that was subscribed",
            ));
        }
        let known = &self.bytes[..end.min(self.bytes.len())];
        let Some(head) = PublishLayout::read(known, start, qos, self.version)?
            .filter(|head| head.payload <= end)
        else {
            return if known.len() < end {
                Ok(None)
            } else {
                Err(Failure::protocol("a PUBLISH is cut short"))
            };
        };
        let id = head.id;
        if end - head.payload > self.max_payload || head.payload > MAX_METADATA_BYTES {
            let topic = String::from_utf8_lossy(&known[head.topic]).into_owned();
            self.skipping = Some((Packet::Oversized { topic, id }, end));
            return self.next();
        }
        if known.len() < end {
            return Ok(None);
        }
        let mut payload = self.bytes.split_to(end).freeze();
        // A lax broker's bad topic must not end the connection: it would send the message again.
        let topic = ByteString::try_from(payload.slice(head.topic.clone())).unwrap_or_else(|_| {
            String::from_utf8_lossy(&payload[head.topic])
                .into_owned()
                .into()
        });
        payload.advance(head.payload);
        Ok(Some(Packet::Publish {
            message: Received {
                topic,
                payload,
                retained: first & 1 == 1,
            },
            id,
        }))
    }
}

/// Where the parts of a PUBLISH lie.
struct PublishLayout {
    topic: std::ops::Range<usize>,
    id: Option<u16>,
    payload: usize,
}

impl PublishLayout {
    fn read(
        bytes: &[u8],
        start: usize,
        qos: usize,
        version: Version,
    ) -> Result<Option<Self>, Failure> {
        let number = |at: usize| {
            bytes
                .get(at..at + 2)
                .map(|pair| u16::from_be_bytes([pair[0], pair[1]]))
        };
        let Some(topic_length) = number(start) else {
            return Ok(None);
        };
        let topic = start + 2..start + 2 + usize::from(topic_length);
        let mut payload = topic.end + 2 * qos;
        if bytes.len() < payload {
            return Ok(None);
        }
        if version == Version::V5 {
            let Some((length, properties)) = variable_integer(bytes, payload)? else {
                return Ok(None);
            };
            payload = properties + length;
        }
        Ok(Some(Self {
            id: number(topic.end).filter(|_| qos == 1),
            topic,
            payload,
        }))
    }
}

/// The number that begins at `start`, and where it ends.
fn variable_integer(bytes: &[u8], start: usize) -> Result<Option<(usize, usize)>, Failure> {
    let mut value = 0;
    for index in 0..4 {
        let Some(byte) = bytes.get(start + index) else {
            return Ok(None);
        };
        value |= usize::from(byte & 0x7f) << (7 * index);
        if byte & 0x80 == 0 {
            return Ok(Some((value, start + index + 1)));
        }
    }
    Err(Failure::protocol("a length has more than four bytes"))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;
    use rumqttc::v5::mqttbytes::{QoS, v5};

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn messages_come_out_as_rumqttc_wrote_them_however_the_stream_is_cut(
            messages in prop::collection::vec(("[a-zü/]{1,20}", 0..3000usize, 0..3u16, any::<bool>()), 1..8),
            cut in 1..200usize,
        ) {
            let (mut stream, mut expected) = (BytesMut::new(), Vec::new());
            for (topic, size, pkid, retain) in messages {
                let (payload, id) = (Bytes::from(vec![b'x'; size]), Some(pkid).filter(|id| *id > 0));
                let qos = id.map_or(QoS::AtMostOnce, |_| QoS::AtLeastOnce);
                let properties = retain.then(|| v5::PublishProperties { content_type: Some(topic.clone()), ..Default::default() });
                v5::Publish { pkid, retain, ..v5::Publish::new(&topic, qos, payload.clone(), properties) }.write(&mut stream).unwrap();
                expected.push(match size {
                    ..=500 => Packet::Publish { message: Received { topic: topic.into(), payload, retained: retain }, id },
                    _ => Packet::Oversized { topic, id },
                });
            }
            let (mut decoder, mut packets) = (Decoder { max_payload: 500, ..Decoder::new(Version::V5) }, Vec::new());
            for piece in stream.chunks(cut) {
                decoder.bytes.extend_from_slice(piece);
                packets.extend(std::iter::from_fn(|| decoder.next().unwrap()));
                prop_assert!(decoder.bytes.len() < 600, "an oversized message is not held");
            }
            prop_assert_eq!(packets, expected);
        }

        #[test]
        fn each_packet_of_garbage_is_consumed_or_refused(first: u8, body in prop::collection::vec(0..40u8, 0..40), old: bool) {
            let mut decoder = Decoder { max_payload: 8, ..Decoder::new(if old { Version::V311 } else { Version::V5 }) };
            decoder.bytes.extend([first, body.len() as u8].iter().chain(&body));
            if let Ok(packet) = decoder.next() {
                prop_assert!(packet.is_some() && decoder.bytes.is_empty());
            }
        }
    }
}
