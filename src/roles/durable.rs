//! A role's state together with its commit log.
//!
//! The state is the list of its commits. From time to time compaction writes the
//! whole state again, a slice with each of some commits, and the commits before
//! that are dropped.

use std::sync::Arc;

use crate::engine::Journaled;
use crate::model::{Span, Time};
use crate::store::{Commit, CommitLog, LogName, NewEvent, Store, StoreError};
use crate::telemetry::{Flag, Metrics, Telemetry, Trouble};

const RETRY_INTERVAL: Span = Span::from_secs(1);
/// Compaction writes a slice of this size at this interval, which leaves nearly
/// all of the thread and the disk to fixes.
const SLICE_BYTES: usize = 256 << 10;
const SLICE_INTERVAL: Span = Span::from_micros(25_000);
/// It writes the next slice sooner once so many other bytes have been committed,
/// so that it keeps ahead of them.
const BYTES_BETWEEN_SLICES: usize = SLICE_BYTES / 2;
/// Compaction starts once the log is twice the size of the state, and this much more.
const SLACK_BYTES: usize = 8 << 20;
/// It starts at least this often, so that positions which were overwritten or
/// forgotten do not linger.
const COMPACTION_INTERVAL: Span = Span::from_hours(1);
/// After an erasure it starts sooner, but no more often than this.
const HURRIED_INTERVAL: Span = Span::from_mins(1);

/// A state whose changes are the bytes of whole commits.
pub trait RoleState: Journaled + Send {
    /// The events that go with the changes that were just taken.
    fn take_events(&mut self) -> Vec<NewEvent> {
        Vec::new()
    }
}

/// How much of what has changed a commit must have.
#[derive(Clone, Copy, PartialEq)]
pub enum Extent {
    All,
    /// What goes with the events so far.
    Eventful,
}

pub struct Durable<S> {
    pub state: S,
    log: Box<dyn CommitLog>,
    compaction: Compaction,
    /// A commit that the store refused. No other may be stored before it.
    refused: Option<Arc<Commit>>,
    last_attempt: Time,
    cannot_store: Flag,
    metrics: Arc<Metrics>,
}

impl<S: RoleState> Durable<S> {
    /// Claims the log, and replays it into a blank state.
    pub async fn open(
        mut state: S,
        store: &dyn Store,
        name: &LogName,
        telemetry: &Telemetry,
    ) -> Result<Self, StoreError> {
        let mut compaction = Compaction::default();
        let mut restore = |commit: &[u8]| {
            // How old these commits are is not known, so they are due.
            compaction.began = Some(Time::MIN);
            state.restore(commit)
        };
        let log = store.claim(name, &mut restore).await?;
        state.start_journal();
        Ok(Self {
            state,
            log,
            compaction,
            refused: None,
            last_attempt: Time::MIN,
            cannot_store: telemetry.health.lowered_flag(Trouble::CannotStore),
            metrics: telemetry.metrics.clone(),
        })
    }

    /// Whether the store is refusing commits. The role should then change as
    /// little as it can.
    pub fn is_stuck(&self) -> bool {
        self.refused.is_some()
    }

    pub fn has_changes(&self) -> bool {
        self.state.changed_bytes() > 0
    }

    /// Has the commits so far dropped soon, for they hold what must not stay.
    pub fn compact_soon(&mut self) {
        self.compaction.is_hurried = true;
    }

    pub fn last_attempt(&self) -> Time {
        self.last_attempt
    }

    /// When to commit next, for a role that wants to at `wanted`.
    pub fn next_commit(&self, wanted: Time, now: Time) -> Time {
        if now < self.last_attempt {
            // The clock was set back.
            now
        } else if self.is_stuck() {
            self.last_attempt + RETRY_INTERVAL
        } else {
            wanted.min(self.compaction.next_step())
        }
    }

