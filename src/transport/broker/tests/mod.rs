//! The broker on loopback, against a client that each test scripts packet by
//! packet, and the router alone under seeded histories.

mod client;
mod cursors;
mod decoding;
mod fixes;
mod limits;
mod messages;
mod sessions;

use std::net::SocketAddr;
use std::time::Duration;

use serde_json::{Value, json};
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

use self::client::*;
use super::*;
use crate::formats::output::Message;
use crate::telemetry::Metrics;
use crate::transport::mqtt::Inbound;
use crate::transport::mqtt::tests::soon;

/// A broker whose prefix is `geo`, and whose inputs are `gps/#`.
struct Rig {
    broker: Broker,
    address: SocketAddr,
    inbound: mpsc::Receiver<Inbound>,
    metrics: BrokerMetrics,
}

fn bind(mut settings: Value) -> (Rig, Ports) {
    settings["listen"] = json!("127.0.0.1:0");
    let (sender, inbound) = mpsc::channel(4);
    let intake = Intake {
        filters: vec!["gps/#".into()],
        own_prefix: "geo".into(),
        max_bytes: 10,
        inbound: sender,
    };
    let metrics = Metrics::default().broker;
    let settings = serde_json::from_value(settings).unwrap();
    let (broker, ports) = Broker::bind(&settings, intake, u32::MAX, metrics.clone()).unwrap();
    let address = ports.address();
    (
        Rig {
            broker,
            address,
            inbound,
            metrics,
        },
        ports,
    )
}

async fn skip_time(seconds: u64) {
    tokio::time::pause();
    tokio::time::advance(Duration::from_secs(seconds)).await;
    tokio::time::resume();
}

impl Rig {
    /// Its sessions are stored nowhere.
    fn start(settings: Value) -> Self {
        let (rig, ports) = bind(settings);
        tokio::spawn(ports.serve(CancellationToken::new()));
        let broker = rig.broker.clone();
        tokio::spawn(async move {
            loop {
                broker.must_store().await;
                broker.take_changes(Extent::Changes, Default::default());
            }
        });
        rig
    }

    /// An MQTT 5 client with a clean session.
    async fn client(&self, id: &str) -> Client {
        Client::log_in(self.address, hello(id)).await
    }

    async fn subscriber(&self, id: &str, filter: &str) -> Client {
        let mut client = self.client(id).await;
        client.subscribe(filter).await;
        client
    }

    async fn publish_fence(&self, poi: &str, payload: &str) {
        let fence = Message {
            topic: format!("geo/fences/{poi}"),
            payload: payload.to_owned(),
            retain: true,
        };
        self.broker.publish([fence]).await;
    }
}
