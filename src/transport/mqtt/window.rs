//! The messages that the broker has yet to acknowledge, and which of them may
//! go next.
//!
//! It is a sliding window with go-back-N: after a lost connection, or a refusal
//! that may pass, sending starts again at the oldest message that is not done.
//! Where the broker keeps hanging up, messages go one at a time until it is clear
//! which of them it hangs up on.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::encode::packet_bytes;
use super::failure::Reason;
use super::refusal::{Cause, Refusal, Suspicion};
use crate::formats::output::Message;

/// How many packet ids there are. They run from 1, and then wrap.
const IDS: usize = u16::MAX as usize;
/// A message is refused once it has failed this often while it went alone.
const FAILURES_AS_PROOF: u8 = 3;
/// For this long after such a proof, one failure is enough. A broker that refuses
/// one topic often refuses many.
const PROOF_LASTS: Duration = Duration::from_secs(600);

#[derive(Clone, Copy, PartialEq)]
enum State {
    Unanswered,
    /// It was refused for a reason that may pass, such as a quota.
    Deferred,
    Done,
}

struct Entry {
    /// `None` for a status message, which belongs to one connection and is
    /// never sent again after a refusal.
    number: Option<u64>,
    message: Arc<Message>,
    state: State,
    /// Its topic was refused, so it is not sent, whatever its state.
    is_withdrawn: bool,
}

/// What to do with the next message.
#[derive(Debug, PartialEq)]
pub enum Step {
    /// Publish it with this packet id.
    Send(u16, Arc<Message>),
    Refuse(Refusal),
    /// It has been withdrawn.
    Skip,
}

#[derive(Debug, PartialEq)]
pub enum Answer {
    /// That includes an answer to no message in flight.
    Taken,
    Deferred(Refusal),
    Refused(Refusal),
}

/// How often in a row one message has failed while it went alone.
#[derive(Default)]
struct Failures {
    number: Option<u64>,
    count: u8,
}

#[derive(Default)]
pub struct Window {
    entries: VecDeque<Entry>,
    /// How many entries, from the front, have been sent.
    sent: usize,
    /// The packet id of the front entry, less one. Those of the others follow
    /// from it.
    front_id: usize,
    /// A message was deferred, and nothing more is sent until the window is
    /// rewound.
    is_deferring: bool,
    /// The messages up to this number were in flight when the broker hung up,
    interrupted: u64,
    /// and those up to this one go alone.
    alone: u64,
    failures: Failures,
    last_proof: Option<Instant>,
    /// The latest message that was acknowledged on this connection.
    last_taken: u64,
    /// Without it, every message is expected to fail, and one failure is proof.
    suspicion: Option<Suspicion>,
    /// Every message up to this number is done.
    pub acknowledged: u64,
}

