//! The packets that a broker sends, cut from a stream of bytes.
//!
//! A PUBLISH is parsed here, because rumqttc's parser needs the whole packet in
//! memory, however large it is.

use std::ops::Range;

use bytes::{Buf, Bytes, BytesMut};
use bytestring::ByteString;
use rumqttc::v5::mqttbytes::v5::{ConnAck, ConnAckProperties, FixedHeader, PacketType};

use super::Version;
use super::failure::{Failure, Reason};
use super::framing::{PublishLayout, length_prefixed};
use super::inbound::Received;

/// The most that is buffered of a packet, apart from its payload.
const MAX_METADATA_BYTES: usize = 256 * 1024;

#[derive(Debug, PartialEq)]
pub enum Packet {
    ConnAck {
        session_present: bool,
        properties: Option<Box<ConnAckProperties>>,
    },
    /// A QoS 0 message has no `id`.
    Publish {
        message: Received,
        id: Option<PublishId>,
    },
    /// A PUBLISH that was skipped for its size.
    Oversized {
        topic: String,
        id: Option<PublishId>,
    },
    PubRel {
        id: u16,
    },
    PubAck {
        id: u16,
        reason: Reason,
    },
    SubAck {
        id: u16,
        reason: Reason,
    },
    UnsubAck {
        id: u16,
    },
    PingResp,
}

/// What to acknowledge a message by. Some brokers deliver at QoS 2, although the
/// subscription is at QoS 1.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum PublishId {
    AtLeastOnce(u16),
    ExactlyOnce(u16),
}

pub struct Decoder {
    version: Version,
    /// What has been read from the socket and not yet decoded.
    pub bytes: BytesMut,
    pub max_payload: usize,
    skipping: Option<Skipping>,
}

/// An oversized message, whose bytes are discarded as they come.
struct Skipping {
    /// Reported once all of it has passed.
    packet: Packet,
    bytes_left: usize,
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

    /// The next packet, or `None` until more bytes come. A refused login and a
    /// DISCONNECT are failures.
    pub fn next(&mut self) -> Result<Option<Packet>, Failure> {
        if let Some(skipping) = self.skipping.take() {
            return Ok(self.skip(skipping));
        }

        // The fixed header is a byte of type and flags, and the body's length.
        let Some(&first) = self.bytes.first() else {
            return Ok(None);
        };
        let Some(body) = length_prefixed(&self.bytes, 1)? else {
            return Ok(None);
        };
        let header = FixedHeader::new(first, body.start - 1, body.len());
        let kind = header.packet_type().map_err(Failure::protocol)?;
        if kind == PacketType::Publish {
            return self.publish(first, body);
        }

        if body.len() > MAX_METADATA_BYTES {
            let cause = format!("a {kind:?} of {} bytes", body.len());
            return Err(Failure::Protocol(cause));
        }
        if self.bytes.len() < body.end {
            return Ok(None);
        }
        let frame = self.bytes.split_to(body.end).freeze();
        let packet = match (kind, &frame[body]) {
            (PacketType::PubAck, [high, low, rest @ ..]) => Packet::PubAck {
                id: u16::from_be_bytes([*high, *low]),
                reason: optional_reason(rest),
            },
            // Each SUBSCRIBE has one filter, whose answer ends the packet.
            (PacketType::SubAck, [high, low, .., code]) => Packet::SubAck {
                id: u16::from_be_bytes([*high, *low]),
                reason: Reason(*code),
            },
            (PacketType::PubRel, [high, low, ..]) => Packet::PubRel {
                id: u16::from_be_bytes([*high, *low]),
            },
            (PacketType::UnsubAck, [high, low, ..]) => Packet::UnsubAck {
                id: u16::from_be_bytes([*high, *low]),
            },
            (PacketType::PingResp, _) => Packet::PingResp,
            (PacketType::ConnAck, [flags, code, properties @ ..]) => {
                let has_properties = !properties.is_empty();
                self.check_accepted(*code, has_properties)?;
                let properties = if has_properties {
                    connack_properties(header, frame.clone())?
                } else {
                    None
                };
                Packet::ConnAck {
                    session_present: flags & 1 == 1,
                    properties,
                }
            }
            (PacketType::Disconnect, body) => {
                return Err(Failure::Disconnected(optional_reason(body)));
            }
            _ => return Err(Failure::Protocol(format!("an unexpected {kind:?}"))),
        };
        Ok(Some(packet))
    }

