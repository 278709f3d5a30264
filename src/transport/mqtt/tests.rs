//! The two connections against a broker that each test scripts, packet by
//! packet.

use std::time::Duration;

use bytes::BytesMut;
use rumqttc::v5::mqttbytes::v5::{self, Packet, PubAckReason, SubscribeReasonCode};
use rumqttc::v5::mqttbytes::{Error, QoS};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{mpsc, watch};
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

use super::*;
use crate::formats::output::{Message, Topics};
use crate::model::Span;

const ACCEPT: &[u8] = &[0x20, 3, 0, 0, 0];

pub async fn soon<T>(future: impl Future<Output = T>) -> T {
    tokio::time::timeout(Duration::from_secs(30), future)
        .await
        .expect("waited 30 s")
}

/// The broker's end of a connection.
struct Peer(TcpStream, BytesMut);

impl Peer {
    async fn accept(listener: &TcpListener, connack: &[u8]) -> Self {
        let mut peer = Self(soon(listener.accept()).await.unwrap().0, BytesMut::new());
        assert!(matches!(peer.read().await, Some(Packet::Connect(..))));
        peer.0.write_all(connack).await.unwrap();
        peer
    }

    /// `None` at DISCONNECT or the end of the stream. It passes over the
    /// subscription to the status, which comes by the clock.
    async fn read(&mut self) -> Option<Packet> {
        loop {
            match Packet::read(&mut self.1, None) {
                Err(Error::InsufficientBytes(_)) => soon(self.0.read_buf(&mut self.1))
                    .await
                    .ok()
                    .filter(|n| *n > 0)?,
                Ok(Packet::Subscribe(subscribe)) if subscribe.filters[0].path == "geo/status" => 0,
                packet => return packet.ok(),
            };
        }
    }

    async fn write(&mut self, packet: Packet) {
        let mut bytes = BytesMut::new();
        packet.write(&mut bytes, None).unwrap();
        self.0.write_all(&bytes).await.unwrap();
    }

    async fn answer_subscription(&mut self, code: SubscribeReasonCode) {
        let Some(Packet::Subscribe(v5::Subscribe { pkid, .. })) = self.read().await else {
            panic!("no SUBSCRIBE")
        };
        self.write(Packet::SubAck(v5::SubAck {
            pkid,
            return_codes: vec![code],
            properties: None,
        }))
        .await;
    }

    async fn send_fix(&mut self, pkid: u16, size: usize) {
        let publish = v5::Publish::new("gps/van", QoS::AtLeastOnce, vec![b'x'; size], None);
        self.write(Packet::Publish(v5::Publish { pkid, ..publish }))
            .await;
    }

    /// Reads a publish, which must have this payload, and answers it if given a
    /// reason.
    async fn expect(&mut self, payload: &str, reason: Option<PubAckReason>) {
        let Some(Packet::Publish(publish)) = self.read().await else {
            panic!("no PUBLISH of {payload}")
        };
        assert_eq!(publish.payload, payload);
        if let Some(reason) = reason {
            self.write(Packet::PubAck(v5::PubAck {
                pkid: publish.pkid,
                reason,
                properties: None,
            }))
            .await;
        }
    }
}

async fn listen(keep_alive_s: i64) -> (TcpListener, Endpoint) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("mqtt://{}", listener.local_addr().unwrap())
        .parse()
        .unwrap();
    let settings = MqttSettings {
        keep_alive: Span::from_secs(keep_alive_s),
        ..MqttSettings::default()
    };
    (listener, Endpoint::at(&url, &settings).unwrap())
}

fn start_subscriber(
    endpoint: Endpoint,
    filter: &str,
    batches: usize,
) -> (
    mpsc::Receiver<Inbound>,
    watch::Receiver<Hearing>,
    CancellationToken,
) {
    let subscription = Subscription {
        client_id: "in".into(),
        filters: vec![filter.into()],
        stale: Vec::new(),
        max_bytes: 1000,
        task: SessionTask::Receive,
    };
    let ((sender, inbound), (granted, subscribed)) =
        (mpsc::channel(batches), watch::channel(Hearing::Away));
    let stop = CancellationToken::new();
    tokio::spawn(subscribe(
        endpoint,
        subscription,
        SessionCheck {
            is_expected: false,
            sessions_lost: crate::telemetry::Metrics::default().sessions_lost,
        },
        sender,
        granted,
        stop.clone(),
    ));
    (inbound, subscribed, stop)
}

