//! Answering questions to a partition, a slice at a time between fixes.

use std::collections::VecDeque;
use std::task::{Poll, ready};

use tokio::sync::oneshot;

use super::state::PartitionState;
use crate::engine::{CountsScan, DeviceScan, Erasure, Inquiry, Tracker};
use crate::model::Time;
use crate::roles::fence_view::UpdateNumber;
use crate::roles::peers::{Answer, Call, Question, Subject};

/// Further questions wait in their channel.
const OPEN_AT_ONCE: usize = 64;

#[derive(Default)]
pub(super) struct OpenQuestions {
    /// These wait for a fence update, or for fixes.
    early: Vec<Call<Question, Answer>>,
    /// These take turns.
    scanning: VecDeque<Scanning>,
    /// These wait for the next commit.
    awaiting_commit: Vec<oneshot::Sender<Answer>>,
    /// These leave out visits that have ended, so those exits must be logged first.
    awaiting_events: Vec<Scanning>,
    has_erased: bool,
}

struct Scanning {
    scans: Scans,
    answer: Answer,
    reply: oneshot::Sender<Answer>,
}

enum Scans {
    Counts(VecDeque<CountsScan>),
    Devices(Box<DeviceScan>),
    OpenVisits(Box<DeviceScan>),
    Erasure(Erasure),
}

impl OpenQuestions {
    pub fn has_room(&self) -> bool {
        let answered = self.awaiting_commit.len() + self.awaiting_events.len();
        self.early.len() + self.scanning.len() + answered < OPEN_AT_ONCE
    }

    pub fn has_work(&self) -> bool {
        !self.scanning.is_empty()
    }

    pub fn awaits_commit(&self) -> bool {
        !self.awaiting_commit.is_empty()
    }

    pub fn add(&mut self, call: Call<Question, Answer>) {
        self.early.push(call);
    }

    /// Starts on the questions that the fence updates so far allow, and does one
    /// slice of scanning.
    pub fn work(&mut self, state: &mut PartitionState, applied: UpdateNumber, now: Time) {
        let tracker = &mut state.tracker;
        for call in std::mem::take(&mut self.early) {
            if call.reply.is_closed() {
                continue;
            }
            let question = &call.request;
            if question.after_update <= applied && question.after_fixes <= state.position.sequence {
                self.start(call, tracker, now);
            } else {
                self.early.push(call);
            }
        }
        self.awaiting_commit.retain(|reply| !reply.is_closed());
        self.awaiting_events.retain(|it| !it.reply.is_closed());
        if let Some(mut scanning) = self.scanning.pop_front() {
            match scanning.advance(tracker) {
                Poll::Ready(()) => self.finish(scanning),
                Poll::Pending => self.scanning.push_back(scanning),
            }
        }
    }

    fn finish(&mut self, scanning: Scanning) {
        match scanning.scans {
            Scans::Counts(_) | Scans::Devices(_) => send(scanning.reply, scanning.answer),
            Scans::OpenVisits(_) => self.awaiting_events.push(scanning),
            Scans::Erasure(_) => {
                self.has_erased = true;
                self.awaiting_commit.push(scanning.reply);
            }
        }
    }

    /// Whether an erasure has ended since the last call.
    pub fn take_erased(&mut self) -> bool {
        std::mem::take(&mut self.has_erased)
    }

    /// Every event so far is in the log.
    pub fn note_events_logged(&mut self) {
        for scanning in self.awaiting_events.drain(..) {
            send(scanning.reply, scanning.answer);
        }
    }

    pub fn note_commit(&mut self) {
        for reply in self.awaiting_commit.drain(..) {
            send(reply, Answer::default());
        }
    }

    fn start(&mut self, call: Call<Question, Answer>, tracker: &mut Tracker, now: Time) {
        let reply = call.reply;
        let scans = match call.request.subject {
            Subject::News => {
                return send(
                    reply,
                    Answer {
                        by_poi: tracker.news(),
                        ..Answer::default()
                    },
                );
            }
            Subject::Occupancy => {
                let occupied = tracker
                    .occupancy()
                    .map(|(poi, occupants)| (poi.clone(), occupants));
                return send(
                    reply,
                    Answer {
                        by_poi: occupied.collect(),
                        ..Answer::default()
                    },
                );
            }
            Subject::Stored => return self.awaiting_commit.push(reply),
            Subject::Snapshots(pois) => Scans::Counts(
                pois.into_iter()
                    .map(|poi| CountsScan::for_learning(poi, now))
                    .collect(),
            ),
            Subject::Counts(poi) => Scans::Counts([CountsScan::for_viewing(poi, now)].into()),
            Subject::Inquiry(inquiry @ Inquiry::OpenVisits(_)) => {
                Scans::OpenVisits(Box::new(DeviceScan::new(inquiry)))
            }
            Subject::Inquiry(inquiry) => Scans::Devices(Box::new(DeviceScan::new(inquiry))),
            Subject::Erase(device) => Scans::Erasure(tracker.erase(device.as_str(), now)),
        };
        self.scanning.push_back(Scanning {
            scans,
            answer: Answer::default(),
            reply,
        });
    }
}

impl Scanning {
    fn advance(&mut self, tracker: &mut Tracker) -> Poll<()> {
        match &mut self.scans {
            Scans::Devices(scan) | Scans::OpenVisits(scan) => {
                self.answer.findings = ready!(scan.advance(tracker));
            }
            Scans::Erasure(erasure) => ready!(erasure.advance(tracker)),
            Scans::Counts(scans) => {
                if let Some(scan) = scans.front_mut() {
                    self.answer.snapshots.push(ready!(scan.advance(tracker)));
                    scans.pop_front();
                }
                if !scans.is_empty() {
                    return Poll::Pending;
                }
            }
        }
        Poll::Ready(())
    }
}

/// Whoever asked may have given up, which harms nothing.
fn send(reply: oneshot::Sender<Answer>, answer: Answer) {
    let _ = reply.send(answer);
}
