//! A list of commits on one subject of the state stream, with one writer at a time.
//!
//! A new owner first appends a claim. Every other frame is stored only if the
//! writer's previous one is still the subject's last. That is fencing: a former
//! owner, however long it was paused, can add nothing.

use std::fmt::Display;

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde::{Deserialize, Serialize};
use tokio::sync::mpsc;
use tokio::time::{Duration, Instant};

use super::nats::Nats;
use super::reader::{Read, Reader};
use super::server::{Storable, Stream, WriteError};
use crate::store::Commit;
use crate::store::format::as_bytes;
use crate::telemetry::Trouble;
use crate::transport::mqtt::LogThrottle;

const PURGE_RETRY: Duration = Duration::from_secs(5);

/// One message of the stream. A large commit takes several.
#[derive(Serialize, Deserialize)]
enum Frame<'a> {
    /// A commit that was half written before this is void.
    Claim,
    /// A part of a commit's bytes.
    Plain(#[serde(borrow)] Part<'a>),
    /// A part of a [`WithEvents`].
    WithEvents(#[serde(borrow)] Part<'a>),
}

#[derive(Serialize, Deserialize)]
struct Part<'a> {
    /// The sequence number of the frame before.
    previous: u64,
    is_last: bool,
    #[serde(serialize_with = "as_bytes")]
    bytes: &'a [u8],
}

#[derive(Serialize, Deserialize)]
struct WithEvents<'a> {
    #[serde(serialize_with = "as_bytes")]
    bytes: &'a [u8],
    events: Vec<&'a str>,
}

pub struct CommitWriter {
    nats: Nats,
    subject: String,
    /// Makes this owner's message ids unlike any other's.
    writer_id: String,
    /// The sequence number of the last frame.
    pub last: u64,
    compaction_began: u64,
    /// The frames before this one are needless, and not yet purged.
    needless_before: Option<u64>,
    purge_at: Instant,
    warnings: LogThrottle,
}

impl CommitWriter {
    pub async fn claim(nats: &Nats, log: impl Display) -> Result<Self> {
        nats.check_leases()?;
        let writer_id = Nats::writer_id();
        let claim = Storable {
            subject: nats.subject_in(Stream::State, log),
            id: writer_id.clone(),
            after: None,
            payload: postcard::to_stdvec(&Frame::Claim)?.into(),
        };
        Ok(Self {
            last: nats.store(&claim).await.map_err(explain)?,
            nats: nats.clone(),
            subject: claim.subject,
            writer_id,
            compaction_began: 0,
            needless_before: None,
            purge_at: Instant::now(),
            warnings: LogThrottle::default(),
        })
    }

    pub async fn append(&mut self, commit: &Commit) -> Result<()> {
        let first = if commit.events.is_empty() {
            self.write(&commit.bytes, Frame::Plain).await?
        } else {
            let events = commit
                .events
                .iter()
                .map(|event| event.text.json.as_str())
                .collect();
            let bytes = postcard::to_stdvec(&WithEvents {
                bytes: &commit.bytes,
                events,
            })?;
            self.write(&bytes, Frame::WithEvents).await?
        };
        if commit.begins_compaction {
            self.compaction_began = first;
        }
        if commit.ends_compaction && self.compaction_began > 0 {
            self.needless_before = Some(self.compaction_began);
        }
        self.purge_needless().await;
        Ok(())
    }

    async fn purge_needless(&mut self) {
        let Some(first_kept) = self
            .needless_before
            .filter(|_| Instant::now() >= self.purge_at)
        else {
            return;
        };
        match self
            .nats
            .server
            .purge(Stream::State, Some(&self.subject), first_kept)
            .await
        {
            Ok(()) => self.needless_before = None,
            Err(error) => {
                self.purge_at = Instant::now() + PURGE_RETRY;
                self.nats.telemetry.metrics.store_errors.inc();
                self.warnings.warn(format!(
                    "the old commits of {} stay for now: {error:#}: let this user purge the stream",
                    self.subject
                ));
            }
        }
    }

    /// A successor's frames come after this writer's. If the log ends before them,
    /// it was purged or rewound.
    async fn check_not_lost(&self) -> Result<()> {
        let last = self.nats.server.last(Stream::State, &self.subject).await?;
        if last.is_none_or(|last| last.sequence < self.last) {
            self.nats.losses.upset(Stream::State);
            bail!("NATS has lost this log's commits");
        }
        Ok(())
    }

