//! Reading one subject of a stream in order, through any number of server failures.

use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use async_nats::jetstream::consumer::{AckPolicy, DeliverPolicy, PullConsumer, pull};
use async_nats::jetstream::stream::Stream;
use bytes::Bytes;
use futures_util::StreamExt;
use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};

const MESSAGES_A_PULL: usize = 64;
const PULL_EXPIRY: Duration = Duration::from_secs(1);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_millis(200);

pub struct Stored {
    pub sequence: u64,
    /// How many more the subject holds.
    pub behind: u64,
    /// Empty where this only says that there is nothing more for now.
    pub payload: Bytes,
}

/// Gives the messages after sequence number `after`, until the receiver is dropped.
pub fn read(stream: Stream, subject: String, after: u64) -> mpsc::Receiver<Stored> {
    let (sender, receiver) = mpsc::channel(MESSAGES_A_PULL / 4);
    let mut reader = Reader {
        stream,
        subject,
        after,
        sender,
        delivered: 0,
    };
    tokio::spawn(async move {
        while !reader.sender.is_closed() {
            if let Err(error) = reader.consume().await {
                tracing::debug!(subject = reader.subject, "reading starts again: {error:#}");
                sleep(PAUSE_AFTER_FAILURE).await;
            }
        }
    });
    receiver
}

/// Gives what `each` makes of the messages, until the receiver is dropped.
pub fn convert<T: Send + 'static>(
    mut messages: mpsc::Receiver<Stored>,
    mut each: impl FnMut(Stored) -> Option<T> + Send + 'static,
) -> mpsc::Receiver<T> {
    let (sender, receiver) = mpsc::channel(MESSAGES_A_PULL / 4);
    tokio::spawn(async move {
        loop {
            let message = tokio::select! {
                Some(message) = messages.recv() => message,
                () = sender.closed() => return,
            };
            if let Some(converted) = each(message) {
                // This fails only once the receiver is gone, which ends the loop.
                let _ = sender.send(converted).await;
            }
        }
    });
    receiver
}

struct Reader {
    stream: Stream,
    subject: String,
    after: u64,
    sender: mpsc::Sender<Stored>,
    /// How many messages the present consumer has delivered.
    delivered: u64,
}

impl Reader {
    /// The consumer is a throwaway. Where the reader stands is kept here, and in
    /// the commits.
    async fn consume(&mut self) -> Result<()> {
        let config = pull::Config {
            filter_subject: self.subject.clone(),
            deliver_policy: DeliverPolicy::ByStartSequence {
                start_sequence: self.after + 1,
            },
            ack_policy: AckPolicy::None,
            inactive_threshold: 5 * PULL_EXPIRY,
            num_replicas: 1,
            memory_storage: true,
            ..Default::default()
        };
        let consumer = self.stream.create_consumer(config).await?;
        self.delivered = 0;
        if consumer.cached_info().num_pending == 0 {
            self.sender
                .send(Stored {
                    sequence: self.after,
                    behind: 0,
                    payload: Bytes::new(),
                })
                .await?;
        }
        while !self.sender.is_closed() {
            let before = self.delivered;
            self.pull(&consumer).await?;
            // A message that was lost on the way shows at the next one. In a
            // quiet spell there is no next one, so the server is asked.
            if self.delivered == before {
                let sent = consumer.get_info().await?.delivered.consumer_sequence;
                ensure!(sent == self.delivered, "a message was lost on the way");
            }
        }
        Ok(())
    }

    async fn pull(&mut self, consumer: &PullConsumer) -> Result<()> {
        let batch = consumer
            .batch()
            .max_messages(MESSAGES_A_PULL)
            .expires(PULL_EXPIRY);
        let mut messages = batch.messages().await?;
        while let Some(message) = timeout(2 * PULL_EXPIRY, messages.next()).await? {
            let message = message.map_err(|error| anyhow!(error))?;
            let info = message.info().map_err(|error| anyhow!(error))?;
            self.delivered += 1;
            ensure!(
                info.consumer_sequence == self.delivered,
                "a message was lost on the way"
            );
            // A replica that is behind may start too early.
            if info.stream_sequence > self.after {
                self.after = info.stream_sequence;
                let stored = Stored {
                    sequence: self.after,
                    behind: info.pending,
                    payload: message.payload.clone(),
                };
                self.sender.send(stored).await?;
            }
        }
        Ok(())
    }
}
