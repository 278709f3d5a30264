//! The event log as a table. An event's cursor is its `seq`.

use rusqlite::{Connection, Row, params};

use crate::config::StoreSettings;
use crate::model::Time;
use crate::store::{Commit, Cursor, EventPage, Excerpt, LoggedEvent};

const TRIMMED_AT_ONCE: usize = 1000;

pub(super) fn to_sql(cursor: Cursor) -> i64 {
    i64::try_from(cursor.0).unwrap_or(i64::MAX)
}

pub(super) fn from_sql(number: i64) -> Cursor {
    Cursor(number as u64)
}

pub(super) fn count(connection: &Connection) -> rusqlite::Result<usize> {
    let count: i64 = connection.query_row("SELECT count(*) FROM events", [], |row| row.get(0))?;
    Ok(count as usize)
}

pub(super) fn latest(connection: &Connection) -> rusqlite::Result<Cursor> {
    let sql = "SELECT coalesce((SELECT max(cursor) FROM events), trimmed_event) FROM facts";
    connection
        .prepare_cached(sql)?
        .query_row([], |row| row.get(0))
        .map(from_sql)
}

/// Call it inside the commit's transaction.
pub(super) fn append(connection: &Connection, commit: &Commit) -> rusqlite::Result<()> {
    let mut insert = connection.prepare_cached("INSERT INTO events VALUES (?, ?, ?)")?;
    for event in &commit.events {
        insert.execute(params![
            event.seq as i64,
            commit.time.micros(),
            event.text.json
        ])?;
    }
    Ok(())
}

/// Deletes a few of the oldest events, if the log of `len` events is past its
/// limits. Returns how many. Call it inside a transaction.
pub(super) fn trim(
    connection: &Connection,
    len: usize,
    settings: StoreSettings,
    delivered: Cursor,
    now: Time,
) -> rusqlite::Result<usize> {
    let horizon = (now - settings.log_age).micros();
    let surplus = len.saturating_sub(settings.log_events as usize);
    let mut select = connection.prepare_cached(
        "SELECT cursor, time FROM events WHERE cursor <= ? ORDER BY cursor LIMIT ?",
    )?;
    let bounds = [to_sql(delivered), TRIMMED_AT_ONCE as i64];
    let mut last = None;
    for (place, row) in select
        .query_map(bounds, |row| <(i64, i64)>::try_from(row))?
        .enumerate()
    {
        let (cursor, time) = row?;
        if place >= surplus && time > horizon {
            break;
        }
        last = Some(cursor);
    }
    let Some(last) = last else {
        return Ok(0);
    };
    connection.execute("UPDATE facts SET trimmed_event = ?", [last])?;
    connection.execute("DELETE FROM events WHERE cursor <= ?", [last])
}

/// Writes spaces over these events, where they are. Deleting them would have SQLite move
/// rows between pages, and that leaves copies behind. Call it inside a transaction.
pub(super) fn blank(connection: &Connection, cursors: &[Cursor]) -> rusqlite::Result<()> {
    let mut update = connection.prepare_cached(
        "UPDATE events SET payload = printf('%*s', octet_length(payload), '') WHERE cursor = ?",
    )?;
    for cursor in cursors {
        update.execute([to_sql(*cursor)])?;
    }
    Ok(())
}

pub(super) fn trimmed(connection: &Connection) -> rusqlite::Result<Cursor> {
    let mut select = connection.prepare_cached("SELECT trimmed_event FROM facts")?;
    select.query_row([], |row| row.get(0)).map(from_sql)
}

/// Each row has the cursor, the payload and the time.
fn rows<T>(
    connection: &Connection,
    after: Cursor,
    limit: usize,
    each: impl FnMut(&Row) -> rusqlite::Result<T>,
) -> rusqlite::Result<Vec<T>> {
    let mut select = connection.prepare_cached(
        "SELECT cursor, payload, time FROM events \
         WHERE cursor > ? AND substr(payload, 1, 1) != ' ' ORDER BY cursor LIMIT ?",
    )?;
    let bounds = [to_sql(after), i64::try_from(limit).unwrap_or(i64::MAX)];
    select.query_map(bounds, each)?.collect()
}

pub(super) fn read(
    connection: &mut Connection,
    after: Cursor,
    limit: usize,
) -> rusqlite::Result<EventPage> {
    // One transaction, so that the page and the log's ends are of one moment.
    let snapshot = connection.transaction()?;
    let trimmed = trimmed(&snapshot)?;
    let event = |row: &Row| Ok((from_sql(row.get(0)?), row.get(1)?));
    Ok(EventPage {
        events: rows(&snapshot, after, limit, event)?,
        missed: after < trimmed,
        trimmed,
        latest: latest(&snapshot)?,
    })
}

pub(super) fn excerpt(
    connection: &mut Connection,
    after: Cursor,
    limit: usize,
) -> rusqlite::Result<Excerpt> {
    let snapshot = connection.transaction()?;
    let trimmed = trimmed(&snapshot)?;
    let events = rows(&snapshot, after, limit, |row| {
        let event = LoggedEvent::parse(from_sql(row.get(0)?), row.get(1)?);
        Ok((Time::from_micros(row.get(2)?), event))
    })?;
    let last = events.last().map(|(_, event)| event.cursor);
    Ok(Excerpt {
        events,
        end: last.unwrap_or(after.max(trimmed)),
        follows_gap: Cursor::default() < after && after < trimmed,
    })
}
