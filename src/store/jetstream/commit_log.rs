//! A list of commits on one subject of the state stream, with one writer at a time.
//!
//! A new owner first appends a claim. Every other frame is stored only if the
//! writer's previous one is still the subject's last. That is fencing: a former
//! owner, however long it was paused, can add nothing.

use std::fmt::Display;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use tokio::sync::mpsc;

use super::nats::{FRAME_BYTES, Nats};
use super::reader::{self, Stored};
use crate::store::Commit;
use crate::store::format::as_bytes;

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
}

impl CommitWriter {
    pub async fn claim(nats: &Nats, log: impl Display) -> Result<Self> {
        let subject = nats.subject("state", log);
        let writer_id = Nats::writer_id();
        let claim = postcard::to_stdvec(&Frame::Claim)?;
        let last = nats.store(&subject, &writer_id, None, claim.into()).await?;
        Ok(Self {
            nats: nats.clone(),
            subject,
            writer_id,
            last,
            compaction_began: 0,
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
            let purge = self
                .nats
                .state
                .purge()
                .filter(self.subject.clone())
                .sequence(self.compaction_began);
            if let Err(error) = purge.await {
                tracing::warn!(
                    log = self.subject,
                    "old commits stay until the next compaction: {error}"
                );
            }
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
        let mut parts = whole.chunks(FRAME_BYTES).peekable();
        while let Some(bytes) = parts.next() {
            let part = Part {
                previous: self.last,
                is_last: parts.peek().is_none(),
                bytes,
            };
            let payload = postcard::to_stdvec(&frame(part))?;
            let id = format!("{}-{}", self.writer_id, self.last);
            let stored = self
                .nats
                .store(&self.subject, &id, Some(self.last), payload.into())
                .await;
            self.last = stored
                .context("cannot store a commit, perhaps because another node has taken over")?;
            first.get_or_insert(self.last);
        }
        Ok(first.unwrap_or(self.last))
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
    frames: mpsc::Receiver<Stored>,
    unfinished: Vec<u8>,
    /// The sequence number of the last frame read.
    pub read_to: u64,
}

impl CommitReader {
    pub fn new(nats: &Nats, log: impl Display) -> Self {
        let frames = reader::read(nats.state.clone(), nats.subject("state", log), 0);
        Self {
            frames,
            unfinished: Vec::new(),
            read_to: 0,
        }
    }

    /// The next commit, or `None` once the frame with sequence number `last` is read.
    pub async fn next_until(&mut self, last: u64) -> Result<Option<StoredCommit>> {
        while self.read_to < last {
            if let Some(commit) = self.read_frame().await? {
                return Ok(Some(commit));
            }
        }
        Ok(None)
    }

    /// Reads one frame, and returns the commit if that was its last.
    pub async fn read_frame(&mut self) -> Result<Option<StoredCommit>> {
        let stored = self.frames.recv().await.context("the reader has stopped")?;
        if stored.payload.is_empty() {
            return Ok(None);
        }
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
