//! The loop of a single node. It owns the engine and the store, on a thread of its own.

use std::sync::Arc;

use anyhow::Result;
use tokio::sync::{mpsc, oneshot, watch};
use tokio_util::sync::CancellationToken;

use super::announce::Republisher;
use super::catalogue::Catalogue;
use super::courier::Courier;
use super::intake::Intake;
use super::ledger::Commit;
use super::service::{Query, Refusal};
use super::solvers::Solvers;
use super::state::State;
use super::{Shared, clock, reload};
use crate::config::Settings;
use crate::daemon::ledger::Extent;
use crate::engine::{Journaled, Output, TrackerStats};
use crate::model::{Span, Time};
use crate::transport::mqtt::Inbound;

/// Changes that nobody waits for are stored this often, and so is the clock.
const IDLE_COMMIT: Span = Span::from_secs(1);
/// Events from QoS 0 fixes share a commit for this long.
const EVENT_COMMIT: Span = Span::from_micros(2000);
const LARGEST_COMMIT_BYTES: usize = 2 << 20;
const BATCHES_A_TURN: usize = 16;

pub struct Node {
    settings: Arc<Settings>,
    shared: Shared,
    state: State,
    intake: Intake,
    solvers: Solvers,
    courier: Courier,
    republisher: Republisher,
    /// Told once the next commit is stored.
    receipts: Vec<oneshot::Sender<()>>,
    replies: Vec<Box<dyn FnOnce() + Send>>,
    /// A commit that the disk refused. Until it is stored, nothing else happens.
    stuck: Option<Commit>,
    committed: Time,
    committed_all: Time,
    reported: (Time, TrackerStats),
}

pub struct Inlets {
    pub inbound: mpsc::Receiver<Inbound>,
    pub subscribed: watch::Receiver<bool>,
    pub queries: mpsc::Receiver<Query>,
    pub stop: CancellationToken,
}

impl Node {
    pub fn new(
        settings: Arc<Settings>,
        shared: Shared,
        state: State,
        courier: Courier,
    ) -> Result<Self> {
        Ok(Self {
            intake: Intake::new(settings.decoder.clone(), shared.metrics.clone()),
            solvers: Solvers::new(shared.metrics.clone())?,
            republisher: Republisher::default(),
            receipts: Vec::new(),
            replies: Vec::new(),
            stuck: None,
            committed: Time::MIN,
            committed_all: Time::MIN,
            reported: (Time::MIN, TrackerStats::default()),
            settings,
            shared,
            state,
            courier,
        })
    }

    pub async fn run(mut self, mut inlets: Inlets) {
        let mut batches = Vec::new();
        let mut alarm = clock::Alarm::default();
        loop {
            let now = clock::now();
            self.settle(*inlets.subscribed.borrow_and_update(), now);
            let (flowing, deadline) = (self.held_back().is_none(), self.next_deadline(now));
            tokio::select! {
                () = inlets.stop.cancelled() => break,
                1.. = inlets.inbound.recv_many(&mut batches, BATCHES_A_TURN), if flowing => self.take_in(&mut batches),
                Ok(()) = self.courier.delivery.changed() => self.courier.note_delivery(&mut self.state.ledger, &self.shared.metrics),
                Ok(()) = inlets.subscribed.changed() => {}
                outcomes = self.solvers.finished(), if flowing => self.state.engine.handle_outcomes(outcomes, clock::now()),
                Some(query) = inlets.queries.recv() => self.answer(query),
                () = alarm.ring_by(deadline, now) => {}
            }
        }
        self.finish(inlets).await;
    }

