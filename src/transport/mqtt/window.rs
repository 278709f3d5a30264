//! The messages that the broker has yet to acknowledge, and which of them may go next.

use std::collections::VecDeque;
use std::sync::Arc;

use super::encode::packet_bytes;
use super::failure::Reason;
use crate::formats::output::Message;

/// No broker's size limit is taken to be below this.
const SURELY_FITS: usize = 1024;
/// A 3.1.1 broker hangs up on a packet that is too large. This many hang-ups on one message prove it.
const HANG_UPS_AS_PROOF: u8 = 3;

#[derive(Clone, Copy, PartialEq)]
enum State {
    Unanswered,
    Refused,
    Done,
}

struct Entry {
    /// The status has none. It belongs to one connection, and never holds up the rest.
    number: Option<u64>,
    message: Arc<Message>,
    state: State,
}

/// What to do with the next message.
#[derive(Debug, PartialEq)]
pub enum Step {
    Send(u16, Arc<Message>),
    /// It can never be delivered, and now counts as done.
    TooLarge(Arc<Message>),
}

#[derive(Default)]
pub struct Window {
    entries: VecDeque<Entry>,
    /// How many entries, from the front, have been sent.
    sent: usize,
    /// The packet id of the front entry, less one. Those of the others follow from it.
    front_id: usize,
    /// Nothing more is sent until the refused message has been sent again.
    refused: bool,
    /// The front entry goes alone, as it may well fail.
    front_goes_alone: bool,
    hang_ups: u8,
    largest_accepted: usize,
    smallest_rejected: Option<usize>,
    /// Every number up to this is done.
    pub acknowledged: u64,
}

const IDS: usize = u16::MAX as usize;

impl Window {
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn push(&mut self, number: Option<u64>, message: Arc<Message>) {
        self.entries.push_back(Entry {
            number,
            message,
            state: State::Unanswered,
        });
    }

    /// Starts over on a new connection, which `greeting` opens.
    pub fn restart(&mut self, greeting: Option<Message>) {
        self.entries.retain(|entry| entry.number.is_some());
        self.rewind();
        self.front_goes_alone = false;
        if let Some(greeting) = greeting {
            self.entries.push_front(Entry {
                number: None,
                message: greeting.into(),
                state: State::Unanswered,
            });
        }
    }

    /// Goes back to the oldest message. Those after it go again too, even if they were accepted, so
    /// that an old fence is never the last to be retained.
    pub fn rewind(&mut self) {
        self.entries
            .iter_mut()
            .take(self.sent)
            .for_each(|entry| entry.state = State::Unanswered);
        (self.sent, self.refused, self.front_goes_alone) = (0, false, true);
    }

    pub fn awaits_answers(&self) -> bool {
        self.entries
            .iter()
            .take(self.sent)
            .any(|entry| entry.state == State::Unanswered)
    }

    /// Whether a message was refused, and all that was in flight beside it has been answered.
    pub fn is_stuck(&self) -> bool {
        self.refused && !self.awaits_answers()
    }

    /// Whether [`Self::step`] has something to do, with at most `limit` messages in flight.
    pub fn is_ready(&self, limit: usize) -> bool {
        let may_join =
            |next| self.sent < limit && !self.front_goes_alone && !self.may_be_too_large(next);
        !self.refused
            && self
                .entries
                .get(self.sent)
                .is_some_and(|next| self.sent == 0 || may_join(next))
    }

    pub fn step(&mut self, max_packet_bytes: usize) -> Option<Step> {
        let entry = self.entries.get(self.sent)?;
        let (message, size) = (entry.message.clone(), packet_bytes(&entry.message));
        self.front_goes_alone |= self.may_be_too_large(entry);
        self.sent += 1;
        if size > max_packet_bytes
            || self
                .smallest_rejected
                .is_some_and(|rejected| size >= rejected)
        {
            self.settle(self.sent - 1);
            return Some(Step::TooLarge(message));
        }
        Some(Step::Send(
            ((self.front_id + self.sent - 1) % IDS + 1) as u16,
            message,
        ))
    }

    /// Takes the broker's answer, and gives back the message if that was a refusal.
    pub fn answer(&mut self, id: u16, reason: Reason) -> Option<Arc<Message>> {
        let index = (usize::from(id) + IDS - 1 - self.front_id) % IDS;
        let entry = self
            .entries
            .get_mut(index)
            .filter(|entry| index < self.sent && entry.state == State::Unanswered)?;
        let refused = reason.is_refusal().then(|| entry.message.clone());
        if refused.is_none() {
            self.largest_accepted = self.largest_accepted.max(packet_bytes(&entry.message));
        } else if reason != Reason::TOO_LARGE && entry.number.is_some() {
            (entry.state, self.refused) = (State::Refused, true);
            return refused;
        }
        self.settle(index);
        refused
    }

    /// Notes that the broker hung up, which may be its way to refuse a large message.
    pub fn hung_up(&mut self) {
        let Some(front) = self
            .entries
            .front()
            .filter(|front| self.sent == 1 && self.may_be_too_large(front))
        else {
            return;
        };
        self.hang_ups += 1;
        if self.hang_ups >= HANG_UPS_AS_PROOF {
            self.smallest_rejected = Some(packet_bytes(&front.message));
        }
    }

    /// Only fences are suspected: an event is never given up on a guess.
    fn may_be_too_large(&self, entry: &Entry) -> bool {
        entry.message.retain
            && packet_bytes(&entry.message) > self.largest_accepted.max(SURELY_FITS)
    }

    fn settle(&mut self, index: usize) {
        self.entries[index].state = State::Done;
        while let Some(done) = self
            .entries
            .pop_front_if(|entry| entry.state == State::Done)
        {
            (self.sent, self.front_id, self.front_goes_alone) =
                (self.sent - 1, (self.front_id + 1) % IDS, false);
            if let Some(number) = done.number {
                (self.acknowledged, self.hang_ups) = (number, 0);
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
