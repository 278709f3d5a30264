//! The input role: it decodes one source's messages, and sends the fixes on to
//! their partitions.

use tokio_util::sync::CancellationToken;

use super::Context;
use super::decoding::Decoding;
use super::gathering::Gathering;
use super::peers::{FixQueue, Fixes};
use crate::model::Time;
use crate::sources::Source;
use crate::telemetry::{Flag, Trouble};
use crate::transport::mqtt::Hearing;

pub struct Input {
    source: Source,
    queue: Box<dyn FixQueue>,
    decoding: Decoding,
    is_away: Flag,
    is_stalled: Flag,
}

impl Input {
    pub fn new(context: &Context, source: Source, queue: Box<dyn FixQueue>) -> Self {
        let mut is_away = context.telemetry.health.lowered_flag(Trouble::InputAway);
        is_away.set(*source.hearing.borrow() == Hearing::Away);
        Self {
            source,
            queue,
            decoding: Decoding::new(context),
            is_away,
            is_stalled: context.telemetry.health.lowered_flag(Trouble::InputStalled),
        }
    }

    /// Runs until `stop` or the source's end, and then sends on what it has received.
    pub async fn run(mut self, stop: CancellationToken) {
        let Source {
            mut batches,
            mut hearing,
            task,
            stop: stop_source,
        } = self.source;
        let report = async {
            loop {
                let now = *hearing.borrow_and_update();
                self.is_away.set(now == Hearing::Away);
                self.is_stalled.set(now == Hearing::Stalled);
                if hearing.changed().await.is_err() {
                    return std::future::pending().await;
                }
            }
        };
        let supervise = async {
            stop.run_until_cancelled(report).await.unwrap_or(());
            stop_source.cancel();
            std::future::pending::<()>().await;
        };
        let forward = async {
            let mut gathering = Gathering::new(self.queue.gathering_time());
            loop {
                let next = self.decoding.next_batch(&mut batches);
                let Some(Some(first)) = stop.run_until_cancelled(next).await else {
                    break;
                };
                let fixes = self.decoding.decode_waiting(first, &mut batches);
                let sent = fixes.size();
                self.queue.send(fixes).await;
                gathering.wait(sent, &batches).await;
            }
            batches.close();
            while let Ok(first) = batches.try_recv() {
                self.queue
                    .send(self.decoding.decode_waiting(first, &mut batches))
                    .await;
            }
            let mut last = Fixes::default();
            self.decoding.release_halves(Time::MAX, &mut last);
            if last.size() > 0 {
                self.queue.send(last).await;
            }
        };
        tokio::select! {
            _ = futures_util::future::join(task, forward) => {}
            () = supervise => {}
        }
    }
}
