//! Filling a cluster from a backup. Its streams give everything new sequence
//! numbers, so each reader gets a new position.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, Result, bail};

use super::archive::{ArchiveReader, Record};
use crate::cluster::Roster;
use crate::config::{ConfigError, Settings};
use crate::store::format::Body;
use crate::store::jetstream::event_log::{EventLog, end_of};
use crate::store::jetstream::server::{Storable, Stream};
use crate::store::jetstream::{CommitWriter, Nats};
use crate::store::{Commit, Cursor, LogName, StreamPosition};

const EVENTS_AT_ONCE: usize = 1000;

/// What a first reading of a backup has found.
pub(super) struct Contents {
    roster: Roster,
    /// Of the partitions and the sinks, by their logs.
    positions: BTreeMap<String, StreamPosition>,
}

fn is_sink(log: &str) -> bool {
    matches!(LogName::parse(log), Some(LogName::Sink(_)))
}

impl Contents {
    /// Checks every record.
    pub fn of(folder: &Path) -> Result<Self> {
        let mut archive = ArchiveReader::open(folder)?;
        let mut positions = BTreeMap::new();
        let mut log = String::new();
        loop {
            match archive.next()? {
                Record::Log(name) => log = name,
                Record::Commit(bytes) => {
                    let has_position = matches!(
                        LogName::parse(&log),
                        Some(LogName::Partition(_) | LogName::Sink(_))
                    );
                    if has_position && let Some(position) = Body::read(&bytes)?.position() {
                        positions.insert(log.clone(), position);
                    }
                }
                Record::Fixes { .. } | Record::Events(_) => {}
                Record::Roster(json) => {
                    let roster = serde_json::from_str(&json)?;
                    return Ok(Self { roster, positions });
                }
            }
        }
    }

    pub fn check_fits(&self, settings: &Settings) -> Result<()> {
        let partitions = self.roster.partitions;
        if partitions != settings.cluster.partitions {
            bail!(ConfigError(format!(
                "the backup has {partitions} partitions: set cluster.partitions to that"
            )));
        }
        Ok(())
    }

    /// Returns the roster, which is the caller's to write.
    pub async fn restore(
        mut self,
        nats: &Nats,
        settings: &Settings,
        folder: &Path,
    ) -> Result<Roster> {
        let sinks = self.positions.iter().filter(|(log, _)| is_sink(log));
        let mut events = Events {
            nats,
            log: EventLog::new(nats.clone(), settings.store),
            sinks: sinks
                .map(|(log, position)| (log.clone(), Cursor(position.sequence)))
                .collect(),
            waiting: Vec::new(),
        };
        let mut writer = None;
        let mut archive = ArchiveReader::open(folder)?;
        loop {
            match archive.next()? {
                Record::Fixes {
                    log,
                    sequence,
                    time,
                    payload,
                } => {
                    let judged = self.positions.get(&log).copied().unwrap_or_default();
                    if !judged.covers(sequence, time) {
                        restore_fixes(nats, &log, payload).await?;
                    }
                }
                Record::Log(log) => writer = Some(CommitWriter::claim(nats, log).await?),
                Record::Commit(bytes) => {
                    let writer = writer.as_mut().context("a commit has no log")?;
                    writer.append(&Commit::of(bytes)).await?;
                }
                Record::Events(batch) => events.add(batch).await?,
                Record::Roster(_) => break,
            }
        }
        events.finish().await?;
        for log in self.positions.keys().filter(|log| !is_sink(log)) {
            set_position(nats, log, Body::of_position(StreamPosition::default())).await?;
        }
        // The broker may be a new one, so no node is ready until the inputs have subscribed.
        if let Some(inputs) = &mut self.roster.inputs {
            for session in &mut inputs.current {
                session.is_made = false;
            }
        }
        Ok(self.roster)
    }
}

async fn restore_fixes(nats: &Nats, log: &str, payload: Vec<u8>) -> Result<()> {
    let message = Storable {
        subject: nats.subject_in(Stream::Fixes, log),
        id: Nats::writer_id(),
        after: None,
        payload: payload.into(),
    };
    let stored = nats.store(&message).await;
    stored.map(drop).context("cannot store the fixes that were waiting: give NATS the max_payload, and the cluster the backlog_mib, that they had")
}

async fn set_position(nats: &Nats, log: &str, body: Body<'_>) -> Result<()> {
    let mut writer = CommitWriter::claim(nats, log).await?;
    writer.append(&Commit::of(body.to_bytes())).await
}

struct Events<'a> {
    nats: &'a Nats,
    log: EventLog,
    /// The sinks whose old cursors have not been passed yet.
    sinks: BTreeMap<String, Cursor>,
    waiting: Vec<String>,
}

impl Events<'_> {
    async fn add(&mut self, events: Vec<(Cursor, String)>) -> Result<()> {
        for (cursor, json) in events {
            self.place_sinks(|delivered| delivered < cursor).await?;
            self.waiting.push(json);
            if self.waiting.len() >= EVENTS_AT_ONCE {
                self.flush().await?;
            }
        }
        Ok(())
    }

    async fn finish(mut self) -> Result<()> {
        self.place_sinks(|_| true).await?;
        self.flush().await
    }

    /// Gives these sinks a cursor after all the events so far.
    async fn place_sinks(&mut self, is_passed: impl Fn(Cursor) -> bool) -> Result<()> {
        let passed: Vec<_> = self
            .sinks
            .extract_if(.., |_, cursor| is_passed(*cursor))
            .collect();
        for (log, _) in passed {
            self.flush().await?;
            let cursor = end_of(self.nats.info(Stream::Events).await?.last);
            set_position(self.nats, &log, Body::of_cursor(cursor)).await?;
        }
        Ok(())
    }

    async fn flush(&mut self) -> Result<()> {
        self.log
            .append_restored(&std::mem::take(&mut self.waiting))
            .await
    }
}
