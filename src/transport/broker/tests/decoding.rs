//! No bytes from the network can cause a panic, or make the decoder stall.

use bytes::BytesMut;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;
use tokio::io::AsyncWriteExt;

use super::*;
use crate::transport::broker::codec::{self, Version};

const VERSIONS: [Version; 3] = [Version::V31, Version::V311, Version::V5];

/// A client's packets of every kind, as MQTT 5 and as 3.1.1.
fn samples() -> Vec<Vec<u8>> {
    let properties = v5::PublishProperties {
        topic_alias: Some(id(1)),
        message_expiry_interval: 9.try_into().ok(),
        user_properties: vec![("k".into(), "v".into())],
        correlation_data: Some("c".into()),
        ..Default::default()
    };
    let filters = ["a/#", "$share/g/+"].map(|filter| (filter.into(), Default::default()));
    let packets = [
        Packet::Connect(Box::new(persistent("app").receive_max(5))),
        Packet::Publish(Box::new(Publish {
            properties: Some(properties),
            retain: true,
            ..message("a/b", "hi")
        })),
        Packet::Publish(Box::new(Publish {
            qos: QoS::ExactlyOnce,
            ..message("a", "")
        })),
        Packet::PublishAck(ack(id(1))),
        Packet::PublishReceived(ack(id(1))),
        Packet::PublishRelease(second_ack(id(1))),
        Packet::PublishComplete(second_ack(id(1))),
        Packet::Subscribe(v5::Subscribe {
            packet_id: id(2),
            id: 7.try_into().ok(),
            user_properties: Vec::new(),
            topic_filters: filters.into(),
        }),
        Packet::Unsubscribe(v5::Unsubscribe {
            packet_id: id(3),
            user_properties: Vec::new(),
            topic_filters: vec!["$share/g/+".into()],
        }),
        Packet::PingRequest,
        Packet::Disconnect(v5::Disconnect {
            session_expiry_interval_secs: Some(5),
            ..Default::default()
        }),
    ];
    let encode = |packet| {
        let mut bytes = BytesMut::new();
        assert!(codec::encode(Version::V5, packet, &mut bytes));
        bytes.to_vec()
    };
    let older: [&[u8]; 4] = [
        b"\x10\x19\0\x04MQTT\x04\xc6\0\x09\0\x01a\0\x01w\0\x01m\0\x01u\0\x01p",
        b"\x10\x0f\0\x06MQIsdp\x03\x02\0\x09\0\x01a",
        b"\x10\x1a\0\x04MQTT\x05\x06\0\x09\0\0\x01a\x05\x18\0\0\0\x01\0\x01w\0\x01m",
        b"\x82\x06\0\x01\0\x01#\x01",
    ];
    packets
        .into_iter()
        .map(encode)
        .chain(older.map(<[u8]>::to_vec))
        .collect()
}

/// A sample with a few bytes changed or its end cut off, and its length made true.
fn damaged() -> impl Strategy<Value = Vec<u8>> {
    let changes = prop::collection::vec((any::<Index>(), prop_oneof![0..48u8, any::<u8>()]), 0..4);
    (select(samples()), changes, any::<Option<Index>>()).prop_map(|(mut bytes, changes, cut)| {
        for (place, byte) in changes {
            *place.get_mut(&mut bytes) = byte;
        }
        bytes.truncate(cut.map_or(usize::MAX, |cut| 2 + cut.index(bytes.len())));
        bytes[1] = bytes.len() as u8 - 2;
        bytes
    })
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 30_000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_whole_packet_is_taken_or_refused(bytes in damaged()) {
        prop_assert!(codec::decode_connect(&mut bytes[..].into()).is_some());
        for version in VERSIONS {
            let mut input = BytesMut::from(&bytes[..]);
            if let Ok(packet) = codec::decode(version, &mut input, 1000) {
                prop_assert!(packet.is_some() && input.is_empty());
            }
        }
    }

    #[test]
    fn arbitrary_bytes_reserve_no_memory_beyond_what_has_come(bytes in prop::collection::vec(any::<u8>(), 0..60)) {
        codec::decode_connect(&mut bytes[..].into());
        for version in VERSIONS {
            let mut input = BytesMut::from(&bytes[..]);
            while let Ok(Some(_)) = codec::decode(version, &mut input, 1 << 28) {}
            prop_assert!(input.capacity() < 1000);
        }
    }
}

#[tokio::test]
async fn damaged_packets_from_one_client_leave_the_others_served() {
    let rig = Rig::start(json!({}));
    let mut bystander = rig.subscriber("bystander", "calm").await;
    let mut random = fastrand::Rng::with_seed(1);
    let samples = samples();
    for _ in 0..300 {
        let mut client = Client::log_in(rig.address, persistent("wild")).await;
        let mut bytes: Vec<u8> = (0..20)
            .flat_map(|_| samples[random.usize(1..10)].clone())
            .collect();
        let place = random.usize(..bytes.len());
        bytes[place] = random.u8(..);
        client.socket.write_all(&bytes).await.unwrap();
        client.socket.shutdown().await.unwrap();
        soon(tokio::io::copy(&mut client.socket, &mut tokio::io::sink()))
            .await
            .unwrap();
    }
    rig.client("speaker")
        .await
        .publish(message("calm", "still here"))
        .await;
    assert_eq!(bystander.take(1).await, ["still here"]);
    // A task that had panicked would still be counted.
    assert!(rig.metrics.connections.get() <= 2);
}
