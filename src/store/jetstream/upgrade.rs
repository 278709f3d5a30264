//! Giving a cluster's sinks their first cursors, where its state is new, lost or of format 1.
//!
//! In format 1 each partition kept its undelivered events in its own commits.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use anyhow::Result;

use super::commit_log::{CommitReader, StoredCommit};
use super::server::Stream;
use super::{JetStreamStore, SPARE_ROSTER};
use crate::model::Span;
use crate::store::format::{Body, Entry, OutboxItem};
use crate::store::{Commit, LogName, Store};
use crate::telemetry::Trouble;

/// Events that were logged just before a crash are looked for this far back.
const RECENT_BATCHES: u64 = 1000;
/// Where the cursors are lost, this much of the log is delivered again. All of it would
/// tell consumers of visits that ended days ago.
const REDELIVERED: Span = Span::from_mins(10);

impl JetStreamStore {
    /// The holder of the planner's lease calls this before anything else.
    /// Partitions store nothing until the planner has sent them the fences, so
    /// their logs stand still meanwhile.
    ///
    /// The MQTT sink's cursor is written last, and marks the work as done.
    pub async fn upgrade(&self, partitions: u8, webhooks: &[LogName]) -> Result<()> {
        let mut is_done = false;
        let mut note_a_commit = |_: &[u8]| {
            is_done = true;
            Ok(())
        };
        let mut sink_log = self
            .claim(&LogName::mqtt_sink(), &mut note_a_commit)
            .await?;
        if is_done {
            return Ok(());
        }
        let cursor = if self.is_of_format_1().await? {
            let mut undelivered = Vec::new();
            for partition in 0..partitions {
                undelivered.extend(self.undelivered_of(partition).await?);
            }
            self.add_to_outbox(undelivered).await?;
            self.latest_event().await?
        } else {
            // The claims that follow would hide a purge from the roles that still run.
            if self.has_run_before().await? {
                self.nats.losses.report(Stream::State);
            }
            self.events.before_the_last(REDELIVERED).await?
        };
        let commit = Arc::new(Commit::of(Body::of_cursor(cursor).to_bytes()));
        for webhook in webhooks {
            if !self.has_commit(webhook).await? {
                let mut log = self.claim(webhook, &mut |_| Ok(())).await?;
                log.append(&commit).await?;
            }
        }
        Ok(sink_log.append(&commit).await?)
    }

    async fn is_of_format_1(&self) -> Result<bool> {
        let has_spare_roster = self.nats.last_frame(SPARE_ROSTER).await? > 0;
        Ok(!has_spare_roster && self.has_commit(&LogName::Planner).await?)
    }

    /// Neither events nor fences come before the first cursors.
    async fn has_run_before(&self) -> Result<bool> {
        let troubles = self.nats.telemetry.health.troubles();
        let has_had_fences = !troubles.has(Trouble::NoFences);
        Ok(has_had_fences || self.nats.info(Stream::Events).await?.messages > 0)
    }

    async fn has_commit(&self, log: &LogName) -> Result<bool> {
        let last_frame = self.nats.last_frame(log).await?;
        let mut reader = CommitReader::new(&self.nats, log);
        Ok(reader.next_until(last_frame).await?.is_some())
    }

    async fn undelivered_of(&self, partition: u8) -> Result<Vec<OutboxItem>> {
        let log = LogName::Partition(partition);
        let last_frame = self.nats.last_frame(&log).await?;
        let mut reader = CommitReader::new(&self.nats, &log);
        let mut outbox = BTreeMap::new();
        let mut last = None;
        while let Some(commit) = reader.next_until(last_frame).await? {
            for entry in Body::read(&commit.bytes)?.entries {
                match entry {
                    Entry::Queued(number, item) => drop(outbox.insert(number, item)),
                    Entry::Delivered(number) => outbox = outbox.split_off(&(number + 1)),
                    Entry::ApiPoi(..)
                    | Entry::Position(_)
                    | Entry::PositionTime(_)
                    | Entry::QueuedWithTags(..) => {}
                }
            }
            last = Some(commit);
        }
        if let Some(commit) = last {
            self.log_missing_events(&commit).await?;
        }
        Ok(outbox.into_values().collect())
    }

    /// The partition may have died between its last commit and logging that
    /// commit's events.
    async fn log_missing_events(&self, commit: &StoredCommit) -> Result<()> {
        let mut events = Vec::new();
        for entry in Body::read(&commit.bytes)?.entries {
            if let Entry::Queued(_, OutboxItem::Text(message)) = entry {
                events.push(message.payload.clone());
            }
        }
        if events.is_empty() {
            return Ok(());
        }
        let recent = self.events.before_the_end(RECENT_BATCHES).await?;
        let page = self.events.read(recent, usize::MAX).await?;
        let logged: HashSet<&String> = page.events.iter().map(|(_, json)| json).collect();
        if events.iter().all(|event| logged.contains(event)) {
            return Ok(());
        }
        self.events.append("all", commit.sequence, &events).await
    }

