//! The packets that a client sends, in either version.

use std::time::Duration;

use bytes::{Bytes, BytesMut};
use rumqttc::mqttbytes::{QoS as QoS311, v4};
use rumqttc::v5::mqttbytes::{QoS, v5};

use super::Version;
use super::decode::PublishId;
use super::failure::Failure;
use crate::formats::output::Message;
use crate::transport::secret::Secret;

/// How many QoS 1 messages the broker may send before it must wait for an
/// acknowledgement. Acknowledgements wait for the store, so a small window
/// would limit the rate of fixes.
const RECEIVE_MAXIMUM: u16 = 20_000;

/// The parts of CONNECT that are the same on every connection to a broker.
#[derive(Clone)]
pub struct ConnectOptions {
    pub login: Option<Login>,
    pub keep_alive: Duration,
    pub session_expiry: Duration,
}

#[derive(Clone)]
pub struct Login {
    pub username: String,
    pub password: Secret,
}

/// The parts of CONNECT in which the subscriber and the publisher differ.
pub struct ClientOptions {
    pub client_id: String,
    /// Whether the broker keeps subscriptions and messages while this client is
    /// away.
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

    pub fn connect(
        &mut self,
        options: &ConnectOptions,
        client: &ClientOptions,
    ) -> Result<(), Failure> {
        let keep_alive = options.keep_alive.as_secs().try_into().unwrap_or(u16::MAX);
        let expiry_s = if client.persistent {
            options.session_expiry.as_secs()
        } else {
            0
        };
        let client_id = client.client_id.clone();
        let will = client.will.as_ref();
        let login = options.login.as_ref();

        match self.version {
            Version::V311 => {
                let connect = v4::Connect {
                    keep_alive,
                    clean_session: expiry_s == 0,
                    last_will: will.map(v311_will),
                    login: login
                        .map(|login| v4::Login::new(&login.username, login.password.expose())),
                    ..v4::Connect::new(client_id)
                };
                written(connect.write(&mut self.bytes))
            }
            Version::V5 => {
                // Maximum Packet Size is left out, because the broker would
                // drop larger messages and nobody would count them.
                let properties = v5::ConnectProperties {
                    session_expiry_interval: Some(expiry_s.try_into().unwrap_or(u32::MAX)),
                    receive_maximum: Some(RECEIVE_MAXIMUM),
                    ..v5::ConnectProperties::new()
                };
                let connect = v5::Connect {
                    keep_alive,
                    client_id,
                    clean_start: expiry_s == 0,
                    properties: Some(properties),
                };
                let will = will.map(v5_will);
                let login =
                    login.map(|login| v5::Login::new(&login.username, login.password.expose()));
                written(connect.write(&will, &login, &mut self.bytes))
            }
        }
    }

    pub fn subscribe(&mut self, pkid: u16, filter: &str, qos: u8) -> Result<(), Failure> {
        match self.version {
            Version::V311 => {
                let qos = match qos {
                    0 => QoS311::AtMostOnce,
                    _ => QoS311::AtLeastOnce,
                };
                let mut subscribe = v4::Subscribe::new(filter, qos);
                subscribe.pkid = pkid;
                written(subscribe.write(&mut self.bytes))
            }
            Version::V5 => {
                let qos = match qos {
                    0 => QoS::AtMostOnce,
                    _ => QoS::AtLeastOnce,
                };
                let subscribe = v5::Subscribe {
                    pkid,
                    filters: vec![v5::Filter::new(filter, qos)],
                    properties: None,
                };
                written(subscribe.write(&mut self.bytes))
            }
        }
    }

    pub fn unsubscribe(&mut self, pkid: u16, filter: &str) -> Result<(), Failure> {
        match self.version {
            Version::V311 => {
                let unsubscribe = v4::Unsubscribe {
                    pkid,
                    ..v4::Unsubscribe::new(filter)
                };
                written(unsubscribe.write(&mut self.bytes))
            }
            Version::V5 => {
                let unsubscribe = v5::Unsubscribe {
                    pkid,
                    ..v5::Unsubscribe::new(filter, None)
                };
                written(unsubscribe.write(&mut self.bytes))
            }
        }
    }

    pub fn publish(&mut self, pkid: u16, message: &Message, retain: bool) -> Result<(), Failure> {
        let topic = message.topic.clone();
        let payload = Bytes::copy_from_slice(message.payload.as_bytes());
        match self.version {
            Version::V311 => {
                let publish = v4::Publish {
                    dup: false,
                    qos: QoS311::AtLeastOnce,
                    retain,
                    topic,
                    pkid,
                    payload,
                };
                written(publish.write(&mut self.bytes))
            }
            Version::V5 => {
                let publish = v5::Publish {
                    dup: false,
                    qos: QoS::AtLeastOnce,
                    retain,
                    topic: topic.into(),
                    pkid,
                    payload,
                    properties: None,
                };
                written(publish.write(&mut self.bytes))
            }
        }
    }

    // Without a reason or properties, these are the same in both
    // versions.

    pub fn acknowledge(&mut self, id: PublishId) -> Result<(), Failure> {
        written(match id {
            PublishId::AtLeastOnce(id) => v4::PubAck::new(id).write(&mut self.bytes),
            PublishId::ExactlyOnce(id) => v4::PubRec::new(id).write(&mut self.bytes),
        })
    }

    /// Answers a PUBREL.
    pub fn complete(&mut self, id: u16) -> Result<(), Failure> {
        written(v4::PubComp::new(id).write(&mut self.bytes))
    }

    pub fn ping(&mut self) -> Result<(), Failure> {
        written(v4::PingReq.write(&mut self.bytes))
    }

    pub fn disconnect(&mut self) -> Result<(), Failure> {
        written(v4::Disconnect.write(&mut self.bytes))
    }
}

fn v311_will(will: &Message) -> v4::LastWill {
    v4::LastWill::new(
        &will.topic,
        &*will.payload,
        QoS311::AtLeastOnce,
        will.retain,
    )
}

fn v5_will(will: &Message) -> v5::LastWill {
    let qos = QoS::AtLeastOnce;
    v5::LastWill::new(&will.topic, &*will.payload, qos, will.retain, None)
}

/// The size of the MQTT 5 packet that publishes `message`. That of 3.1.1 is a
/// byte smaller.
pub fn packet_bytes(message: &Message) -> usize {
    // The topic and its length, the packet id, the empty properties, and the
    // payload.
    let body = 2 + message.topic.len() + 2 + 1 + message.payload.len();
    // The fixed header is one byte, and the body's length at 7 bits a byte.
    let header = 1 + (body.ilog2() as usize / 7 + 1);
    header + body
}

fn written(outcome: Result<usize, impl std::error::Error>) -> Result<(), Failure> {
    match outcome {
        Ok(_) => Ok(()),
        Err(error) => Err(Failure::protocol(error)),
    }
}
