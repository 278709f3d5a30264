//! What the API asks of the roles and the store, on one node or in a cluster.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Semaphore, SetOnce, watch};
use tokio::time::{sleep, timeout};

use super::Context;
use super::devices::{first_devices, whole_fleet};
use super::fence_view::UpdateNumber;
use super::peers::{Answer, Edit, Edited, Question, Refusal, Subject};
use super::visits::Visits;
use crate::config::Table;
use crate::engine::{
    Area, CountsSnapshot, DeviceQuery, DeviceReport, Fleet, Inquiry, Occupant, User,
};
use crate::formats::payloads::Posting;
use crate::model::{DeviceId, PoiId, VisitQuery, VisitReport};
use crate::store::{Cursor, Erasures, EventPage};
use crate::telemetry::{RejectionTally, Trouble};
use crate::transport::mqtt::{Received, Verdict};

const REQUESTS_AT_ONCE: usize = 256;
const OCCUPANCY_INTERVAL: Duration = Duration::from_secs(1);
/// How long an edit waits for this node to follow the fences again.
const STALL_PATIENCE: Duration = Duration::from_secs(2);
/// How long it waits to reach this node's view.
const VIEW_PATIENCE: Duration = Duration::from_secs(5);
/// How long it then waits for the partitions. One that is away or busy applies
/// the edit later all the same.
const PARTITION_PATIENCE: Duration = Duration::from_secs(2);

/// It exists before the roles do, and requests wait until it is connected to them.
#[derive(Clone)]
pub struct Service {
    context: Arc<SetOnce<Context>>,
    permits: Arc<Semaphore>,
    visits: Arc<Visits>,
}

impl Default for Service {
    fn default() -> Self {
        Self {
            context: Arc::default(),
            visits: Arc::default(),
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

    /// Keeps the report of visits up, for ever.
    pub async fn follow_visits(self) {
        self.visits.follow(self.context.wait().await).await;
    }

    /// Returns once the message's fixes are stored.
    pub async fn post(&self, message: Received, posting: Posting) -> Result<Verdict, Refusal> {
        let context = self.context.wait().await;
        let verdict = context.http_intake.post(message, posting).await;
        verdict.ok_or_else(|| {
            let trouble = context.telemetry.health.troubles().why_unready();
            let cause = trouble.unwrap_or(Trouble::Starting);
            Refusal::Unavailable(format!("this node takes no fixes now ({cause})"))
        })
    }

    pub async fn device(&self, id: DeviceId) -> Result<Option<DeviceReport>, Refusal> {
        let answers = self.inquire(Inquiry::Device(id)).await?;
        Ok(first_devices(answers, 1).pop())
    }

    pub async fn devices(&self, query: DeviceQuery) -> Result<Vec<DeviceReport>, Refusal> {
        let limit = query.limit;
        let answers = self.inquire(Inquiry::Devices(query)).await?;
        Ok(first_devices(answers, limit))
    }

    pub async fn fleet(&self, area: Option<Area>) -> Result<Fleet, Refusal> {
        Ok(whole_fleet(self.inquire(Inquiry::Fleet(area)).await?))
    }

    /// Returns once the erasure is stored.
    pub async fn erase(&self, id: DeviceId) -> Result<(), Refusal> {
        let user = User::of(id.as_str());
        self.context.wait().await.forget([user].into());
        self.ask(Subject::Erase(id)).await.map(drop)
    }

    pub async fn erasures(&self) -> Result<Arc<Erasures>, Refusal> {
        Ok(self.context.wait().await.store.erasures().await?)
    }

    pub async fn visits(&self, query: VisitQuery) -> Result<Vec<VisitReport>, Refusal> {
        let answers = self.inquire(Inquiry::OpenVisits(query.clone())).await?;
        let open = answers.into_iter().flat_map(|it| it.findings.visits);
        let _permit = self.permit()?;
        let store = &*self.context.wait().await.store;
        self.visits.page(store, query, open.collect()).await
    }

    /// Of every node that answers.
    pub async fn rejections(&self) -> RejectionTally {
        let context = self.context.wait().await;
        let mut tally = context.telemetry.metrics.rejected.tally();
        for other in context.peers.rejections_elsewhere().await {
            tally.join(other);
        }
        tally
    }

    /// The first `limit` whose ids come after `after`, in the order of their ids.
    pub async fn occupants(
        &self,
        poi: PoiId,
        after: String,
        limit: usize,
    ) -> Result<Vec<Occupant>, Refusal> {
        let inquiry = Inquiry::Occupants {
            poi: poi.clone(),
            after,
            limit,
        };
        let devices = first_devices(self.inquire(inquiry).await?, limit).into_iter();
        Ok(devices
            .filter_map(|device| device.occupant_of(&poi))
            .collect())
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
        let store = &self.context.wait().await.store;
        Ok(store.read_events(after, limit).await?)
    }

    /// Signals when the event log may have grown.
    pub async fn watch_events(&self) -> watch::Receiver<()> {
        self.context.wait().await.store.watch_events()
    }

    /// Adds or replaces a POI, or with no keys removes it. It returns once the
    /// change is stored and in force.
    pub async fn edit(&self, poi: PoiId, keys: Option<Table>) -> Result<Edited, Refusal> {
        let _permit = self.permit()?;
        let context = self.context.wait().await;
        // A node is ready a moment before it follows the fences, and would refuse the edit.
        let mut troubles = context.telemetry.health.subscribe();
        let is_following = troubles.wait_for(|troubles| !troubles.has(Trouble::FencesStalled));
        let _ = timeout(STALL_PATIENCE, is_following).await;
        let (edited, update) = context.peers.edit(Edit { poi, keys }).await?;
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
        let question = Question::new(update, Subject::Stored);
        let _ = timeout(PARTITION_PATIENCE, context.peers.ask_partitions(question)).await;
        Ok(())
    }

    async fn inquire(&self, inquiry: Inquiry) -> Result<Vec<Answer>, Refusal> {
        self.ask(Subject::Inquiry(inquiry)).await
    }

    async fn ask(&self, subject: Subject) -> Result<Vec<Answer>, Refusal> {
        let _permit = self.permit()?;
        let context = self.context.wait().await;
        context
            .peers
            .ask_partitions(Question::new(context.view.last_update(), subject))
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
        let question = Question::new(UpdateNumber::default(), Subject::Occupancy);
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
