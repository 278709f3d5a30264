//! Which of a webhook's events to send next.
//!
//! Each device has a lane, of which only the first event is under way. An event
//! that fails holds up its lane alone. It is set aside only where the fault is
//! plainly its own: the receiver keeps refusing it, and takes others meanwhile.

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};
use std::sync::Arc;

use tokio::time::Instant;

use super::gate::Gate;
use crate::model::{DeviceId, Time};
use crate::store::{Cursor, EventText, LoggedEvent};
use crate::transport::mqtt::Backoff;
use crate::transport::webhook::Failure;

/// An event is set aside with this many strikes. A 500 is one, since it is often passing.
const STRIKES: u32 = 60;
const STRIKES_FOR_4XX: u32 = 6;
/// Where no other lane shows whether the receiver works, so many of the lane's own
/// events are tried in a row.
const LONGEST_RUN: usize = 8;
/// A run that meets the end of an outage is out of order, so runs are rare.
const TRIES_A_RUN: u32 = 12;
/// With so many set aside in a row, the receiver plainly refuses the whole device.
const STREAK: u32 = 4;

/// Events of one device. Each is sent only if the one before has just been refused.
pub(super) struct Attempt {
    /// They are counted from 1.
    pub number: u64,
    pub device: DeviceId,
    pub events: Vec<Arc<EventText>>,
}

pub(super) struct Outcome {
    pub attempt: u64,
    pub device: DeviceId,
    /// The place of the event that was accepted, or else the last failure.
    pub result: Result<usize, Failure>,
}

/// How much a failure says against the event itself.
pub(super) fn strikes_for(failure: &Failure) -> u32 {
    let Failure::Answered {
        status,
        retry_after: None,
    } = failure
    else {
        return 0;
    };
    match status.as_u16() {
        401 | 408 | 425 | 429 => 0,
        400..500 => STRIKES_FOR_4XX,
        500 => 1,
        _ => 0,
    }
}

#[derive(Default)]
struct Lane {
    events: VecDeque<LoggedEvent>,
    backoff: Backoff,
    /// Of its first event.
    record: Record,
    /// How many of its first events were refused just before a later one was taken.
    overtaken: usize,
    /// How many were set aside since one was taken.
    streak: u32,
}

#[derive(Default)]
struct Record {
    /// How many attempts had begun when it was first refused. One that was under way
    /// then proves nothing, for the receiver may have broken just after taking it.
    attempts_before: Option<u64>,
    has_failed: bool,
    refusals: u32,
    strikes: u32,
    /// The strikes since the receiver was seen to take another event.
    proven_strikes: u32,
}

impl Record {
    /// Of an event that one refusal sets aside, once the receiver has taken another.
    fn suspect(is_another_taken: bool) -> Self {
        Self {
            attempts_before: is_another_taken.then_some(0),
            has_failed: true,
            refusals: 0,
            strikes: STRIKES - 1,
            proven_strikes: STRIKES - 1,
        }
    }
}

#[derive(Default)]
pub(super) struct Schedule {
    lanes: HashMap<DeviceId, Lane>,
    /// When each event that is not yet done was logged.
    pending: BTreeMap<Cursor, Time>,
    /// The lanes that may go. These first, so that a probe is of an event that could pass,
    ready: VecDeque<DeviceId>,
    /// and then those that were refused, or failed as a probe.
    ready_again: VecDeque<DeviceId>,
    pausing: BTreeSet<(Instant, DeviceId)>,
    under_way: usize,
    attempts: u64,
    last_accepted: u64,
    gate: Gate,
}

impl Schedule {
    pub fn len(&self) -> usize {
        self.pending.len()
    }

    /// The first event that is not yet done, and when it was logged.
    pub fn oldest(&self) -> Option<(Cursor, Time)> {
        let (cursor, logged) = self.pending.first_key_value()?;
        Some((*cursor, *logged))
    }

    pub fn push(&mut self, event: LoggedEvent, logged: Time) {
        self.pending.insert(event.cursor, logged);
        let lane = self.lanes.entry(event.text.device.clone()).or_default();
        if lane.events.is_empty() {
            self.ready.push_back(event.text.device.clone());
        }
        lane.events.push_back(event);
    }