    /// The planner's outbox delivers them, before anything new.
    async fn add_to_outbox(&self, items: Vec<OutboxItem>) -> Result<()> {
        if items.is_empty() {
            return Ok(());
        }
        let mut last_number = 0;
        let mut find_last_number = |commit: &[u8]| {
            for entry in Body::read(commit)?.entries {
                if let Entry::Queued(number, _) | Entry::Delivered(number) = entry {
                    last_number = last_number.max(number);
                }
            }
            Ok(())
        };
        let mut log = self.claim(&LogName::Planner, &mut find_last_number).await?;
        let numbered = (last_number + 1..).zip(items);
        let body = Body {
            entries: numbered
                .map(|(number, item)| Entry::Queued(number, item))
                .collect(),
            ..Body::default()
        };
        Ok(log.append(&Arc::new(Commit::of(body.to_bytes()))).await?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::output::Message;
    use crate::store::Cursor;
    use crate::store::jetstream::{CommitWriter, Nats};
    use crate::store::testing::TestStore;

    fn queued(number: u64, payload: &str) -> Entry {
        let message = Message {
            topic: "t".to_owned(),
            payload: payload.to_owned(),
            retain: false,
        };
        Entry::Queued(number, OutboxItem::Text(Arc::new(message)))
    }

    /// Writes commits as format 1 did, each with the events that reached the log.
    async fn write(store: &JetStreamStore, log: LogName, commits: Vec<(Vec<Entry>, &[&str])>) {
        let mut writer = CommitWriter::claim(&store.nats, log).await.unwrap();
        for (entries, logged) in commits {
            let commit = Commit::of(
                Body {
                    entries,
                    ..Body::default()
                }
                .to_bytes(),
            );
            writer.append(&commit).await.unwrap();
            // Under another id, as if NATS had long forgotten the first.
            store
                .events
                .append("all", writer.last + 1000, logged)
                .await
                .unwrap();
        }
    }

    async fn entries_of(store: &JetStreamStore, log: LogName) -> Vec<String> {
        let mut entries = Vec::new();
        let mut describe = |commit: &[u8]| {
            for entry in Body::read(commit)?.entries {
                match entry {
                    Entry::Queued(number, OutboxItem::Text(message)) => {
                        entries.push(format!("{number} {}", message.payload))
                    }
                    Entry::Position(position) => entries.push(position.to_string()),
                    _ => {}
                }
            }
            Ok(())
        };
        store.claim(&log, &mut describe).await.unwrap();
        entries
    }

    async fn open(test: &TestStore) -> JetStreamStore {
        let settings = test.settings("");
        let nats = Nats::connect(&settings.cluster, Default::default())
            .await
            .unwrap();
        nats.ensure_streams().await.unwrap();
        JetStreamStore::new(nats, settings.store)
    }

    #[tokio::test]
    #[ignore = "needs NATS: run scripts/test"]
    async fn the_last_events_are_found_behind_the_mark_of_a_loss() {
        let test = TestStore::jetstream();
        let store = open(&test).await;
        store.events.append("all", 1, &["older"]).await.unwrap();
        store.events.append("all", 2, &["last"]).await.unwrap();
        assert!(store.events.is_ahead_of_state().await.unwrap());
        let cursor = store.events.before_the_last(Span::ZERO).await.unwrap();
        let page = store.read_events(cursor, 9).await.unwrap();
        assert_eq!(
            Vec::from_iter(page.events.iter().map(|(_, json)| json)),
            ["last"]
        );
    }

    #[tokio::test]
    #[ignore = "needs NATS: run scripts/test"]
    async fn a_planner_that_starts_on_a_purged_state_reports_the_loss() {
        let test = TestStore::jetstream();
        let store = open(&test).await;
        let losses = || store.nats.losses.found_in(Stream::State);
        let no_fences = store.nats.telemetry.health.raised_flag(Trouble::NoFences);
        store.upgrade(3, &[]).await.unwrap();
        assert_eq!(losses(), 0);
        drop(no_fences);

        let end = store.nats.info(Stream::State).await.unwrap().last + 1;
        let server = &store.nats.server;
        server.purge(Stream::State, None, end).await.unwrap();
        store.upgrade(3, &[]).await.unwrap();
        assert_eq!(losses(), 1);
    }

    #[tokio::test]
    #[ignore = "needs NATS: run scripts/test"]
    async fn events_that_format_1_had_not_delivered_or_logged_are_kept_once() {
        let test = TestStore::jetstream();
        let store = open(&test).await;
        write(
            &store,
            LogName::Planner,
            vec![(vec![Entry::Delivered(7)], &[])],
        )
        .await;
        let first = (vec![queued(1, "delivered")], &["delivered"][..]);
        let second = (
            vec![queued(2, "logged"), Entry::Delivered(1)],
            &["logged"][..],
        );
        write(&store, LogName::Partition(0), vec![first, second]).await;
        write(
            &store,
            LogName::Partition(2),
            vec![(vec![queued(1, "only committed")], &[])],
        )
        .await;

        store.upgrade(3, &[]).await.unwrap();
        store.upgrade(3, &[]).await.unwrap();
        assert_eq!(
            entries_of(&store, LogName::Planner).await,
            ["8 logged", "9 only committed"]
        );
        let page = store.read_events(Cursor::default(), 9).await.unwrap();
        let logged: Vec<&str> = page.events.iter().map(|(_, json)| json.as_str()).collect();
        assert_eq!(logged, ["delivered", "logged", "only committed"]);
        assert_eq!(
            entries_of(&store, LogName::mqtt_sink()).await,
            [page.latest.0.to_string()]
        );
    }
}