    /// Stores the changes, and says whether the store took them. If it did not,
    /// they are kept for the next try. An error ends the role.
    pub async fn try_commit(&mut self, extent: Extent, now: Time) -> Result<bool, StoreError> {
        let was_stuck = self.is_stuck();
        let result = self.commit(extent, now).await;
        self.cannot_store.set(self.is_stuck());
        match result {
            Ok(()) => {
                if was_stuck {
                    tracing::info!("the state is being stored again");
                }
                Ok(true)
            }
            Err(StoreError::Refused(cause)) => {
                if !was_stuck {
                    tracing::error!(
                        "{cause}. No fix is taken or acknowledged until the state can be stored again"
                    );
                }
                self.metrics.store_errors.inc();
                Ok(false)
            }
            Err(error) => Err(error),
        }
    }

    pub async fn commit(&mut self, extent: Extent, now: Time) -> Result<(), StoreError> {
        self.last_attempt = now;
        if let Some(refused) = self.refused.take() {
            self.append(refused).await?;
        }
        let commit = self.prepare(extent, now);
        self.append(Arc::new(commit)).await
    }

    async fn append(&mut self, commit: Arc<Commit>) -> Result<(), StoreError> {
        let _timer = self.metrics.store_seconds.start_timer();
        let result = self.log.append(&commit).await;
        if result.is_err() {
            self.refused = Some(commit);
        }
        result
    }

    fn prepare(&mut self, extent: Extent, now: Time) -> Commit {
        let mut commit = Commit {
            time: now,
            ..Commit::default()
        };
        self.compaction
            .write_slice(&mut self.state, &mut commit, now);
        commit.bytes = match extent {
            Extent::All => self.state.take_changes(),
            Extent::Eventful => self.state.take_eventful_changes(),
        };
        commit.events = self.state.take_events();
        self.compaction.log_bytes += commit.bytes.len();
        self.compaction.begin_if_due(&mut self.state, now);
        commit
    }
}

#[derive(Default)]
struct Compaction {
    phase: Phase,
    /// When the last one began. `None` before the log's first commit.
    began: Option<Time>,
    /// The bytes that it wrote, which is the size of the state.
    state_bytes: usize,
    /// All the bytes that have been committed since it began.
    log_bytes: usize,
    is_hurried: bool,
}

#[derive(Clone, Copy, Default)]
enum Phase {
    #[default]
    Idle,
    /// The next commit is its first.
    Beginning,
    Running {
        last_slice: Time,
        /// What `log_bytes` was once that slice was in it.
        log_bytes: usize,
    },
}

impl Compaction {
    /// When it next needs a commit.
    fn next_step(&self) -> Time {
        let interval = match self.is_hurried {
            true => HURRIED_INTERVAL,
            false => COMPACTION_INTERVAL,
        };
        match self.phase {
            Phase::Idle => self.began.map_or(Time::MAX, |began| began + interval),
            Phase::Beginning => Time::MIN,
            Phase::Running { last_slice, .. } => last_slice + SLICE_INTERVAL,
        }
    }

    fn begin_if_due(&mut self, state: &mut impl Journaled, now: Time) {
        // The clock may have been set back.
        self.began = Some(self.began.map_or(now, |began| began.min(now)));
        let is_due = now >= self.next_step() || self.log_bytes > 2 * self.state_bytes + SLACK_BYTES;
        if matches!(self.phase, Phase::Idle) && is_due {
            let before = state.changed_bytes();
            state.begin_compaction();
            let state_bytes = state.changed_bytes() - before;
            *self = Self {
                phase: Phase::Beginning,
                began: Some(now),
                state_bytes,
                log_bytes: 0,
                is_hurried: false,
            };
        }
    }

    fn write_slice(&mut self, state: &mut impl Journaled, commit: &mut Commit, now: Time) {
        match self.phase {
            Phase::Idle => return,
            Phase::Running {
                last_slice,
                log_bytes,
            } => {
                let is_early = (last_slice..self.next_step()).contains(&now);
                if is_early && self.log_bytes < log_bytes + BYTES_BETWEEN_SLICES {
                    return;
                }
            }
            Phase::Beginning => commit.begins_compaction = true,
        }
        let before = state.changed_bytes();
        commit.ends_compaction = state.continue_compaction(SLICE_BYTES);
        let slice_bytes = state.changed_bytes() - before;
        self.state_bytes += slice_bytes;
        self.phase = if commit.ends_compaction {
            Phase::Idle
        } else {
            Phase::Running {
                last_slice: now,
                log_bytes: self.log_bytes + slice_bytes,
            }
        };
    }
}
