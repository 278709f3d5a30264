//! Reading one subject of a stream in order, through any number of server failures.

use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use async_nats::jetstream::consumer::{AckPolicy, DeliverPolicy, pull};
use async_nats::jetstream::stream::Stream;
use bytes::Bytes;
use futures_util::StreamExt;
use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};

const MESSAGES_A_PULL: usize = 64;
const PULL_EXPIRY: Duration = Duration::from_secs(1);

pub struct Stored {
    pub sequence: u64,
    /// How many more the subject holds.
    pub behind: u64,
    /// Empty where this only says that there is nothing more for now.
    pub payload: Bytes,
}

/// Gives the messages after sequence number `after`, until the receiver is dropped.
pub fn read(stream: Stream, subject: String, mut after: u64) -> mpsc::Receiver<Stored> {
    let (sender, receiver) = mpsc::channel(MESSAGES_A_PULL / 4);
    tokio::spawn(async move {
        while !sender.is_closed() {
            if let Err(error) = consume(&stream, &subject, &mut after, &sender).await {
                tracing::debug!(subject, "reading starts again: {error:#}");
                sleep(Duration::from_millis(200)).await;
            }
        }
    });
    receiver
}

/// The consumer is a throwaway: where the reader stands is kept here, and in the commits.
async fn consume(
    stream: &Stream,
    subject: &str,
    after: &mut u64,
    sender: &mpsc::Sender<Stored>,
) -> Result<()> {
    let config = pull::Config {
        filter_subject: subject.to_owned(),
        deliver_policy: DeliverPolicy::ByStartSequence {
            start_sequence: *after + 1,
        },
        ack_policy: AckPolicy::None,
        inactive_threshold: 5 * PULL_EXPIRY,
        num_replicas: 1,
        memory_storage: true,
        ..Default::default()
    };
    let consumer = stream.create_consumer(config).await?;
    if consumer.cached_info().num_pending == 0 {
        sender
            .send(Stored {
                sequence: *after,
                behind: 0,
                payload: Bytes::new(),
            })
            .await?;
    }
    let mut delivered = 0;
    while !sender.is_closed() {
        let mut pull = consumer
            .batch()
            .max_messages(MESSAGES_A_PULL)
            .expires(PULL_EXPIRY)
            .messages()
            .await?;
        while let Some(message) = timeout(2 * PULL_EXPIRY, pull.next()).await? {
            let message = message.map_err(|error| anyhow!(error))?;
            let info = message.info().map_err(|error| anyhow!(error))?;
            delivered += 1;
            ensure!(
                info.consumer_sequence == delivered,
                "a message was lost on the way"
            );
            // A replica that is behind may start too early.
            if info.stream_sequence > *after {
                *after = info.stream_sequence;
                sender
                    .send(Stored {
                        sequence: *after,
                        behind: info.pending,
                        payload: message.payload.clone(),
                    })
                    .await?;
            }
        }
    }
    Ok(())
}
