//! A real NATS server, through async-nats.

use std::sync::atomic::Ordering;
use std::time::Duration;

use anyhow::{Context as _, Result, anyhow, ensure};
use async_nats::header::NATS_MESSAGE_ID;
use async_nats::jetstream::consumer::{AckPolicy, DeliverPolicy, PullConsumer, pull};
use async_nats::jetstream::context::{PublishError, PublishErrorKind};
use async_nats::jetstream::message::{PublishMessage, StreamMessage};
use async_nats::jetstream::stream::{RawMessageError, RawMessageErrorKind};
use async_nats::{Client, HeaderMap, jetstream};
use async_trait::async_trait;
use futures_util::StreamExt;
use futures_util::stream::BoxStream;
use serde_json::json;

use super::connect::{PATIENCE, connect};
use super::server::{
    Consumer, Delivery, Notice, Server, Storable, Stored, Stream, StreamInfo, WriteError,
};
use super::streams::Streams;
use crate::config::ClusterSettings;
use crate::model::Time;

const MESSAGES_A_PULL: usize = 64;
const PULL_EXPIRY: Duration = Duration::from_secs(1);

pub(super) struct NatsClient {
    client: Client,
    streams: Streams,
}

impl NatsClient {
    pub async fn connect(cluster: &ClusterSettings) -> Result<Self> {
        let client = connect(cluster).await?;
        let is_clustered = client.server_info().cluster.is_some();
        let usual_replicas = if is_clustered { 3 } else { 1 };
        let mut jetstream = jetstream::new(client.clone());
        jetstream.set_timeout(PATIENCE);
        let streams = Streams {
            jetstream,
            cluster: cluster.clone(),
            replicas: cluster.replicas.map_or(usual_replicas, usize::from),
        };
        Ok(Self { client, streams })
    }

    async fn handle(&self, stream: Stream) -> Result<jetstream::stream::Stream<()>> {
        let name = self.streams.name(stream);
        Ok(self.streams.jetstream.get_stream_no_info(name).await?)
    }
}

fn time_of(unix_nanoseconds: i128) -> Time {
    Time::from_micros((unix_nanoseconds / 1000) as i64)
}

fn id_in(headers: Option<&HeaderMap>) -> String {
    let id = headers.and_then(|headers| headers.get(NATS_MESSAGE_ID));
    id.map(ToString::to_string).unwrap_or_default()
}

fn found(outcome: Result<StreamMessage, RawMessageError>) -> Result<Option<Stored>> {
    match outcome {
        Ok(message) => Ok(Some(Stored {
            sequence: message.sequence,
            time: time_of(message.time.unix_timestamp_nanos()),
            subject: message.subject.into_string(),
            id: id_in(Some(&message.headers)),
            payload: message.payload,
        })),
        Err(error) if error.kind() == RawMessageErrorKind::NoMessageFound => Ok(None),
        Err(error) => Err(error.into()),
    }
}

impl From<PublishError> for WriteError {
    fn from(error: PublishError) -> Self {
        match error.kind() {
            PublishErrorKind::WrongLastSequence => Self::Overtaken,
            _ => Self::Failed(error.to_string()),
        }
    }
}

#[async_trait]
impl Server for NatsClient {
    fn max_payload(&self) -> usize {
        self.client.max_payload()
    }

    fn connections(&self) -> u64 {
        self.client.statistics().connects.load(Ordering::Relaxed)
    }

    async fn create(&self, stream: Stream) -> Result<()> {
        self.streams.create(stream).await
    }

    async fn configure(&self, stream: Stream) -> Result<()> {
        self.streams.configure(stream).await
    }

    async fn info(&self, stream: Stream) -> Result<Option<StreamInfo>> {
        let description = self.streams.describe(stream, json!({})).await?;
        Ok(description.map(|description| description.info()))
    }

