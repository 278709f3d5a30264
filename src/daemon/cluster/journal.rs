//! A list of commits on one subject of the state stream, with one writer at a time.
//!
//! A new owner first appends a claim. Every other frame is stored only if the writer's previous one
//! is still the last, so a former owner, however long it was paused, can add nothing.

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use tokio::sync::mpsc;

use super::nats::{FRAME_BYTES, Nats};
use super::reader::{self, Stored};
use super::roster::NodeId;

#[derive(Serialize, Deserialize)]
enum Frame<'a> {
    /// A commit that was half written before this is void.
    Claim,
    Part {
        previous: u64,
        is_last: bool,
        #[serde(serialize_with = "crate::daemon::ledger::as_bytes")]
        bytes: &'a [u8],
    },
}

pub struct Journal {
    nats: Nats,
    subject: String,
    /// Makes this owner's message ids unlike any other's.
    writer: NodeId,
    /// The sequence number of the last frame.
    pub last: u64,
    /// Where the latest rewriting of the whole state began.
    rewrite_began: u64,
}

impl Journal {
    pub async fn claim(nats: &Nats, part: impl std::fmt::Display) -> Result<Self> {
        let (subject, writer) = (nats.subject("state", part), NodeId::random());
        let last = nats
            .store(
                &subject,
                &writer.to_string(),
                None,
                postcard::to_stdvec(&Frame::Claim)?,
            )
            .await?;
        Ok(Self {
            nats: nats.clone(),
            subject,
            writer,
            last,
            rewrite_began: 0,
        })
    }

    /// Gives each commit before the claim, and returns the last with its sequence number.
    pub async fn replay(
        &self,
        mut each: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<Option<(u64, Vec<u8>)>> {
        let mut commits = Commits::new(&self.nats, self.subject.clone());
        let mut last = None;
        while commits.read_to < self.last {
            if let Some(commit) = commits.next().await? {
                each(&commit)?;
                last = Some((commits.read_to, commit));
            }
        }
        Ok(last)
    }

    /// Once a commit that `ends_rewrite` is stored, all before the last that `begins_rewrite` is dropped.
    pub async fn append(
        &mut self,
        commit: &[u8],
        begins_rewrite: bool,
        ends_rewrite: bool,
    ) -> Result<()> {
        let parts = commit.len().div_ceil(FRAME_BYTES);
        for (number, bytes) in commit.chunks(FRAME_BYTES).enumerate() {
            let frame = postcard::to_stdvec(&Frame::Part {
                previous: self.last,
                is_last: number + 1 == parts,
                bytes,
            })?;
            let id = format!("{}-{}", self.writer, self.last);
            let stored = self
                .nats
                .store(&self.subject, &id, Some(self.last), frame)
                .await;
            self.last = stored
                .context("cannot store a commit, perhaps because another node has taken over")?;
            if begins_rewrite && number == 0 {
                self.rewrite_began = self.last;
            }
        }
        if ends_rewrite {
            // If this fails, the next rewrite drops them.
            let _ = self
                .nats
                .state
                .purge()
                .filter(self.subject.clone())
                .sequence(self.rewrite_began)
                .await;
        }
        Ok(())
    }
}

/// A journal's commits from its start, without end.
pub struct Commits {
    frames: mpsc::Receiver<Stored>,
    unfinished: Vec<u8>,
    pub read_to: u64,
}

impl Commits {
    pub fn new(nats: &Nats, subject: String) -> Self {
        Self {
            frames: reader::read(nats.state.clone(), subject, 0),
            unfinished: Vec::new(),
            read_to: 0,
        }
    }

    /// Reads one frame, and returns the commit if that was its last. After an error, start anew.
    pub async fn next(&mut self) -> Result<Option<Vec<u8>>> {
        let stored = self.frames.recv().await.context("the reader has stopped")?;
        if stored.payload.is_empty() {
            return Ok(None);
        }
        let read_before = std::mem::replace(&mut self.read_to, stored.sequence);
        match postcard::from_bytes(&stored.payload).context("a stored frame cannot be read")? {
            Frame::Claim => self.unfinished.clear(),
            Frame::Part {
                previous,
                is_last,
                bytes,
            } => {
                ensure!(
                    read_before == 0 || read_before == previous,
                    "older commits were dropped while they were being read"
                );
                self.unfinished.extend(bytes);
                return Ok(is_last.then(|| std::mem::take(&mut self.unfinished)));
            }
        }
        Ok(None)
    }
}
