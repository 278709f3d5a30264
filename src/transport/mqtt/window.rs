//! The messages that the broker has yet to acknowledge, and which of them may
//! go next.
//!
//! It is a sliding window with go-back-N: after a refusal or a lost connection,
//! sending starts again at the oldest message that is not done.

use std::collections::VecDeque;
use std::sync::Arc;

use super::encode::packet_bytes;
use super::failure::Reason;
use crate::formats::output::Message;

/// How many packet ids there are. They run from 1, and then wrap.
const IDS: usize = u16::MAX as usize;
/// Every broker is assumed to accept a packet of this many bytes.
const SURELY_FITS: usize = 1024;
/// A 3.1.1 broker hangs up on a packet that is too large. After this many
/// hang-ups on one message, that is taken to be the cause.
const HANG_UPS_AS_PROOF: u8 = 3;

#[derive(Clone, Copy, PartialEq)]
enum State {
    Unanswered,
    Refused,
    Done,
}

struct Entry {
    /// `None` for a status message, which belongs to one connection and is
    /// never sent again after a refusal.
    number: Option<u64>,
    message: Arc<Message>,
    state: State,
}

/// What to do with the next message.
#[derive(Debug, PartialEq)]
pub enum Step {
    /// Publish it with this packet id.
    Send(u16, Arc<Message>),
    /// It can never be delivered, and now counts as done.
    TooLarge(Arc<Message>),
}

#[derive(Default)]
pub struct Window {
    entries: VecDeque<Entry>,
    /// How many entries, from the front, have been sent.
    sent: usize,
    /// The packet id of the front entry, less one. Those of the others follow
    /// from it.
    front_id: usize,
    /// A message was refused, and nothing more is sent until the window is
    /// rewound.
    refused: bool,
    /// The front entry may well fail, so nothing follows it until it is done.
    front_goes_alone: bool,
    /// How often the broker has hung up on the front entry.
    hang_ups: u8,
    /// The size of the largest packet that the broker has accepted.
    largest_accepted: usize,
    /// The size of the smallest packet that is known to make it hang up.
    smallest_rejected: Option<usize>,
    /// Every message up to this number is done.
    pub acknowledged: u64,
}