    async fn subjects(&self, stream: Stream) -> Result<Vec<String>> {
        let description = self
            .streams
            .describe(stream, json!({"subjects_filter": ">"}))
            .await?;
        let subjects = description.context("the stream is gone")?.state.subjects;
        Ok(subjects.into_iter().map(|(subject, _)| subject).collect())
    }

    async fn store(&self, message: &Storable) -> Result<u64, WriteError> {
        let mut publish = PublishMessage::build()
            .payload(message.payload.clone())
            .message_id(&message.id);
        if let Some(last) = message.after {
            publish = publish.expected_last_subject_sequence(last);
        }
        let sent = self
            .streams
            .jetstream
            .send_publish(message.subject.clone(), publish)
            .await?;
        Ok(sent.await?.sequence)
    }

    async fn get(&self, stream: Stream, sequence: u64) -> Result<Option<Stored>> {
        found(self.handle(stream).await?.get_raw_message(sequence).await)
    }

    async fn last(&self, stream: Stream, subject: &str) -> Result<Option<Stored>> {
        found(
            self.handle(stream)
                .await?
                .get_last_raw_message_by_subject(subject)
                .await,
        )
    }

    async fn purge(&self, stream: Stream, subject: Option<&str>, before: u64) -> Result<()> {
        // NATS takes zero for no limit.
        let purge = self.handle(stream).await?.purge().sequence(before.max(1));
        let answer = match subject {
            Some(subject) => purge.filter(subject).await?,
            None => purge.await?,
        };
        ensure!(answer.success, "NATS refused the purge");
        Ok(())
    }

    async fn consume(&self, stream: Stream, subject: &str, from: u64) -> Result<Box<dyn Consumer>> {
        let config = pull::Config {
            filter_subject: subject.to_owned(),
            deliver_policy: DeliverPolicy::ByStartSequence {
                start_sequence: from,
            },
            ack_policy: AckPolicy::None,
            inactive_threshold: 5 * PULL_EXPIRY,
            num_replicas: 1,
            memory_storage: true,
            ..pull::Config::default()
        };
        Ok(Box::new(
            self.handle(stream).await?.create_consumer(config).await?,
        ))
    }

    async fn publish(&self, subject: String, notice: Notice) -> Result<()> {
        match notice.reply {
            Some(reply) => {
                self.client
                    .publish_with_reply(subject, reply, notice.payload)
                    .await?
            }
            None => self.client.publish(subject, notice.payload).await?,
        }
        Ok(())
    }

    async fn subscribe(&self, subject: String) -> Result<BoxStream<'static, Notice>> {
        let messages = self.client.subscribe(subject).await?;
        let notices = messages.map(|message| Notice {
            reply: message.reply.map(async_nats::Subject::into_string),
            payload: message.payload,
        });
        Ok(notices.boxed())
    }

    fn new_inbox(&self) -> String {
        self.client.new_inbox()
    }
}

#[async_trait]
impl Consumer for PullConsumer {
    async fn pull(&self) -> Result<BoxStream<'static, Result<Delivery>>> {
        let batch = self
            .batch()
            .max_messages(MESSAGES_A_PULL)
            .expires(PULL_EXPIRY);
        let deliveries = batch.messages().await?.map(|message| {
            let message = message.map_err(|error| anyhow!(error))?;
            let info = message.info().map_err(|error| anyhow!(error))?;
            Ok(Delivery {
                number: info.consumer_sequence,
                behind: info.pending,
                message: Stored {
                    sequence: info.stream_sequence,
                    time: time_of(info.published.unix_timestamp_nanos()),
                    subject: message.subject.to_string(),
                    id: id_in(message.headers.as_ref()),
                    payload: message.payload.clone(),
                },
            })
        });
        Ok(deliveries.boxed())
    }

    async fn progress(&self) -> Result<(u64, u64)> {
        let info = self.get_info().await?;
        Ok((info.delivered.consumer_sequence, info.num_pending))
    }
}
