//! The event log as a table. An event's cursor is its `seq`.

use std::sync::Arc;
use std::time::Duration;

use rusqlite::{Connection, params};
use tokio::sync::{broadcast, mpsc};

use super::SqliteStore;
use crate::config::StoreSettings;
use crate::model::Time;
use crate::store::{Commit, Cursor, EventPage, LoggedEvent, NewEvent, Store};
use crate::transport::mqtt::LogThrottle;

const TRIMMED_AT_ONCE: usize = 1000;
const READ_AT_ONCE: usize = 1000;

pub(super) fn logged(event: &NewEvent) -> LoggedEvent {
    LoggedEvent {
        cursor: Cursor(event.seq),
        text: event.text.clone(),
    }
}

fn to_sql(cursor: Cursor) -> i64 {
    i64::try_from(cursor.0).unwrap_or(i64::MAX)
}

fn from_sql(number: i64) -> Cursor {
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

pub(super) fn read(
    connection: &mut Connection,
    after: Cursor,
    limit: usize,
) -> rusqlite::Result<EventPage> {
    // One transaction, so that the page and the log's ends are of one moment.
    let snapshot = connection.transaction()?;
    let trimmed = snapshot
        .prepare_cached("SELECT trimmed_event FROM facts")?
        .query_row([], |row| row.get(0))?;
    let mut select = snapshot.prepare_cached(
        "SELECT cursor, payload FROM events WHERE cursor > ? ORDER BY cursor LIMIT ?",
    )?;
    let bounds = [to_sql(after), i64::try_from(limit).unwrap_or(i64::MAX)];
    let events = select.query_map(bounds, |row| Ok((from_sql(row.get(0)?), row.get(1)?)))?;
    Ok(EventPage {
        events: events.collect::<Result<_, _>>()?,
        missed: after < from_sql(trimmed),
        trimmed: from_sql(trimmed),
        latest: latest(&snapshot)?,
    })
}

/// Follows the log for a sink: from the database while it is behind, and from
/// memory once it has caught up.
pub(super) struct EventReader {
    pub store: SqliteStore,
    pub recent: broadcast::Receiver<Arc<[LoggedEvent]>>,
    pub after: Cursor,
}

impl EventReader {
    pub async fn feed(mut self, sink: mpsc::Sender<Vec<LoggedEvent>>) {
        let follow = async {
            loop {
                // Listening first leaves no gap between the database and memory.
                self.recent = self.recent.resubscribe();
                while let Some(events) = self.next_stored().await {
                    self.pass_on(events, &sink).await;
                }
                while let Ok(events) = self.recent.recv().await {
                    let unseen = events.iter().filter(|event| event.cursor > self.after);
                    self.pass_on(unseen.cloned().collect(), &sink).await;
                }
            }
        };
        tokio::select! {
            () = sink.closed() => {}
            _ = follow => {}
        }
    }

    /// `None` at the end of the log.
    async fn next_stored(&self) -> Option<Vec<LoggedEvent>> {
        let mut warnings = LogThrottle::default();
        loop {
            match self.store.read_events(self.after, READ_AT_ONCE).await {
                Ok(page) if page.events.is_empty() => return None,
                Ok(page) => {
                    let events = page.events.into_iter();
                    return Some(
                        events
                            .map(|(cursor, json)| LoggedEvent::parse(cursor, json))
                            .collect(),
                    );
                }
                Err(error) => {
                    warnings.warn(format!("events wait until their log can be read: {error}"));
                    tokio::time::sleep(Duration::from_secs(1)).await;
                }
            }
        }
    }

    async fn pass_on(&mut self, events: Vec<LoggedEvent>, sink: &mpsc::Sender<Vec<LoggedEvent>>) {
        if let Some(last) = events.last() {
            self.after = last.cursor;
            // This fails only once the sink is gone, which ends the feed.
            let _ = sink.send(events).await;
        }
    }
}
