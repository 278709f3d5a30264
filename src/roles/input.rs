//! The input role: it decodes one source's messages, and sends the fixes on to
//! their partitions.

use std::sync::Arc;

use tokio::sync::{mpsc, watch};
use tokio_util::sync::CancellationToken;

use super::gathering::Gathering;
use super::peers::{FixQueue, Fixes};
use super::rejections::Rejections;
use super::{Context, Reloadable};
use crate::clock::{self, SteadyClock};
use crate::engine::Filter;
use crate::formats::payloads::{Doubt, Memory};
use crate::model::{Fix, Reading, Rejected, Rejection, Span, Time};
use crate::sources::Source;
use crate::telemetry::{Flag, Metrics, Trouble};
use crate::transport::mqtt::{Hearing, Inbound};

/// Waiting batches are joined until they have about this many messages.
const MESSAGES_AT_ONCE: usize = 1024;
const SHARED_ID_LOG_INTERVAL: Span = Span::from_mins(1);
const MICROSECOND: Span = Span::from_micros(1);

pub struct Input {
    source: Source,
    queue: Box<dyn FixQueue>,
    decoding: Decoding,
    is_away: Flag,
    is_stalled: Flag,
}

impl Input {
    pub fn new(context: &Context, source: Source, queue: Box<dyn FixQueue>) -> Self {
        let metrics = context.telemetry.metrics.clone();
        let decoding = Decoding {
            settings: context.reloaded.clone(),
            rejections: Rejections::new(metrics.clone()),
            metrics,
            memory: Memory::default(),
            quiet_until: Time::MIN,
            last_arrival: Time::MIN,
        };
        Self {
            source,
            queue,
            decoding,
            is_away: context.telemetry.health.raised_flag(Trouble::InputAway),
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

struct Decoding {
    settings: watch::Receiver<Reloadable>,
    rejections: Rejections,
    metrics: Arc<Metrics>,
    memory: Memory,
    /// Until then, no shared id is logged.
    quiet_until: Time,
    last_arrival: Time,
}

impl Decoding {
    /// An empty batch comes when a half of a position has waited long enough.
    async fn next_batch(&self, batches: &mut mpsc::Receiver<Inbound>) -> Option<Inbound> {
        let Some(deadline) = self.memory.next_deadline() else {
            return batches.recv().await;
        };
        let wait = (deadline - clock::now()).max(Span::ZERO);
        let next = tokio::time::timeout(wait.to_std(), batches.recv()).await;
        next.unwrap_or_else(|_| Some(Inbound::default()))
    }

    fn release_halves(&mut self, until: Time, fixes: &mut Fixes) {
        self.memory.release_due(until, |released| match released {
            Ok(fix) => {
                fixes.batch.note_stamp(fix.reading.time);
                fixes.batch.push(fix);
                // It belongs to no message of this batch.
                fixes.message_of_fix.push(u32::MAX);
            }
            Err(rejected) => self.rejections.count(rejected.cause, "", clock::now()),
        });
    }

    fn report_doubts(&mut self) {
        for doubt in self.memory.doubts.drain(..) {
            match doubt {
                Doubt::SharedId { .. } => {
                    self.metrics.shared_ids.inc();
                    if clock::now() >= self.quiet_until {
                        self.quiet_until = clock::now() + SHARED_ID_LOG_INTERVAL;
                        tracing::warn!("{doubt}");
                    }
                }
                Doubt::UnusedPointer { .. } => tracing::warn!("{doubt}"),
            }
        }
    }

    /// Decodes a batch, and some of those that wait behind it.
    fn decode_waiting(&mut self, first: Inbound, waiting: &mut mpsc::Receiver<Inbound>) -> Fixes {
        let now = clock::now();
        let mut fixes = Fixes::default();
        self.release_halves(now, &mut fixes);
        self.decode(first, &mut fixes, now);
        while fixes.size() < MESSAGES_AT_ONCE
            && let Ok(batch) = waiting.try_recv()
        {
            self.decode(batch, &mut fixes, now);
        }
        self.report_doubts();
        fixes
    }

    fn decode(&mut self, batch: Inbound, fixes: &mut Fixes, now: Time) {
        let settings = self.settings.borrow();
        // A fix without a time takes that of its arrival, and two with the same
        // time would count as one. So each arrives a microsecond after the last,
        // unless the clock was set back.
        let mut arrival = now;
        if self.last_arrival - now < Span::from_secs(1) {
            arrival = arrival.max(self.last_arrival);
        }
        let mut last_time = None;
        let mut device_time = None;
        for message in batch.messages {
            let first_arrival = arrival + MICROSECOND;
            let each = |decoded: Result<Fix, Rejected>| {
                arrival = arrival + MICROSECOND;
                let admitted = decoded.and_then(|fix| {
                    let reading = admit(&settings.filter, fix.reading, now);
                    let reading = reading.map_err(|cause| Rejected {
                        cause,
                        sign_of_life: Some(fix.device),
                    })?;
                    Ok(Fix { reading, ..fix })
                });
                match admitted {
                    Ok(fix) => {
                        last_time = Some(fix.reading.time);
                        if fix.reading.time == arrival {
                            fixes.batch.note_stamp(arrival);
                        } else {
                            device_time = last_time;
                        }
                        fixes.batch.push(fix);
                        fixes.message_of_fix.push(fixes.messages.len() as u32);
                    }
                    Err(rejected) => {
                        self.rejections.count(rejected.cause, &message.topic, now);
                        if let Some(device) = rejected.sign_of_life {
                            fixes.batch.push_sign_of_life(device);
                        }
                    }
                }
            };
            settings.decoder.decode(
                &mut self.memory,
                &message.topic,
                &message.payload,
                message.retained,
                first_arrival,
                each,
            );
            fixes.messages.push(message);
        }
        self.last_arrival = arrival;
        for topic in &batch.oversized {
            self.rejections.count(Rejection::TooLarge, topic, now);
        }
        fixes.receipts.extend(batch.receipt);
        if let Some(time) = device_time {
            clock::with(|clock| clock.note_fix(time));
        }
        if let Some(time) = last_time {
            self.metrics.lag.observe((now - time).seconds().max(0.0));
        }
    }
}

/// While the clocks differ, none of them alone may reject a fix.
#[inline]
fn admit(filter: &Filter, reading: Reading, now: Time) -> Result<Reading, Rejection> {
    filter.admit(reading, now).or_else(|rejection| {
        clock::with(SteadyClock::rival_times)
            .find_map(|time| filter.admit(reading, time).ok())
            .ok_or(rejection)
    })
}
