//! The partition role: it counts and judges its share of the devices.
//!
//! An event leaves only once the commit that holds it is stored. So after a
//! crash, or on another node, the partition never has to raise an event anew.

mod attention;
mod questions;
mod state;

use std::sync::Arc;

use tokio::sync::{mpsc, oneshot, watch};
use tokio_util::sync::CancellationToken;

use self::attention::Attention;
use self::questions::OpenQuestions;
pub use self::state::PartitionState;
use super::durable::{Durable, Extent};
use super::fence_view::{Inbox, UpdateNumber};
use super::peers::{Answer, Call, Fixes, Question};
use super::rejections::Rejections;
use super::{Context, Reloadable};
use crate::clock::{self, Alarm};
use crate::engine::Journaled;
use crate::model::{Span, Time};
use crate::store::{LogName, StoreError, StreamPosition};
use crate::telemetry::{GaugeShare, Metrics, TrackerGauges, Trouble, Troubles};

/// Events that nobody waits for share a commit for this long.
const EVENT_COMMIT: Span = Span::from_micros(2000);
/// Fixes that raised no event, and that nobody waits for, are stored this often.
const QUIET_COMMIT: Span = Span::from_secs(1);
/// With no fixes at all, only the clock has to be stored.
const IDLE_COMMIT: Span = Span::from_secs(10);
/// Fixes wait while a commit is written, so commits are kept small.
const LARGEST_COMMIT_BYTES: usize = 512 << 10;
/// About the most fixes that are taken before anything else gets a turn.
const FIXES_A_TURN: usize = 2048;

pub struct Partition {
    durable: Durable<PartitionState>,
    inbox: Inbox,
    applied_update: UpdateNumber,
    questions: OpenQuestions,
    uncommitted: Uncommitted,
    last_whole_commit: Time,
    stored_position: watch::Sender<StreamPosition>,
    attention: Attention,
    reloaded: watch::Receiver<Reloadable>,
    troubles: watch::Receiver<Troubles>,
    rejections: Rejections,
    metrics: Arc<Metrics>,
    tracker_gauges: TrackerGauges,
    outbox_gauge: GaugeShare,
}

/// What goes with the changes since the last whole commit.
#[derive(Default)]
struct Uncommitted {
    has_changes: bool,
    receipts: Vec<oneshot::Sender<()>>,
    /// Accepted fixes that a successor would read again, and so count twice.
    replayable_fixes: u64,
}

impl Partition {
    /// Restores the partition, and gives it the fences in force.
    pub async fn open(context: &Context, number: u8) -> Result<Self, StoreError> {
        let Context {
            telemetry, view, ..
        } = context;
        view.wait_for(UpdateNumber::default()).await;
        let _opening = context.openings.acquire().await;
        let blank = PartitionState::new(number, &context.settings, clock::now());
        let mut durable = Durable::open(
            blank,
            &*context.store,
            &LogName::Partition(number),
            telemetry,
        )
        .await?;
        // The former owner may have applied updates that have not yet reached
        // this node, and those must not be undone.
        view.wait_for(context.peers.latest_update().await?).await;
        let mut inbox = view.subscribe();
        let (pois, applied_update) = inbox.take();
        durable.state.replace_pois(pois, clock::now());
        let mut tracker_gauges = TrackerGauges::new(telemetry.metrics.clone());
        tracker_gauges.set(durable.state.tracker.stats());
        Ok(Self {
            stored_position: watch::Sender::new(durable.state.position),
            attention: Attention::new(clock::now()),
            durable,
            inbox,
            applied_update,
            questions: OpenQuestions::default(),
            uncommitted: Uncommitted::default(),
            last_whole_commit: Time::MIN,
            reloaded: context.reloaded.clone(),
            troubles: telemetry.health.subscribe(),
            rejections: Rejections::new(telemetry.metrics.clone()),
            metrics: telemetry.metrics.clone(),
            tracker_gauges,
            outbox_gauge: GaugeShare::of(&telemetry.metrics.outbox),
        })
    }

