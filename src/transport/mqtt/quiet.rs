//! Telling a quiet fleet from a broker that has stopped answering. The keep-alive
//! would take most of a minute, and all that time would count as devices' silence.

use std::time::Duration;

use tokio::time::{Instant, Interval, MissedTickBehavior, interval_at};

const TICK: Duration = Duration::from_secs(1);
/// A broker that has sent no message for so many ticks has none left.
const TICKS_TO_BE_EMPTY: u32 = 3;

pub struct QuietWatch {
    ticks: Interval,
    since_input: u32,
    since_message: u32,
}

#[derive(PartialEq)]
pub enum Quiet {
    Answering,
    /// It is time to ping the broker.
    Doubtful,
    Stalled,
}

impl QuietWatch {
    pub fn new() -> Self {
        let mut ticks = interval_at(Instant::now() + TICK, TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        Self {
            ticks,
            since_input: 0,
            since_message: 0,
        }
    }

    pub fn note_input(&mut self, has_messages: bool) {
        self.since_input = 0;
        if has_messages {
            self.since_message = 0;
        }
    }

    /// Safe to cancel.
    pub async fn tick(&mut self) -> Quiet {
        self.ticks.tick().await;
        self.since_input = self.since_input.saturating_add(1);
        self.since_message = self.since_message.saturating_add(1);
        match self.since_input {
            1 => Quiet::Answering,
            2 => Quiet::Doubtful,
            _ => Quiet::Stalled,
        }
    }

    /// Whether the broker has just answered, and has long had no message to send.
    pub fn is_empty(&self) -> bool {
        self.since_input == 0 && self.since_message >= TICKS_TO_BE_EMPTY
    }
}
