//! Trying the messages that were set aside, a round of topics at a time.
//!
//! They have a connection of their own, since a broker may hang up on them. It is
//! open only while anything is set aside.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::Instant;

use super::access::BrokerAccess;
use super::connection::Connection;
use super::set_aside::SetAside;
use crate::formats::output::Message;
use crate::telemetry::Metrics;
use crate::transport::mqtt::{Cause, Outbound, Suspicion, sleep_until_some};

/// The pause after a failure doubles from this,
const FIRST_PAUSE: Duration = Duration::from_millis(500);
/// up to this,
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
/// or to this where each try costs a connection.
const LONGEST_PAUSE_AFTER_HANG_UP: Duration = Duration::from_secs(15);
/// A round has this many messages, and doubles while the broker does not hang up.
const SMALLEST_ROUND: usize = 64;
const LARGEST_ROUND: usize = 1024;

/// The messages of one topic in a round.
struct Attempt {
    topic: Arc<str>,
    /// The last of them, with its number among those that are set aside.
    last: (u64, Arc<Message>),
    had_failed: bool,
}

#[derive(Default)]
struct Round {
    attempts: Vec<Attempt>,
    refused_topics: HashSet<String>,
    has_hang_ups: bool,
}

pub(super) struct Retries {
    access: BrokerAccess,
    suspicion: Suspicion,
    metrics: Arc<Metrics>,
    connection: Option<Connection>,
    tasks: JoinSet<()>,
    /// The number of the last message that was handed over.
    handed_over: u64,
    round: Option<Round>,
    round_size: usize,
    pause: Duration,
    /// Topics that have failed wait until then.
    retry_at: Instant,
}

impl Retries {
    pub fn new(access: BrokerAccess, suspicion: Suspicion, metrics: Arc<Metrics>) -> Self {
        Self {
            access,
            suspicion,
            metrics,
            connection: None,
            tasks: JoinSet::new(),
            handed_over: 0,
            round: None,
            round_size: SMALLEST_ROUND,
            pause: Duration::ZERO,
            retry_at: Instant::now(),
        }
    }

    /// Does nothing while a round is under way, or no topic is due.
    pub fn start_round(&mut self, set_aside: &mut SetAside) {
        if self.round.is_some() || set_aside.len() == 0 {
            return;
        }
        let mut round = Round::default();
        let mut batch = Vec::new();
        let has_paused = Instant::now() >= self.retry_at;
        while batch.len() < self.round_size {
            let had_failed = set_aside.hopeful.is_empty();
            let turn = match had_failed {
                true => set_aside.failed.pop_front_if(|_| has_paused),
                false => set_aside.hopeful.pop_front(),
            };
            let Some(turn) = turn else {
                break;
            };
            let most = if turn.is_working {
                self.round_size - batch.len()
            } else {
                1
            };
            let mut last = None;
            for held in set_aside.on_topic(&turn.topic).take(most) {
                let message = Arc::new(held.content.render(&set_aside.topics));
                last = Some((held.number, message.clone()));
                self.handed_over += 1;
                batch.push(Outbound {
                    number: self.handed_over,
                    message,
                });
            }
            let topic = turn.topic;
            round.attempts.extend(last.map(|last| Attempt {
                topic,
                last,
                had_failed,
            }));
        }
        if batch.is_empty() {
            return;
        }
        let connection = self.connection.get_or_insert_with(|| {
            // An earlier connection may still be saying goodbye.
            self.tasks = JoinSet::new();
            Connection::open(
                &self.access,
                "retry",
                None,
                None,
                &self.metrics,
                &mut self.tasks,
            )
        });
        // The last round has left the channel, so there is room.
        let _ = connection.outbound.try_send(batch);
        self.round = Some(round);
    }

    /// Returns when there may be a round to start. Safe to cancel.
    pub async fn advance(&mut self, set_aside: &mut SetAside) {
        let (Some(round), Some(connection)) = (&mut self.round, &mut self.connection) else {
            let has_failed_topics = !set_aside.failed.is_empty();
            return sleep_until_some(has_failed_topics.then_some(self.retry_at)).await;
        };
        while connection.known.acknowledged < self.handed_over {
            connection.changed().await;
            for refusal in connection.read() {
                round.has_hang_ups |= refusal.cause == Cause::HangUp;
                round.refused_topics.insert(refusal.message.topic.clone());
            }
        }
        let round = self.round.take().unwrap_or_default();
        self.end_round(round, set_aside);
    }

    fn end_round(&mut self, round: Round, set_aside: &mut SetAside) {
        let was_retry = round.attempts.iter().any(|attempt| attempt.had_failed);
        let mut has_recovered = false;
        for Attempt {
            topic,
            last: (number, message),
            had_failed,
        } in round.attempts
        {
            if round.refused_topics.contains(&*topic) {
                set_aside.note_failed(topic);
            } else {
                self.suspicion.acquit(&message);
                set_aside.note_delivered(topic, number);
                has_recovered |= had_failed;
            }
        }

        let (round_size, longest_pause) = match round.has_hang_ups {
            true => (SMALLEST_ROUND, LONGEST_PAUSE_AFTER_HANG_UP),
            false => (LARGEST_ROUND.min(2 * self.round_size), LONGEST_PAUSE),
        };
        self.round_size = round_size;
        if was_retry {
            // What let one topic through may well let the others through too.
            self.pause = match has_recovered {
                true => Duration::ZERO,
                false => (2 * self.pause).clamp(FIRST_PAUSE, longest_pause),
            };
            self.retry_at = Instant::now() + self.pause;
        }
        if set_aside.len() == 0 {
            tracing::info!("the broker has taken all the messages that were set aside");
            self.connection = None;
        }
    }
}
