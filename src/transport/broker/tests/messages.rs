//! Routing, retained messages, and MQTT 5's options.

use super::*;

fn retained(topic: &str, payload: &str) -> Publish {
    Publish {
        retain: true,
        ..message(topic, payload)
    }
}

fn with(properties: v5::PublishProperties, publish: Publish) -> Publish {
    Publish {
        properties: Some(properties),
        ..publish
    }
}

#[tokio::test]
async fn overlapping_subscriptions_give_one_message_with_every_id_and_its_properties() {
    let rig = Rig::start(json!({}));
    let mut client = rig.client("a").await;
    let at = |qos| v5::SubscriptionOptions {
        qos,
        ..Default::default()
    };
    client
        .subscribe_with("chat/#", at(QoS::AtMostOnce), Some(5))
        .await;
    client
        .subscribe_with("+/$room", at(QoS::ExactlyOnce), Some(300))
        .await;
    let properties = v5::PublishProperties {
        user_properties: vec![("b".into(), "1".into()), ("a".into(), "2".into())],
        response_topic: Some("answers".into()),
        correlation_data: Some("17".into()),
        ..Default::default()
    };
    rig.client("b")
        .await
        .publish(with(properties.clone(), message("chat/$room", "hi")))
        .await;

    let heard = client.receive().await;
    assert_eq!(heard.qos, QoS::AtLeastOnce);
    let mut heard = heard.properties.unwrap();
    let mut ids: Vec<u32> = heard.subscription_ids.drain(..).map(Into::into).collect();
    ids.sort();
    assert_eq!((ids, heard), (vec![5, 300], properties));
    client.assert_quiet().await;
}

#[tokio::test]
async fn subscription_options_choose_what_comes_and_how() {
    let rig = Rig::start(json!({}));
    let mut other = rig.client("other").await;
    other.publish(retained("chat", "old")).await;
    let mut client = rig.client("own").await;
    let options = v5::SubscriptionOptions {
        qos: QoS::AtMostOnce,
        no_local: true,
        retain_as_published: true,
        retain_handling: v5::RetainHandling::AtSubscribeNew,
    };
    client.subscribe_with("chat", options, None).await;
    assert_eq!(client.take(1).await, ["old"]);
    client.subscribe_with("chat", options, None).await;
    client.publish(message("chat", "my own")).await;
    other.publish(retained("chat", "new")).await;
    let heard = client.receive().await;
    assert_eq!((&heard.payload[..], heard.retain), (&b"new"[..], true));
}

#[tokio::test]
async fn topic_aliases_work_both_ways_and_end_with_the_connection() {
    let rig = Rig::start(json!({}));
    let mut listener = Client::log_in(
        rig.address,
        v5::Connect {
            topic_alias_max: 1,
            ..hello("a")
        },
    )
    .await;
    listener.subscribe("#").await;
    let alias = v5::PublishProperties {
        topic_alias: Some(id(3)),
        ..Default::default()
    };
    let mut speaker = Client::log_in(rig.address, persistent("b")).await;
    speaker
        .publish(with(alias.clone(), message("chat", "")))
        .await;
    speaker.publish(with(alias.clone(), message("", ""))).await;
    speaker.publish(message("other", "")).await;
    for expected in [("chat", Some(id(1))), ("", Some(id(1))), ("other", None)] {
        let heard = listener.receive().await;
        assert_eq!(
            (&*heard.topic, heard.properties.unwrap().topic_alias),
            expected
        );
    }

    let mut speaker = Client::log_in(rig.address, persistent("b")).await;
    speaker.send_message(with(alias, message("", ""))).await;
    speaker
        .assert_disconnected(DisconnectReasonCode::TopicAliasInvalid)
        .await;
}

#[tokio::test]
async fn a_message_that_has_expired_is_not_sent_and_others_say_what_is_left() {
    let rig = Rig::start(json!({}));
    let mut speaker = rig.client("speaker").await;
    for (topic, seconds) in [("a/brief", 100), ("a/lasting", 1000)] {
        let lifetime = v5::PublishProperties {
            message_expiry_interval: std::num::NonZeroU32::new(seconds),
            ..Default::default()
        };
        speaker.publish(with(lifetime, retained(topic, "x"))).await;
    }
    skip_time(400).await;
    let heard = rig.subscriber("late", "a/#").await.receive().await;
    let left = heard
        .properties
        .unwrap()
        .message_expiry_interval
        .unwrap()
        .get();
    assert!(
        heard.topic == "a/lasting" && (500..=600).contains(&left),
        "{left}"
    );
}

#[tokio::test]
async fn clients_cannot_forge_or_crowd_out_a_retained_fence() {
    let rig = Rig::start(json!({"max_retained_bytes": 400}));
    let mut client = rig.client("a").await;
    for (topic, payload) in [
        ("a/cleared", "gone"),
        ("a/cleared", ""),
        ("a/kept", "old"),
        ("a/kept", "new"),
        ("a/unkept", "no room"),
    ] {
        client.publish(retained(topic, payload)).await;
    }
    rig.publish_fence("$depot", "fence").await;
    let answer = client
        .publish(retained("geo/fences/$depot", "forged"))
        .await;
    assert_eq!(answer, v5::PublishAckReason::NotAuthorized);
    assert_eq!(
        rig.subscriber("b", "#").await.take(2).await,
        ["new", "fence"]
    );
    assert_eq!(
        (rig.metrics.dropped.get(), rig.metrics.refused.get()),
        (1, 1)
    );
}

#[tokio::test]
async fn a_group_shares_its_messages_and_takes_back_those_of_a_member_that_leaves() {
    let rig = Rig::start(json!({}));
    let mut speaker = rig.client("speaker").await;
    speaker.publish(retained("jobs", "retained")).await;
    let mut first = rig.subscriber("first", "$share/workers/jobs").await;
    let mut second = rig.subscriber("second", "$share/workers/jobs").await;
    for number in 0..4 {
        speaker.publish(message("jobs", &number.to_string())).await;
    }
    assert_eq!(first.take(2).await, ["1", "3"]);
    assert_eq!(second.take(1).await, ["0"]);
    second.vanish().await;
    assert_eq!(first.take(1).await, ["2"]);
    first.assert_quiet().await;
}
