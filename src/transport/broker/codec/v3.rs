//! MQTT 3.1 and 3.1.1, as the part of MQTT 5 that they are.

use std::num::NonZeroU16;

use rmqtt_codec::error::DecodeError;
use rmqtt_codec::types::QoS;
use rmqtt_codec::{v3, v5};

use super::Version;

/// Fails on a packet that only a broker sends.
pub fn to_v5(packet: v3::Packet, version: Version) -> Result<v5::Packet, DecodeError> {
    let ack = |packet_id: NonZeroU16| v5::PublishAck {
        packet_id,
        ..Default::default()
    };
    let second_ack = |packet_id: NonZeroU16| v5::PublishAck2 {
        packet_id,
        ..Default::default()
    };
    Ok(match packet {
        v3::Packet::Connect(connect) => v5::Packet::Connect(Box::new(connect_to_v5(*connect))),
        v3::Packet::Publish(publish) => v5::Packet::Publish(publish),
        v3::Packet::PublishAck { packet_id } => v5::Packet::PublishAck(ack(packet_id)),
        v3::Packet::PublishReceived { packet_id } => v5::Packet::PublishReceived(ack(packet_id)),
        v3::Packet::PublishRelease { packet_id } => {
            v5::Packet::PublishRelease(second_ack(packet_id))
        }
        v3::Packet::PublishComplete { packet_id } => {
            v5::Packet::PublishComplete(second_ack(packet_id))
        }
        v3::Packet::Subscribe {
            packet_id,
            topic_filters,
        } => {
            let is_bridge = version == Version::Bridge;
            let options = |filter: &str, qos| v5::SubscriptionOptions {
                qos,
                no_local: is_bridge && !filter.starts_with("$share/"),
                retain_as_published: is_bridge,
                ..Default::default()
            };
            let filters = topic_filters.into_iter();
            v5::Packet::Subscribe(v5::Subscribe {
                packet_id,
                id: None,
                user_properties: Vec::new(),
                topic_filters: filters
                    .map(|(filter, qos)| (filter.clone(), options(&filter, qos)))
                    .collect(),
            })
        }
        v3::Packet::Unsubscribe {
            packet_id,
            topic_filters,
        } => v5::Packet::Unsubscribe(v5::Unsubscribe {
            packet_id,
            user_properties: Vec::new(),
            topic_filters,
        }),
        v3::Packet::PingRequest => v5::Packet::PingRequest,
        v3::Packet::Disconnect => v5::Packet::Disconnect(v5::Disconnect::default()),
        v3::Packet::ConnectAck(_)
        | v3::Packet::SubscribeAck { .. }
        | v3::Packet::UnsubscribeAck { .. }
        | v3::Packet::PingResponse => return Err(DecodeError::UnsupportedPacketType),
    })
}

fn connect_to_v5(connect: v3::Connect) -> v5::Connect {
    let will = connect.last_will.map(|will| v5::LastWill {
        qos: will.qos,
        retain: will.retain,
        topic: will.topic,
        message: will.message,
        will_delay_interval_sec: None,
        correlation_data: None,
        message_expiry_interval: None,
        content_type: None,
        user_properties: Vec::new(),
        is_utf8_payload: None,
        response_topic: None,
    });
    v5::Connect {
        clean_start: connect.clean_session,
        session_expiry_interval_secs: if connect.clean_session { 0 } else { u32::MAX },
        keep_alive: connect.keep_alive,
        last_will: will,
        client_id: connect.client_id,
        username: connect.username,
        password: connect.password,
        ..v5::Connect::default()
    }
}

/// `None` for a packet that an older broker never sends, such as DISCONNECT.
pub fn from_v5(packet: v5::Packet, version: Version) -> Option<v3::Packet> {
    Some(match packet {
        v5::Packet::ConnectAck(ack) => v3::Packet::ConnectAck(v3::ConnectAck {
            return_code: connect_code(ack.reason_code)?,
            // In 3.1 that byte is reserved.
            session_present: ack.session_present && version != Version::V31,
        }),
        v5::Packet::Publish(publish) => v3::Packet::Publish(publish),
        v5::Packet::PublishAck(v5::PublishAck { packet_id, .. }) => {
            v3::Packet::PublishAck { packet_id }
        }
        v5::Packet::PublishReceived(v5::PublishAck { packet_id, .. }) => {
            v3::Packet::PublishReceived { packet_id }
        }
        v5::Packet::PublishRelease(v5::PublishAck2 { packet_id, .. }) => {
            v3::Packet::PublishRelease { packet_id }
        }
        v5::Packet::PublishComplete(v5::PublishAck2 { packet_id, .. }) => {
            v3::Packet::PublishComplete { packet_id }
        }
        v5::Packet::SubscribeAck(ack) => v3::Packet::SubscribeAck {
            packet_id: ack.packet_id,
            status: ack.status.into_iter().map(subscribe_code).collect(),
        },
        v5::Packet::UnsubscribeAck(v5::UnsubscribeAck { packet_id, .. }) => {
            v3::Packet::UnsubscribeAck { packet_id }
        }
        v5::Packet::PingResponse => v3::Packet::PingResponse,
        _ => return None,
    })
}

fn connect_code(reason: v5::ConnectAckReason) -> Option<v3::ConnectAckReason> {
    use v3::ConnectAckReason as Old;
    use v5::ConnectAckReason as New;
    Some(match reason {
        New::Success => Old::ConnectionAccepted,
        New::UnsupportedProtocolVersion => Old::UnacceptableProtocolVersion,
        New::ClientIdentifierNotValid => Old::IdentifierRejected,
        New::BadUserNameOrPassword => Old::BadUserNameOrPassword,
        New::NotAuthorized => Old::NotAuthorized,
        New::QuotaExceeded | New::ServerUnavailable => Old::ServiceUnavailable,
        _ => return None,
    })
}

fn subscribe_code(reason: v5::SubscribeAckReason) -> v3::SubscribeReturnCode {
    match QoS::try_from(u8::from(reason)) {
        Ok(qos) => v3::SubscribeReturnCode::Success(qos),
        Err(_) => v3::SubscribeReturnCode::Failure,
    }
}