    fn skip(&mut self, mut skipping: Skipping) -> Option<Packet> {
        let passed = self.bytes.len().min(skipping.bytes_left);
        self.bytes.advance(passed);
        skipping.bytes_left -= passed;
        if skipping.bytes_left == 0 {
            return Some(skipping.packet);
        }
        self.skipping = Some(skipping);
        None
    }

    /// Fails unless a CONNACK with this code accepts the connection.
    fn check_accepted(&self, code: u8, has_properties: bool) -> Result<(), Failure> {
        // The refusals of MQTT 5 begin at 0x80, and those of 3.1.1 are below.
        let may_be_v311 = code < 0x80;
        let reason = if may_be_v311 {
            Reason::from_v311_connack(code)
        } else {
            Reason(code)
        };
        // A broker that answers MQTT 5 in the form of 3.1.1 has not understood
        // it, whatever its code.
        let misunderstood = self.version == Version::V5 && may_be_v311 && !has_properties;
        if misunderstood || reason == Reason::UNSUPPORTED_VERSION {
            return Err(Failure::Version);
        }
        if reason.is_refusal() {
            return Err(Failure::Refused(reason));
        }
        Ok(())
    }

    fn publish(&mut self, first: u8, body: Range<usize>) -> Result<Option<Packet>, Failure> {
        let retained = first & 1 == 1;
        let arrived = &self.bytes[..body.end.min(self.bytes.len())];
        let is_whole = arrived.len() == body.end;
        let layout = match PublishLayout::read(arrived, body.start, self.version == Version::V5)? {
            Some(layout) if layout.payload_start <= body.end => layout,
            _ if is_whole => return Err(Failure::protocol("a PUBLISH is cut short")),
            _ => return Ok(None),
        };
        let id = layout.id.map(match layout.qos {
            1 => PublishId::AtLeastOnce,
            _ => PublishId::ExactlyOnce,
        });

        let payload_bytes = body.end - layout.payload_start;
        if payload_bytes > self.max_payload || layout.payload_start > MAX_METADATA_BYTES {
            let topic = String::from_utf8_lossy(&arrived[layout.topic]).into_owned();
            return Ok(self.skip(Skipping {
                packet: Packet::Oversized { topic, id },
                bytes_left: body.end,
            }));
        }
        if !is_whole {
            return Ok(None);
        }

        let mut frame = self.bytes.split_to(body.end).freeze();
        // A topic that is not UTF-8 must not end the connection, because the
        // broker would only send the message again.
        let topic = match ByteString::try_from(frame.slice(layout.topic.clone())) {
            Ok(topic) => topic,
            Err(_) => String::from_utf8_lossy(&frame[layout.topic])
                .as_ref()
                .into(),
        };
        frame.advance(layout.payload_start);
        let message = Received {
            topic,
            payload: frame,
            retained,
        };
        Ok(Some(Packet::Publish { message, id }))
    }
}

/// The reason code at the start of `bytes`. One that is left out means success.
fn optional_reason(bytes: &[u8]) -> Reason {
    bytes.first().map_or(Reason::SUCCESS, |code| Reason(*code))
}

fn connack_properties(
    header: FixedHeader,
    frame: Bytes,
) -> Result<Option<Box<ConnAckProperties>>, Failure> {
    let connack = ConnAck::read(header, frame).map_err(Failure::protocol)?;
    Ok(connack.properties.map(Box::new))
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
            let mut stream = BytesMut::new();
            let mut expected = Vec::new();
            for (topic, size, pkid, retain) in messages {
                let payload = Bytes::from(vec![b'x'; size]);
                let id = Some(pkid).filter(|id| *id > 0).map(PublishId::AtLeastOnce);
                let qos = id.map_or(QoS::AtMostOnce, |_| QoS::AtLeastOnce);
                let properties = retain.then(|| v5::PublishProperties {
                    content_type: Some(topic.clone()),
                    ..Default::default()
                });
                let publish = v5::Publish::new(&topic, qos, payload.clone(), properties);
                v5::Publish { pkid, retain, ..publish }.write(&mut stream).unwrap();

                if size <= 500 {
                    let message = Received { topic: topic.into(), payload, retained: retain };
                    expected.push(Packet::Publish { message, id });
                } else {
                    expected.push(Packet::Oversized { topic, id });
                }
            }

            let mut decoder = Decoder { max_payload: 500, ..Decoder::new(Version::V5) };
            let mut packets = Vec::new();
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
