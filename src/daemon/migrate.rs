//! Moving a single node's state into a cluster that has never run.

use std::sync::Arc;

use anyhow::Result;
use tokio::runtime::Handle;

use super::seeding::{finish_cluster, open_unused_cluster};
use crate::cluster::{Roster, Sessions};
use crate::config::Settings;
use crate::engine::split_changes;
use crate::store::format::{Body, Entry};
use crate::store::jetstream::JetStreamStore;
use crate::store::sqlite::{Folder, SqliteStore, back_up};
use crate::store::{Commit, CommitLog, Cursor, LogName, Store, StoreError};

/// A node's many small commits are joined into ones of about this size.
const COMMIT_BYTES: usize = 1 << 20;
const EVENTS_AT_ONCE: usize = 1000;

#[tokio::main]
pub async fn migrate(settings: &Settings) -> Result<()> {
    let _in_use = Folder::lock_existing(&settings.state_dir)?;
    let nats = open_unused_cluster(settings).await?;

    // Opening a state can change its format, and the node's own must stay as it is.
    let copy = tempfile::tempdir()?;
    back_up(&settings.state_dir, copy.path())?;
    let node = SqliteStore::open(Folder::lock(copy.path())?, settings.store, Arc::default())?;
    let cluster = JetStreamStore::new(nats.clone(), settings.store);
    copy_partition(&node, &cluster, settings.cluster.partitions).await?;
    copy_planner(&node, &cluster).await?;
    let client_id = settings
        .mqtt
        .client_id
        .as_deref()
        .unwrap_or(node.client_id());
    for name in [LogName::SetAside, LogName::session(client_id)] {
        copy_as_it_is(&name, &node, &cluster).await?;
    }
    let webhooks = settings.webhooks.iter();
    let mut sinks = vec![LogName::mqtt_sink()];
    sinks.extend(webhooks.map(|webhook| LogName::webhook(&webhook.name)));
    copy_events(sinks, &node, &cluster).await?;

    let sessions = Sessions::of_single_node(client_id, settings.subscriptions());
    let roster = Roster {
        inputs: Some(sessions.following(settings, client_id)),
        ..Roster::new(node.client_id().to_owned(), settings)
    };
    finish_cluster(&nats, &roster).await
}

/// Deals the node's devices and pairs out to the cluster's partitions.
async fn copy_partition(node: &dyn Store, cluster: &dyn Store, partitions: u8) -> Result<()> {
    let mut copies = Vec::new();
    for number in 0..partitions {
        copies.push(LogCopy::claim(cluster, LogName::Partition(number)).await?);
    }
    let mut deal = |commit: &[u8]| {
        let shares = split_changes(Body::read(commit)?.tracker, partitions)?;
        for (copy, share) in copies.iter_mut().zip(shares) {
            copy.add(Body {
                tracker: &share,
                ..Body::default()
            });
        }
        Ok(())
    };
    node.claim(&LogName::Partition(0), &mut deal).await?;
    for copy in copies {
        copy.finish()?;
    }
    Ok(())
}

async fn copy_planner(node: &dyn Store, cluster: &dyn Store) -> Result<()> {
    let mut copy = LogCopy::claim(cluster, LogName::Planner).await?;
    let mut add = |commit: &[u8]| {
        copy.add(Body::read(commit)?);
        Ok(())
    };
    node.claim(&LogName::Planner, &mut add).await?;
    Ok(copy.finish()?)
}

async fn copy_as_it_is(name: &LogName, node: &dyn Store, cluster: &dyn Store) -> Result<()> {
    let mut commits = Vec::new();
    let mut add = |commit: &[u8]| {
        commits.push(Arc::new(Commit::of(commit.to_vec())));
        Ok(())
    };
    node.claim(name, &mut add).await?;
    let mut log = cluster.claim(name, &mut |_| Ok(())).await?;
    for commit in &commits {
        log.append(commit).await?;
    }
    Ok(())
}

/// Copies the event log, which the report of visits is made from, and gives each
/// sink its place in the copy.
async fn copy_events(
    sinks: Vec<LogName>,
    node: &dyn Store,
    cluster: &JetStreamStore,
) -> Result<()> {
    let mut places = Vec::new();
    for sink in sinks {
        let mut delivered = None;
        let mut find_cursor = |commit: &[u8]| {
            delivered = Body::read(commit)?.position().or(delivered);
            Ok(())
        };
        node.claim(&sink, &mut find_cursor).await?;
        match delivered {
            Some(position) => places.push((Cursor(position.sequence), sink)),
            None if sink == LogName::mqtt_sink() => places.push((Cursor::default(), sink)),
            None => {}
        }
    }
    places.sort_by_key(|(delivered, _)| *delivered);

    let mut copied = Cursor::default();
    for (delivered, sink) in places {
        copy_events_between(copied, delivered, node, cluster).await?;
        copied = delivered;
        let mut log = cluster.claim(&sink, &mut |_| Ok(())).await?;
        let place = Body::of_cursor(cluster.latest_event().await?);
        log.append(&Arc::new(Commit::of(place.to_bytes()))).await?;
    }
    copy_events_between(copied, Cursor::MAX, node, cluster).await
}

async fn copy_events_between(
    mut after: Cursor,
    until: Cursor,
    node: &dyn Store,
    cluster: &JetStreamStore,
) -> Result<()> {
    loop {
        let mut page = node.read_events(after, EVENTS_AT_ONCE).await?.events;
        page.retain(|(cursor, _)| *cursor <= until);
        let Some((last, _)) = page.last() else {
            return Ok(());
        };
        after = *last;
        let events: Vec<String> = page.into_iter().map(|(_, json)| json).collect();
        cluster.events.append_restored(&events).await?;
    }
}

/// A log of the cluster that is being filled.
struct LogCopy {
    /// After a failure, nothing more is written.
    log: Result<Box<dyn CommitLog>, StoreError>,
    tracker: Vec<u8>,
    planner: Vec<u8>,
    entries: Vec<Entry>,
    bytes: usize,
}

impl LogCopy {
    async fn claim(cluster: &dyn Store, name: LogName) -> Result<Self> {
        let log = cluster.claim(&name, &mut |_| Ok(())).await?;
        Ok(Self {
            log: Ok(log),
            tracker: Vec::new(),
            planner: Vec::new(),
            entries: Vec::new(),
            bytes: 0,
        })
    }

    fn add(&mut self, body: Body) {
        self.bytes += body.tracker.len() + body.planner.len();
        self.bytes += body.entries.iter().map(Entry::stored_bytes).sum::<usize>();
        self.tracker.extend(body.tracker);
        self.planner.extend(body.planner);
        self.entries.extend(body.entries);
        if self.bytes >= COMMIT_BYTES {
            self.write();
        }
    }

    /// It blocks, because a replay cannot wait in any other way.
    fn write(&mut self) {
        let body = Body {
            tracker: &self.tracker,
            planner: &self.planner,
            entries: std::mem::take(&mut self.entries),
        };
        let commit = Arc::new(Commit::of(body.to_bytes()));
        self.tracker.clear();
        self.planner.clear();
        self.bytes = 0;
        if let Ok(log) = &mut self.log
            && let Err(error) =
                tokio::task::block_in_place(|| Handle::current().block_on(log.append(&commit)))
        {
            self.log = Err(error);
        }
    }

    fn finish(mut self) -> Result<(), StoreError> {
        self.write();
        self.log.map(drop)
    }
}
