//! A node's handle on its cluster's part of NATS.

use std::fmt::Display;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::{Arc, Mutex, PoisonError};
use std::task::Poll;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use tokio::time::{Instant, sleep};

use super::client::NatsClient;
use super::losses::Losses;
use super::server::{Server, Storable, Stream, StreamInfo, WriteError};
use crate::config::{ClusterSettings, ConfigError, Secret};
use crate::telemetry::Telemetry;

/// The most that is put into one message: a quarter of what NATS allows by default.
const LARGEST_FRAME_BYTES: usize = 256 << 10;
/// What a message may need beside its frame, for headers and lengths.
const OVERHEAD_BYTES: usize = 4 << 10;
/// Any one event must fit.
const LEAST_MAX_PAYLOAD: usize = 32 << 10;
const WRITE_TRIES: u32 = 4;

#[derive(Clone)]
pub struct Nats {
    pub server: Arc<dyn Server>,
    pub losses: Arc<Losses>,
    pub telemetry: Telemetry,
    name: Arc<str>,
    /// When this node's leases end. `None` for a command, which needs none.
    leases_end: Arc<Mutex<Option<Instant>>>,
}

impl Nats {
    /// A `ConfigError` is one that trying again will not cure.
    pub async fn connect(cluster: &ClusterSettings, telemetry: Telemetry) -> Result<Self> {
        let server = NatsClient::connect(cluster).await?;
        Ok(Self::new(Arc::new(server), &cluster.name, telemetry))
    }

    pub fn new(server: Arc<dyn Server>, name: &str, telemetry: Telemetry) -> Self {
        Self {
            server,
            losses: Arc::new(Losses::new(&telemetry.metrics)),
            telemetry,
            name: name.into(),
            leases_end: Arc::default(),
        }
    }

    /// Makes a stream if it does not exist, and says whether it was missing.
    pub async fn ensure_stream(&self, stream: Stream) -> Result<bool> {
        let info = self.server.info(stream).await;
        let info = info.context(
            "cannot reach JetStream: is it enabled (-js), with most of its servers running?",
        )?;
        if info.is_some() {
            return Ok(false);
        }
        if let Err(error) = self.server.create(stream).await {
            // Another node may have made it at the same moment, or only the answer was lost.
            self.server.info(stream).await?.ok_or(error)?;
        }
        Ok(true)
    }

    /// For a command that fills a cluster which has never run.
    pub async fn ensure_streams(&self) -> Result<()> {
        self.check_max_payload()?;
        self.ensure_stream(Stream::Leases).await?;
        for stream in Stream::OF_DATA {
            self.ensure_stream(stream).await?;
        }
        Ok(())
    }

    pub fn check_max_payload(&self) -> Result<()> {
        let bytes = self.server.max_payload();
        if bytes < LEAST_MAX_PAYLOAD {
            bail!(ConfigError(format!(
                "NATS's max_payload is {bytes} bytes: raise it to 32 KiB or more"
            )));
        }
        Ok(())
    }

    /// How many bytes to put into one message.
    pub fn frame_bytes(&self) -> usize {
        let max_payload = self.server.max_payload().max(LEAST_MAX_PAYLOAD);
        LARGEST_FRAME_BYTES.min(max_payload - OVERHEAD_BYTES)
    }

    pub fn subject(&self, kind: &str, part: impl Display) -> String {
        format!("{}.{kind}.{part}", self.name)
    }

    pub fn subject_in(&self, stream: Stream, part: impl Display) -> String {
        match stream {
            Stream::Leases => format!("$KV.{}_leases.{part}", self.name),
            _ => self.subject(stream.kind(), part),
        }
    }

    /// What one writer's message ids begin with, so that they are unlike any other's.
    pub fn writer_id() -> String {
        Secret::random().expose()[..8].to_owned()
    }

    /// Says whether they had run out before this.
    pub fn renew_leases(&self, until: Instant) -> bool {
        let mut end = self
            .leases_end
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        end.replace(until).is_some_and(|end| end <= Instant::now())
    }

    pub fn has_leases(&self) -> bool {
        let end = *self
            .leases_end
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        end.is_none_or(|end| Instant::now() < end)
    }

    /// Never advances `work` without leases. It is for a role whose effects are not
    /// fenced, and which could wake from a pause before its supervisor ends it.
    pub async fn while_leased<F: Future>(&self, work: F) -> F::Output {
        let mut work = pin!(work);
        poll_fn(|context| match self.has_leases() {
            true => work.as_mut().poll(context),
            false => Poll::Pending,
        })
        .await
    }

    /// Guards the writes that fencing does not. After a pause, a role can run for a
    /// moment before its supervisor ends it.
    pub(super) fn check_leases(&self) -> Result<()> {
        ensure!(self.has_leases(), "this node's leases have run out");
        Ok(())
    }

    pub async fn info(&self, stream: Stream) -> Result<StreamInfo> {
        let info = self.server.info(stream).await?;
        info.with_context(|| format!("the stream of {} is gone from NATS", stream.kind()))
    }

    /// Stores a message once, however many tries it takes, and returns its
    /// sequence number.
    pub async fn store(&self, message: &Storable) -> Result<u64, WriteError> {
        let mut tries = 1;
        loop {
            match self.server.store(message).await {
                Err(WriteError::Failed(_)) if tries < WRITE_TRIES => {}
                outcome => return outcome,
            }
            sleep(Duration::from_millis(100) * tries).await;
            tries += 1;
        }
    }

    /// The sequence number of the last frame of a log in the state stream, or zero.
    pub async fn last_frame(&self, log: impl Display) -> Result<u64> {
        let subject = self.subject_in(Stream::State, log);
        let last = self.server.last(Stream::State, &subject).await?;
        Ok(last.map_or(0, |message| message.sequence))
    }
}
