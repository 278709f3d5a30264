//! Handing fixes to the daemon.

use super::*;

fn fix(number: u16, qos: QoS) -> Packet {
    Packet::Publish(Box::new(Publish {
        packet_id: Some(id(number)),
        qos,
        ..message("gps/van", "fix")
    }))
}

#[tokio::test]
async fn fixes_go_in_batches_and_are_acknowledged_in_order_once_stored() {
    let mut rig = Rig::start(json!({}));
    let mut client = rig.client("van").await;
    client
        .send_all((1..=3).map(|number| fix(number, QoS::AtLeastOnce)))
        .await;
    let first = soon(rig.inbound.recv()).await.unwrap();
    assert_eq!(first.messages.len(), 3);

    client
        .send_message(Publish {
            packet_id: Some(id(4)),
            ..message("chat", "no fix")
        })
        .await;
    client
        .send_message(Publish {
            packet_id: Some(id(5)),
            ..message("gps/van", "far too large")
        })
        .await;
    let second = soon(rig.inbound.recv()).await.unwrap();
    assert_eq!(
        (second.messages.len(), second.oversized),
        (0, vec!["gps/van".to_owned()])
    );
    second.receipt.unwrap().send(()).unwrap();
    client.assert_quiet().await;

    first.receipt.unwrap().send(()).unwrap();
    for number in 1..=5 {
        assert_eq!(
            client.read().await,
            Some(Packet::PublishAck(ack(id(number))))
        );
    }
}

#[tokio::test]
async fn a_fix_that_is_never_stored_ends_its_connection_unanswered() {
    let mut rig = Rig::start(json!({}));
    let mut client = rig.client("van").await;
    client.send(fix(1, QoS::AtLeastOnce)).await;
    drop(soon(rig.inbound.recv()).await);
    client
        .assert_disconnected(DisconnectReasonCode::UnspecifiedError)
        .await;
}

#[tokio::test]
async fn a_qos_2_fix_that_comes_again_is_taken_once_and_answered_only_once_stored() {
    let mut rig = Rig::start(json!({}));
    let mut before = Client::log_in(rig.address, persistent("van")).await;
    before.send(fix(7, QoS::ExactlyOnce)).await;
    let first = soon(rig.inbound.recv()).await.unwrap();
    assert_eq!(first.messages.len(), 1);

    let mut client = Client::log_in(rig.address, persistent("van")).await;
    client.send(fix(7, QoS::ExactlyOnce)).await;
    let again = soon(rig.inbound.recv()).await.unwrap();
    assert!(again.messages.is_empty());
    client.assert_quiet().await;
    again.receipt.unwrap().send(()).unwrap();
    assert_eq!(
        client.read().await,
        Some(Packet::PublishReceived(ack(id(7))))
    );
    client.send(Packet::PublishRelease(second_ack(id(7)))).await;
    assert_eq!(
        client.read().await,
        Some(Packet::PublishComplete(second_ack(id(7))))
    );
}

#[tokio::test]
async fn fixes_wait_for_a_busy_daemon_even_if_their_client_has_left() {
    let mut rig = Rig::start(json!({}));
    for number in 0..20 {
        let mut client = rig.client(&format!("van {number}")).await;
        let fix = Publish {
            qos: QoS::AtMostOnce,
            packet_id: None,
            ..message("gps/van", "fix")
        };
        client.send_message(fix).await;
    }
    for _ in 0..20 {
        let batch = soon(rig.inbound.recv()).await.unwrap();
        assert_eq!((batch.messages.len(), batch.receipt.is_none()), (1, true));
    }
}
