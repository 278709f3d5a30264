//! The planner role: learning every fence from the partitions' summed counts, and publishing it.

use std::sync::Arc;

use anyhow::Result;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use super::Cluster;
use super::ask::{Asker, Edit, Question};
use super::bulletin::{Bulletin, Bulletins};
use super::journal::Journal;
use super::metrics::Share;
use super::roster::Role;
use crate::config::ConfigError;
use crate::daemon::announce::Republisher;
use crate::daemon::catalogue::Catalogue;
use crate::daemon::clock::{self, Alarm};
use crate::daemon::courier::Courier;
use crate::daemon::fence_view::FenceView;
use crate::daemon::ledger::Extent;
use crate::daemon::ledger::{Ledger, Parts};
use crate::daemon::service::{Edited, Refusal};
use crate::daemon::solvers::Solvers;
use crate::engine::{CountsSnapshot, Job, Journaled, Planner, Request};
use crate::model::{PoiId, Time};

/// Those who wait to hear that their edit is in force.
type Editors = Vec<(Asker, Edited)>;

struct Planning {
    cluster: Cluster,
    planner: Planner,
    ledger: Ledger,
    journal: Journal,
    catalogue: Catalogue,
    /// Ahead of the node's own view, which shows only what the bulletins have said.
    view: FenceView,
    bulletins: Bulletins,
    /// The next bulletin, the message that the broker must have first, and who waits for it.
    drafted: Option<(Bulletin, u64, Editors)>,
    editors: Editors,
    republisher: Republisher,
    solvers: Solvers,
    /// At most one question of each kind is out at a time.
    news: JoinSet<Vec<(PoiId, u32)>>,
    snapshots: JoinSet<Vec<Job>>,
}

pub async fn run(cluster: Cluster, stop: CancellationToken) -> Result<()> {
    let Some(planning) = stop
        .run_until_cancelled(Planning::take_over(cluster.clone()))
        .await
    else {
        return Ok(());
    };
    let mut planning = planning?;
    let mut edits = cluster.nats.questions(Role::Planner).await?;
    let (mut courier, connection) = cluster.courier(Role::Planner);
    let work = async move {
        let metrics = &cluster.shared.metrics;
        let (mut alarm, mut outbox, mut backlog) = (
            Alarm::default(),
            Share::of(&metrics.outbox),
            Share::of(&metrics.solve_backlog),
        );
        loop {
            let now = clock::now();
            let deadline = planning.settle(&courier, now).await?;
            outbox.set(planning.ledger.outbox.len());
            backlog.set(planning.planner.backlog());
            tokio::select! {
                () = stop.cancelled() => break,
                Some(news) = planning.news.join_next() => planning.planner.handle_tick(clock::now(), news?),
                Some(jobs) = planning.snapshots.join_next() => jobs?.into_iter().for_each(|job| planning.solvers.start(job)),
                outcomes = planning.solvers.finished() => {
                    outcomes.into_iter().for_each(|outcome| planning.planner.handle_outcome(outcome, clock::now()));
                }
                Ok(()) = courier.delivery.changed() => courier.note_delivery(&mut planning.ledger, metrics),
                Some((edit, asker)) = edits.next() => planning.edit(edit, asker, courier.heard.connected).await?,
                () = alarm.ring_by(deadline, now) => {}
            }
        }
        courier.flush(&mut planning.ledger, metrics).await;
        planning.commit(clock::now()).await
    };
    super::beside(work, connection).await
}

impl Planning {
    async fn take_over(cluster: Cluster) -> Result<Self> {
        let (journal, bulletins) = (
            Journal::claim(&cluster.nats, Role::Planner).await?,
            Bulletins::claim(&cluster).await?,
        );
        let (mut planner, mut ledger) = (Planner::default(), Ledger::default());
        journal
            .replay(|commit| {
                Ok(ledger.restore(
                    commit,
                    &mut Parts {
                        tracker: None,
                        planner: Some(&mut planner),
                    },
                )?)
            })
            .await?;
        planner.start_journal();
        let mut planning = Self {
            catalogue: Catalogue::new(&cluster.settings, &ledger.api_pois).map_err(ConfigError)?,
            solvers: Solvers::new(Arc::clone(&cluster.shared.metrics))?,
            view: FenceView::default(),
            drafted: None,
            editors: Vec::new(),
            republisher: Republisher::default(),
            news: JoinSet::new(),
            snapshots: JoinSet::new(),
            cluster,
            planner,
            ledger,
            journal,
            bulletins,
        };
        planning.adopt_catalogue();
        Ok(planning)
    }

    fn adopt_catalogue(&mut self) {
        self.ledger.set_api_pois(self.catalogue.api_pois());
        self.view.redefine(&self.catalogue);
        self.planner.set_pois(&self.catalogue.pois, clock::now());
    }

