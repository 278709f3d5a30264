//! The one connection that writes. Each method is one short transaction, since
//! the commits of fixes wait their turn behind it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use rusqlite::Connection;

use super::commits::CommitTable;
use super::erasure_table::{self, SharedErasures};
use super::event_log;
use crate::config::{self, StoreSettings};
use crate::engine::User;
use crate::model::Time;
use crate::store::erasures::Erased;
use crate::store::{Commit, Cursor, LogName};

/// The WAL keeps up to this much of its file when it starts over. Writing over
/// old pages is quicker than growing the file.
const KEPT_WAL_BYTES: i64 = 64 << 20;

const FILLING: &str = "CREATE TABLE IF NOT EXISTS filling (zeros BLOB NOT NULL)";
/// Free pages are overwritten this many at a time.
const FILLED_PAGES: i64 = 256;

pub(super) struct Writer {
    connection: Connection,
    /// How many events the log holds.
    events: usize,
    pub activity: Arc<Activity>,
    pub erasures: SharedErasures,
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
        // That clears what is deleted from a page which stays in use, and writes no more.
        connection.pragma_update(None, "secure_delete", "FAST")?;
        connection.execute_batch(FILLING)?;
        let erasures = erasure_table::open(&connection)?;
        let events = event_log::count(&connection)?;
        // The last run may have ended before it could tidy up.
        let activity = Activity {
            has_written: true.into(),
            has_compacted: true.into(),
        };
        Ok(Self {
            connection,
            events,
            erasures,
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
            erasure_table::append(connection, commit, table.next())?;
            table.append(connection, commit)
        })?;
        for (user, erased) in erasure_table::noted_in(commit) {
            self.erasures
                .send_modify(|erasures| Arc::make_mut(erasures).add(user, erased));
        }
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

    pub fn blank_events(&mut self, cursors: &[Cursor]) -> rusqlite::Result<()> {
        self.in_transaction(|connection| event_log::blank(connection, cursors))
    }

    /// Overwrites a few free pages, and says whether there were any.
    pub fn fill_free_pages(&mut self) -> rusqlite::Result<bool> {
        self.in_transaction(|connection| {
            let number = |name| connection.pragma_query_value(None, name, |row| row.get(0));
            let free_pages: i64 = number("freelist_count")?;
            if free_pages == 0 {
                return Ok(false);
            }
            let bytes = free_pages.min(FILLED_PAGES) * number("page_size")?;
            connection.execute("INSERT INTO filling VALUES (zeroblob(?))", [bytes])?;
            Ok(true)
        })
    }

    /// Frees a few of those pages again, and says whether there were any.
    pub fn delete_filling(&mut self) -> rusqlite::Result<bool> {
        let sql = "DELETE FROM filling WHERE rowid = (SELECT max(rowid) FROM filling)";
        self.in_transaction(|connection| Ok(connection.execute(sql, [])? > 0))
    }

    pub fn remove_erasures(&mut self, done: &[(User, Erased)]) -> rusqlite::Result<()> {
        self.in_transaction(|connection| erasure_table::remove(connection, done))?;
        self.erasures.send_modify(|erasures| {
            let pending = &mut Arc::make_mut(erasures).0;
            for (user, erased) in done {
                if pending.get(user) == Some(erased) {
                    pending.remove(user);
                }
            }
        });
        Ok(())
    }

    /// The first write after a complete checkpoint starts the WAL over, and
    /// waits for the disk to take its header. This is such a write.
    pub fn restart_wal(&mut self) -> rusqlite::Result<()> {
        let version = crate::store::format::FORMAT_VERSION;
        self.connection.pragma_update(None, "user_version", version)
    }

    /// Folds the WAL into the database and empties it. Says whether it could, which
    /// it cannot while a reader is in the way.
    pub fn empty_wal(&mut self) -> rusqlite::Result<bool> {
        self.connection
            .busy_timeout(std::time::Duration::from_millis(200))?;
        let sql = "PRAGMA wal_checkpoint(TRUNCATE)";
        let is_busy: bool = self.connection.query_row(sql, [], |row| row.get(0))?;
        Ok(!is_busy)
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
