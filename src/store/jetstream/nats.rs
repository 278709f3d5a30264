//! The streams and the bucket that a cluster keeps in NATS.

use std::fmt::Display;
use std::time::Duration;

use anyhow::{Context, Result};
use async_nats::Client;
use async_nats::jetstream::context::{PublishError, PublishErrorKind};
use async_nats::jetstream::message::PublishMessage;
use async_nats::jetstream::stream::{self, DiscardPolicy, LastRawMessageErrorKind, Stream};
use async_nats::jetstream::{self, kv};
use bytes::Bytes;

use super::connect::{PATIENCE, connect};
use crate::config::{ClusterSettings, Secret};

/// The most that is put into one message: a quarter of what NATS allows by default.
pub const FRAME_BYTES: usize = 256 << 10;
const PUBLISH_TRIES: u32 = 4;

#[derive(Clone)]
pub struct Nats {
    pub client: Client,
    pub(super) jetstream: jetstream::Context,
    name: String,
    /// Fixes on their way to their partitions.
    pub fixes: Stream,
    /// Every commit log, and the planner's fence updates.
    pub state: Stream,
    /// It has no limits of its own, since NATS does not know what the sinks need.
    pub(super) events: Stream,
    pub leases: kv::Store,
}

impl Nats {
    /// Creates whatever does not exist yet. A `ConfigError` is one that trying
    /// again will not cure.
    pub async fn open(cluster: &ClusterSettings) -> Result<Self> {
        let client = connect(cluster).await?;
        let usual = if client.server_info().cluster.is_some() {
            3
        } else {
            1
        };
        let replicas = cluster.replicas.map_or(usual, usize::from);
        Self::set_up(client, cluster, replicas).await.with_context(|| {
            format!("cannot set up JetStream with {replicas} replicas: is it enabled (-js), on that many servers, with room?")
        })
    }

    async fn set_up(
        client: Client,
        cluster: &ClusterSettings,
        num_replicas: usize,
    ) -> Result<Self> {
        let mut jetstream = jetstream::new(client.clone());
        jetstream.set_timeout(PATIENCE);
        let name = &cluster.name;
        let bucket = format!("{name}_leases");
        let leases = match jetstream.get_key_value(&bucket).await {
            Ok(existing) => existing,
            Err(_) => {
                jetstream
                    .create_key_value(kv::Config {
                        bucket,
                        history: 1,
                        num_replicas,
                        ..Default::default()
                    })
                    .await?
            }
        };
        let config = |kind: &str| stream::Config {
            name: format!("{name}_{kind}"),
            subjects: vec![format!("{name}.{kind}.>")],
            num_replicas,
            ..Default::default()
        };
        let fixes = stream::Config {
            max_bytes: i64::from(cluster.backlog_mib) << 20,
            discard: DiscardPolicy::New,
            ..config("fixes")
        };
        Ok(Self {
            fixes: jetstream.get_or_create_stream(fixes).await?,
            state: jetstream.get_or_create_stream(config("state")).await?,
            events: jetstream.get_or_create_stream(config("events")).await?,
            leases,
            client,
            jetstream,
            name: name.clone(),
        })
    }

    pub fn subject(&self, kind: &str, part: impl Display) -> String {
        format!("{}.{kind}.{part}", self.name)
    }

    /// What one writer's message ids begin with, so that they are unlike any other's.
    pub fn writer_id() -> String {
        Secret::random().expose()[..8].to_owned()
    }

    /// Stores a message once, however many tries it takes, and returns its
    /// sequence number. With `after`, only if that is still the subject's last.
    pub async fn store(
        &self,
        subject: &str,
        id: &str,
        after: Option<u64>,
        payload: Bytes,
    ) -> Result<u64, PublishError> {
        let mut message = PublishMessage::build().payload(payload).message_id(id);
        if let Some(last) = after {
            message = message.expected_last_subject_sequence(last);
        }
        let mut tries = 1;
        loop {
            let error = match self.publish(subject, message.clone()).await {
                Ok(sequence) => return Ok(sequence),
                Err(error) => error,
            };
            if tries == PUBLISH_TRIES || error.kind() == PublishErrorKind::WrongLastSequence {
                return Err(error);
            }
            tokio::time::sleep(Duration::from_millis(100) * tries).await;
            tries += 1;
        }
    }

    async fn publish(&self, subject: &str, message: PublishMessage) -> Result<u64, PublishError> {
        let sent = self
            .jetstream
            .send_publish(subject.to_owned(), message)
            .await?;
        Ok(sent.await?.sequence)
    }

    /// The sequence number of the last frame of a log in the state stream, or zero.
    pub async fn last_frame(&self, log: impl Display) -> Result<u64> {
        let subject = self.subject("state", log);
        match self.state.get_last_raw_message_by_subject(&subject).await {
            Ok(message) => Ok(message.sequence),
            Err(error) if error.kind() == LastRawMessageErrorKind::NoMessageFound => Ok(0),
            Err(error) => Err(error.into()),
        }
    }

    /// Empties the commit logs and the event log.
    pub async fn erase_state(&self) -> Result<()> {
        self.state.purge().await?;
        self.events.purge().await?;
        Ok(())
    }
}
