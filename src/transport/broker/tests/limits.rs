//! The broker's bounds, and those that a client states.

use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::*;

fn one_at_a_time(client_id: &str) -> v5::Connect {
    hello(client_id).receive_max(1)
}

#[tokio::test]
async fn a_client_gets_no_more_than_its_receive_maximum_and_nothing_too_large() {
    let rig = Rig::start(json!({}));
    let connect = v5::Connect {
        max_packet_size: 64.try_into().ok(),
        ..one_at_a_time("small")
    };
    let mut client = Client::log_in(rig.address, connect).await;
    client.subscribe("a").await;
    let mut speaker = rig.client("speaker").await;
    // The rest of such a packet is 8 bytes.
    let [fits, too_large] = [56, 57].map(|bytes| "x".repeat(bytes));
    for payload in ["first", &too_large, &fits] {
        speaker.publish(message("a", payload)).await;
    }
    let first = client.receive().await;
    client.assert_quiet().await;
    client
        .send(Packet::PublishAck(ack(first.packet_id.unwrap())))
        .await;
    assert_eq!(client.take(1).await, [fits]);
    assert_eq!(rig.metrics.dropped.get(), 1);
}

#[tokio::test]
async fn a_client_that_exceeds_the_brokers_limits_is_told_which() {
    let rig = Rig::start(json!({}));
    let mut hasty = rig.client("hasty").await;
    let most = hasty.connack.receive_max.get();
    let unreleased = |number| Publish {
        qos: QoS::ExactlyOnce,
        packet_id: Some(id(number)),
        ..message("a", "")
    };
    hasty
        .send_all((1..=most + 1).map(|number| Packet::Publish(unreleased(number).into())))
        .await;
    for number in 1..=most {
        assert_eq!(
            hasty.read().await,
            Some(Packet::PublishReceived(ack(id(number))))
        );
    }
    hasty
        .assert_disconnected(DisconnectReasonCode::ReceiveMaximumExceeded)
        .await;

    let mut large = rig.client("large").await;
    assert_eq!(large.connack.max_packet_size, Some((16 << 20) + 10));
    large
        .socket
        .write_all(&[0x30, 0x80, 0x80, 0x80, 0x10])
        .await
        .unwrap();
    large
        .assert_disconnected(DisconnectReasonCode::PacketTooLarge)
        .await;

    let mut careless = rig.client("careless").await;
    for filter in ["a/#/b", "a+", "$share/group", &"a/".repeat(200)] {
        let answer = careless
            .subscribe_with(filter, Default::default(), None)
            .await;
        assert_eq!(answer, v5::SubscribeAckReason::TopicFilterInvalid);
    }
    assert_eq!(rig.metrics.refused.get(), 6);
}

#[tokio::test]
async fn what_a_full_queue_loses_is_counted() {
    for limit in [
        json!({"max_queued_messages": 3}),
        json!({"max_queued_bytes": 700}),
    ] {
        let rig = Rig::start(limit);
        let mut away = Client::log_in(rig.address, persistent("away")).await;
        away.subscribe("a").await;
        away.vanish().await;
        let mut speaker = rig.client("speaker").await;
        for number in 0..10 {
            speaker.publish(message("a", &number.to_string())).await;
        }
        let mut back = Client::log_in(rig.address, persistent("away")).await;
        assert_eq!(back.take(3).await, ["0", "1", "2"]);
        back.assert_quiet().await;
        assert_eq!(rig.metrics.dropped.get(), 7);
    }
}

#[tokio::test]
async fn every_fence_and_its_latest_change_arrive_however_short_the_queue() {
    let rig = Rig::start(json!({"max_queued_messages": 4}));
    let numbered = |stem: &'static str| (100..200).map(move |poi| format!("{stem} {poi}"));
    for (poi, payload) in numbered("poi").zip(numbered("old")) {
        rig.publish_fence(&poi, &payload).await;
    }
    let mut client = Client::log_in(rig.address, persistent("app")).await;
    client.subscribe("geo/fences/+").await;
    assert!(client.take(100).await.into_iter().eq(numbered("old")));
    client.vanish().await;

    for (poi, payload) in numbered("poi").zip(numbered("new")) {
        rig.publish_fence(&poi, &payload).await;
    }
    for _ in 0..10 {
        rig.publish_fence("poi 199", "").await;
        rig.publish_fence("poi 199", "new 199").await;
    }
    let mut client = Client::log_in(rig.address, persistent("app")).await;
    let mut heard = client.take(101).await;
    assert_eq!(heard.remove(2), "");
    assert!(heard.into_iter().eq(numbered("new")));
    client.assert_quiet().await;
    assert_eq!(rig.metrics.dropped.get(), 0);
}

#[tokio::test]
async fn subscribing_again_and_again_does_not_pile_up_the_fences() {
    let rig = Rig::start(json!({}));
    for poi in ["a", "b", "c"] {
        rig.publish_fence(poi, poi).await;
    }
    let mut client = Client::log_in(rig.address, one_at_a_time("app")).await;
    client.subscribe("geo/#").await;
    let first = client.receive().await;
    for _ in 0..10 {
        client.subscribe("geo/#").await;
    }
    client
        .send(Packet::PublishAck(ack(first.packet_id.unwrap())))
        .await;
    assert_eq!(client.take(5).await, ["b", "c", "a", "b", "c"]);
    client.assert_quiet().await;
}

#[tokio::test]
async fn there_are_only_so_many_sessions_and_only_so_long_to_log_in() {
    let rig = Rig::start(json!({"max_clients": 1}));
    let mut idle = tokio::net::TcpStream::connect(rig.address).await.unwrap();
    idle.write_all(&[0x10, 100]).await.unwrap();
    for (client_id, answer) in [
        ("first", v5::ConnectAckReason::Success),
        ("first", v5::ConnectAckReason::Success),
        ("second", v5::ConnectAckReason::QuotaExceeded),
    ] {
        let client = Client::log_in(rig.address, persistent(client_id)).await;
        assert_eq!(client.connack.reason_code, answer);
    }
    skip_time(11).await;
    assert_eq!(soon(idle.read(&mut [0])).await.unwrap(), 0);
    assert_eq!(rig.metrics.refused.get(), 2);
}
