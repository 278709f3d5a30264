//! Reaching the broker: the one in `mqtt.url`, or else the embedded one.

use std::net::SocketAddr;
use std::sync::Arc;

use anyhow::Result;

use crate::config::ConfigError;
use crate::roles::Context;
use crate::sinks::{BrokerAccess, FenceLink, MqttSink, PresenceRound, Sink};
use crate::sources::{self, Source};
use crate::transport::mqtt::{Endpoint, SessionTask, Subscription};

/// The ways in from the broker and out to it.
pub struct BrokerEnds {
    pub source: Source,
    pub sink: Box<dyn Sink>,
    pub fence_link: FenceLink,
    /// For a client in this process.
    pub endpoint: Endpoint,
    pub embedded_address: Option<SocketAddr>,
}

pub async fn reach(context: &Context, client_id: String) -> Result<BrokerEnds> {
    let settings = &context.settings;
    let external = Endpoint::new(&settings.mqtt).map_err(|error| ConfigError(error.to_string()))?;
    let Some(endpoint) = external else {
        return embed(context).await;
    };
    let subscription = Subscription {
        client_id: client_id.clone(),
        filters: settings.subscriptions(),
        // The source keeps only those that a wider one covers.
        stale: settings.filters(),
        task: SessionTask::Receive,
        max_bytes: settings.flow.message_bytes,
    };
    let access = BrokerAccess {
        endpoint: endpoint.clone(),
        client_id,
        event_connections: 0,
    };
    let (sink, fence_link) = open_sink(context, access).await?;
    Ok(BrokerEnds {
        source: sources::mqtt_session(
            endpoint.clone(),
            subscription,
            context.store.clone(),
            &context.telemetry,
        ),
        sink,
        fence_link,
        endpoint,
        embedded_address: None,
    })
}

/// The sink for a broker other than the embedded one.
pub async fn open_sink(
    context: &Context,
    access: BrokerAccess,
) -> Result<(Box<dyn Sink>, FenceLink)> {
    let topics = context.settings.mqtt.topics();
    let (sink, fence_link) = MqttSink::open(
        access,
        topics,
        presence(context),
        &*context.store,
        &context.telemetry,
    )
    .await?;
    Ok((Box::new(sink), fence_link))
}

fn presence(context: &Context) -> PresenceRound {
    match context.settings.mqtt.presence {
        true => PresenceRound::new(Arc::new(context.clone())),
        false => PresenceRound::default(),
    }
}

#[cfg(feature = "broker")]
async fn embed(context: &Context) -> Result<BrokerEnds> {
    use crate::sinks::EmbeddedSink;
    use crate::transport::broker::Broker;

    let Context {
        settings,
        telemetry,
        store,
        ..
    } = context;
    let (source, intake) = sources::embedded_broker(settings);
    let metrics = telemetry.metrics.broker.clone();
    let (broker, ports) =
        Broker::bind(&settings.broker, intake, settings.store.log_events, metrics)?;
    let reloaded = context.reloaded.clone();
    let decoder = Arc::new(move || reloaded.borrow().decoder.clone());
    let endpoint = broker.private_endpoint(&ports)?;
    let address = ports.address();
    let topics = settings.mqtt.topics();
    let (sink, fence_link) = EmbeddedSink::open(
        broker,
        ports,
        topics,
        presence(context),
        decoder,
        store.clone(),
        telemetry,
    )
    .await?;
    Ok(BrokerEnds {
        source,
        sink: Box::new(sink),
        fence_link,
        endpoint,
        embedded_address: Some(address),
    })
}

#[cfg(not(feature = "broker"))]
async fn embed(_: &Context) -> Result<BrokerEnds> {
    anyhow::bail!(
        "this build has no embedded broker: set mqtt.url, or build with the cargo feature `broker`"
    )
}
