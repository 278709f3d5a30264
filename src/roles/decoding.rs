//! Turning an input's batches of messages into fixes.

use std::collections::HashSet;
use std::sync::Arc;

use tokio::sync::broadcast::error::{RecvError, TryRecvError};
use tokio::sync::{broadcast, mpsc, watch};

use super::peers::Fixes;
use super::rejections::Rejections;
use super::{Context, ErasedUsers, Reloadable};
use crate::clock::{self, SteadyClock};
use crate::engine::{Filter, User};
use crate::formats::payloads::{Doubt, Memory};
use crate::model::{Fix, Reading, Rejected, Rejection, Span, Time};
use crate::telemetry::Metrics;
use crate::transport::mqtt::{Inbound, Received, Verdict};

/// Waiting batches are joined until they have about this many messages.
const MESSAGES_AT_ONCE: usize = 1024;
const SHARED_ID_LOG_INTERVAL: Span = Span::from_mins(1);
const MICROSECOND: Span = Span::from_micros(1);

pub(super) struct Decoding {
    settings: watch::Receiver<Reloadable>,
    rejections: Rejections,
    metrics: Arc<Metrics>,
    memory: Memory,
    erased: broadcast::Receiver<ErasedUsers>,
    /// Until then, no shared id is logged.
    quiet_until: Time,
    last_arrival: Time,
}

impl Decoding {
    pub fn new(context: &Context) -> Self {
        let metrics = context.telemetry.metrics.clone();
        Self {
            settings: context.reloaded.clone(),
            rejections: Rejections::new(metrics.clone()),
            metrics,
            memory: Memory::default(),
            erased: context.erased.subscribe(),
            quiet_until: Time::MIN,
            last_arrival: Time::MIN,
        }
    }

    /// An empty batch comes when a half of a position has waited long enough.
    pub async fn next_batch(&mut self, batches: &mut mpsc::Receiver<Inbound>) -> Option<Inbound> {
        loop {
            let deadline = self.memory.next_deadline();
            let half_is_due = async {
                let Some(deadline) = deadline else {
                    return std::future::pending().await;
                };
                tokio::time::sleep((deadline - clock::now()).max(Span::ZERO).to_std()).await;
            };
            tokio::select! {
                biased;
                batch = batches.recv() => return batch,
                () = half_is_due => return Some(Inbound::default()),
                // An idle input must keep up too, or it would lag and forget every device.
                erased = self.erased.recv(), if !self.erased.is_closed() => match erased {
                    Ok(users) => self.forget_erased(HashSet::clone(&users)),
                    Err(RecvError::Lagged(_)) => self.forget_all(),
                    Err(RecvError::Closed) => {}
                },
            }
        }
    }

    /// A half that was kept could bring an erased device back. These users share one pass
    /// with any others that wait.
    fn forget_erased(&mut self, mut users: HashSet<User>) {
        loop {
            match self.erased.try_recv() {
                Ok(more) => users.extend(more.iter()),
                Err(TryRecvError::Lagged(_)) => self.forget_all(),
                Err(TryRecvError::Empty | TryRecvError::Closed) => break,
            }
        }
        if !users.is_empty() {
            self.memory
                .forget(|device| users.contains(&User::of(device)));
        }
    }

    fn forget_all(&mut self) {
        tracing::warn!("an input fell behind the erasures, so it forgets all halves of positions");
        self.memory.forget(|_| true);
    }

    pub fn release_halves(&mut self, until: Time, fixes: &mut Fixes) {
        self.forget_erased(HashSet::new());
        self.memory.release_due(until, |released| match released {
            Ok(fix) => {
                fixes.batch.note_stamp(fix.reading.time);
                fixes.batch.push(fix);
                // It belongs to no message of this batch.
                fixes.message_of_fix.push(u32::MAX);
            }
            Err(Rejected {
                cause,
                sign_of_life,
            }) => self
                .rejections
                .count(cause, None, sign_of_life, clock::now()),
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
    pub fn decode_waiting(
        &mut self,
        first: Inbound,
        waiting: &mut mpsc::Receiver<Inbound>,
    ) -> Fixes {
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
        let mut verdict = Verdict::default();
        let posting = batch.posted.as_ref().map(|(posting, _)| *posting);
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
                        verdict.accepted += 1;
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
                        let topic = Some(&*message.topic);
                        self.rejections
                            .count(rejected.cause, topic, rejected.sign_of_life, now);
                        if posting.is_some() {
                            *verdict.rejected.entry(rejected.cause).or_default() += 1;
                        }
                        if let Some(device) = rejected.sign_of_life {
                            fixes.batch.push_sign_of_life(device);
                        }
                    }
                }
            };
            let decoder = &settings.decoder;
            let memory = &mut self.memory;
            let Received {
                topic,
                payload,
                retained,
            } = &message;
            match posting {
                None => decoder.decode(memory, topic, payload, *retained, first_arrival, each),
                Some(posting) => {
                    decoder.decode_posted(memory, posting, topic, payload, first_arrival, each)
                }
            }
            fixes.messages.push(message);
        }
        self.last_arrival = arrival;
        for topic in &batch.oversized {
            self.rejections
                .count(Rejection::TooLarge, Some(topic), None, now);
        }
        if let Some((_, reply)) = batch.posted {
            // The request may have been given up, which harms nothing.
            let _ = reply.send(verdict);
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