    /// Returns the sequence number of the first frame.
    async fn write<'a>(
        &mut self,
        whole: &'a [u8],
        frame: fn(Part<'a>) -> Frame<'a>,
    ) -> Result<u64> {
        let mut first = None;
        let mut parts = whole.chunks(self.nats.frame_bytes()).peekable();
        while let Some(bytes) = parts.next() {
            let part = Part {
                previous: self.last,
                is_last: parts.peek().is_none(),
                bytes,
            };
            let message = Storable {
                subject: self.subject.clone(),
                id: format!("{}-{}", self.writer_id, self.last),
                after: Some(self.last),
                payload: postcard::to_stdvec(&frame(part))?.into(),
            };
            let stored = self.nats.store(&message).await;
            if matches!(stored, Err(WriteError::Overtaken)) {
                self.check_not_lost().await?;
            }
            self.last = stored.map_err(explain)?;
            first.get_or_insert(self.last);
        }
        Ok(first.unwrap_or(self.last))
    }
}

fn explain(error: WriteError) -> anyhow::Error {
    match error {
        WriteError::Overtaken => anyhow!("another node has taken over"),
        WriteError::Failed(cause) => anyhow!(
            "cannot store a commit: {cause}: check NATS, and if the state is out of room, raise cluster.state_mib"
        ),
    }
}

pub struct StoredCommit {
    /// That of its last frame.
    pub sequence: u64,
    pub bytes: Vec<u8>,
    pub events: Vec<String>,
}

/// A log's commits from its start, without end. After an error, start anew.
pub struct CommitReader {
    frames: mpsc::Receiver<Read>,
    unfinished: Vec<u8>,
    /// The sequence number of the last frame read.
    pub read_to: u64,
}

impl CommitReader {
    pub fn new(nats: &Nats, log: impl Display) -> Self {
        Self::of(Reader::new(
            nats,
            Stream::State,
            nats.subject_in(Stream::State, log),
        ))
    }

    /// It raises the trouble whenever commits could be waiting unseen.
    pub fn following(nats: &Nats, log: impl Display, trouble: Trouble) -> Self {
        let subject = nats.subject_in(Stream::State, log);
        Self::of(Reader::new(nats, Stream::State, subject).stalling(trouble))
    }

    fn of(reader: Reader) -> Self {
        Self {
            frames: reader.spawn(|read| read),
            unfinished: Vec::new(),
            read_to: 0,
        }
    }

    /// The next commit, or `None` once the frame with sequence number `last` is read.
    pub async fn next_until(&mut self, last: u64) -> Result<Option<StoredCommit>> {
        while self.read_to < last {
            let commit = self.read_frame().await?;
            // A successor has compacted the log, and this is not the whole of it.
            ensure!(
                self.read_to <= last,
                "older commits were dropped before they were read"
            );
            if commit.is_some() {
                return Ok(commit);
            }
        }
        Ok(None)
    }

    /// Reads one frame, and returns the commit if that was its last.
    pub async fn read_frame(&mut self) -> Result<Option<StoredCommit>> {
        let stored = self.frames.recv().await.and_then(|read| read.message);
        let stored = stored.context("NATS has lost commits while they were being read")?;
        let read_before = std::mem::replace(&mut self.read_to, stored.sequence);
        let frame =
            postcard::from_bytes(&stored.payload).context("a stored frame cannot be read")?;
        let (Frame::Plain(part) | Frame::WithEvents(part)) = &frame else {
            self.unfinished.clear();
            return Ok(None);
        };
        ensure!(
            read_before == 0 || read_before == part.previous,
            "older commits were dropped while they were being read"
        );
        self.unfinished.extend(part.bytes);
        if !part.is_last {
            return Ok(None);
        }
        let mut commit = StoredCommit {
            sequence: stored.sequence,
            bytes: std::mem::take(&mut self.unfinished),
            events: Vec::new(),
        };
        if matches!(frame, Frame::WithEvents(_)) {
            let whole: WithEvents =
                postcard::from_bytes(&commit.bytes).context("a stored commit cannot be read")?;
            commit.events = whole.events.into_iter().map(str::to_owned).collect();
            commit.bytes = whole.bytes.to_vec();
        }
        Ok(Some(commit))
    }
}