    /// The place in the stream of fixes up to which all their effects are stored.
    #[cfg(feature = "cluster")]
    pub fn stored_position(&self) -> watch::Receiver<StreamPosition> {
        self.stored_position.subscribe()
    }

    /// Runs until `stop`, and then stores what it has received.
    pub async fn run(
        mut self,
        mut fixes: mpsc::Receiver<Fixes>,
        mut questions: mpsc::Receiver<Call<Question, Answer>>,
        stop: CancellationToken,
    ) -> Result<(), StoreError> {
        let mut alarm = Alarm::default();
        let mut stopped = std::pin::pin!(stop.cancelled());
        loop {
            let now = self.now();
            self.attention.note_backlog(!fixes.is_empty());
            let deadline = self.do_what_is_due(now).await?;
            let is_stuck = self.durable.is_stuck();
            let takes_fixes = self.takes_fixes();
            if is_stuck && self.troubles.borrow().has(Trouble::Stopping) {
                // The input cannot stop while it waits to hand fixes over. They
                // stay unacknowledged, so they come again at the next start.
                fixes.close();
            }
            // Fences go before fixes, so that a fix which was sent after a change
            // is judged by it. The rest is quick, and cannot starve the fixes.
            tokio::select! {
                biased;
                () = &mut stopped => break,
                () = self.inbox.changed(), if !is_stuck => self.apply_fence_updates(),
                Ok(()) = self.reloaded.changed() => self.apply_limits(),
                Ok(()) = self.troubles.changed() => {}
                Some(call) = questions.recv(), if self.questions.has_room() => {
                    self.questions.add(call);
                    if takes_fixes {
                        self.take_waiting_fixes(None, &mut fixes);
                    }
                }
                Some(first) = fixes.recv(), if takes_fixes => {
                    self.take_waiting_fixes(Some(first), &mut fixes);
                }
                () = alarm.ring_by(deadline, now) => continue,
            }
            // The tasks that bring fixes and answers share this thread.
            if !fixes.is_empty() {
                tokio::task::yield_now().await;
            }
        }
        fixes.close();
        while !self.durable.is_stuck() && !fixes.is_empty() {
            self.take_waiting_fixes(None, &mut fixes);
        }
        let now = self.now();
        self.commit(Extent::All, now).await?;
        // A successor cannot know whether the last commit's events were logged,
        // and logs them again. So the last commit has none.
        self.commit(Extent::All, now).await
    }

    /// Reads the clock, and keeps any gap since the last reading off the listening clock.
    fn now(&mut self) -> Time {
        let now = clock::now();
        if let Some(before) = self.attention.look(now) {
            let tracker = &mut self.durable.state.tracker;
            tracker.set_listening(false, before);
            tracker.set_listening(false, now);
            if now < before {
                // That also brings the tracker's upkeep forward.
                self.apply_limits();
            }
        }
        now
    }

    fn takes_fixes(&self) -> bool {
        !self.durable.is_stuck() && self.troubles.borrow().why_held_back().is_none()
    }

    fn take_waiting_fixes(&mut self, first: Option<Fixes>, waiting: &mut mpsc::Receiver<Fixes>) {
        let mut taken = first.map_or(0, |fixes| self.take_fixes(fixes));
        while taken < FIXES_A_TURN
            && let Ok(fixes) = waiting.try_recv()
        {
            taken += self.take_fixes(fixes);
        }
    }

    /// Returns how many there were.
    fn take_fixes(&mut self, fixes: Fixes) -> usize {
        let now = self.now();
        let state = &mut self.durable.state;
        let mut seen = 0;
        let mut accepted = 0;
        state
            .tracker
            .handle_fixes(fixes.batch.iter(), fixes.batch.stamps(), now, |verdict| {
                match verdict {
                    Ok(()) => accepted += 1,
                    Err(rejection) => {
                        let device = fixes.batch.device_of(seen);
                        self.rejections
                            .count(rejection, fixes.topic_of(seen), device, now);
                    }
                }
                seen += 1;
            });
        for device in fixes.batch.signs_of_life() {
            state.tracker.handle_sign_of_life(device, now);
            seen += 1;
        }
        state.collect_events(&self.metrics);
        self.outbox_gauge.set(state.events.len());
        match fixes.position {
            Some(position) => {
                state.position = position;
                self.uncommitted.replayable_fixes += accepted;
            }
            None => self.metrics.fixes.inc_by(accepted),
        }
        self.uncommitted.has_changes |= seen > 0 || fixes.position.is_some();
        self.uncommitted.receipts.extend(fixes.receipts);
        seen
    }

