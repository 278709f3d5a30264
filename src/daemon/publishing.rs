//! The planner and the sinks, which start and stop together because the MQTT
//! sink must have the planner's fences before the events that name them.

use anyhow::Result;
use futures_util::stream;
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use super::node::Spawners;
use crate::roles::peers::UpdateFeed;
use crate::roles::planner::{Order, Planner};
use crate::roles::{Context, Reloadable};
use crate::sinks::{FenceLink, Sink, Sinks, Webhooks};

pub struct Publishing {
    planner: Planner,
    sinks: Sinks,
    webhooks: Webhooks,
    reloaded: watch::Receiver<Reloadable>,
}

impl Publishing {
    pub async fn open(
        context: &Context,
        mqtt: Box<dyn Sink>,
        fence_link: FenceLink,
        updates: Box<dyn UpdateFeed>,
    ) -> Result<Self> {
        let Context {
            settings,
            telemetry,
            store,
            ..
        } = context;
        // Every way out that the log waits for is listed here.
        let sinks = vec![mqtt];
        let webhooks = Webhooks::open(&settings.webhooks, store.clone(), telemetry.metrics.clone());
        Ok(Self {
            webhooks: webhooks.await?,
            reloaded: context.reloaded.clone(),
            sinks: Sinks::open(
                sinks,
                store.clone(),
                settings.flow.outbox,
                telemetry.clone(),
            )
            .await?,
            planner: Planner::open(context, fence_link, updates).await?,
        })
    }

    /// Runs until `stop`. If either fails, the other is ended at once, since
    /// both may be another node's by now.
    pub async fn run(
        self,
        orders: mpsc::Receiver<Order>,
        spawners: Spawners,
        stop: CancellationToken,
    ) -> Result<()> {
        let planner_has_ended = CancellationToken::new();
        let mut tasks = JoinSet::new();
        tasks.spawn_on(self.sinks.run(planner_has_ended.clone()), &spawners.general);
        let reloads = stream::unfold(self.reloaded, |mut reloaded| async move {
            reloaded.changed().await.ok()?;
            let webhooks = reloaded.borrow_and_update().webhooks.clone();
            Some((webhooks, reloaded))
        });
        tasks.spawn_on(self.webhooks.run(reloads, stop.clone()), &spawners.general);
        let planner = async move {
            self.planner.run(orders, stop).await?;
            planner_has_ended.cancel();
            Ok(())
        };
        tasks.spawn_on(planner, &spawners.planner);
        while let Some(ended) = tasks.join_next().await {
            ended??;
        }
        Ok(())
    }
}
