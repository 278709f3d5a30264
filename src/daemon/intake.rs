//! From received messages to fixes, counting and logging whatever is refused.

use std::sync::Arc;

use super::metrics::Metrics;
use crate::formats::payloads::Decoder;
use crate::model::{FixBatch, Rejection, Span, Time};
use crate::transport::mqtt::Inbound;

/// Each reason is logged at most this often.
const LOG_INTERVAL: Span = Span::from_secs(10);
const LOGGED_TOPIC_CHARACTERS: usize = 200;

pub struct Intake {
    pub decoder: Decoder,
    rejections: Rejections,
    last_arrival: Time,
    fixes: FixBatch,
    /// For each of `fixes`, its message's place in the batch, and its time.
    sources: Vec<(usize, Time)>,
}

impl Intake {
    pub fn new(decoder: Decoder, metrics: Arc<Metrics>) -> Self {
        Self {
            decoder,
            rejections: Rejections::new(metrics),
            last_arrival: Time::MIN,
            fixes: FixBatch::default(),
            sources: Vec::new(),
        }
    }

    /// Gives the batch's fixes to `accept`, which says for each in turn whether it took it. Returns how many it took.
    pub fn take(
        &mut self,
        batch: &Inbound,
        now: Time,
        accept: impl FnOnce(&FixBatch, &mut dyn FnMut(Result<(), Rejection>)),
    ) -> u64 {
        self.fixes.clear();
        self.sources.clear();
        // A clock that was set back must not leave arrivals in the future.
        let mut arrival = if self.last_arrival - now < Span::from_secs(1) {
            now.max(self.last_arrival)
        } else {
            now
        };
        for (source, message) in batch.messages.iter().enumerate() {
            // Fixes without a time take this one, and two with the same time would count as one.
            arrival = arrival + Span::from_micros(1);
            self.decoder.decode(
                &message.topic,
                &message.payload,
                message.retained,
                arrival,
                |fix| match fix {
                    Ok(fix) => {
                        self.fixes.push(fix);
                        self.sources.push((source, fix.reading.time));
                    }
                    Err(rejection) => self.rejections.count(rejection, &message.topic, now),
                },
            );
        }
        self.last_arrival = arrival;
        batch
            .oversized
            .iter()
            .for_each(|topic| self.rejections.count(Rejection::TooLarge, topic, now));

        let (mut sources, mut accepted, mut last) = (self.sources.iter(), 0, None);
        accept(
            &self.fixes,
            &mut |verdict| match (verdict, sources.next()) {
                (Ok(()), Some((_, time))) => (accepted, last) = (accepted + 1, Some(*time)),
                (Err(rejection), Some((source, _))) => {
                    self.rejections
                        .count(rejection, &batch.messages[*source].topic, now)
                }
                (_, None) => {}
            },
        );
        last.inspect(|time| {
            self.rejections
                .metrics
                .lag
                .observe((now - *time).seconds().max(0.0))
        });
        accepted
    }
}

pub struct Rejections {
    metrics: Arc<Metrics>,
    /// For each reason: when it may next be logged, and how many have gone unlogged.
    quiet: Vec<(Time, u64)>,
}

impl Rejections {
    pub fn new(metrics: Arc<Metrics>) -> Self {
        Self {
            metrics,
            quiet: vec![(Time::MIN, 0); Rejection::ALL.len()],
        }
    }

    pub fn count(&mut self, rejection: Rejection, topic: &str, now: Time) {
        self.metrics.rejected[rejection as usize].inc();
        let (next, unlogged) = &mut self.quiet[rejection as usize];
        if now < *next {
            *unlogged += 1;
            return;
        }
        let topic: String = topic.chars().take(LOGGED_TOPIC_CHARACTERS).collect();
        tracing::warn!(
            ?topic,
            reason = rejection.label(),
            since_last_logged = *unlogged,
            "rejected: {rejection}"
        );
        (*next, *unlogged) = (now + LOG_INTERVAL, 0);
    }
}