impl Window {
    pub fn new(suspicion: Option<Suspicion>) -> Self {
        Self {
            suspicion,
            ..Self::default()
        }
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn push(&mut self, number: Option<u64>, message: Arc<Message>) {
        self.entries.push_back(Entry {
            number,
            message,
            state: State::Unanswered,
            is_withdrawn: false,
        });
    }

    /// Starts over on a new connection, whose first message is `status`.
    pub fn restart(&mut self, status: Option<Message>) {
        self.rewind();
        self.entries.retain(|entry| entry.number.is_some());
        if let Some(status) = status {
            self.push(None, status.into());
            self.entries.rotate_right(1);
        }
    }

    /// Goes back to the oldest message. Those after it go again too, even if
    /// they were accepted, so that an old fence is never the last to be
    /// retained.
    pub fn rewind(&mut self) {
        for entry in self.entries.iter_mut().take(self.sent) {
            entry.state = State::Unanswered;
        }
        if self.is_deferring {
            let front = self.entries.front().and_then(|entry| entry.number);
            self.alone = self.alone.max(front.unwrap_or(0));
        }
        self.sent = 0;
        self.last_taken = 0;
        self.is_deferring = false;
    }

    pub fn has_unsent_status(&self) -> bool {
        let mut unsent = self.entries.iter().skip(self.sent);
        unsent.any(|entry| entry.number.is_none())
    }

    pub fn awaits_answers(&self) -> bool {
        let mut sent = self.entries.iter().take(self.sent);
        sent.any(|entry| entry.state == State::Unanswered)
    }

    /// Whether a message was deferred, and all that was in flight beside it has
    /// been answered.
    pub fn is_stuck(&self) -> bool {
        self.is_deferring && !self.awaits_answers()
    }

    /// Whether [`Self::step`] has something to do, with at most `limit`
    /// messages in flight.
    pub fn is_ready(&self, limit: usize) -> bool {
        let limit = if self.acknowledged < self.alone {
            1
        } else {
            limit
        };
        !self.is_deferring && self.sent < limit.min(self.entries.len())
    }

    /// Takes the next message to send.
    pub fn step(&mut self, max_packet_bytes: usize) -> Option<Step> {
        let index = self.sent;
        let entry = self.entries.get(index)?;
        self.sent += 1;
        let suspects =
            |suspicion: &Suspicion| entry.number.is_some() && suspicion.covers(&entry.message);
        Some(if entry.is_withdrawn {
            self.mark_done(index);
            Step::Skip
        } else if packet_bytes(&entry.message) > max_packet_bytes {
            Step::Refuse(self.refuse(index, Cause::Answer(Reason::TOO_LARGE)))
        } else if self.suspicion.as_ref().is_some_and(suspects) {
            Step::Refuse(self.refuse(index, Cause::Suspected))
        } else {
            Step::Send(self.id_at(index), entry.message.clone())
        })
    }

    pub fn answer(&mut self, id: u16, reason: Reason) -> Answer {
        let index = self.index_of(id);
        let entry = self.entries.get(index).filter(|_| index < self.sent);
        let Some(entry) = entry.filter(|entry| entry.state == State::Unanswered) else {
            return Answer::Taken;
        };
        if !reason.is_refusal() || entry.is_withdrawn {
            self.last_taken = self.last_taken.max(entry.number.unwrap_or(0));
            self.mark_done(index);
            return Answer::Taken;
        }
        let cause = Cause::Answer(reason);
        let is_expected = self.expects_refusals() && reason != Reason::QUOTA_EXCEEDED;
        if reason.is_about_the_message()
            || entry.number.is_none()
            || is_expected
            || self.is_proven_by_failure()
        {
            return Answer::Refused(self.refuse(index, cause));
        }
        self.entries[index].state = State::Deferred;
        self.is_deferring = true;
        Answer::Deferred(self.refusal_of(index, cause))
    }

    /// Notes that the broker hung up or fell silent. Returns the refusal, once it
    /// is clear that this is its way to refuse a message.
    pub fn hung_up(&mut self, reason: Option<Reason>) -> Option<Refusal> {
        if !self.awaits_answers() {
            return None;
        }
        if self.is_proven_by_failure() {
            let refusal = self.refuse(0, reason.map_or(Cause::HangUp, Cause::Answer));
            if let Some(suspicion) = self.suspicion.as_ref().filter(|_| refusal.number.is_some()) {
                suspicion.blame(&refusal.message);
            }

            return Some(refusal);
        }
        // Most hang-ups have nothing to do with the messages, so the first is
        // followed by an ordinary resend.
        let is_repeated = self.acknowledged < self.interrupted;
        let in_flight = self.entries.iter().take(self.sent);
        let last = in_flight.filter_map(|entry| entry.number).next_back();
        self.interrupted = self.interrupted.max(last.unwrap_or(0));
        if is_repeated || self.expects_refusals() {
            self.alone = self.interrupted;
        }
        None
    }

    /// Counts a failure against the front entry, if it is alone in flight.
    fn is_proven_by_failure(&mut self) -> bool {
        let Some(front) = self.entries.front().filter(|_| self.sent == 1) else {
            return false;
        };
        if self.failures.number != front.number {
            self.failures = Failures {
                number: front.number,
                count: 0,
            };
        }
        self.failures.count = self.failures.count.saturating_add(1);
        let is_status = front.number.is_none();
        let is_proven =
            self.failures.count >= FAILURES_AS_PROOF || (self.expects_refusals() && !is_status);
        if is_proven && !is_status {
            self.last_proof = Some(Instant::now());
        }
        is_proven
    }

    /// Whether a failure is more likely to be about a message than about the link.
    pub fn expects_refusals(&self) -> bool {
        self.suspicion.is_none() || self.last_proof.is_some_and(|at| at.elapsed() < PROOF_LASTS)
    }

    /// The number of the oldest message, if a later one has been acknowledged and
    /// it has not.
    pub fn overtaken(&self) -> Option<u64> {
        let front = self
            .entries
            .front()
            .filter(|it| it.state == State::Unanswered)?;
        front.number.filter(|number| *number < self.last_taken)
    }

    /// Gives up the oldest message if it has been overtaken by one up to `taken`.
    pub fn refuse_overtaken(&mut self, taken: u64) -> Option<Refusal> {
        self.overtaken().filter(|number| *number < taken)?;
        Some(self.refuse(0, Cause::NoAnswer))
    }

    pub fn last_taken(&self) -> u64 {
        self.last_taken
    }

    fn refusal_of(&self, index: usize, cause: Cause) -> Refusal {
        let entry = &self.entries[index];
        Refusal {
            number: entry.number,
            message: entry.message.clone(),
            cause,
        }
    }

    /// Gives up a message that has been sent, and the others on its topic.
    fn refuse(&mut self, index: usize, cause: Cause) -> Refusal {
        let refusal = self.refusal_of(index, cause);
        if refusal.number.is_some() {
            for entry in &mut self.entries {
                entry.is_withdrawn |= entry.message.topic == refusal.message.topic;
            }
        }
        self.mark_done(index);
        refusal
    }

    /// A packet id that no message will have for a long time.
    pub fn spare_id(&self) -> u16 {
        self.id_at(IDS / 2)
    }

    fn id_at(&self, index: usize) -> u16 {
        ((self.front_id + index) % IDS + 1) as u16
    }

    fn index_of(&self, id: u16) -> usize {
        (usize::from(id) + IDS - 1 - self.front_id) % IDS
    }

    /// Marks an entry as done, and slides the window past all that are done at
    /// its front.
    fn mark_done(&mut self, index: usize) {
        self.entries[index].state = State::Done;
        while let Some(done) = self
            .entries
            .pop_front_if(|entry| entry.state == State::Done)
        {
            self.sent -= 1;
            self.front_id = (self.front_id + 1) % IDS;
            if done.number == self.failures.number {
                self.failures.count = 0;
            }
            if let Some(number) = done.number {
                self.acknowledged = number;
            }
        }
    }
}

#[cfg(test)]
mod tests;
