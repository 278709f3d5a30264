//! What it takes to run any role on this node, with the settings of one term.

use std::sync::Arc;

use anyhow::{Context as _, Result};
use tokio::sync::{mpsc, watch};
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

use super::broker_link::BrokerLink;
use super::handover::hand_over;
use crate::cluster::{
    ClusterMetrics, Role, RoleControl, Roster, Session, Sessions, StartRole, Term,
    store_spare_roster,
};
use crate::daemon::node::{Spawners, WAITING_CALLS};
use crate::daemon::publishing::Publishing;
use crate::links::nats::{self as links, FixStream, Follower, Purging, UpdateLog};
use crate::roles::input::Input;
use crate::roles::partition::Partition;
use crate::roles::{Context, Reloadable};
use crate::sources::Source;
use crate::store::LogName;
use crate::store::jetstream::{JetStreamStore, Nats};
use crate::transport::mqtt::{Hearing, SessionTask, Subscription};

/// What stays the same from term to term.
#[derive(Clone)]
pub(super) struct Parts {
    pub context: Context,
    pub nats: Nats,
    pub broker: Arc<dyn BrokerLink>,
    pub metrics: ClusterMetrics,
    pub spawners: Spawners,
}

pub(super) struct Wiring {
    parts: Parts,
    store: JetStreamStore,
    roster: Roster,
    follower: Arc<Follower>,
}

impl Wiring {
    pub fn begin(mut parts: Parts, term: Term) -> StartRole {
        let store = JetStreamStore::new(parts.nats.clone(), term.settings.store);
        let context = &mut parts.context;
        context.settings = term.settings.clone();
        context.reloaded = watch::channel(Reloadable::from(&*term.settings)).1;
        context.store = Arc::new(store.clone());

        let generation = term.roster.generation;
        let view = context.view.clone();
        let follower = Arc::new(Follower::new(
            parts.nats.clone(),
            generation,
            term.settings,
            term.is_standing_by,
            view,
        ));
        let has_ended = CancellationToken::new();
        let follow = has_ended
            .clone()
            .run_until_cancelled_owned(follower.clone().run());
        parts.spawners.planner.spawn(follow);
        let wiring = Arc::new(Self {
            parts,
            store,
            roster: term.roster.clone(),
            follower,
        });
        // Every node takes posted fixes, unless it would read them by other settings.
        if !term.is_standing_by {
            let input = wiring.input(wiring.parts.context.http_intake.open());
            wiring
                .parts
                .spawners
                .fixes
                .spawn(input.run(has_ended.clone()));
        }
        let end_of_term = has_ended.drop_guard();
        Box::new(move |role, control| {
            let _kept = &end_of_term;
            wiring.clone().start(role, control)
        })
    }

    fn start(self: Arc<Self>, role: Role, control: RoleControl) -> JoinHandle<Result<()>> {
        let Spawners { fixes, planner, .. } = self.parts.spawners.clone();
        match role {
            Role::Input(number) => fixes.spawn(async move {
                let nats = &self.parts.nats;
                nats.while_leased(self.run_input(number, control)).await
            }),
            Role::Handover => fixes.spawn(async move {
                let nats = &self.parts.nats;
                nats.while_leased(self.run_handover(control)).await
            }),
            Role::Partition(number) => {
                fixes.spawn(async move { self.run_partition(number, control).await })
            }
            Role::Planner => planner.spawn(async move { self.run_planner(control).await }),
        }
    }

    fn sessions(&self) -> Result<&Sessions> {
        self.roster
            .inputs
            .as_ref()
            .context("the roster lists no sessions")
    }

    fn source(&self, session: &Session, task: SessionTask) -> Source {
        let context = &self.parts.context;
        let mut subscription = Subscription {
            client_id: session.client_id.clone(),
            filters: session.filters.clone(),
            stale: Vec::new(),
            max_bytes: context.settings.flow.message_bytes,
            task,
        };
        if task == SessionTask::Drain {
            subscription.stale = std::mem::take(&mut subscription.filters);
        }
        self.parts.broker.source(context, subscription)
    }

    fn input(&self, source: Source) -> Input {
        let context = &self.parts.context;
        let queue = FixStream::new(self.parts.nats.clone(), context.settings.cluster.partitions);
        Input::new(context, source, Box::new(queue))
    }

    async fn run_input(&self, number: usize, control: RoleControl) -> Result<()> {
        let session = self
            .sessions()?
            .current
            .get(number)
            .context("there is no such session")?;
        let source = self.source(session, SessionTask::Receive);
        let mut hearing = source.hearing.clone();
        let report = async {
            while hearing.changed().await.is_ok() {
                let is_subscribed = *hearing.borrow_and_update() != Hearing::Away;
                control.is_serving.send_replace(is_subscribed);
            }
        };
        tokio::join!(self.input(source).run(control.stop.clone()), report);
        Ok(())
    }

    async fn run_handover(&self, RoleControl { stop, is_serving }: RoleControl) -> Result<()> {
        let run =
            |session: &Session, task| self.input(self.source(session, task)).run(stop.clone());
        hand_over(self.sessions()?, &stop, run).await;
        if !stop.is_cancelled() {
            tracing::info!("the MQTT sessions of the earlier settings are emptied and deleted");
            is_serving.send_replace(true);
        }
        stop.cancelled().await;
        Ok(())
    }

    async fn run_partition(
        &self,
        number: u8,
        RoleControl { stop, is_serving }: RoleControl,
    ) -> Result<()> {
        let Parts {
            context,
            nats,
            metrics,
            ..
        } = &self.parts;
        let open = async {
            self.follower.wait_for_fences().await;
            Partition::open(context, number).await
        };
        let Some(partition) = stop.run_until_cancelled(open).await.transpose()? else {
            return Ok(());
        };
        is_serving.send_replace(true);
        let stored_position = partition.stored_position();
        let position = *stored_position.borrow();
        let fixes = links::read_fixes(nats, number, position, metrics.lag_of(number));
        let (calls, questions) = mpsc::channel(WAITING_CALLS);
        let mut purging = Purging::new(nats, number, stored_position);
        tokio::select! {
            result = partition.run(fixes, questions, stop) => result?,
            Err(error) = links::serve_questions(nats, number, calls) => return Err(error),
            never = purging.run() => match never {},
        }
        purging.finish().await;
        Ok(())
    }

    async fn run_planner(&self, RoleControl { stop, is_serving }: RoleControl) -> Result<()> {
        let Parts {
            context,
            nats,
            broker,
            spawners,
            ..
        } = &self.parts;
        let open = async {
            let settings = &context.settings;
            let webhooks = settings.webhooks.iter();
            let webhooks = Vec::from_iter(webhooks.map(|it| LogName::webhook(&it.name)));
            self.store
                .upgrade(settings.cluster.partitions, &webhooks)
                .await?;
            store_spare_roster(nats, &self.roster).await?;
            let updates = UpdateLog::claim(self.follower.clone()).await?;
            let (sink, fence_link) = broker
                .open_sink(context, &self.sessions()?.client_id)
                .await?;
            Publishing::open(context, sink, fence_link, Box::new(updates)).await
        };
        let Some(publishing) = stop.run_until_cancelled(open).await.transpose()? else {
            return Ok(());
        };
        is_serving.send_replace(true);
        let (calls, orders) = mpsc::channel(WAITING_CALLS);
        tokio::select! {
            result = publishing.run(orders, spawners.clone(), stop) => result,
            Err(error) = links::serve_edits(nats, calls) => Err(error),
        }
    }
}
