//! The stream of fixes, which has a subject for each partition.

use std::convert::Infallible;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use futures_util::future::join_all;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::{Instant, sleep, sleep_until};

use crate::engine::User;
use crate::model::{Fix, FixBatch, Reading, Time};
use crate::roles::peers::{FixQueue, Fixes};
use crate::store::LogName;
use crate::store::jetstream::{FRAME_BYTES, Nats, reader};
use crate::telemetry::{GaugeShare, Telemetry, Trouble};
use crate::transport::mqtt::{Backoff, LogThrottle};

/// Fixes gather for this long, since every round costs a message for each partition.
const ROUND: Duration = Duration::from_millis(20);
/// After a round with this many fixes, more are surely waiting.
const CROWDED_ROUND: usize = 1000;
const PURGE_INTERVAL: Duration = Duration::from_secs(5);
/// A sign of life travels as a fix with this time, which no real fix has.
const SIGN_OF_LIFE: Time = Time::MIN;

fn subject(nats: &Nats, partition: u8) -> String {
    nats.subject("fixes", LogName::Partition(partition))
}

/// An input's end. A round starts only when the last is stored, so a retry
/// cannot put a device's fixes out of order.
pub struct FixStream {
    nats: Nats,
    partitions: u8,
    writer_id: String,
    round: u64,
    telemetry: Telemetry,
}

impl FixStream {
    pub fn new(nats: Nats, partitions: u8, telemetry: Telemetry) -> Self {
        Self {
            nats,
            partitions,
            writer_id: Nats::writer_id(),
            round: 0,
            telemetry,
        }
    }

    /// The messages for each partition.
    fn pack(&self, batch: &FixBatch) -> Vec<Vec<Vec<u8>>> {
        let mut by_partition = vec![Vec::<Vec<u8>>::new(); self.partitions.into()];
        let signs_of_life = batch.signs_of_life().map(|device| Fix {
            device,
            reading: Reading {
                time: SIGN_OF_LIFE,
                ..Reading::default()
            },
        });
        for fix in batch.iter().chain(signs_of_life) {
            let partition = User::of(fix.device).partition(self.partitions);
            let messages = &mut by_partition[usize::from(partition)];
            let message = match messages.last_mut() {
                Some(message) if message.len() < FRAME_BYTES => message,
                _ => messages.push_mut(Vec::new()),
            };
            postcard::to_io(&(fix.device, fix.reading), message)
                .expect("a fix is plain data, and a Vec takes any length");
        }
        by_partition
    }

    /// Tries until NATS has taken them all.
    async fn store(&self, partition: u8, messages: Vec<Vec<u8>>) {
        let subject = subject(&self.nats, partition);
        let mut backoff = Backoff::default();
        let mut warnings = LogThrottle::default();
        let mut is_refused = self.telemetry.health.lowered_flag(Trouble::FixesRefused);
        for (number, message) in messages.into_iter().map(Bytes::from).enumerate() {
            let id = format!("{}-{}-{partition}-{number}", self.writer_id, self.round);
            while let Err(error) = self.nats.store(&subject, &id, None, message.clone()).await {
                is_refused.set(true);
                self.telemetry.metrics.store_errors.inc();
                warnings.warn(format!("fixes wait, unacknowledged, until NATS takes them: {error}: check NATS and cluster.backlog_mib"));
                sleep(backoff.next_pause()).await;
            }
        }
    }
}

#[async_trait]
impl FixQueue for FixStream {
    async fn send(&mut self, fixes: Fixes) {
        let began = Instant::now();
        self.round += 1;
        let by_partition = (0..self.partitions).zip(self.pack(&fixes.batch));
        join_all(by_partition.map(|(partition, messages)| self.store(partition, messages))).await;
        for receipt in fixes.receipts {
            // If its connection has gone, the broker delivers the fixes again.
            let _ = receipt.send(());
        }
        if fixes.message_of_fix.len().max(fixes.messages.len()) < CROWDED_ROUND {
            sleep_until(began + ROUND).await;
        }
    }
}

/// A partition's end: its fixes after position `after`. It returns once the
/// stream is being read, since until then a device's silence means nothing.
pub async fn read_fixes(
    nats: &Nats,
    partition: u8,
    after: u64,
    mut lag: GaugeShare,
) -> mpsc::Receiver<Fixes> {
    let (has_begun, begun) = oneshot::channel();
    let mut has_begun = Some(has_begun);
    let messages = reader::read(nats.fixes.clone(), subject(nats, partition), after);
    let fixes = reader::convert(messages, move |message| {
        if let Some(has_begun) = has_begun.take() {
            let _ = has_begun.send(());
        }
        lag.set(message.behind as usize);
        Some(Fixes {
            batch: unpack(&message.payload),
            position: Some(message.sequence),
            ..Fixes::default()
        })
    });
    let _ = begun.await;
    fixes
}

fn unpack(mut message: &[u8]) -> FixBatch {
    let mut batch = FixBatch::default();
    while let Ok(((device, reading), rest)) = postcard::take_from_bytes::<(&str, Reading)>(message)
    {
        if reading.time == SIGN_OF_LIFE {
            batch.push_sign_of_life(device);
        } else {
            batch.push(Fix { device, reading });
        }
        message = rest;
    }
    batch
}

/// Drops a partition's fixes from the stream once their effects are stored.
pub async fn purge_stored_fixes(
    nats: &Nats,
    partition: u8,
    stored: watch::Receiver<u64>,
) -> Infallible {
    let mut warnings = LogThrottle::default();
    let mut purged = 0;
    loop {
        let position = *stored.borrow();
        if position > purged {
            match nats
                .fixes
                .purge()
                .filter(subject(nats, partition))
                .sequence(position + 1)
                .await
            {
                Ok(_) => purged = position,
                Err(error) => drop(warnings.warn(format!(
                    "fixes that were judged stay in NATS for now: {error}"
                ))),
            }
        }
        sleep(PURGE_INTERVAL).await;
    }
}