impl Window {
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
        });
    }

    /// Starts over on a new connection, whose first message is `status`.
    pub fn restart(&mut self, status: Option<Message>) {
        self.entries.retain(|entry| entry.number.is_some());
        self.rewind();
        self.front_goes_alone = false;
        if let Some(status) = status {
            self.entries.push_front(Entry {
                number: None,
                message: status.into(),
                state: State::Unanswered,
            });
        }
    }

    /// Goes back to the oldest message. Those after it go again too, even if
    /// they were accepted, so that an old fence is never the last to be
    /// retained.
    pub fn rewind(&mut self) {
        for entry in self.entries.iter_mut().take(self.sent) {
            entry.state = State::Unanswered;
        }
        self.sent = 0;
        self.refused = false;
        self.front_goes_alone = true;
    }

    pub fn awaits_answers(&self) -> bool {
        let mut sent = self.entries.iter().take(self.sent);
        sent.any(|entry| entry.state == State::Unanswered)
    }

    /// Whether a message was refused, and all that was in flight beside it has
    /// been answered.
    pub fn is_stuck(&self) -> bool {
        self.refused && !self.awaits_answers()
    }

    /// Whether [`Self::step`] has something to do, with at most `limit`
    /// messages in flight.
    pub fn is_ready(&self, limit: usize) -> bool {
        let Some(next) = self.entries.get(self.sent) else {
            return false;
        };
        if self.refused {
            return false;
        }
        if self.sent == 0 {
            return true;
        }
        // A message that may be too large goes alone, so that a hang-up can be
        // put down to it.
        self.sent < limit && !self.front_goes_alone && !self.may_be_too_large(next)
    }

    /// Takes the next message to send.
    pub fn step(&mut self, max_packet_bytes: usize) -> Option<Step> {
        let index = self.sent;
        let entry = self.entries.get(index)?;
        let message = entry.message.clone();
        if self.may_be_too_large(entry) {
            self.front_goes_alone = true;
        }
        self.sent += 1;

        let size = packet_bytes(&message);
        let was_rejected = self.smallest_rejected.is_some_and(|least| size >= least);
        if size > max_packet_bytes || was_rejected {
            self.mark_done(index);
            return Some(Step::TooLarge(message));
        }
        Some(Step::Send(self.id_at(index), message))
    }

    /// Takes the broker's answer, and returns the message if that was a
    /// refusal. An answer to no message in flight is ignored.
    pub fn answer(&mut self, id: u16, reason: Reason) -> Option<Arc<Message>> {
        let index = self.index_of(id);
        let entry = self.entries.get_mut(index)?;
        if index >= self.sent || entry.state != State::Unanswered {
            return None;
        }
        if !reason.is_refusal() {
            self.largest_accepted = self.largest_accepted.max(packet_bytes(&entry.message));
            self.mark_done(index);
            return None;
        }

        let message = entry.message.clone();
        if reason == Reason::TOO_LARGE || entry.number.is_none() {
            self.mark_done(index);
        } else {
            entry.state = State::Refused;
            self.refused = true;
        }
        Some(message)
    }

    /// Notes that the broker hung up, which may be its way to refuse a large
    /// message.
    pub fn hung_up(&mut self) {
        let Some(front) = self.entries.front() else {
            return;
        };
        if self.sent != 1 || !self.may_be_too_large(front) {
            return;
        }
        self.hang_ups += 1;
        if self.hang_ups >= HANG_UPS_AS_PROOF {
            self.smallest_rejected = Some(packet_bytes(&front.message));
        }
    }

    fn id_at(&self, index: usize) -> u16 {
        ((self.front_id + index) % IDS + 1) as u16
    }

    fn index_of(&self, id: u16) -> usize {
        (usize::from(id) + IDS - 1 - self.front_id) % IDS
    }

    /// Only retained messages, such as fences, are suspected. An event is never
    /// given up on a guess.
    fn may_be_too_large(&self, entry: &Entry) -> bool {
        let known_to_fit = self.largest_accepted.max(SURELY_FITS);
        entry.message.retain && packet_bytes(&entry.message) > known_to_fit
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
            self.front_goes_alone = false;
            if let Some(number) = done.number {
                self.acknowledged = number;
                self.hang_ups = 0;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ACCEPTED: Reason = Reason(0);

    fn filled(sizes: &[usize]) -> Window {
        let mut window = Window::default();
        for (number, size) in (1..).zip(sizes) {
            let message = Message {
                topic: format!("{number}"),
                payload: "x".repeat(*size),
                retain: true,
            };
            window.push(Some(number), message.into());
        }
        window
    }

    /// The ids of what goes out now, and zero for what is given up.
    fn send(window: &mut Window, limit: usize) -> Vec<u16> {
        let steps = std::iter::from_fn(|| window.is_ready(limit).then(|| window.step(5000))?);
        steps
            .map(|step| if let Step::Send(id, _) = step { id } else { 0 })
            .collect()
    }

    #[test]
    fn answers_out_of_order_and_across_the_wrap_of_ids_count_only_without_gaps() {
        let mut window = Window {
            front_id: IDS - 2,
            ..filled(&[1; 4])
        };
        assert_eq!(send(&mut window, 3), [65534, 65535, 1]);
        for (id, acknowledged) in [(1, 0), (2, 0), (65534, 1), (65534, 1), (65535, 3)] {
            window.answer(id, ACCEPTED);
            assert_eq!(window.acknowledged, acknowledged);
        }
        assert_eq!(send(&mut window, 3), [2]);
    }

    #[test]
    fn a_refused_message_is_tried_alone_and_then_all_after_it_go_again() {
        let mut window = filled(&[1; 3]);
        assert_eq!(send(&mut window, 2), [1, 2]);
        assert_eq!(window.answer(1, Reason(0x97)).unwrap().topic, "1");
        assert!(!window.is_stuck());
        window.answer(2, ACCEPTED);
        assert!(window.is_stuck() && window.acknowledged == 0 && send(&mut window, 9).is_empty());
        window.rewind();
        assert_eq!(send(&mut window, 9), [1]);
        window.answer(1, ACCEPTED);
        assert_eq!(send(&mut window, 9), [2, 3]);
    }

    #[test]
    fn a_message_that_cannot_fit_is_given_up_whether_the_broker_says_so_or_hangs_up() {
        let mut window = filled(&[6000, 3000, 2000, 2000, 1]);
        assert_eq!(send(&mut window, 9), [0, 2]);
        window.answer(2, Reason::TOO_LARGE);
        for _ in 0..HANG_UPS_AS_PROOF {
            assert_eq!(send(&mut window, 9), [3]);
            window.hung_up();
            window.restart(None);
        }
        assert_eq!(send(&mut window, 9), [0, 0, 5]);
        assert_eq!(window.acknowledged, 4);
    }
}
