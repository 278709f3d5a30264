//! A single node's planner and partition without their loops, for a command that
//! changes the state of a stopped node.

use std::sync::Arc;

use super::durable::{Durable, Extent};
use super::fence_view::{FenceView, Inbox, UpdateNumber};
use super::partition::PartitionState;
use super::planner::PlannerState;
use crate::config::Settings;
use crate::engine::Tracker;
use crate::model::Time;
use crate::store::{LogName, Store, StoreError};
use crate::telemetry::{Metrics, Telemetry};

pub struct OfflineNode {
    pub(super) planner: Durable<PlannerState>,
    pub(super) partition: Durable<PartitionState>,
    view: FenceView,
    inbox: Inbox,
    metrics: Arc<Metrics>,
}

impl OfflineNode {
    /// Restores the node and gives it today's POIs. Changed settings may end
    /// visits or remove fences, which the daemon publishes when it next starts.
    pub async fn open(store: &dyn Store, settings: &Settings, now: Time) -> anyhow::Result<Self> {
        let telemetry = Telemetry::default();
        let blank = PlannerState::new(settings, telemetry.metrics.clone());
        let mut planner = Durable::open(blank, store, &LogName::Planner, &telemetry).await?;
        planner.state.adopt_settings(settings, now)?;
        let view = FenceView::default();
        view.apply(planner.state.take_update(), UpdateNumber::default());

        let blank = PartitionState::new(0, settings, now);
        let mut partition = Durable::open(blank, store, &LogName::Partition(0), &telemetry).await?;
        let mut inbox = view.subscribe();
        partition.state.replace_pois(inbox.take().0, now);
        Ok(Self {
            planner,
            partition,
            view,
            inbox,
            metrics: telemetry.metrics,
        })
    }

    pub fn tracker(&mut self) -> &mut Tracker {
        &mut self.partition.state.tracker
    }

    /// Stores all that has changed, in the order in which a running node does.
    /// Returns how many events that was.
    pub async fn save(&mut self, now: Time) -> Result<usize, StoreError> {
        self.planner.state.collect_notices();
        if self.planner.has_changes() || now >= self.planner.next_commit(Time::MAX, now) {
            self.planner.commit(Extent::All, now).await?;
        }
        self.view
            .apply(self.planner.state.take_update(), UpdateNumber::default());
        let partition = &mut self.partition.state;
        partition.change_pois(&self.inbox.take().0, now);
        partition.collect_events(&self.metrics);
        let logged = partition.events.iter();
        let events = logged.filter(|it| it.text.note().is_none()).count();
        self.partition.commit(Extent::All, now).await?;
        Ok(events)
    }
}
