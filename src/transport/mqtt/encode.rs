//! The packets that a client sends, in either version.

use bytes::{Bytes, BytesMut};
use rumqttc::mqttbytes::{QoS as QoS311, v4};
use rumqttc::v5::mqttbytes::{QoS, v5};

use super::failure::Failure;
use super::{Endpoint, Version};
use crate::formats::output::Message;

/// How many QoS 1 messages the broker may send before it must wait for an acknowledgement. These
/// wait for the store, so a small window would set the pace.
const RECEIVE_MAXIMUM: u16 = 20_000;

/// What one connection says of itself in CONNECT.
pub struct ClientOptions {
    pub client_id: String,
    /// Whether the broker keeps subscriptions and messages while this client is away.
    pub persistent: bool,
    pub will: Option<Message>,
}

/// Packets on their way to the socket.
pub struct Encoder {
    version: Version,
    pub bytes: BytesMut,
}

impl Encoder {
    pub fn new(version: Version) -> Self {
        Self {
            version,
            bytes: BytesMut::new(),
        }
    }

    pub fn connect(&mut self, endpoint: &Endpoint, client: &ClientOptions) -> Result<(), Failure> {
        let keep_alive = endpoint.keep_alive.as_secs().try_into().unwrap_or(u16::MAX);
        let expiry = if client.persistent {
            endpoint.session_expiry.as_secs()
        } else {
            0
        };
        let (client_id, will, login) = (
            client.client_id.clone(),
            client.will.as_ref(),
            endpoint.login.as_ref(),
        );
        if self.version == Version::V311 {
            return written(
                v4::Connect {
                    keep_alive,
                    clean_session: expiry == 0,
                    last_will: will.map(|will| {
                        v4::LastWill::new(
                            &will.topic,
                            &*will.payload,
                            QoS311::AtLeastOnce,
                            will.retain,
                        )
                    }),
                    login: login.map(|(name, password)| v4::Login::new(name, password.expose())),
                    ..v4::Connect::new(client_id)
                }
                .write(&mut self.bytes),
            );
        }
        // No Maximum Packet Size: the broker would drop larger messages, and nobody would count them.
        let properties = Some(v5::ConnectProperties {
            session_expiry_interval: Some(expiry.try_into().unwrap_or(u32::MAX)),
            receive_maximum: Some(RECEIVE_MAXIMUM),
            ..v5::ConnectProperties::new()
        });
        let will = will.map(|will| {
            v5::LastWill::new(
                &will.topic,
                &*will.payload,
                QoS::AtLeastOnce,
                will.retain,
                None,
            )
        });
        let login = login.map(|(name, password)| v5::Login::new(name, password.expose()));
        let connect = v5::Connect {
            keep_alive,
            client_id,
            clean_start: expiry == 0,
            properties,
        };
        written(connect.write(&will, &login, &mut self.bytes))
    }

    pub fn subscribe(&mut self, pkid: u16, filter: &str, qos: u8) -> Result<(), Failure> {
        if self.version == Version::V311 {
            let qos = if qos == 0 {
                QoS311::AtMostOnce
            } else {
                QoS311::AtLeastOnce
            };
            return written(
                v4::Subscribe {
                    pkid,
                    ..v4::Subscribe::new(filter, qos)
                }
                .write(&mut self.bytes),
            );
        }
        let filter = v5::Filter::new(
            filter,
            if qos == 0 {
                QoS::AtMostOnce
            } else {
                QoS::AtLeastOnce
            },
        );
        written(
            v5::Subscribe {
                pkid,
                filters: vec![filter],
                properties: None,
            }
            .write(&mut self.bytes),
        )
    }

    pub fn publish(&mut self, pkid: u16, message: &Message) -> Result<(), Failure> {
        let (topic, retain) = (message.topic.clone(), message.retain);
        let payload = Bytes::copy_from_slice(message.payload.as_bytes());
        if self.version == Version::V311 {
            let publish = v4::Publish {
                dup: false,
                qos: QoS311::AtLeastOnce,
                retain,
                topic,
                pkid,
                payload,
            };
            return written(publish.write(&mut self.bytes));
        }
        let (topic, qos) = (topic.into(), QoS::AtLeastOnce);
        written(
            v5::Publish {
                dup: false,
                qos,
                retain,
                topic,
                pkid,
                payload,
                properties: None,
            }
            .write(&mut self.bytes),
        )
    }

    // Without a reason or properties, these three are the same in both versions.

    pub fn acknowledge(&mut self, pkid: u16) -> Result<(), Failure> {
        written(v4::PubAck::new(pkid).write(&mut self.bytes))
    }

    pub fn ping(&mut self) -> Result<(), Failure> {
        written(v4::PingReq.write(&mut self.bytes))
    }

    pub fn disconnect(&mut self) -> Result<(), Failure> {
        written(v4::Disconnect.write(&mut self.bytes))
    }
}

/// The size of the MQTT 5 packet that publishes `message`, a byte more than that of 3.1.1.
pub fn packet_bytes(message: &Message) -> usize {
    let body = 2 + message.topic.len() + 2 + 1 + message.payload.len();
    1 + (body.ilog2() as usize / 7 + 1) + body
}

fn written(outcome: Result<usize, impl std::error::Error>) -> Result<(), Failure> {
    outcome.map(drop).map_err(Failure::protocol)
}
