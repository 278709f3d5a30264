//! Finding the parts of a packet in bytes that may not all have come.

use std::ops::Range;

#[derive(Debug, thiserror::Error)]
#[error("a length has more than four bytes")]
pub struct LongLength;

/// Where the parts of a PUBLISH lie, counted from the start of the packet.
pub struct PublishLayout {
    pub topic: Range<usize>,
    pub qos: u8,
    /// Present from QoS 1.
    pub id: Option<u16>,
    pub payload_start: usize,
}

impl PublishLayout {
    /// Reads the variable header at `start`: the topic, the packet id, and the
    /// length of the properties in MQTT 5. `None` if `packet` ends too early.
    pub fn read(packet: &[u8], start: usize, is_v5: bool) -> Result<Option<Self>, LongLength> {
        let Some(topic_length) = u16_at(packet, start) else {
            return Ok(None);
        };
        let topic = start + 2..start + 2 + usize::from(topic_length);
        let qos = (packet[0] >> 1) & 3;

        let mut end = topic.end;
        let mut id = None;
        if qos > 0 {
            id = u16_at(packet, end);
            end += 2;
        }
        if packet.len() < end {
            return Ok(None);
        }

        if is_v5 {
            let Some(properties) = length_prefixed(packet, end)? else {
                return Ok(None);
            };
            end = properties.end;
        }
        Ok(Some(Self {
            topic,
            qos,
            id,
            payload_start: end,
        }))
    }
}

fn u16_at(bytes: &[u8], start: usize) -> Option<u16> {
    let pair = bytes.get(start..)?.first_chunk()?;
    Some(u16::from_be_bytes(*pair))
}

/// Reads a length at `start`, and returns the range of that many bytes after
/// it, which need not have arrived. `None` if the length itself has not.
///
/// The length is MQTT's variable byte integer: 7 bits a byte, lowest first,
/// with the top bit set on all but the last.
pub fn length_prefixed(bytes: &[u8], start: usize) -> Result<Option<Range<usize>>, LongLength> {
    let mut length = 0;
    for index in 0..4 {
        let Some(byte) = bytes.get(start + index) else {
            return Ok(None);
        };
        length |= usize::from(byte & 0x7f) << (7 * index);
        if byte & 0x80 == 0 {
            let content = start + index + 1;
            return Ok(Some(content..content + length));
        }
    }
    Err(LongLength)
}
