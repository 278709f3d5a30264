//! MQTT 5 allows a Message Expiry Interval of zero, and the codec refuses it.

use crate::transport::mqtt::framing::{PublishLayout, length_prefixed};

// The identifiers of the properties that a client's PUBLISH can have.
const PAYLOAD_FORMAT: u8 = 0x01;
const EXPIRY: u8 = 0x02;
const CONTENT_TYPE: u8 = 0x03;
const RESPONSE_TOPIC: u8 = 0x08;
const CORRELATION_DATA: u8 = 0x09;
const TOPIC_ALIAS: u8 = 0x23;
const USER_PROPERTY: u8 = 0x26;

/// Makes an interval of zero one second. Anything malformed is left for the
/// codec to refuse.
pub fn raise_to_a_second(publish: &mut [u8], layout: &PublishLayout) {
    if let Some(start) = find_expiry(publish, layout)
        && let Some([0, 0, 0, last @ 0]) = publish.get_mut(start..start + 4)
    {
        *last = 1;
    }
}

fn find_expiry(publish: &[u8], layout: &PublishLayout) -> Option<usize> {
    let after_id = layout.topic.end + layout.id.map_or(0, |_| 2);
    let properties = length_prefixed(publish, after_id).ok()??;
    let after_text = |start: usize| {
        let length = publish.get(start..)?.first_chunk()?;
        Some(start + 2 + usize::from(u16::from_be_bytes(*length)))
    };
    let mut next = properties.start;
    while next < properties.end {
        let value = next + 1;
        next = match *publish.get(next)? {
            EXPIRY => return Some(value).filter(|value| value + 4 <= properties.end),
            PAYLOAD_FORMAT => value + 1,
            TOPIC_ALIAS => value + 2,
            CONTENT_TYPE | RESPONSE_TOPIC | CORRELATION_DATA => after_text(value)?,
            USER_PROPERTY => after_text(after_text(value)?)?,
            _ => return None,
        };
    }
    None
}

#[cfg(test)]
mod tests {
    use rmqtt_codec::v5::Packet;

    use super::super::{Version, decode};

    #[test]
    fn a_message_that_expires_at_once_is_taken_and_its_payload_is_untouched() {
        let bytes = b"\x32\x17\0\x01t\0\x07\x0c\x26\0\x01k\0\x01\x02\x02\0\0\0\0\x02\0\0\0\0";
        let decoded = decode(Version::V5, &mut bytes[..].into(), 100);
        let Ok(Some(Packet::Publish(publish))) = decoded else {
            panic!("{decoded:?}");
        };
        assert_eq!(publish.payload, b"\x02\0\0\0\0"[..]);
        let expiry = publish.properties.unwrap().message_expiry_interval;
        assert_eq!(expiry.map(u32::from), Some(1));
    }
}
