//! Webhooks. Each follows the event log from its own stored cursor, and nothing
//! waits for it.

mod delivery;
mod gate;
mod schedule;
#[cfg(test)]
mod tests;

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::{Stream, StreamExt};
use tokio::task::JoinSet;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use self::delivery::Delivery;
use crate::config::Webhook;
use crate::store::{Store, StoreError};
use crate::telemetry::Metrics;
use crate::transport::mqtt::LogThrottle;

const REOPEN_INTERVAL: Duration = Duration::from_secs(1);

pub struct Webhooks {
    opener: Opener,
    opened: Vec<(Webhook, Delivery)>,
}

#[derive(Clone)]
struct Opener {
    store: Arc<dyn Store>,
    metrics: Arc<Metrics>,
}

/// A webhook whose task runs.
struct Running {
    webhook: Webhook,
    stop: CancellationToken,
    has_ended: CancellationToken,
}

impl Webhooks {
    /// A new webhook gets the events that are logged once this has returned.
    pub async fn open(
        webhooks: &[Webhook],
        store: Arc<dyn Store>,
        metrics: Arc<Metrics>,
    ) -> Result<Self, StoreError> {
        let opener = Opener { store, metrics };
        let mut opened = Vec::new();
        for webhook in webhooks {
            opened.push((webhook.clone(), opener.open(webhook).await?));
        }
        Ok(Self { opener, opened })
    }

    /// Runs until `stop`, or until another node has taken a cursor over. `reloads`
    /// gives all the webhooks that there are to be from then on.
    pub async fn run(
        self,
        reloads: impl Stream<Item = Vec<Webhook>>,
        stop: CancellationToken,
    ) -> Result<(), StoreError> {
        let mut reloads = pin!(reloads.fuse());
        let mut tasks = JoinSet::new();
        let mut running = Vec::new();
        for (webhook, delivery) in self.opened {
            running.push(
                self.opener
                    .start(webhook, Some(delivery), &stop, &mut tasks),
            );
        }
        loop {
            let wanted = tokio::select! {
                () = stop.cancelled() => break,
                Some(Ok(ended)) = tasks.join_next() => {
                    ended?;
                    continue;
                }
                Some(wanted) = reloads.next() => wanted,
            };
            stop_all_but(&wanted, &mut running).await;
            for webhook in wanted {
                if running.iter().all(|it| it.webhook != webhook) {
                    running.push(self.opener.start(webhook, None, &stop, &mut tasks));
                }
            }
        }
        tasks.join_all().await.into_iter().collect()
    }
}

/// A changed webhook must have stored its cursor before it starts anew.
async fn stop_all_but(wanted: &[Webhook], running: &mut Vec<Running>) {
    let unwanted = Vec::from_iter(running.extract_if(.., |it| !wanted.contains(&it.webhook)));
    for webhook in &unwanted {
        webhook.stop.cancel();
    }
    for webhook in &unwanted {
        webhook.has_ended.cancelled().await;
    }
}

impl Opener {
    async fn open(&self, webhook: &Webhook) -> Result<Delivery, StoreError> {
        let metrics = self.metrics.webhooks.of(&webhook.name);
        Delivery::open(webhook.clone(), self.store.clone(), metrics).await
    }

    fn start(
        &self,
        webhook: Webhook,
        opened: Option<Delivery>,
        stop: &CancellationToken,
        tasks: &mut JoinSet<Result<(), StoreError>>,
    ) -> Running {
        let running = Running {
            webhook: webhook.clone(),
            stop: stop.child_token(),
            has_ended: CancellationToken::new(),
        };
        let delivering = self.clone().deliver(webhook, opened, running.stop.clone());
        let end = running.has_ended.clone().drop_guard();
        tasks.spawn(async move {
            let _end = end;
            delivering.await
        });
        running
    }

    /// Opens it again if the log is rewound, or while the store refuses.
    async fn deliver(
        self,
        webhook: Webhook,
        mut opened: Option<Delivery>,
        stop: CancellationToken,
    ) -> Result<(), StoreError> {
        let mut warnings = LogThrottle::default();
        loop {
            let delivery = match opened.take() {
                Some(delivery) => Ok(delivery),
                None => self.open(&webhook).await,
            };
            match delivery {
                Ok(delivery) => delivery.run(&stop).await?,
                Err(StoreError::Refused(cause)) => {
                    warnings.warn(format!(
                        "the webhook {:?} cannot start yet: {cause}",
                        webhook.name
                    ));
                }
                Err(error) => return Err(error),
            }
            if stop
                .run_until_cancelled(sleep(REOPEN_INTERVAL))
                .await
                .is_none()
            {
                return Ok(());
            }
        }
    }
}
