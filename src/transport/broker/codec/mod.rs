//! Packets in any version of MQTT. The rest of the broker sees only MQTT 5's.

mod v3;
mod zero_expiry;

use bytes::BytesMut;
use rmqtt_codec::error::DecodeError;
use rmqtt_codec::v5::{self, Packet};
use tokio_util::codec::{Decoder, Encoder};

use crate::transport::mqtt::framing::{LongLength, PublishLayout, length_prefixed};

/// The most that a packet may have beside a payload. Lists and properties take
/// many times their size once they are decoded.
const MAX_METADATA_BYTES: usize = 1 << 20;
/// The most that is read of someone who has not logged in. It has room for the
/// largest last will.
const MAX_CONNECT_BYTES: usize = 128 << 10;

// The first bytes of packets.
const CONNECT: u8 = 0x10;
const PUBLISH: std::ops::RangeInclusive<u8> = 0x30..=0x3f;
/// PUBREL, SUBSCRIBE and UNSUBSCRIBE, as MQTT 3.1 sends them again.
const REPEATS: [u8; 3] = [0x6a, 0x8a, 0xaa];
const DUP_FLAG: u8 = 0x08;
const CLEAN_START_FLAG: u8 = 0x02;
/// In the protocol's level.
const BRIDGE_FLAG: u8 = 0x80;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Version {
    V31,
    V311,
    /// Mosquitto's bridge, which says so in order not to get its own messages back.
    Bridge,
    V5,
}

#[derive(Debug, thiserror::Error)]
pub enum BadPacket {
    #[error("it does not speak MQTT: check its port, and whether that expects TLS or WebSocket")]
    NotMqtt,
    #[error("it speaks another version of MQTT than 3.1, 3.1.1 or 5")]
    UnknownVersion,
    #[error("it asks to keep a session without a client id: give it one")]
    NoClientId,
    #[error("it sent a packet of {0} bytes: send less at once, or raise limits.message_bytes")]
    TooLarge(usize),
    #[error("it sent a malformed packet ({0})")]
    Malformed(DecodeError),
}

impl From<LongLength> for BadPacket {
    fn from(_: LongLength) -> Self {
        Self::Malformed(DecodeError::InvalidLength)
    }
}

impl From<DecodeError> for BadPacket {
    fn from(error: DecodeError) -> Self {
        match error {
            DecodeError::InvalidClientId => Self::NoClientId,
            error => Self::Malformed(error),
        }
    }
}

/// A CONNECT or its fault, with the version in which to answer.
pub type FirstPacket = (Version, Result<Box<v5::Connect>, BadPacket>);

/// Reads the first packet of a connection. `None` until all of it has come.
pub fn decode_connect(input: &mut BytesMut) -> Option<FirstPacket> {
    let (version, end, flags_at) = match find_connect(input) {
        Ok(found) => found?,
        Err(error) => return Some((Version::V311, Err(error))),
    };
    let mut frame = input.split_to(end);
    frame[flags_at - 1] &= !BRIDGE_FLAG;
    let mut decoded = decode(version, &mut frame.clone(), MAX_CONNECT_BYTES);
    // MQTT 5 allows that, and the codec does not. The session is new either way.
    if version == Version::V5 && matches!(decoded, Err(BadPacket::NoClientId)) {
        frame[flags_at] |= CLEAN_START_FLAG;
        decoded = decode(version, &mut frame, MAX_CONNECT_BYTES);
    }
    let connect = match decoded {
        Ok(Some(Packet::Connect(connect))) => Ok(connect),
        Ok(_) => Err(BadPacket::NotMqtt),
        Err(error) => Err(error),
    };
    Some((version, connect))
}

/// The version of a whole CONNECT, its end, and the place of its flags.
fn find_connect(input: &[u8]) -> Result<Option<(Version, usize, usize)>, BadPacket> {
    if input.first().is_some_and(|first| *first != CONNECT) {
        return Err(BadPacket::NotMqtt);
    }
    let Some(body) = length_prefixed(input, 1)? else {
        return Ok(None);
    };
    if body.end > MAX_CONNECT_BYTES {
        return Err(BadPacket::TooLarge(body.end));
    }
    let (version, rest) = match input.get(body.clone()) {
        None => return Ok(None),
        Some([0, 4, b'M', b'Q', b'T', b'T', 5, rest @ ..]) => (Version::V5, rest),
        Some([0, 4, b'M', b'Q', b'T', b'T', 3 | 4, rest @ ..]) => (Version::V311, rest),
        Some([0, 6, b'M', b'Q', b'I', b's', b'd', b'p', 3 | 4, rest @ ..]) => (Version::V31, rest),
        Some(
            [0, 4, b'M', b'Q', b'T', b'T', 0x84, rest @ ..]
            | [0, 6, b'M', b'Q', b'I', b's', b'd', b'p', 0x83, rest @ ..],
        ) => (Version::Bridge, rest),
        Some([0, 4 | 6, b'M', b'Q', ..]) => return Err(BadPacket::UnknownVersion),
        Some(_) => return Err(BadPacket::NotMqtt),
    };
    Ok(Some((version, body.end, body.end - rest.len())))
}

/// Takes the next packet from `input`. `None` until all of it has come.
pub fn decode(
    version: Version,
    input: &mut BytesMut,
    max_bytes: usize,
) -> Result<Option<Packet>, BadPacket> {
    // The codec only gets whole packets, since it would reserve all the memory
    // that a header asks for.
    let Some(body) = length_prefixed(input, 1)? else {
        return Ok(None);
    };
    let is_publish = PUBLISH.contains(&input[0]);
    if body.end > max_bytes || (!is_publish && body.end > MAX_METADATA_BYTES) {
        return Err(BadPacket::TooLarge(body.end));
    }
    if input.len() < body.end {
        return Ok(None);
    }
    if version == Version::V31 && REPEATS.contains(&input[0]) {
        input[0] &= !DUP_FLAG;
    }
    if version != Version::V5 {
        let decoded = rmqtt_codec::v3::Codec::default().decode(input)?;
        return Ok(decoded
            .map(|(packet, _)| v3::to_v5(packet, version))
            .transpose()?);
    }
    if is_publish {
        match PublishLayout::read(&input[..body.end], body.start, true)? {
            Some(layout) if layout.payload_start <= MAX_METADATA_BYTES => {
                zero_expiry::raise_to_a_second(&mut input[..body.end], &layout);
            }
            _ if body.end > MAX_METADATA_BYTES => return Err(BadPacket::TooLarge(body.end)),
            _ => {}
        }
    }
    let decoded = v5::Codec::default().decode(input)?;
    Ok(decoded.map(|(packet, _)| packet))
}

/// Appends a packet, and says whether the version can express it.
pub fn encode(version: Version, packet: Packet, output: &mut BytesMut) -> bool {
    let start = output.len();
    let is_written = match version {
        Version::V5 => v5::Codec::default().encode(packet, output).is_ok(),
        Version::V31 | Version::V311 | Version::Bridge => {
            v3::from_v5(packet, version).is_some_and(|packet| {
                rmqtt_codec::v3::Codec::default()
                    .encode(packet, output)
                    .is_ok()
            })
        }
    };
    if !is_written {
        output.truncate(start);
    }
    is_written
}
