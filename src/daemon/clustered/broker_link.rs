//! How a cluster's roles reach the MQTT broker. The simulation has a broker of its own.

use anyhow::Result;
use async_trait::async_trait;

use crate::daemon::broker;
use crate::roles::Context;
use crate::sinks::{BrokerAccess, FenceLink, Sink};
use crate::sources::{self, Source};
use crate::transport::mqtt::{Endpoint, Subscription};

#[async_trait]
pub(super) trait BrokerLink: Send + Sync {
    fn source(&self, context: &Context, subscription: Subscription) -> Source;

    async fn open_sink(
        &self,
        context: &Context,
        client_id: &str,
    ) -> Result<(Box<dyn Sink>, FenceLink)>;
}

#[async_trait]
impl BrokerLink for Endpoint {
    fn source(&self, context: &Context, subscription: Subscription) -> Source {
        sources::mqtt_session(
            self.clone(),
            subscription,
            context.store.clone(),
            &context.telemetry,
        )
    }

    async fn open_sink(
        &self,
        context: &Context,
        client_id: &str,
    ) -> Result<(Box<dyn Sink>, FenceLink)> {
        let access = BrokerAccess {
            endpoint: self.clone(),
            client_id: client_id.to_owned(),
            event_connections: context.settings.cluster.partitions,
        };
        broker::open_sink(context, access).await
    }
}
