//! The partition role: one tracker, fed from the fixes stream and stored in its journal.
//!
//! Events leave only once the commit that holds them is stored, with the position in the stream. So a
//! successor sends the same events again or carries on after them, and never has to raise them anew.

use std::sync::Arc;

use anyhow::Result;
use tokio_util::sync::CancellationToken;

use super::ask::{Asker, Question};
use super::bulletin::{self, Sites};
use super::journal::Journal;
use super::metrics::PartitionGauges;
use super::reader::{self, Stored};
use super::roster::Role;
use super::{Cluster, input};
use crate::daemon::clock::{self, Alarm};
use crate::daemon::courier::Courier;
use crate::daemon::intake::Rejections;
use crate::daemon::ledger::Extent;
use crate::daemon::ledger::{Body, Entry, Ledger, Parts};
use crate::daemon::outbox::Item;
use crate::daemon::state::report;
use crate::engine::{Journaled, PoiChange, Tracker};
use crate::model::{Span, Time};

/// Fixes are safe in their stream, so without events a commit only shortens the next replay.
const QUIET_COMMIT: Span = Span::from_secs(1);
const IDLE_COMMIT: Span = Span::from_secs(10);
const PURGE_INTERVAL: Span = Span::from_secs(5);
const FRAMES_A_TURN: usize = 16;

struct Partition {
    cluster: Cluster,
    role: Role,
    tracker: Tracker,
    ledger: Ledger,
    journal: Journal,
    sites: Arc<Sites>,
    rejections: Rejections,
    /// Frames that wait in the stream. `None` until the stream is being read.
    behind: Option<u64>,
    /// Since the last commit, which is when they are counted.
    accepted: u64,
    committed: (Time, u64),
    purged: (Time, u64),
}

pub async fn run(mut cluster: Cluster, number: u8, stop: CancellationToken) -> Result<()> {
    let Some(partition) = stop
        .run_until_cancelled(Partition::take_over(cluster.clone(), number))
        .await
    else {
        return Ok(());
    };
    let (mut partition, role) = (partition?, Role::Partition(number));
    let mut fixes = reader::read(
        cluster.nats.fixes.clone(),
        cluster.nats.subject("fixes", role),
        partition.ledger.position,
    );
    let mut questions = cluster.nats.questions(role).await?;
    let (mut courier, connection) = cluster.courier(role);
    let gauges = PartitionGauges::new(&cluster, number);
    let work = async move {
        let (mut frames, mut alarm, mut gauges) = (Vec::new(), Alarm::default(), gauges);
        loop {
            let now = clock::now();
            let flowing = partition.ledger.outbox.len() < cluster.settings.flow.outbox;
            let deadline = partition
                .settle(
                    &courier,
                    flowing && *cluster.inputs_subscribed.borrow(),
                    now,
                )
                .await?;
            gauges.set(
                &partition.tracker,
                &partition.ledger,
                partition.behind.unwrap_or(0),
            );
            gauges.held_back.set(usize::from(!flowing));
            tokio::select! {
                () = stop.cancelled() => break,
                1.. = fixes.recv_many(&mut frames, FRAMES_A_TURN), if flowing => partition.take_in(&mut frames),
                Ok(()) = cluster.heard.changed() => partition.adopt_sites(),
                Ok(()) = courier.delivery.changed() => courier.note_delivery(&mut partition.ledger, &cluster.shared.metrics),
                Some((question, asker)) = questions.next() => partition.answer(question, asker).await?,
                () = alarm.ring_by(deadline, now) => {}
            }
        }
        courier
            .flush(&mut partition.ledger, &cluster.shared.metrics)
            .await;
        partition.commit(clock::now()).await
    };
    super::beside(work, connection).await
}

impl Partition {
    async fn take_over(mut cluster: Cluster, number: u8) -> Result<Self> {
        let (role, settings) = (Role::Partition(number), cluster.settings.clone());
        let journal = Journal::claim(&cluster.nats, role).await?;
        let (mut tracker, mut ledger) = (
            Tracker::new(settings.filter, settings.capacity, number, clock::now()),
            Ledger::default(),
        );
        let last = journal
            .replay(|commit| {
                Ok(ledger.restore(
                    commit,
                    &mut Parts {
                        tracker: Some(&mut tracker),
                        planner: None,
                    },
                )?)
            })
            .await?;
        tracker.start_journal();
        // The former owner may have died between its last commit and logging that commit's events.
        if let Some((sequence, commit)) = last {
            let entries = Body::read(&commit)?.entries;
            let events = entries.iter().filter_map(|entry| match entry {
                Entry::Queued(_, Item::Text(message)) => Some(message.payload.as_str()),
                _ => None,
            });
            cluster
                .nats
                .log_events(sequence, &events.collect::<Vec<_>>())
                .await?;
        }
        // It may also have heard of fences that this node has not, and those must not be undone.
        let latest = bulletin::latest(&cluster.nats).await?;
        cluster
            .heard
            .wait_for(|heard| heard.number >= latest && heard.sites.is_some())
            .await?;
        let (rejections, never) = (
            Rejections::new(cluster.shared.metrics.clone()),
            (Time::MIN, 0),
        );
        let sites = Arc::default();
        let mut partition = Self {
            cluster,
            role,
            tracker,
            ledger,
            journal,
            sites,
            rejections,
            behind: None,
            accepted: 0,
            committed: never,
            purged: never,
        };
        partition.adopt_sites();
        Ok(partition)
    }

