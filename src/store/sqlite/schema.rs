//! The database's tables, and the way to them from earlier formats.

use rusqlite::Connection;

use super::commits::{CommitTable, ReadError, read_table};
use super::event_log;
use crate::config::Secret;
use crate::store::format::{Body, FORMAT_VERSION};
use crate::store::{Commit, LogName};

const FACTS_AND_EVENTS: &str = "
    CREATE TABLE facts (client_id TEXT NOT NULL, trimmed_event INTEGER NOT NULL);
    CREATE TABLE events (cursor INTEGER PRIMARY KEY, time INTEGER NOT NULL, payload TEXT NOT NULL);
";
const LOGS: &str = "CREATE TABLE logs (name TEXT PRIMARY KEY, first_commit INTEGER NOT NULL)";

pub(super) fn create(connection: &Connection) -> rusqlite::Result<()> {
    connection.execute_batch(FACTS_AND_EVENTS)?;
    connection.execute_batch(LOGS)?;
    let client_id = format!("geofenced{}", &Secret::random().expose()[..10]);
    connection.execute("INSERT INTO facts VALUES (?, 0)", [client_id])?;
    connection.pragma_update(None, "user_version", FORMAT_VERSION)
}

/// Zero for a database that is no state.
pub(super) fn version(connection: &Connection) -> rusqlite::Result<u32> {
    connection.pragma_query_value(None, "user_version", |row| row.get(0))
}

pub(super) fn client_id(connection: &Connection) -> rusqlite::Result<String> {
    connection.query_row("SELECT client_id FROM facts", [], |row| row.get(0))
}

/// Checks every commit of a database in today's format or an earlier one.
pub(super) fn check_commits(connection: &Connection) -> Result<(), ReadError> {
    if version(connection)? == 1 {
        return read_format_1(connection, |_| {});
    }
    for table in CommitTable::all(connection)? {
        table.read(connection, &mut |_| Ok(()))?;
    }
    Ok(())
}

fn read_format_1(connection: &Connection, mut each: impl FnMut(Body)) -> Result<(), ReadError> {
    let first = connection.query_row("SELECT first_commit FROM facts", [], |row| row.get(0))?;
    read_table(connection, "commits", first, |commit| {
        Body::read(commit).map(&mut each)
    })
}

/// Brings a checked database to today's format, in one transaction.
pub(super) fn upgrade(connection: &mut Connection) -> Result<(), ReadError> {
    if version(connection)? == FORMAT_VERSION {
        return Ok(());
    }
    let transaction = connection.transaction()?;
    split_the_single_log(&transaction)?;
    transaction.pragma_update(None, "user_version", FORMAT_VERSION)?;
    Ok(transaction.commit()?)
}

/// Format 1 had one log. It becomes the partition's, and the planner gets a copy
/// of its own part.
fn split_the_single_log(connection: &Connection) -> Result<(), ReadError> {
    connection.execute_batch(LOGS)?;
    connection.execute(
        "INSERT INTO logs SELECT ?, first_commit FROM facts",
        [LogName::Partition(0).to_string()],
    )?;

    let mut planner_log = Ok(CommitTable::create(connection, &LogName::Planner)?);
    read_format_1(connection, |body| {
        if let Ok(log) = &planner_log {
            let commit = Commit::of(
                Body {
                    tracker: &[],
                    ..body
                }
                .to_bytes(),
            );
            planner_log = log.append(connection, &commit);
        }
    })?;
    planner_log?;

    // The events that were not yet delivered are in the outbox, which is now the
    // planner's. So the sink starts at the end of the event log.
    let cursor = Body::of_cursor(event_log::latest(connection)?);
    let sink_log = CommitTable::create(connection, &LogName::mqtt_sink())?;
    sink_log.append(connection, &Commit::of(cursor.to_bytes()))?;

    connection.execute_batch("ALTER TABLE facts DROP COLUMN first_commit")?;
    Ok(())
}