    /// When a pause ends, after which [`Self::next_attempt`] may have more.
    pub fn next_deadline(&self, now: Instant) -> Option<Instant> {
        let first_pause = self.pausing.first().map(|(until, _)| *until);
        self.gate.opens_at().filter(|at| *at > now).or(first_pause)
    }

    pub fn next_attempt(&mut self, concurrency: usize, now: Instant) -> Option<Attempt> {
        self.end_pauses(now);
        let room = if self.gate.is_closed() {
            1
        } else {
            concurrency
        };
        if self.under_way >= room || self.gate.opens_at() > Some(now) {
            return None;
        }
        // The newest event is the best probe, for the older ones may be what fails.
        let first = match self.gate.is_closed() {
            true => self.ready.pop_back(),
            false => self.ready.pop_front(),
        };
        let device = first.or_else(|| self.ready_again.pop_front())?;
        let lane = self.lanes.get(&device)?;
        let record = &lane.record;
        let is_unproven =
            record.strikes >= STRIKES && Some(self.last_accepted) <= record.attempts_before;
        let is_run = is_unproven && record.refusals.is_multiple_of(TRIES_A_RUN);
        let run = if is_run { LONGEST_RUN } else { 1 };
        let events = lane.events.iter().take(run).map(|event| event.text.clone());
        self.under_way += 1;
        self.attempts += 1;
        Some(Attempt {
            number: self.attempts,
            device,
            events: events.collect(),
        })
    }

    fn end_pauses(&mut self, now: Instant) {
        while self.pausing.first().is_some_and(|(until, _)| *until <= now)
            && let Some((_, device)) = self.pausing.pop_first()
        {
            let lane = self.lanes.get(&device);
            match self.gate.is_closed() || lane.is_some_and(|lane| lane.record.strikes > 0) {
                true => self.ready_again.push_back(device),
                false => self.ready.push_back(device),
            }
        }
    }

    /// Returns the event that is now set aside.
    pub fn note(&mut self, outcome: &Outcome, now: Instant) -> Option<LoggedEvent> {
        self.under_way -= 1;
        match &outcome.result {
            Ok(place) => {
                self.last_accepted = self.last_accepted.max(outcome.attempt);
                if self.gate.is_closed() {
                    self.ready.append(&mut self.ready_again);
                }
                self.gate.note_success();
                let lane = self.lanes.get_mut(&outcome.device)?;
                // Those before it get one more try, since an outage may just have ended.
                lane.overtaken = *place;
                lane.streak = 0;
                lane.record = match place {
                    0 => Record::default(),
                    _ => Record::suspect(true),
                };
                self.finish(&outcome.device, *place);
                None
            }
            Err(failure) => self.note_failure(&outcome.device, failure, now),
        }
    }

    fn note_failure(
        &mut self,
        device: &DeviceId,
        failure: &Failure,
        now: Instant,
    ) -> Option<LoggedEvent> {
        let lane = self.lanes.get_mut(device)?;
        let record = &mut lane.record;
        let strikes = strikes_for(failure);
        let is_repeated = std::mem::replace(&mut record.has_failed, true);
        self.gate
            .note_failure(is_repeated, failure.retry_after(), now);
        if strikes > 0 {
            record.refusals = record.refusals.wrapping_add(1);
            record.strikes = record.strikes.saturating_add(strikes);
            let attempts_before = *record.attempts_before.get_or_insert(self.attempts);
            if self.last_accepted > attempts_before && !self.gate.is_closed() {
                record.proven_strikes += strikes;
            }
        }
        if record.proven_strikes < STRIKES {
            self.pausing
                .insert((now + lane.backoff.next_pause(), device.clone()));
            return None;
        }
        // A receiver may refuse all of one device's events, and its lane must keep up.
        lane.overtaken = lane.overtaken.saturating_sub(1);
        lane.streak = lane.streak.saturating_add(1);
        lane.record = Record::suspect(lane.overtaken > 0 || lane.streak >= STREAK);
        self.finish(device, 0)
    }

    /// Takes the event at this place out of its lane.
    fn finish(&mut self, device: &DeviceId, place: usize) -> Option<LoggedEvent> {
        let lane = self.lanes.get_mut(device)?;
        let done = lane.events.remove(place)?;
        self.pending.remove(&done.cursor);
        if lane.events.is_empty() {
            self.lanes.remove(device);
        } else {
            lane.backoff.reset();
            self.ready.push_back(device.clone());
        }
        Some(done)
    }
}
