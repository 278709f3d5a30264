//! The one connection that writes. Each method is one short transaction, since
//! the commits of fixes wait their turn behind it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use rusqlite::Connection;

use super::commits::CommitTable;
use super::event_log;
use crate::config::{self, StoreSettings};
use crate::model::Time;
use crate::store::{Commit, Cursor, LogName};

/// The WAL keeps up to this much of its file when it starts over. Writing over
/// old pages is quicker than growing the file.
const KEPT_WAL_BYTES: i64 = 64 << 20;

pub(super) struct Writer {
    connection: Connection,
    /// How many events the log holds.
    events: usize,
    pub activity: Arc<Activity>,
}

/// What has happened since the maintenance last looked.
pub(super) struct Activity {
    pub has_written: AtomicBool,
    pub has_compacted: AtomicBool,
}

impl Writer {
    pub fn new(connection: Connection, sync: config::Sync) -> rusqlite::Result<Self> {
        let synchronous = match sync {
            config::Sync::Always => "FULL",
            config::Sync::EverySecond => "NORMAL",
        };
        connection.pragma_update(None, "synchronous", synchronous)?;
        // Checkpoints wait for the disk, so they are left to the maintenance.
        connection.pragma_update(None, "wal_autocheckpoint", 0)?;
        connection.pragma_update(None, "journal_size_limit", KEPT_WAL_BYTES)?;
        let events = event_log::count(&connection)?;
        // The last run may have ended before it could tidy up.
        let activity = Activity {
            has_written: true.into(),
            has_compacted: true.into(),
        };
        Ok(Self {
            connection,
            events,
            activity: Arc::new(activity),
        })
    }

    pub fn open_log(&mut self, name: &LogName) -> rusqlite::Result<CommitTable> {
        match CommitTable::find(&self.connection, name)? {
            Some(table) => Ok(table),
            None => self.in_transaction(|connection| CommitTable::create(connection, name)),
        }
    }

    /// Stores all of the commit or nothing, and returns the log as it then is.
    pub fn append(
        &mut self,
        table: &CommitTable,
        commit: &Commit,
    ) -> rusqlite::Result<CommitTable> {
        let table = self.in_transaction(|connection| {
            event_log::append(connection, commit)?;
            table.append(connection, commit)
        })?;
        self.events += commit.events.len();
        if commit.ends_compaction {
            self.activity.has_compacted.store(true, Ordering::Release);
        }
        Ok(table)
    }

    /// Deletes a few events, and says whether there were any to delete.
    pub fn trim_events(
        &mut self,
        settings: StoreSettings,
        delivered: Cursor,
        now: Time,
    ) -> rusqlite::Result<bool> {
        let len = self.events;
        let deleted = self.in_transaction(|connection| {
            event_log::trim(connection, len, settings, delivered, now)
        })?;
        self.events = len.saturating_sub(deleted);
        Ok(deleted > 0)
    }

    /// Deletes a few commits, and says whether there were any to delete.
    pub fn delete_needless(&mut self, table: &CommitTable) -> rusqlite::Result<bool> {
        self.in_transaction(|connection| table.delete_needless(connection))
    }

    /// The first write after a complete checkpoint starts the WAL over, and
    /// waits for the disk to take its header. This is such a write.
    pub fn restart_wal(&mut self) -> rusqlite::Result<()> {
        let version = crate::store::format::FORMAT_VERSION;
        self.connection.pragma_update(None, "user_version", version)
    }

    /// Folds the WAL into the database and empties it, unless a reader is in the way.
    pub fn empty_wal(&mut self) -> rusqlite::Result<()> {
        self.connection
            .busy_timeout(std::time::Duration::from_millis(200))?;
        self.connection
            .query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |_| Ok(()))
    }

    /// rusqlite's own transactions would parse BEGIN and COMMIT each time.
    fn in_transaction<T>(
        &mut self,
        work: impl FnOnce(&Connection) -> rusqlite::Result<T>,
    ) -> rusqlite::Result<T> {
        let connection = &self.connection;
        let execute = |sql: &str| connection.prepare_cached(sql)?.execute([]);
        let changes_before = connection.total_changes();
        execute("BEGIN IMMEDIATE")?;
        let result = work(connection).and_then(|value| execute("COMMIT").map(|_| value));
        // After some errors, SQLite has rolled back by itself.
        if !connection.is_autocommit() {
            execute("ROLLBACK")?;
        }
        if connection.total_changes() != changes_before {
            self.activity.has_written.store(true, Ordering::Release);
        }
        result
    }
}