    fn apply_fence_updates(&mut self) {
        let (changes, number) = self.inbox.take();
        let now = self.now();
        self.durable.state.change_pois(&changes, now);
        self.uncommitted.has_changes |= !changes.is_empty();
        self.applied_update = number;
    }

    fn apply_limits(&mut self) {
        let settings = self.reloaded.borrow();
        self.durable
            .state
            .tracker
            .set_limits(settings.filter, settings.capacity);
    }

    /// Returns when it must next be called.
    async fn do_what_is_due(&mut self, now: Time) -> Result<Time, StoreError> {
        let takes_fixes = self.takes_fixes();
        let is_listening =
            takes_fixes && !self.attention.is_behind() && self.troubles.borrow().can_fixes_arrive();
        let state = &mut self.durable.state;
        state.tracker.set_listening(is_listening, now);
        if takes_fixes {
            state.tracker.handle_tick(now);
        }
        self.questions.work(state, self.applied_update, now);
        state.collect_events(&self.metrics);
        if self.questions.take_erased() {
            self.durable.compact_soon();
        }

        if now >= self.next_commit(now) {
            // Fixes before the stored position are never read again, so a commit
            // that moves it must have all their effects.
            let has_moved = self.durable.state.position != *self.stored_position.borrow();
            let is_whole = has_moved
                || self.durable.is_stuck()
                || now < self.last_whole_commit
                || now >= self.next_whole_commit();
            self.commit(
                if is_whole {
                    Extent::All
                } else {
                    Extent::Eventful
                },
                now,
            )
            .await?;
        }
        let state = &self.durable.state;
        if state.events.is_empty() && !self.durable.is_stuck() {
            self.questions.note_events_logged();
        }
        self.tracker_gauges.set(state.tracker.stats());
        self.outbox_gauge.set(state.events.len());

        let mut deadline = self.next_commit(now);
        if self.takes_fixes() {
            deadline = deadline.min(state.tracker.next_deadline());
        }
        Ok(if self.questions.has_work() {
            now
        } else {
            deadline
        })
    }

    fn next_whole_commit(&self) -> Time {
        let is_awaited = !self.uncommitted.receipts.is_empty() || self.questions.awaits_commit();
        if is_awaited || self.durable.state.changed_bytes() >= LARGEST_COMMIT_BYTES {
            Time::MIN
        } else if self.uncommitted.has_changes {
            self.last_whole_commit + QUIET_COMMIT
        } else {
            self.last_whole_commit + IDLE_COMMIT
        }
    }

    fn next_commit(&self, now: Time) -> Time {
        let mut wanted = self.next_whole_commit();
        if !self.durable.state.events.is_empty() {
            wanted = wanted.min(self.durable.last_attempt() + EVENT_COMMIT);
        }
        self.durable.next_commit(wanted, now)
    }

    async fn commit(&mut self, extent: Extent, now: Time) -> Result<(), StoreError> {
        self.durable.state.collect_events(&self.metrics);
        let is_stored = self.durable.try_commit(extent, now).await?;
        if !is_stored || extent != Extent::All {
            return Ok(());
        }
        self.last_whole_commit = now;
        let committed = std::mem::take(&mut self.uncommitted);
        self.metrics.fixes.inc_by(committed.replayable_fixes);
        for receipt in committed.receipts {
            // If its connection has gone, the broker delivers the fixes again.
            let _ = receipt.send(());
        }
        self.questions.note_commit();
        if self.durable.state.position != *self.stored_position.borrow() {
            self.stored_position
                .send_replace(self.durable.state.position);
        }
        Ok(())
    }
}
