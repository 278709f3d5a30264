//! Watching for streams that go or are rewound under a running node, even while
//! nothing is read from them.

use std::convert::Infallible;
use std::time::Duration;

use anyhow::Result;
use tokio::time::{Instant, sleep};

use super::metrics::ClusterMetrics;
use super::spare_roster::has_lost_a_log;
use crate::clock;
use crate::store::StreamPosition;
use crate::store::jetstream::Nats;
use crate::store::jetstream::server::Stream;

const INTERVAL: Duration = Duration::from_secs(1);
/// An idle role writes nothing, and so would not notice that its log is gone.
const LOGS_INTERVAL: Duration = Duration::from_secs(10);
/// A slower answer says little about the server's clock.
const PROMPT: Duration = Duration::from_millis(500);

pub(super) async fn watch_streams(
    nats: &Nats,
    metrics: &ClusterMetrics,
    partitions: u8,
) -> Infallible {
    let max_payload = nats.server.max_payload();
    let mut watches = Stream::OF_DATA.map(|stream| Watch {
        stream,
        end: StreamPosition::default(),
        connection: None,
    });
    let mut logs_checked = Instant::now();
    loop {
        for watch in &mut watches {
            // The supervisor tells of a NATS that is away.
            if watch.look(nats, metrics).await.is_err() {
                watch.connection = None;
            }
        }
        if logs_checked.elapsed() >= LOGS_INTERVAL {
            logs_checked = Instant::now();
            if has_lost_a_log(nats, partitions).await.unwrap_or(false) {
                nats.losses.upset(Stream::State);
            }
        }
        if nats.server.max_payload() < max_payload {
            tracing::warn!("NATS's max_payload has been lowered, so this node's roles start again");
            nats.losses.upsets.send_replace(());
        }
        sleep(INTERVAL).await;
    }
}

struct Watch {
    stream: Stream,
    /// Where the stream ended at the last look.
    end: StreamPosition,
    /// The connection of that look. `None` after a failure.
    connection: Option<u64>,
}

impl Watch {
    async fn look(&mut self, nats: &Nats, metrics: &ClusterMetrics) -> Result<()> {
        let connection = Some(nats.server.connections());
        let began = Instant::now();
        let Some(info) = nats.server.info(self.stream).await? else {
            // Whoever makes it again reports the loss.
            nats.losses.upsets.send_replace(());
            return Ok(());
        };
        if self.stream == Stream::State && began.elapsed() < PROMPT {
            clock::with(|clock| clock.note_cluster_time(info.now));
        }
        metrics.note_stream(self.stream, &info);

        // After an outage, a rewound stream may already have grown past its old end.
        let is_in_doubt = info.last < self.end.sequence || connection != self.connection;
        if is_in_doubt && nats.is_rewound(self.stream, self.end).await? {
            nats.losses.upset(self.stream);
        }
        self.connection = connection;
        self.end = StreamPosition {
            sequence: info.last,
            time: Some(info.now.max(info.last_time)),
        };
        Ok(())
    }
}
