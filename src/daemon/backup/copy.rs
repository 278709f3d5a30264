//! Copying a cluster while it runs.
//!
//! The streams are read in an order that makes the copy a state which a crash could
//! have left. Whatever is purged from a part that was read earlier has by then
//! reached a part that is read later: fixes come first, then the partitions, the
//! sinks' cursors, the other logs, and the events.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use tokio::time::timeout;

use super::archive::{ArchiveWriter, Record};
use super::restore::Contents;
use crate::cluster::{Roster, load_roster};
use crate::links::nats::FENCE_UPDATES;
use crate::store::jetstream::event_log::{ERASURES, commit_of, unpack};
use crate::store::jetstream::server::{Stored, Stream};
use crate::store::jetstream::{CommitReader, Nats, Reader, SPARE_ROSTER};
use crate::store::{Cursor, LogName};

/// A log may be compacted while it is being read.
const TRIES: usize = 10;
const PATIENCE: Duration = Duration::from_secs(30);
const SILENT: &str = "NATS has stopped answering";

/// The last commit that was copied from a log.
#[derive(Default)]
struct LastCommit {
    sequence: u64,
    /// Those of its events that have not been found in the event log.
    unlogged: Vec<String>,
}

struct Copy<'a> {
    nats: &'a Nats,
    archive: ArchiveWriter,
    last_commits: BTreeMap<String, LastCommit>,
}

pub(super) async fn copy(nats: &Nats, folder: &Path) -> Result<()> {
    let roster = roster_of(nats).await?;
    let mut upsets = nats.losses.upsets.subscribe();
    let mut copy = Copy {
        nats,
        archive: ArchiveWriter::create(folder)?,
        last_commits: BTreeMap::new(),
    };
    let earlier_events = nats.info(Stream::Events).await?.last;
    copy.fixes().await?;
    for log in logs_in_order(nats).await? {
        copy.log(log).await?;
    }
    copy.events(earlier_events).await?;

    let unchanged = roster_of(nats).await?.generation == roster.generation
        && !upsets.borrow_and_update().has_changed();
    ensure!(
        unchanged,
        "the cluster's settings or streams changed during the backup: run it again"
    );
    let roster = roster.without_members();
    copy.archive
        .write(&Record::Roster(serde_json::to_string(&roster)?))?;
    copy.archive.finish()?;
    Contents::of(folder).map(drop)
}

async fn roster_of(nats: &Nats) -> Result<Roster> {
    let never_ran = "there is no such cluster in NATS: check cluster.url and cluster.name";
    nats.server.info(Stream::Leases).await?.context(never_ran)?;
    let roster = load_roster(nats).await?.0.context(never_ran)?;
    if roster.is_outdated() {
        bail!(
            "the cluster has an earlier release's format: stop every node, and copy it with `nats account backup`"
        );
    }
    Ok(roster)
}

fn last_token(subject: &str) -> &str {
    subject.rsplit('.').next().unwrap_or(subject)
}

async fn logs_in_order(nats: &Nats) -> Result<Vec<String>> {
    let subjects = nats.server.subjects(Stream::State).await?;
    let logs = subjects
        .iter()
        .map(|subject| last_token(subject).to_owned());
    // The next planner writes these anew.
    let is_kept = |log: &String| log != FENCE_UPDATES && log != SPARE_ROSTER;
    let mut logs: Vec<String> = logs.filter(is_kept).collect();
    logs.sort_by_key(|log| match LogName::parse(log) {
        Some(LogName::Partition(_)) => 0,
        Some(LogName::Sink(_)) => 1,
        _ => 2,
    });
    Ok(logs)
}

impl Copy<'_> {
    /// Gives each message that the stream holds now.
    async fn read(
        &mut self,
        stream: Stream,
        mut each: impl FnMut(&mut Self, Stored) -> Result<()>,
    ) -> Result<()> {
        let last = self.nats.info(stream).await?.last;
        let reader = Reader::new(self.nats, stream, self.nats.subject_in(stream, "*"));
        let mut messages = reader.until(last).spawn(|read| read.message);
        while let Some(message) = timeout(PATIENCE, messages.recv()).await.context(SILENT)? {
            each(
                self,
                message.context("NATS has lost messages during the backup")?,
            )?;
        }
        Ok(())
    }

    async fn fixes(&mut self) -> Result<()> {
        let write = |copy: &mut Self, message: Stored| {
            copy.archive.write(&Record::Fixes {
                log: last_token(&message.subject).to_owned(),
                sequence: message.sequence,
                time: message.time,
                payload: message.payload.into(),
            })
        };
        self.read(Stream::Fixes, write).await
    }

    async fn log(&mut self, log: String) -> Result<()> {
        let start = self.archive.length()?;
        let mut tries = 1;
        loop {
            match self.try_log(&log).await {
                Ok(last) => {
                    self.last_commits.insert(log, last);
                    return Ok(());
                }
                Err(error) if tries == TRIES => {
                    return Err(error.context(format!("cannot copy {log}")));
                }
                Err(_) => self.archive.truncate(start)?,
            }
            tries += 1;
        }
    }

    async fn try_log(&mut self, log: &str) -> Result<LastCommit> {
        self.archive.write(&Record::Log(log.to_owned()))?;
        let mut reader = CommitReader::new(self.nats, log);
        let mut commit = timeout(PATIENCE, reader.read_frame())
            .await
            .context(SILENT)??;
        // If the log was just purged, the compaction that made it whole again ends before this.
        let end = self.nats.last_frame(log).await?;
        let mut last = LastCommit::default();
        loop {
            if let Some(commit) = commit {
                last = LastCommit {
                    sequence: commit.sequence,
                    unlogged: commit.events,
                };
                self.archive.write(&Record::Commit(commit.bytes))?;
            }
            if reader.read_to >= end {
                return Ok(last);
            }
            commit = timeout(PATIENCE, reader.read_frame())
                .await
                .context(SILENT)??;
        }
    }

    /// Events of commits that were not copied are left out, since the fixes that
    /// raised them would raise them again.
    async fn events(&mut self, earlier_events: u64) -> Result<()> {
        let write = |copy: &mut Self, batch: Stored| {
            let mut never_copied = LastCommit::default();
            let last = copy.last_commits.get_mut(last_token(&batch.subject));
            let last = last.unwrap_or(&mut never_copied);
            let commit = commit_of(&batch).unwrap_or(0);
            let is_erasure = last_token(&batch.subject) == ERASURES;
            if batch.sequence > earlier_events && commit > last.sequence && !is_erasure {
                return Ok(());
            }
            let events = unpack(&batch, Cursor::default());
            if commit == last.sequence {
                let logged: BTreeSet<&String> = events.iter().map(|(_, event)| event).collect();
                last.unlogged.retain(|event| !logged.contains(event));
            }
            copy.archive.write(&Record::Events(events))
        };
        self.read(Stream::Events, write).await?;
        for last in std::mem::take(&mut self.last_commits).into_values() {
            let events = last
                .unlogged
                .into_iter()
                .map(|event| (Cursor(u64::MAX), event));
            self.archive.write(&Record::Events(events.collect()))?;
        }
        Ok(())
    }
}