/// Queues the payloads for `topic`, numbered from 1.
fn start_publisher(
    endpoint: Endpoint,
    status: Option<Topics>,
    (topic, retain): (&str, bool),
    payloads: impl IntoIterator<Item = impl ToString>,
) -> (
    mpsc::Sender<Vec<Outbound>>,
    watch::Receiver<Delivery>,
    JoinHandle<()>,
) {
    let ((outbound, receiver), (progress, delivery)) =
        (mpsc::channel(1), watch::channel(Delivery::default()));
    let message = |payload: String| {
        Message {
            topic: topic.into(),
            payload,
            retain,
        }
        .into()
    };
    let batch = (1..).zip(payloads).map(|(number, payload)| Outbound {
        number,
        message: message(payload.to_string()),
    });
    outbound.try_send(batch.collect()).unwrap();
    let publication = Publication {
        status,
        ..Publication::plain(format!("out-{topic}"))
    };
    (
        outbound,
        delivery,
        tokio::spawn(publish(endpoint, publication, receiver, progress)),
    )
}

#[tokio::test]
async fn fixes_are_acknowledged_in_order_and_only_once_stored() {
    let (listener, endpoint) = listen(600).await;
    let (mut inbound, mut subscribed, stop) = start_subscriber(endpoint, "gps/#", 8);
    let mut peer = Peer::accept(&listener, ACCEPT).await;
    peer.answer_subscription(SubscribeReasonCode::NotAuthorized)
        .await;
    peer.send_fix(7, 1000).await;
    let first = soon(inbound.recv()).await.unwrap();
    assert_eq!(
        (&*first.messages[0].topic, first.messages[0].payload.len()),
        ("gps/van", 1000)
    );
    assert_eq!(*subscribed.borrow(), Hearing::Away);
    peer.answer_subscription(SubscribeReasonCode::Success(QoS::AtLeastOnce))
        .await;
    soon(subscribed.wait_for(|hearing| *hearing == Hearing::Listening))
        .await
        .unwrap();

    peer.send_fix(8, 2 << 20).await;
    let second = soon(inbound.recv()).await.unwrap();
    assert_eq!(
        (second.messages.len(), second.oversized),
        (0, vec!["gps/van".to_owned()])
    );
    second.receipt.unwrap().send(()).unwrap();
    peer.send_fix(9, 1).await;
    let never_stored = soon(inbound.recv()).await.unwrap();
    stop.cancel();
    first.receipt.unwrap().send(()).unwrap();
    drop(never_stored);
    for pkid in [7, 8] {
        assert_eq!(
            peer.read().await,
            Some(Packet::PubAck(v5::PubAck::new(pkid, None)))
        );
    }
    assert_eq!(peer.read().await, None);
}

#[tokio::test]
async fn a_dropped_receipt_reconnects_without_acknowledging() {
    let (listener, endpoint) = listen(600).await;
    let (mut inbound, _subscribed, _stop) = start_subscriber(endpoint, "gps/#", 8);
    for _ in 0..2 {
        let mut peer = Peer::accept(&listener, ACCEPT).await;
        peer.answer_subscription(SubscribeReasonCode::Success(QoS::AtLeastOnce))
            .await;
        peer.send_fix(1, 1).await;
        drop(soon(inbound.recv()).await);
        assert_eq!(peer.read().await, None);
    }
}

#[tokio::test]
async fn back_pressure_is_no_stall_but_silence_is() {
    let (listener, endpoint) = listen(1).await;
    let (mut inbound, _subscribed, _stop) = start_subscriber(endpoint, "gps/#", 1);
    let mut peer = Peer::accept(&listener, ACCEPT).await;
    peer.answer_subscription(SubscribeReasonCode::Success(QoS::AtLeastOnce))
        .await;
    peer.send_fix(1, 1).await;
    for _ in 0..4 {
        assert_eq!(peer.read().await, Some(Packet::PingReq(v5::PingReq)));
    }
    let _being_stored = inbound.recv().await;
    Peer::accept(&listener, ACCEPT).await;
}

#[tokio::test]
async fn a_broker_that_refuses_or_hangs_up_on_version_5_is_asked_in_3_1_1() {
    for (answer, expected) in [(&[0x20, 2, 0, 1][..], &[5, 4][..]), (&[], &[5, 4, 5, 4])] {
        let (listener, endpoint) = listen(600).await;
        let probe = tokio::spawn(async move { endpoint.probe("old").await });
        for level in expected {
            let (mut socket, mut connect) = (soon(listener.accept()).await.unwrap().0, Vec::new());
            socket.read_buf(&mut connect).await.unwrap();
            assert_eq!(connect[8], *level);
            socket
                .write_all(if *level == 5 {
                    answer
                } else {
                    &[0x20, 2, 0, 0]
                })
                .await
                .unwrap();
        }
        soon(probe).await.unwrap().unwrap();
    }
}

