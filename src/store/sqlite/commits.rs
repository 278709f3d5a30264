//! A commit log as a table of numbered commits, each with a checksum.

use std::sync::Arc;

use rusqlite::{Connection, OptionalExtension, params};

use crate::engine::Unreadable;
use crate::store::{Commit, LogName, Replay};

/// Needless commits are deleted up to about this many bytes, or this many, at a
/// time. The writer is then never held for long.
const DELETED_BYTES: i64 = 1 << 20;
const DELETED_COMMITS: i64 = 500;

#[derive(Debug, thiserror::Error)]
pub(super) enum ReadError {
    #[error("commit {0} is missing or fails its checksum")]
    Broken(i64),
    #[error(transparent)]
    Unreadable(#[from] Unreadable),
    #[error(transparent)]
    Sqlite(#[from] rusqlite::Error),
}

/// Each log has its own table, so that every commit is appended at the end of a
/// B-tree and touches few pages.
#[derive(Clone)]
pub(super) struct CommitTable {
    /// As [`LogName`] prints it.
    log: Arc<str>,
    insert: Arc<str>,
    /// The oldest commit that is needed.
    first: i64,
    next: i64,
    compaction_began: i64,
}

/// The partition's log is the table that format 1 had for everything.
fn table_name(log: &str) -> String {
    if log == LogName::Partition(0).to_string() {
        return "commits".to_owned();
    }
    format!("\"commits-{log}\"")
}

impl CommitTable {
    pub fn find(connection: &Connection, name: &LogName) -> rusqlite::Result<Option<Self>> {
        let log = name.to_string();
        let sql = "SELECT first_commit FROM logs WHERE name = ?";
        let first = connection
            .query_row(sql, [&log], |row| row.get(0))
            .optional()?;
        first
            .map(|first| Self::load(connection, log, first))
            .transpose()
    }

    pub fn all(connection: &Connection) -> rusqlite::Result<Vec<Self>> {
        let mut select = connection.prepare("SELECT name, first_commit FROM logs")?;
        let tables =
            select.query_map([], |row| Self::load(connection, row.get(0)?, row.get(1)?))?;
        tables.collect()
    }

    /// Call it inside a transaction.
    pub fn create(connection: &Connection, name: &LogName) -> rusqlite::Result<Self> {
        let log = name.to_string();
        connection.execute("INSERT INTO logs VALUES (?, 1)", [&log])?;
        connection.execute_batch(&format!(
            "CREATE TABLE {} (number INTEGER PRIMARY KEY, checksum INTEGER NOT NULL, body BLOB NOT NULL)",
            table_name(&log)
        ))?;
        Self::load(connection, log, 1)
    }

    fn load(connection: &Connection, log: String, first: i64) -> rusqlite::Result<Self> {
        let table = table_name(&log);
        let sql = format!("SELECT max(number) FROM {table}");
        let newest: Option<i64> = connection.query_row(&sql, [], |row| row.get(0))?;
        Ok(Self {
            log: log.into(),
            insert: format!("INSERT INTO {table} VALUES (?, ?, ?)").into(),
            first,
            next: newest.map_or(first, |newest| newest + 1),
            compaction_began: first,
        })
    }

    /// The number that its next commit gets.
    pub fn next(&self) -> i64 {
        self.next
    }

    pub fn read(&self, connection: &Connection, replay: &mut Replay<'_>) -> Result<(), ReadError> {
        read_table(connection, &table_name(&self.log), self.first, replay)
    }

    /// Call it inside a transaction. Returns the log as it is once that commits.
    pub fn append(&self, connection: &Connection, commit: &Commit) -> rusqlite::Result<Self> {
        let checksum = crc32fast::hash(&commit.bytes);
        connection.prepare_cached(&self.insert)?.execute(params![
            self.next,
            checksum,
            commit.bytes
        ])?;
        let mut after = Self {
            next: self.next + 1,
            ..self.clone()
        };
        if commit.begins_compaction {
            after.compaction_began = self.next;
        }
        if commit.ends_compaction {
            after.first = after.compaction_began;
            connection.execute(
                "UPDATE logs SET first_commit = ? WHERE name = ?",
                params![after.first, self.log],
            )?;
        }
        Ok(after)
    }

    /// Deletes a few of the commits that compaction has made needless, and says
    /// whether there were any.
    pub fn delete_needless(&self, connection: &Connection) -> rusqlite::Result<bool> {
        let table = table_name(&self.log);
        let sql = format!(
            "SELECT number, length(body) FROM {table} WHERE number < ? ORDER BY number LIMIT ?"
        );
        let mut select = connection.prepare_cached(&sql)?;
        let mut last = None;
        let mut bytes = 0;
        for row in select.query_map([self.first, DELETED_COMMITS], |row| {
            <(i64, i64)>::try_from(row)
        })? {
            let (number, size) = row?;
            last = Some(number);
            bytes += size;
            if bytes >= DELETED_BYTES {
                break;
            }
        }
        if let Some(last) = last {
            connection.execute(&format!("DELETE FROM {table} WHERE number <= ?"), [last])?;
        }
        Ok(last.is_some())
    }
}

/// The number of the partition's oldest commit that has not been deleted.
pub(super) fn first_of_partition(connection: &Connection) -> rusqlite::Result<Option<i64>> {
    let Some(table) = CommitTable::find(connection, &LogName::Partition(0))? else {
        return Ok(None);
    };
    let sql = format!("SELECT min(number) FROM {}", table_name(&table.log));
    connection.query_row(&sql, [], |row| row.get(0))
}

/// Gives the commits from number `first` on, and checks that none is missing or changed.
pub(super) fn read_table(
    connection: &Connection,
    table: &str,
    first: i64,
    mut each: impl FnMut(&[u8]) -> Result<(), Unreadable>,
) -> Result<(), ReadError> {
    let mut select = connection.prepare(&format!(
        "SELECT number, checksum, body FROM {table} WHERE number >= ? ORDER BY number"
    ))?;
    let mut rows = select.query([first])?;
    let mut expected = first;
    while let Some(row) = rows.next()? {
        let number: i64 = row.get(0)?;
        let checksum: u32 = row.get(1)?;
        let body = row.get_ref(2)?.as_blob().unwrap_or_default();
        if number != expected || crc32fast::hash(body) != checksum {
            return Err(ReadError::Broken(expected));
        }
        each(body)?;
        expected += 1;
    }
    Ok(())
}