    fn adopt_sites(&mut self) {
        let heard = self.cluster.heard.borrow().sites.clone();
        let Some(sites) = heard.filter(|sites| !Arc::ptr_eq(sites, &self.sites)) else {
            return;
        };
        let old = std::mem::replace(&mut self.sites, sites);
        let gone = self
            .tracker
            .poi_ids()
            .filter(|id| !self.sites.contains_key(*id))
            .cloned()
            .map(PoiChange::Remove);
        let changed = self.sites.iter().filter(|(id, site)| {
            old.get(*id)
                .is_none_or(|known| !Arc::ptr_eq(&known.1, &site.1))
        });
        let changes: Vec<_> = gone
            .chain(changed.map(|(_, (poi, fence))| PoiChange::Set(poi.clone(), fence.clone())))
            .collect();
        report(&self.tracker.apply(&changes, clock::now()));
    }

    fn take_in(&mut self, frames: &mut Vec<Stored>) {
        let now = clock::now();
        for frame in frames.drain(..) {
            self.tracker.handle_fixes(
                input::unpack(&frame.payload),
                now,
                |verdict| match verdict {
                    Ok(()) => self.accepted += 1,
                    Err(rejection) => {
                        self.rejections
                            .count(rejection, "(by way of the cluster)", now)
                    }
                },
            );
            (self.ledger.position, self.behind) = (frame.sequence, Some(frame.behind));
        }
    }

    /// Does all that follows from whatever has just happened, and says when it must next be called.
    async fn settle(
        &mut self,
        courier: &Courier,
        fixes_can_arrive: bool,
        now: Time,
    ) -> Result<Time> {
        self.tracker
            .set_listening(fixes_can_arrive && self.behind.is_some(), now);
        self.tracker.handle_tick(now);
        while let Some(event) = self.tracker.poll_event() {
            self.cluster.shared.metrics.count_event(&event);
            self.ledger.queue_event(&event, &courier.topics);
        }
        if now >= self.commit_due() || now < self.committed.0 {
            self.commit(now).await?;
        }
        self.ledger.outbox.hand_over(courier);
        Ok(self.commit_due().min(self.tracker.next_deadline()))
    }

    fn commit_due(&self) -> Time {
        let (time, position) = self.committed;
        match self.ledger.wants_commit() {
            true => time,
            false => {
                time + if position == self.ledger.position {
                    IDLE_COMMIT
                } else {
                    QUIET_COMMIT
                }
            }
        }
    }

    async fn commit(&mut self, now: Time) -> Result<()> {
        let (nats, metrics) = (&self.cluster.nats, &self.cluster.shared.metrics);
        let commit = self.ledger.prepare(
            Parts {
                tracker: Some(&mut self.tracker),
                planner: None,
            },
            Extent::All,
            now,
        );
        let timer = metrics.store_seconds.start_timer();
        self.journal
            .append(&commit.bytes, commit.begins_sweep, commit.ends_sweep)
            .await?;
        timer.observe_duration();
        metrics.fixes.inc_by(std::mem::take(&mut self.accepted));
        let events: Vec<&str> = commit
            .events
            .iter()
            .map(|(_, message)| message.payload.as_str())
            .collect();
        nats.log_events(self.journal.last, &events).await?;
        self.ledger.confirm(&commit);
        self.committed = (now, self.ledger.position);
        if self.purged.1 != self.ledger.position && now - self.purged.0 >= PURGE_INTERVAL {
            self.purged = self.committed;
            // If this fails, the next purge takes them.
            let _ = nats
                .fixes
                .purge()
                .filter(nats.subject("fixes", self.role))
                .sequence(self.ledger.position + 1)
                .await;
        }
        Ok(())
    }

    async fn answer(&mut self, question: Question, asker: Asker) -> Result<()> {
        let (tracker, now) = (&mut self.tracker, clock::now());
        match question {
            Question::News => asker.answer(tracker.news()).await,
            Question::Surveys(pois) => {
                asker
                    .answer(
                        pois.iter()
                            .map(|poi| {
                                crate::engine::CountsScan::for_learning(poi.clone(), now)
                                    .finish(tracker)
                            })
                            .collect::<Vec<_>>(),
                    )
                    .await
            }
            Question::Counts(poi) => {
                asker
                    .answer(crate::engine::CountsScan::for_viewing(poi, now).finish(tracker))
                    .await
            }
            Question::Occupants { poi, after, limit } => {
                asker.answer(tracker.occupants(&poi, &after, limit)).await
            }
            Question::Occupancy => {
                asker
                    .answer(
                        tracker
                            .occupancy()
                            .filter(|entry| entry.1 > 0)
                            .collect::<Vec<_>>(),
                    )
                    .await
            }
        }
    }
}