    /// Why no more fixes are taken for now.
    fn held_back(&self) -> Option<&'static str> {
        if self.stuck.is_some() {
            Some("the state cannot be stored: see the log")
        } else if self.state.ledger.outbox.len() >= self.settings.flow.outbox {
            Some("the outbox is full: the broker is not taking events")
        } else {
            None
        }
    }

    fn take_in(&mut self, batches: &mut Vec<Inbound>) {
        let now = clock::now();
        for mut batch in batches.drain(..) {
            let accepted = self.intake.take(&batch, now, |fixes, verdict| {
                self.state
                    .engine
                    .tracker
                    .handle_fixes(fixes.iter(), now, verdict)
            });
            self.shared.metrics.fixes.inc_by(accepted);
            self.receipts.extend(batch.receipt.take());
        }
    }

    /// Does all that follows from whatever has just happened.
    fn settle(&mut self, subscribed: bool, now: Time) {
        self.state
            .engine
            .tracker
            .set_listening(subscribed && self.held_back().is_none(), now);
        if self.held_back().is_none() {
            self.state.engine.handle_tick(now);
            while let Some(job) = (self.solvers.room() > 0)
                .then(|| self.state.engine.poll_job(now))
                .flatten()
            {
                self.solvers.start(job);
            }
        }
        self.take_outputs();
        self.shared.view.mark_filled();
        self.republisher.follow(
            self.courier.heard.connections,
            &self.shared.view,
            &mut self.state.ledger,
        );
        if now >= self.whole_commit_due() || now < self.committed {
            self.commit(Extent::All, now);
        } else if now >= self.event_commit_due() {
            self.commit(Extent::Eventful, now);
        }
        self.state.ledger.outbox.hand_over(&self.courier);
        self.report(now);
        let connected = subscribed && self.courier.heard.connected;
        self.shared.view.set_trouble(
            self.held_back()
                .or((!connected).then_some("not connected to the MQTT broker")),
        );
    }

    fn take_outputs(&mut self) {
        let State {
            engine,
            ledger,
            catalogue,
            ..
        } = &mut self.state;
        while let Some(output) = engine.poll_output() {
            match output {
                Output::Event(event) => {
                    self.shared.metrics.count_event(&event);
                    ledger.queue_event(&event, &self.courier.topics);
                }
                Output::Notice(notice) => {
                    ledger.queue_notice(&notice, &self.courier.topics);
                    self.shared
                        .view
                        .take_notice(notice, catalogue, &self.shared.metrics);
                }
            }
        }
    }

    fn whole_commit_due(&self) -> Time {
        let awaited = !self.receipts.is_empty() || !self.replies.is_empty();
        match self.stuck {
            Some(_) => self.committed + IDLE_COMMIT,
            None if awaited
                || self.state.engine.tracker.changed_bytes() >= LARGEST_COMMIT_BYTES =>
            {
                Time::MIN
            }
            None => self.committed_all + IDLE_COMMIT,
        }
    }

    fn event_commit_due(&self) -> Time {
        if self.stuck.is_none() && self.state.ledger.wants_commit() {
            self.committed + EVENT_COMMIT
        } else {
            Time::MAX
        }
    }

    fn next_deadline(&self, now: Time) -> Time {
        let engine = if self.held_back().is_none() {
            self.state.engine.next_deadline(now)
        } else {
            Time::MAX
        };
        engine
            .min(self.whole_commit_due())
            .min(self.event_commit_due())
    }

    fn commit(&mut self, extent: Extent, now: Time) {
        let (
            State {
                engine,
                ledger,
                store,
                ..
            },
            metrics,
        ) = (&mut self.state, &self.shared.metrics);
        let retrying = self.stuck.is_some();
        let commit = self
            .stuck
            .take()
            .unwrap_or_else(|| ledger.prepare(engine.into(), extent, now));
        self.committed = now;
        if extent == Extent::All && !retrying {
            self.committed_all = now;
        }
        if let Err(error) = metrics
            .store_seconds
            .observe_closure_duration(|| store.write(&commit, now))
        {
            if !retrying {
                tracing::error!(
                    "{error}. No fix is taken or acknowledged until the state can be stored again"
                );
            }
            metrics.store_errors.inc();
            self.stuck = Some(commit);
            return;
        }
        if retrying {
            tracing::info!("the state is being stored again");
        }
        ledger.confirm(&commit);
        if !commit.events.is_empty() {
            self.shared.view.logged.send_replace(());
        }
        self.receipts
            .drain(..)
            .for_each(|receipt| receipt.send(()).unwrap_or_default());
        self.replies.drain(..).for_each(|reply| reply());
    }

    fn report(&mut self, now: Time) {
        let (
            State {
                engine,
                ledger,
                store,
                ..
            },
            metrics,
        ) = (&self.state, &self.shared.metrics);
        metrics.outbox.set(ledger.outbox.len() as i64);
        metrics.solve_backlog.set(engine.planner.backlog() as i64);
        metrics.follow_tracker(&mut self.reported.1, engine.tracker.stats());
        if self.reported.0 != now.floor(IDLE_COMMIT) {
            self.reported.0 = now.floor(IDLE_COMMIT);
            metrics.store_bytes.set(store.bytes_on_disk() as i64);
            self.shared.view.post_occupancy(
                engine
                    .tracker
                    .occupancy()
                    .collect::<std::collections::BTreeMap<_, _>>()
                    .into_iter(),
            );
        }
    }

    fn answer(&mut self, query: Query) {
        let (now, held_back) = (clock::now(), self.held_back());
        let State {
            engine,
            catalogue,
            store,
            ..
        } = &mut self.state;
        match query {
            Query::Occupants {
                poi,
                after,
                limit,
                reply,
            } => {
                drop(reply.send(Ok(engine.tracker.occupants(&poi, &after, limit))));
            }
            Query::Counts { poi, reply } => drop(reply.send(Ok(
                crate::engine::CountsScan::for_viewing(poi, now).finish(&mut engine.tracker),
            ))),
            Query::Events {
                after,
                limit,
                reply,
            } => {
                drop(
                    reply.send(
                        store
                            .events(after, limit)
                            .map_err(|error| Refusal::Unavailable(error.to_string())),
                    ),
                );
            }
            Query::Edit { poi, keys, reply } => {
                let possible = held_back.map_or(Ok(()), |trouble| {
                    Err(Refusal::Unavailable(trouble.to_owned()))
                });
                match possible.and_then(|()| catalogue.edit(&poi, keys)) {
                    Ok(edited) => {
                        self.adopt_catalogue(now);
                        self.replies
                            .push(Box::new(move || drop(reply.send(Ok(edited)))));
                    }
                    refused => drop(reply.send(refused)),
                }
            }
            Query::Reload(settings) => {
                reload::report(self.reload(&settings, now), &self.shared.metrics)
            }
        }
    }

    fn adopt_catalogue(&mut self, now: Time) {
        self.state.adopt_catalogue(now);
        self.shared.view.redefine(&self.state.catalogue);
    }

    fn reload(&mut self, settings: &Settings, now: Time) -> Result<(), String> {
        self.state.catalogue = Catalogue::new(settings, &self.state.ledger.api_pois)?;
        self.state
            .engine
            .tracker
            .set_limits(settings.filter, settings.capacity);
        self.adopt_catalogue(now);
        let waiting = reload::needing_restart(&self.settings, settings);
        if !["inputs", "mqtt", "limits"]
            .iter()
            .any(|section| waiting.iter().any(|key| key.starts_with(section)))
        {
            self.intake.decoder = settings.decoder.clone();
        }
        if !waiting.is_empty() {
            tracing::warn!(
                "changes to {} take effect only at the next start",
                waiting.join(", ")
            );
        }
        Ok(())
    }

    /// Stores and acknowledges what has been received, and gives the broker a moment to take the outbox.
    async fn finish(mut self, mut inlets: Inlets) {
        self.shared.view.set_trouble(Some("stopping"));
        inlets.inbound.close();
        let mut batches = Vec::new();
        while self.stuck.is_none()
            && inlets.inbound.recv_many(&mut batches, BATCHES_A_TURN).await > 0
        {
            self.take_in(&mut batches);
        }
        self.take_outputs();
        self.commit(Extent::All, clock::now());
        self.courier
            .flush(&mut self.state.ledger, &self.shared.metrics)
            .await;
        self.commit(Extent::All, clock::now());
    }
}