#[tokio::test]
async fn a_broker_is_asked_in_3_1_1_if_it_stays_silent_on_version_5_but_not_if_it_was_only_slow() {
    let accept_old: &[u8] = &[0x20, 2, 0, 0];
    let silent = [(5, &[][..]), (4, accept_old), (5, &[]), (4, accept_old)];
    let slow = [(5, &[][..]), (4, accept_old), (5, ACCEPT)];
    for script in [&silent[..], &slow] {
        let (listener, endpoint) = listen(1).await;
        let probe = tokio::spawn(async move { endpoint.probe("old").await });
        let mut sockets = Vec::new();
        for (level, answer) in script {
            let (mut socket, _) = soon(listener.accept()).await.unwrap();
            let mut connect = Vec::new();
            socket.read_buf(&mut connect).await.unwrap();
            assert_eq!(connect[8], *level);
            socket.write_all(answer).await.unwrap();
            sockets.push(socket);
        }
        soon(probe).await.unwrap().unwrap();
    }
}

#[tokio::test]
async fn a_broker_that_has_spoken_version_5_is_not_asked_in_3_1_1_for_hanging_up() {
    let (listener, endpoint) = listen(600).await;
    let clone = endpoint.clone();
    let (outcome, _) = tokio::join!(clone.probe("first"), Peer::accept(&listener, ACCEPT));
    outcome.unwrap();
    let hang_up = async { drop(Peer::accept(&listener, &[]).await) };
    let (outcome, ()) = tokio::join!(endpoint.probe("second"), hang_up);
    assert!(matches!(outcome, Err(failure::Failure::Closed)));
}

#[tokio::test]
async fn a_fix_that_is_delivered_at_qos_2_is_received_once_stored_and_then_completed() {
    let (listener, endpoint) = listen(600).await;
    let (mut inbound, _subscribed, _stop) = start_subscriber(endpoint, "gps/#", 8);
    let mut peer = Peer::accept(&listener, ACCEPT).await;
    peer.answer_subscription(SubscribeReasonCode::Success(QoS::AtLeastOnce))
        .await;
    let publish = v5::Publish::new("gps/van", QoS::ExactlyOnce, "fix", None);
    peer.write(Packet::Publish(v5::Publish { pkid: 9, ..publish }))
        .await;
    let batch = soon(inbound.recv()).await.unwrap();
    assert_eq!(batch.messages[0].payload, "fix");
    batch.receipt.unwrap().send(()).unwrap();
    assert_eq!(
        peer.read().await,
        Some(Packet::PubRec(v5::PubRec::new(9, None)))
    );
    peer.write(Packet::PubRel(v5::PubRel::new(9, None))).await;
    assert_eq!(
        peer.read().await,
        Some(Packet::PubComp(v5::PubComp::new(9, None)))
    );
}

#[tokio::test]
async fn a_failed_login_names_its_cause() {
    for (answer, cause) in [
        (&[0x20, 3, 0, 0x86, 0][..], "mqtt.password"),
        (b"HTTP/1.1 400", "not valid MQTT"),
    ] {
        let (listener, endpoint) = listen(600).await;
        let (outcome, _peer) = tokio::join!(endpoint.probe("x"), Peer::accept(&listener, answer));
        assert!(outcome.unwrap_err().to_string().contains(cause));
    }
}

#[tokio::test]
async fn messages_outlive_a_lost_connection_and_a_refusal_and_a_stop_says_offline() {
    let (listener, endpoint) = listen(600).await;
    let status = Some(Topics::new("geo"));
    let (outbound, delivery, task) =
        start_publisher(endpoint, status, ("geo/events", false), ["a", "b", "c"]);
    let accepted = Some(PubAckReason::Success);

    let window_of_two = [0x20, 6, 0, 0, 3, 0x21, 0, 2];
    let mut peer = Peer::accept(&listener, &window_of_two).await;
    for (payload, reason) in [
        ("online", accepted),
        ("a", accepted),
        ("b", None),
        ("c", None),
    ] {
        peer.expect(payload, reason).await;
    }
    drop(peer);

    let mut peer = Peer::accept(&listener, &window_of_two).await;
    let refused = Some(PubAckReason::QuotaExceeded);
    for (payload, reason) in [
        ("online", accepted),
        ("b", refused),
        ("c", accepted),
        ("b", accepted),
        ("c", accepted),
    ] {
        peer.expect(payload, reason).await;
    }
    drop(outbound);
    peer.expect("offline", accepted).await;
    assert_eq!(peer.read().await, None);
    soon(task).await.unwrap();
    assert_eq!(
        *delivery.borrow(),
        Delivery {
            connected: false,
            connections: 2,
            acknowledged: 3,
            refused: 1
        }
    );
}

#[tokio::test]
async fn a_stop_does_not_wait_for_ever_on_a_silent_broker() {
    let (listener, endpoint) = listen(600).await;
    let (outbound, delivery, task) = start_publisher(endpoint, None, ("geo/events", false), ["a"]);
    let mut peer = Peer::accept(&listener, ACCEPT).await;
    peer.expect("a", None).await;
    drop(outbound);
    soon(task).await.unwrap();
    assert_eq!(delivery.borrow().acknowledged, 0);
}
