//! The stream of fixes, which has a subject for each partition.

use std::pin::pin;
use std::time::Duration;

use async_trait::async_trait;
use futures_util::future::join_all;
use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};

use super::fix_message::{pack, unpack};
use crate::roles::peers::{FixQueue, Fixes};
use crate::store::jetstream::server::{Storable, Stream};
use crate::store::jetstream::{Nats, Reader};
use crate::store::{LogName, StreamPosition};
use crate::telemetry::{GaugeShare, Trouble};
use crate::transport::mqtt::{Backoff, LogThrottle};

/// Fixes gather for this long, since every round costs a message for each partition.
const GATHERING_TIME: Duration = Duration::from_millis(20);
/// A round that takes longer is holding fixes back in the broker.
const SLOW_ROUND: Duration = Duration::from_millis(500);

pub(super) fn subject(nats: &Nats, partition: u8) -> String {
    nats.subject_in(Stream::Fixes, LogName::Partition(partition))
}

/// An input's end. A round starts only when the last is stored, so a retry
/// cannot put a device's fixes out of order.
pub struct FixStream {
    nats: Nats,
    partitions: u8,
    writer_id: String,
    round: u64,
}

impl FixStream {
    pub fn new(nats: Nats, partitions: u8) -> Self {
        Self {
            nats,
            partitions,
            writer_id: Nats::writer_id(),
            round: 0,
        }
    }

    /// Tries until NATS has taken them all.
    async fn store(&self, partition: u8, payloads: Vec<Vec<u8>>) {
        let telemetry = &self.nats.telemetry;
        let mut backoff = Backoff::default();
        let mut warnings = LogThrottle::default();
        let mut is_refused = telemetry.health.lowered_flag(Trouble::FixesRefused);
        for (number, payload) in payloads.into_iter().enumerate() {
            let message = Storable {
                subject: subject(&self.nats, partition),
                id: format!("{}-{}-{partition}-{number}", self.writer_id, self.round),
                after: None,
                payload: payload.into(),
            };
            while let Err(error) = self.nats.store(&message).await {
                is_refused.set(true);
                telemetry.metrics.store_errors.inc();
                warnings.warn(format!("fixes wait, unacknowledged, until NATS takes them: {error}: check NATS and cluster.backlog_mib"));
                sleep(backoff.next_pause()).await;
            }
        }
    }
}

#[async_trait]
impl FixQueue for FixStream {
    async fn send(&mut self, fixes: Fixes) {
        self.round += 1;
        let by_partition =
            (0..self.partitions).zip(pack(&fixes.batch, self.partitions, self.nats.frame_bytes()));
        let mut round =
            pin!(join_all(by_partition.map(|(partition, payloads)| {
                self.store(partition, payloads)
            })));
        if timeout(SLOW_ROUND, &mut round).await.is_err() {
            let _stalled = self
                .nats
                .telemetry
                .health
                .raised_flag(Trouble::InputStalled);
            round.await;
        }
        for receipt in fixes.receipts {
            // If its connection has gone, the broker delivers the fixes again.
            let _ = receipt.send(());
        }
    }

    fn gathering_time(&self) -> Duration {
        GATHERING_TIME
    }
}

/// A partition's end: its fixes after a position.
pub fn read_fixes(
    nats: &Nats,
    partition: u8,
    after: StreamPosition,
    mut lag: GaugeShare,
) -> mpsc::Receiver<Fixes> {
    let reader = Reader::new(nats, Stream::Fixes, subject(nats, partition));
    reader
        .after(after)
        .stalling(Trouble::InputStalled)
        .spawn(move |read| {
            lag.set(read.behind as usize);
            Fixes {
                batch: read
                    .message
                    .map(|message| unpack(&message.payload))
                    .unwrap_or_default(),
                position: Some(read.position),
                ..Fixes::default()
            }
        })
}