    /// Does all that follows from whatever has just happened, and says when it must next be called.
    async fn settle(&mut self, courier: &Courier, now: Time) -> Result<Time> {
        // Partitions learn of changes from the bulletins.
        self.planner.take_poi_changes();
        while let Some(notice) = self.planner.poll_notice() {
            self.ledger.queue_notice(&notice, &courier.topics);
            self.bulletins
                .changed
                .extend(notice.poi_if_published().cloned());
            self.view
                .take_notice(notice, &self.catalogue, &self.cluster.shared.metrics);
        }
        self.republisher
            .follow(courier.heard.connections, &self.view, &mut self.ledger);
        while self.ledger.wants_commit() {
            self.commit(now).await?;
        }
        self.ledger.outbox.hand_over(courier);
        self.spread().await?;

        if self.ledger.outbox.len() >= self.cluster.settings.flow.outbox {
            return Ok(Time::MAX);
        }
        if self.snapshots.is_empty() {
            let requests: Vec<Request> = std::iter::from_fn(|| self.planner.poll_request(now))
                .take(self.solvers.room())
                .collect();
            if !requests.is_empty() {
                self.snapshots
                    .spawn(snapshot(self.cluster.clone(), requests));
            }
        }
        let round = self.planner.next_deadline(true, now);
        if round <= now && self.news.is_empty() {
            self.news.spawn(gather_news(self.cluster.clone()));
        }
        Ok(if self.news.is_empty() {
            round
        } else {
            Time::MAX
        })
    }

    async fn commit(&mut self, now: Time) -> Result<()> {
        let commit = self.ledger.prepare(
            Parts {
                tracker: None,
                planner: Some(&mut self.planner),
            },
            Extent::All,
            now,
        );
        self.journal
            .append(&commit.bytes, commit.begins_sweep, commit.ends_sweep)
            .await?;
        self.ledger.confirm(&commit);
        Ok(())
    }

    /// Writes each bulletin whose fences the broker has.
    async fn spread(&mut self) -> Result<()> {
        loop {
            if self.drafted.is_none() {
                let draft = self.bulletins.draft(&self.view);
                self.drafted = draft.map(|draft| {
                    (
                        draft,
                        self.ledger.outbox.last,
                        std::mem::take(&mut self.editors),
                    )
                });
            }
            let Some((bulletin, _, editors)) = self
                .drafted
                .take_if(|draft| self.ledger.outbox.has_delivered(draft.1))
            else {
                return Ok(());
            };
            let number = self.bulletins.write(&bulletin).await?;
            for (asker, edited) in editors {
                asker.answer(Ok::<_, Refusal>((edited, number))).await?;
            }
        }
    }

    async fn edit(
        &mut self,
        Edit { poi, keys }: Edit,
        asker: Asker,
        connected: bool,
    ) -> Result<()> {
        let keys = keys
            .map(|keys| serde_json::from_str(&keys))
            .transpose()
            .map_err(|error| Refusal::Invalid(error.to_string()));
        let possible = if connected {
            keys
        } else {
            Err(Refusal::Unavailable(
                "not connected to the MQTT broker".to_owned(),
            ))
        };
        match possible.and_then(|keys| self.catalogue.edit(&poi, keys)) {
            Ok(edited) => {
                self.adopt_catalogue();
                self.bulletins.changed.insert(poi);
                self.editors.push((asker, edited));
                Ok(())
            }
            Err(refusal) => asker.answer(Err::<(Edited, u64), _>(refusal)).await,
        }
    }
}

/// A partition that does not answer still has its news next time.
async fn gather_news(cluster: Cluster) -> Vec<(PoiId, u32)> {
    let answers = cluster
        .ask_partitions::<Vec<(PoiId, u32)>>(&Question::News)
        .await;
    answers.unwrap_or_default().concat()
}

/// Without every partition's answer there is no sum, and the jobs put their round off.
async fn snapshot(cluster: Cluster, requests: Vec<Request>) -> Vec<Job> {
    let question = Question::Surveys(requests.iter().flat_map(Request::pois).cloned().collect());
    let answers = cluster
        .ask_partitions::<Vec<Option<CountsSnapshot>>>(&question)
        .await
        .unwrap_or_default();
    let mut answers: Vec<_> = answers.into_iter().map(Vec::into_iter).collect();
    let mut next_sum = || {
        CountsSnapshot::sum(
            answers
                .iter_mut()
                .map(|answer| answer.next().flatten())
                .collect(),
        )
    };
    let into_job = |request: Request| {
        let snapshots = request.pois().map(|_| next_sum()).collect();
        request.into_job(snapshots)
    };
    requests.into_iter().map(into_job).collect()
}
