//! A clock that runs steadily, and is set to another only once that has earned trust.
//!
//! A wrong clock can end visits and expire all that was learned, and steps of the
//! system's clock are often put right within seconds. The devices' own times tell
//! which of two clocks is the right one.

use std::sync::atomic::{AtomicI64, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::model::{Span, Time};

/// Clocks that are this near agree.
const TOLERANCE: Span = Span::from_secs(1);
/// A fix whose time is this near to a clock's speaks for that clock.
const FRESH: Span = Span::from_secs(30);
/// Fixes cannot decide a smaller difference, since they take time to arrive.
const SMALL_STEP: Span = Span::from_mins(1);
/// A clock is followed only once it has differed steadily for this long,
const PROBATION: Span = Span::from_mins(1);
/// or for this long where the step is large and no fix speaks for either.
const LONG_PROBATION: Span = Span::from_mins(10);

pub trait Hardware: Send + Sync {
    /// The time since some moment. It never steps.
    fn elapsed(&self) -> Span;
    fn system_time(&self) -> Time;
}

/// Each clock is kept as its origin, which is what it showed when `elapsed` was zero.
pub struct SteadyClock {
    hardware: Box<dyn Hardware>,
    origin_micros: AtomicI64,
    others: Mutex<Others>,
}

#[derive(Default)]
struct Others {
    cluster_origin: Option<Time>,
    disputes: Vec<Dispute>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Rival {
    System,
    Cluster,
}

impl Rival {
    fn name(self) -> &'static str {
        match self {
            Self::System => "this machine's clock",
            Self::Cluster => "the NATS server's clock",
        }
    }
}

/// Another clock that differs from this one.
struct Dispute {
    rival: Rival,
    origin: Time,
    /// On the hardware's `elapsed`.
    since: Span,
    votes_for: u64,
    votes_against: u64,
}

fn distance(one: Time, other: Time) -> Span {
    (one - other).max(other - one)
}

impl SteadyClock {
    pub fn new(hardware: Box<dyn Hardware>) -> Self {
        let origin = hardware.system_time() - hardware.elapsed();
        Self {
            hardware,
            origin_micros: AtomicI64::new(origin.micros()),
            others: Mutex::default(),
        }
    }

    /// What the machine says, for others who compare it with their own.
    pub fn system_time(&self) -> Time {
        self.hardware.system_time()
    }

    pub fn now(&self) -> Time {
        self.origin() + self.hardware.elapsed()
    }

    fn origin(&self) -> Time {
        Time::from_micros(self.origin_micros.load(Ordering::Relaxed))
    }

    fn others(&self) -> MutexGuard<'_, Others> {
        self.others.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// What the other clocks show. A fix is current if it is so by any of them.
    pub fn rival_times(&self) -> impl Iterator<Item = Time> + use<> {
        let cluster_origin = self.others().cluster_origin;
        let cluster_time = cluster_origin.map(|origin| origin + self.hardware.elapsed());
        std::iter::once(self.hardware.system_time()).chain(cluster_time)
    }

    /// The nodes of a cluster go by NATS's clock, so that they agree. The first
    /// call sets this clock at once, since no role has read it yet.
    #[cfg(any(feature = "cluster", test))]
    pub fn note_cluster_time(&self, time: Time) {
        let origin = time - self.hardware.elapsed();
        let is_first = self.others().cluster_origin.replace(origin).is_none();
        if is_first && distance(origin, self.origin()) > TOLERANCE {
            self.set(Rival::Cluster, origin);
        }
    }

    /// A device has just sent a fix with this time of its own.
    pub fn note_fix(&self, time: Time) {
        let mut others = self.others();
        if others.disputes.is_empty() {
            return;
        }
        let origin = time - self.hardware.elapsed();
        for dispute in &mut others.disputes {
            dispute.votes_for += u64::from(distance(origin, dispute.origin) < FRESH);
            dispute.votes_against += u64::from(distance(origin, self.origin()) < FRESH);
        }
    }

    /// Compares the clocks, and sets this one if another has earned it. Call it
    /// each second. Returns how far the furthest of the others is ahead.
    pub fn review(&self) -> Span {
        let elapsed = self.hardware.elapsed();
        let mut others = self.others();
        let mut rivals = vec![(Rival::System, self.hardware.system_time() - elapsed)];
        rivals.extend(others.cluster_origin.map(|origin| (Rival::Cluster, origin)));
        let usual = rivals.last().map(|(rival, _)| *rival);

        let mut earlier = std::mem::take(&mut others.disputes);
        for (rival, origin) in rivals {
            if distance(origin, self.origin()) <= TOLERANCE {
                continue;
            }
            let is_same = |dispute: &mut Dispute| {
                dispute.rival == rival && distance(dispute.origin, origin) <= TOLERANCE
            };
            let known = earlier.extract_if(.., is_same).next();
            let dispute = known.unwrap_or_else(|| self.begin_dispute(rival, origin, elapsed));
            if self.is_won(&dispute, Some(rival) == usual, elapsed) {
                self.set(rival, origin);
                others.disputes.clear();
                break;
            }
            others.disputes.push(dispute);
        }
        let origins = others.disputes.iter().map(|dispute| dispute.origin);
        let furthest = origins.max_by_key(|origin| distance(*origin, self.origin()));
        furthest.map_or(Span::ZERO, |origin| origin - self.origin())
    }

    fn begin_dispute(&self, rival: Rival, origin: Time, elapsed: Span) -> Dispute {
        tracing::warn!(
            "{} is {} the daemon's, which runs on as it was for now: check NTP",
            rival.name(),
            self.describe(origin)
        );
        Dispute {
            rival,
            origin,
            since: elapsed,
            votes_for: 0,
            votes_against: 0,
        }
    }

    /// `is_usual` says that the rival is the clock to go by when all is well.
    fn is_won(&self, dispute: &Dispute, is_usual: bool, elapsed: Span) -> bool {
        let lasted = elapsed - dispute.since;
        if lasted < PROBATION {
            return false;
        }
        if distance(dispute.origin, self.origin()) <= SMALL_STEP {
            return is_usual;
        }
        let is_unopposed = is_usual && dispute.votes_against == 0 && lasted >= LONG_PROBATION;
        is_unopposed || dispute.votes_for > dispute.votes_against
    }

    fn set(&self, rival: Rival, origin: Time) {
        tracing::warn!(
            "the daemon now goes by {}, which was {} its own",
            rival.name(),
            self.describe(origin)
        );
        self.origin_micros.store(origin.micros(), Ordering::Relaxed);
    }

    fn describe(&self, origin: Time) -> String {
        let seconds = distance(origin, self.origin()).seconds().round() as i64;
        let side = if origin > self.origin() {
            "ahead of"
        } else {
            "behind"
        };
        format!("{} {side}", Span::from_secs(seconds))
    }
}
