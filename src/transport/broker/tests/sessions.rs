//! Sessions, takeovers and last wills.

use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::*;

fn with_will(topic: &str, delay_s: u32, connect: v5::Connect) -> v5::Connect {
    let will = v5::LastWill {
        qos: QoS::AtLeastOnce,
        retain: false,
        topic: topic.into(),
        message: connect.client_id.as_bytes().clone(),
        will_delay_interval_sec: Some(delay_s),
        correlation_data: None,
        message_expiry_interval: None,
        content_type: None,
        user_properties: Vec::new(),
        is_utf8_payload: None,
        response_topic: None,
    };
    v5::Connect {
        last_will: Some(will),
        ..connect
    }
}

#[tokio::test]
async fn a_takeover_gets_what_was_unanswered_in_order_and_with_the_same_ids() {
    let rig = Rig::start(json!({}));
    let mut before = Client::log_in(rig.address, persistent("app")).await;
    before.subscribe("chat").await;
    let mut speaker = rig.client("speaker").await;
    speaker
        .send_message(Publish {
            qos: QoS::ExactlyOnce,
            ..message("chat", "first")
        })
        .await;
    speaker.send_message(message("chat", "second")).await;
    let first = before.receive().await.packet_id.unwrap();
    let second = before.receive().await;
    before.send(Packet::PublishReceived(ack(first))).await;
    let release = Some(Packet::PublishRelease(second_ack(first)));
    assert_eq!(before.read().await, release);

    let mut after = Client::log_in(rig.address, persistent("app")).await;
    before
        .assert_disconnected(DisconnectReasonCode::SessionTakenOver)
        .await;
    assert!(after.connack.session_present);
    assert_eq!(after.read().await, release);
    assert_eq!(
        after.receive().await,
        Publish {
            dup: true,
            ..second
        }
    );

    let mut clean = rig.client("app").await;
    assert!(!clean.connack.session_present);
    clean.assert_quiet().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_client_that_reconnects_at_once_loses_no_last_packet() {
    let rig = Rig::start(json!({}));
    let mut listener = rig.subscriber("listener", "chat").await;
    for _ in 0..300 {
        let mut client = Client::log_in(rig.address, with_will("chat", 0, hello("van"))).await;
        let last = Publish {
            qos: QoS::AtMostOnce,
            packet_id: None,
            ..message("chat", "last words")
        };
        client
            .send_all([
                Packet::Publish(last.into()),
                Packet::Disconnect(Default::default()),
            ])
            .await;
    }
    assert_eq!(listener.take(300).await, ["last words"; 300]);
    listener.assert_quiet().await;
}

#[tokio::test]
async fn a_session_lasts_as_long_as_both_sides_allow() {
    let rig = Rig::start(json!({"session_expiry": "100s"}));
    for (away_s, is_kept) in [(0, false), (50, true), (101, false)] {
        skip_time(away_s).await;
        let client = Client::log_in(rig.address, persistent("app")).await;
        assert_eq!(client.connack.session_present, is_kept);
        assert_eq!(client.connack.session_expiry_interval_secs, Some(100));
        client.vanish().await;
    }
}

#[tokio::test]
async fn a_will_comes_after_its_delay_unless_its_client_returns_or_says_goodbye() {
    let mut rig = Rig::start(json!({}));
    let mut listener = rig.subscriber("listener", "gps/#").await;
    let log_in =
        |delay_s, connect| Client::log_in(rig.address, with_will("gps/will", delay_s, connect));
    let mut polite = log_in(0, hello("polite")).await;
    polite
        .send(Packet::Disconnect(v5::Disconnect::default()))
        .await;
    polite.vanish().await;
    log_in(100, persistent("back")).await.vanish().await;
    let _back = Client::log_in(rig.address, persistent("back")).await;
    log_in(100, persistent("delayed")).await.vanish().await;
    log_in(100, hello("ended")).await.vanish().await;
    let mut silent = log_in(
        0,
        v5::Connect {
            keep_alive: 20,
            ..hello("silent")
        },
    )
    .await;
    assert_eq!(listener.take(1).await, ["ended"]);

    silent.assert_quiet().await;
    skip_time(31).await;
    silent
        .assert_disconnected(DisconnectReasonCode::KeepAliveTimeout)
        .await;
    assert_eq!(listener.take(1).await, ["silent"]);
    skip_time(70).await;
    assert_eq!(listener.take(1).await, ["delayed"]);
    listener.assert_quiet().await;
    assert_eq!(
        soon(rig.inbound.recv()).await.unwrap().messages[0].payload,
        "ended"
    );
}

#[tokio::test]
async fn each_version_is_answered_in_its_own_way() {
    let rig = Rig::start(json!({}));
    let accepted: &[u8] = &[0x20, 2, 0, 0];
    for (connect, answer) in [
        (&b"\0\x06MQIsdp\x03\0\0\0\0\x01a"[..], accepted),
        // MQTT 3.1 cannot say that the session is present.
        (b"\0\x06MQIsdp\x03\0\0\0\0\x01a", accepted),
        (b"\0\x04MQTT\x04\0\0\0\0\x01a", &[0x20, 2, 1, 0]),
        (b"\0\x04MQTT\x04\x02\0\0\0\0", accepted),
        // Mosquitto's bridge.
        (b"\0\x04MQTT\x84\x02\0\0\0\x01b", accepted),
        (b"\0\x04MQTT\x04\0\0\0\0\0", &[0x20, 2, 0, 2]),
        (b"\0\x04MQTT\x06\x02\0\0\0\0", &[0x20, 2, 0, 1]),
        (b"\0\x02hj\x04\x02\0\0\0\0", &[]),
    ] {
        let mut socket = tokio::net::TcpStream::connect(rig.address).await.unwrap();
        let packet = [&[0x10, connect.len() as u8], connect].concat();
        socket.write_all(&packet).await.unwrap();
        socket.shutdown().await.unwrap();
        let mut heard = Vec::new();
        soon(socket.read_to_end(&mut heard)).await.unwrap();
        assert_eq!(heard, answer, "{connect:?}");
    }
    let nameless = Client::log_in(rig.address, persistent("")).await;
    assert!(
        nameless
            .connack
            .assigned_client_id
            .is_some_and(|id| id.len() == 23)
    );
}
