//! An MQTT 5 client that does nothing by itself.

use std::net::SocketAddr;
use std::num::NonZeroU16;

use bytes::BytesMut;
pub use rmqtt_codec::types::{Publish, QoS};
pub use rmqtt_codec::v5::{self, DisconnectReasonCode, Packet};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_util::codec::{Decoder, Encoder};

use super::soon;

pub fn id(number: u16) -> NonZeroU16 {
    number.try_into().unwrap()
}

pub fn hello(client_id: &str) -> v5::Connect {
    v5::Connect {
        clean_start: true,
        client_id: client_id.into(),
        ..v5::Connect::default()
    }
}

pub fn persistent(client_id: &str) -> v5::Connect {
    v5::Connect {
        clean_start: false,
        session_expiry_interval_secs: 3600,
        ..hello(client_id)
    }
}

/// At QoS 1, with the packet id 1.
pub fn message(topic: &str, payload: &str) -> Publish {
    Publish {
        dup: false,
        retain: false,
        qos: QoS::AtLeastOnce,
        topic: topic.into(),
        packet_id: Some(id(1)),
        payload: payload.to_owned().into(),
        properties: None,
    }
}

pub fn ack(packet_id: NonZeroU16) -> v5::PublishAck {
    v5::PublishAck {
        packet_id,
        ..Default::default()
    }
}

pub fn second_ack(packet_id: NonZeroU16) -> v5::PublishAck2 {
    v5::PublishAck2 {
        packet_id,
        ..Default::default()
    }
}

pub struct Client {
    pub socket: TcpStream,
    input: BytesMut,
    codec: v5::Codec,
    pub connack: v5::ConnectAck,
}

impl Client {
    pub async fn log_in(address: SocketAddr, connect: v5::Connect) -> Self {
        let mut client = Self {
            socket: TcpStream::connect(address).await.unwrap(),
            input: BytesMut::new(),
            codec: v5::Codec::default(),
            connack: v5::ConnectAck::default(),
        };
        client.socket.set_nodelay(true).unwrap();
        client.send(Packet::Connect(Box::new(connect))).await;
        let Some(Packet::ConnectAck(connack)) = client.read().await else {
            panic!("no CONNACK");
        };
        client.connack = *connack;
        client
    }

    /// In one write.
    pub async fn send_all(&mut self, packets: impl IntoIterator<Item = Packet>) {
        let mut bytes = BytesMut::new();
        for packet in packets {
            self.codec.encode(packet, &mut bytes).unwrap();
        }
        self.socket.write_all(&bytes).await.unwrap();
    }

    pub async fn send(&mut self, packet: impl Into<Packet>) {
        self.send_all([packet.into()]).await;
    }

    pub async fn send_message(&mut self, publish: Publish) {
        self.send(Packet::Publish(Box::new(publish))).await;
    }

    /// `None` once the broker has hung up.
    pub async fn read(&mut self) -> Option<Packet> {
        loop {
            if let Some((packet, _)) = self.codec.decode(&mut self.input).unwrap() {
                return Some(packet);
            }
            soon(self.socket.read_buf(&mut self.input))
                .await
                .ok()
                .filter(|count| *count > 0)?;
        }
    }

    /// Returns the broker's answer to a message at QoS 1.
    pub async fn publish(&mut self, publish: Publish) -> v5::PublishAckReason {
        self.send_message(publish).await;
        match self.read().await {
            Some(Packet::PublishAck(ack)) => ack.reason_code,
            other => panic!("{other:?} in place of PUBACK"),
        }
    }

    pub async fn subscribe(&mut self, filter: &str) {
        let options = v5::SubscriptionOptions {
            qos: QoS::ExactlyOnce,
            ..Default::default()
        };
        let granted = self.subscribe_with(filter, options, None).await;
        assert_eq!(granted, v5::SubscribeAckReason::GrantedQos2);
    }

    pub async fn subscribe_with(
        &mut self,
        filter: &str,
        options: v5::SubscriptionOptions,
        subscription_id: Option<u32>,
    ) -> v5::SubscribeAckReason {
        self.send(Packet::Subscribe(v5::Subscribe {
            packet_id: id(1),
            id: subscription_id.map(|id| id.try_into().unwrap()),
            user_properties: Vec::new(),
            topic_filters: vec![(filter.into(), options)],
        }))
        .await;
        match self.read().await {
            Some(Packet::SubscribeAck(ack)) => ack.status[0],
            other => panic!("{other:?} in place of SUBACK"),
        }
    }

    /// The next packet, which must be a message. It is not acknowledged.
    pub async fn receive(&mut self) -> Publish {
        match self.read().await {
            Some(Packet::Publish(publish)) => *publish,
            other => panic!("{other:?} in place of PUBLISH"),
        }
    }

    /// The payloads of the next messages, acknowledged.
    pub async fn take(&mut self, count: usize) -> Vec<String> {
        let mut payloads = Vec::new();
        for _ in 0..count {
            let publish = self.receive().await;
            if let Some(id) = publish.packet_id {
                self.send(Packet::PublishAck(ack(id))).await;
            }
            payloads.push(String::from_utf8(publish.payload.into()).unwrap());
        }
        payloads
    }

    /// Nothing is on its way. The first ping gives the connection a turn, and the
    /// second is answered after all that this turn sent.
    pub async fn assert_quiet(&mut self) {
        for _ in 0..2 {
            self.send(Packet::PingRequest).await;
            assert_eq!(self.read().await, Some(Packet::PingResponse));
        }
    }

    pub async fn assert_disconnected(&mut self, code: DisconnectReasonCode) {
        assert_eq!(
            self.read().await,
            Some(Packet::Disconnect(v5::Disconnect::new(code)))
        );
        assert_eq!(self.read().await, None);
    }

    /// Returns once the broker has noticed.
    pub async fn vanish(mut self) {
        self.socket.shutdown().await.unwrap();
        while self.read().await.is_some() {}
    }
}
