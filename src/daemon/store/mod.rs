//! One node's state on disk: its commits and its event log, in SQLite.
//!
//! In WAL mode a commit is safe from `kill -9` without waiting for the disk, and a power cut can
//! lose the last commits but cannot damage the rest.

mod event_log;
#[cfg(test)]
mod fixtures;
mod folder;
mod syncer;
#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};

use rusqlite::{Connection, OpenFlags, params};

use self::event_log::EventLog;
pub use self::folder::{Folder, back_up};
use self::syncer::Syncer;
use super::ledger::Commit;
use super::service::{Cursor, EventPage};
use crate::config::{StoreSettings, Sync};
use crate::model::Time;

/// Needless commits are deleted a few with each new one, so that no commit takes long.
const DELETED_A_COMMIT: u32 = 16;

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("another geofenced is using {0}: stop it, or give this one its own state_dir")]
    InUse(PathBuf),
    #[error("{0} holds no state: check state_dir")]
    Missing(PathBuf),
    #[error("{0} already holds a state, which a backup never overwrites: name a new folder")]
    Occupied(PathBuf),
    #[error("cannot use {0}: {1}: check state_dir, its permissions and the free space")]
    Unusable(PathBuf, String),
    #[error(
        "the state in {0} has format {1}, from a newer geofenced, and was left untouched: \
         run that release again, or restore a backup made by this one"
    )]
    Newer(PathBuf, u32),
    #[error(
        "the state in {0} is damaged ({1}), and was left untouched: \
         restore a backup, or move the folder away to start afresh"
    )]
    Damaged(PathBuf, String),
}

pub struct Store {
    // Dropped in this order: the last connection to close folds the WAL into the database.
    _syncer: Syncer,
    connection: Connection,
    folder: Folder,
    pub client_id: String,
    /// The oldest commit that is needed, the oldest that is still there, and the next to be written.
    first: i64,
    oldest: i64,
    next: i64,
    sweep_began: i64,
    log: EventLog,
}

impl Store {
    /// For a folder that [`Folder::replay`] has found sound.
    pub fn open(folder: Folder, settings: StoreSettings) -> Result<Self, StoreError> {
        let path = folder.database();
        let opened = || -> rusqlite::Result<_> {
            let connection = connect(&path)?;
            connection.pragma_update(
                None,
                "synchronous",
                if settings.sync == Sync::Always {
                    "FULL"
                } else {
                    "NORMAL"
                },
            )?;
            // The syncer does this work each second; a writer that never pauses must finish it itself,
            // and wait for the disk, so it does that only every 32 MiB.
            connection.pragma_update(None, "wal_autocheckpoint", 8192)?;
            connection.pragma_update(None, "journal_size_limit", 64 << 20)?;
            let sql = "SELECT client_id, first_commit, (SELECT min(number) FROM commits), (SELECT max(number) FROM commits) FROM facts";
            let facts: (String, i64, Option<i64>, Option<i64>) =
                connection.query_row(sql, [], |row| row.try_into())?;
            Ok((
                Syncer::start(connect(&path)?),
                EventLog::open(&connection, settings)?,
                connection,
                facts,
            ))
        };
        let (syncer, log, connection, (client_id, first, oldest, newest)) =
            opened().map_err(|error| folder.unusable(error))?;
        let (oldest, next) = (
            oldest.unwrap_or(first),
            newest.map_or(first, |newest| newest + 1),
        );
        Ok(Self {
            _syncer: syncer,
            connection,
            folder,
            client_id,
            first,
            oldest,
            next,
            sweep_began: first,
            log,
        })
    }

    /// All of it or nothing. After a failure, the same commit can be tried again.
    pub fn write(&mut self, commit: &Commit, now: Time) -> Result<(), StoreError> {
        self.try_write(commit, now).map_err(|error| {
            if !self.connection.is_autocommit() {
                let _ = self.execute("ROLLBACK", []);
            }
            self.folder.unusable(error)
        })
    }

    fn try_write(&mut self, commit: &Commit, now: Time) -> rusqlite::Result<()> {
        let sweep_began = if commit.begins_sweep {
            self.next
        } else {
            self.sweep_began
        };
        let first = if commit.ends_sweep {
            sweep_began
        } else {
            self.first
        };
        let oldest =
            first.min(self.oldest + i64::from(DELETED_A_COMMIT).max((first - self.oldest) / 16));
        self.execute("BEGIN IMMEDIATE", [])?;
        let checksum = crc32fast::hash(&commit.bytes);
        self.execute(
            "INSERT INTO commits VALUES (?, ?, ?)",
            params![self.next, checksum, commit.bytes],
        )?;
        if first != self.first {
            self.execute("UPDATE facts SET first_commit = ?", [first])?;
        }
        if oldest != self.oldest {
            self.execute("DELETE FROM commits WHERE number < ?", [oldest])?;
        }
        let log = self.log.append(&self.connection, &commit.events, now)?;
        self.execute("COMMIT", [])?;
        (
            self.sweep_began,
            self.first,
            self.oldest,
            self.next,
            self.log,
        ) = (sweep_began, first, oldest, self.next + 1, log);
        Ok(())
    }

    pub fn events(&self, after: Cursor, limit: usize) -> Result<EventPage, StoreError> {
        self.log
            .read(&self.connection, after, limit)
            .map_err(|error| self.folder.unusable(error))
    }

    pub fn bytes_on_disk(&self) -> u64 {
        self.folder.size()
    }

    fn execute(&self, sql: &str, values: impl rusqlite::Params) -> rusqlite::Result<usize> {
        self.connection.prepare_cached(sql)?.execute(values)
    }
}

fn connect(path: &Path) -> rusqlite::Result<Connection> {
    Connection::open_with_flags(
        path,
        OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX,
    )
}
