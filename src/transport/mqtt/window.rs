//! The messages that the broker has yet to acknowledge, and which of them may
//! go next.
//!
//! It is a sliding window with go-back-N: after a lost connection, or a refusal
//! that may pass, sending starts again at the oldest message that is not done.
//! Where the broker keeps hanging up, messages go one at a time until it is clear
//! which of them it hangs up on.

use std::collections::VecDeque;
use std::sync::Arc;

use super::encode::packet_bytes;
use super::failure::Reason;
use super::refusal::{Cause, Refusal, Suspicion};
use crate::formats::output::Message;

/// How many packet ids there are. They run from 1, and then wrap.
const IDS: usize = u16::MAX as usize;
/// A message is refused once it has failed this often while it went alone.
const FAILURES_AS_PROOF: u8 = 3;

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
            self.mark_done(index);
            return Answer::Taken;
        }
        let cause = Cause::Answer(reason);
        if reason.is_about_the_message() || entry.number.is_none() || self.is_proven_by_failure() {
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
            self.interrupted = 0;
            self.alone = 0;
            return Some(refusal);
        }
        // Most hang-ups have nothing to do with the messages, so the first is
        // followed by an ordinary resend.
        let is_repeated = self.acknowledged < self.interrupted;
        let in_flight = self.entries.iter().take(self.sent);
        let last = in_flight.filter_map(|entry| entry.number).next_back();
        self.interrupted = self.interrupted.max(last.unwrap_or(0));
        if is_repeated || self.suspicion.is_none() {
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
        self.failures.count += 1;
        self.suspicion.is_none() || self.failures.count >= FAILURES_AS_PROOF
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
mod tests {
    use super::*;

    const QUOTA: Reason = Reason(0x97);
    const NOT_AUTHORISED: Reason = Reason(0x87);

    /// One message on each topic, numbered from 1.
    fn filled(topics: &[&str]) -> Window {
        let mut window = Window::new(Some(Suspicion::default()));
        for (number, topic) in (1..).zip(topics) {
            let message = Message {
                topic: (*topic).to_owned(),
                payload: "x".repeat(if topic.starts_with("large") { 2000 } else { 1 }),
                retain: true,
            };
            window.push(Some(number), message.into());
        }
        window
    }

    /// The ids of what goes out now, and zero for what is refused unsent.
    fn send(window: &mut Window, limit: usize) -> Vec<u16> {
        let steps = std::iter::from_fn(|| window.is_ready(limit).then(|| window.step(5000))?);
        let id = |step| match step {
            Step::Send(id, _) => Some(id),
            Step::Refuse(_) => Some(0),
            Step::Skip => None,
        };
        steps.filter_map(id).collect()
    }

    fn hang_up(window: &mut Window) -> Option<u64> {
        let refusal = window.hung_up(None);
        window.restart(None);
        refusal?.number
    }

    #[test]
    fn answers_out_of_order_and_across_the_wrap_of_ids_count_only_without_gaps() {
        let mut window = Window {
            front_id: IDS - 2,
            ..filled(&["a"; 4])
        };
        assert_eq!(send(&mut window, 3), [65534, 65535, 1]);
        for (id, acknowledged) in [(1, 0), (2, 0), (65534, 1), (65534, 1), (65535, 3)] {
            window.answer(id, Reason::SUCCESS);
            assert_eq!(window.acknowledged, acknowledged);
        }
        assert_eq!(send(&mut window, 3), [2]);
    }

    #[test]
    fn a_message_over_a_quota_is_tried_alone_and_then_all_after_it_go_again() {
        let mut window = filled(&["a", "b", "c"]);
        assert_eq!(send(&mut window, 2), [1, 2]);
        assert!(matches!(window.answer(1, QUOTA), Answer::Deferred(_)));
        assert!(!window.is_stuck());
        window.answer(2, Reason::SUCCESS);
        assert!(window.is_stuck() && window.acknowledged == 0 && send(&mut window, 9).is_empty());
        window.rewind();
        assert_eq!(send(&mut window, 9), [1]);
        window.answer(1, Reason::SUCCESS);
        assert_eq!(send(&mut window, 9), [2, 3]);
    }

    #[test]
    fn a_refused_message_takes_the_rest_of_its_topic_with_it() {
        let mut window = filled(&["secret", "open", "secret", "open"]);
        assert_eq!(send(&mut window, 1), [1]);
        assert!(matches!(
            window.answer(1, NOT_AUTHORISED),
            Answer::Refused(_)
        ));
        assert_eq!(send(&mut window, 9), [2, 4]);
    }

    #[test]
    fn the_message_that_a_broker_hangs_up_on_is_found_and_those_like_it_are_not_sent() {
        let mut window = filled(&["a", "van 1", "b", "van 2", "c"]);
        for _ in 0..2 {
            assert_eq!(send(&mut window, 9), [1, 2, 3, 4, 5]);
            assert_eq!(hang_up(&mut window), None);
        }
        assert_eq!(send(&mut window, 9), [1]);
        window.answer(1, Reason::SUCCESS);
        for expected in [None, None, Some(2)] {
            assert_eq!(send(&mut window, 9), [2]);
            assert_eq!(hang_up(&mut window), expected);
        }
        assert_eq!(send(&mut window, 9), [3, 0, 5]);
    }

    #[test]
    fn a_hang_up_for_another_cause_says_nothing_about_sizes() {
        let mut window = filled(&["large one", "large"]);
        for _ in 0..FAILURES_AS_PROOF {
            assert_eq!(send(&mut window, 1), [1]);
            hang_up(&mut window);
        }
        assert_eq!(send(&mut window, 9), [2]);
    }
}
