//! What the API asks of the roles and the store, on one node or in a cluster.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Semaphore, SetOnce, watch};
use tokio::time::{sleep, timeout};

use super::Context;
use super::fence_view::UpdateNumber;
use super::peers::{Answer, Edit, Edited, Question, Refusal, Subject};
use crate::config::Table;
use crate::engine::{CountsSnapshot, Occupant};
use crate::model::PoiId;
use crate::store::{Cursor, EventPage};

const REQUESTS_AT_ONCE: usize = 256;
const OCCUPANCY_INTERVAL: Duration = Duration::from_secs(1);
/// How long an edit waits to reach this node's view.
const VIEW_PATIENCE: Duration = Duration::from_secs(5);
/// How long it then waits for the partitions. One that is away or busy applies
/// the edit later all the same.
const PARTITION_PATIENCE: Duration = Duration::from_secs(2);

/// It exists before the roles do, and requests wait until it is connected to them.
#[derive(Clone)]
pub struct Service {
    context: Arc<SetOnce<Context>>,
    permits: Arc<Semaphore>,
}

impl Default for Service {
    fn default() -> Self {
        Self {
            context: Arc::default(),
            permits: Arc::new(Semaphore::new(REQUESTS_AT_ONCE)),
        }
    }
}

impl Service {
    /// Starts to serve, and to keep the view's numbers of occupants up.
    pub fn connect(&self, context: Context) {
        if self.context.set(context.clone()).is_ok() {
            tokio::spawn(follow_occupancy(context));
        }
    }

    /// The first `limit` whose ids come after `after`, in the order of their ids.
    pub async fn occupants(
        &self,
        poi: PoiId,
        after: String,
        limit: usize,
    ) -> Result<Vec<Occupant>, Refusal> {
        let answers = self.ask(Subject::Occupants { poi, after, limit }).await?;
        let mut occupants: Vec<Occupant> = answers
            .into_iter()
            .flat_map(|answer| answer.occupants)
            .collect();
        occupants.sort_by(|a, b| a.device.cmp(&b.device));
        occupants.truncate(limit);
        Ok(occupants)
    }

    /// `None` for a POI that is not learned.
    pub async fn counts(&self, poi: PoiId) -> Result<Option<CountsSnapshot>, Refusal> {
        let answers = self.ask(Subject::Counts(poi)).await?;
        Ok(CountsSnapshot::sum(
            answers
                .into_iter()
                .flat_map(|answer| answer.snapshots)
                .collect(),
        ))
    }

    pub async fn events(&self, after: Cursor, limit: usize) -> Result<EventPage, Refusal> {
        let _permit = self.permit()?;
        let page = self
            .context
            .wait()
            .await
            .store
            .read_events(after, limit)
            .await;
        page.map_err(|error| Refusal::Unavailable(error.to_string()))
    }

    /// Signals when the event log may have grown.
    pub async fn watch_events(&self) -> watch::Receiver<()> {
        self.context.wait().await.store.watch_events()
    }

    /// Adds or replaces a POI, or with no keys removes it. It returns once the
    /// change is stored and in force.
    pub async fn edit(&self, poi: PoiId, keys: Option<Table>) -> Result<Edited, Refusal> {
        let _permit = self.permit()?;
        let peers = &self.context.wait().await.peers;
        let (edited, update) = peers.edit(Edit { poi, keys }).await?;
        self.wait_until_in_force(update).await?;
        Ok(edited)
    }

    pub async fn wait_until_in_force(&self, update: UpdateNumber) -> Result<(), Refusal> {
        let context = self.context.wait().await;
        if timeout(VIEW_PATIENCE, context.view.wait_for(update))
            .await
            .is_err()
        {
            return Err(Refusal::Unavailable(
                "the change is stored, but has not reached this node".to_owned(),
            ));
        }
        let question = Question {
            after_update: update,
            subject: Subject::Stored,
        };
        let _ = timeout(PARTITION_PATIENCE, context.peers.ask_partitions(question)).await;
        Ok(())
    }

    async fn ask(&self, subject: Subject) -> Result<Vec<Answer>, Refusal> {
        let _permit = self.permit()?;
        let context = self.context.wait().await;
        context
            .peers
            .ask_partitions(Question {
                after_update: context.view.last_update(),
                subject,
            })
            .await
    }

    fn permit(&self) -> Result<impl Drop, Refusal> {
        self.permits
            .try_acquire()
            .map_err(|_| Refusal::Unavailable("the daemon is busy".to_owned()))
    }
}

async fn follow_occupancy(context: Context) {
    context.view.wait_for(UpdateNumber::default()).await;
    loop {
        let question = Question {
            after_update: UpdateNumber::default(),
            subject: Subject::Occupancy,
        };
        // While a partition changes hands, the last numbers stay.
        if let Ok(answers) = context.peers.ask_partitions(question).await {
            let mut totals = BTreeMap::new();
            for (poi, occupants) in answers.into_iter().flat_map(|answer| answer.by_poi) {
                *totals.entry(poi).or_default() += occupants;
            }
            context.view.set_occupancy(totals);
        }
        sleep(OCCUPANCY_INTERVAL).await;
    }
}
