//! The recent events, for consumers that were away. An event's cursor is its `seq`.

use std::sync::Arc;

use rusqlite::{Connection, params};

use crate::config::StoreSettings;
use crate::daemon::service::{Cursor, EventPage};
use crate::formats::output::Message;
use crate::model::{Span, Time};

/// The most that one commit deletes beyond what it adds.
const DELETED_AT_ONCE: usize = 2000;
const TRIM_INTERVAL: Span = Span::from_micros(100_000);

#[derive(Clone, Copy)]
pub(super) struct EventLog {
    settings: StoreSettings,
    len: usize,
    added_since_trim: usize,
    /// The newest event that has left the log.
    trimmed: Cursor,
    latest: Cursor,
    next_trim: Time,
}

impl EventLog {
    pub fn open(connection: &Connection, settings: StoreSettings) -> rusqlite::Result<Self> {
        let sql = "SELECT (SELECT count(*) FROM events), trimmed_event, (SELECT max(cursor) FROM events) FROM facts";
        let (len, trimmed, latest): (i64, i64, Option<i64>) =
            connection.query_row(sql, [], |row| row.try_into())?;
        let (trimmed, latest) = (
            Cursor(trimmed as u64),
            Cursor(latest.unwrap_or(trimmed) as u64),
        );
        Ok(Self {
            settings,
            len: len as usize,
            added_since_trim: 0,
            trimmed,
            latest,
            next_trim: Time::MIN,
        })
    }

    /// Returns the log as it is once the open transaction commits.
    pub fn append(
        mut self,
        connection: &Connection,
        events: &[(u64, Arc<Message>)],
        now: Time,
    ) -> rusqlite::Result<Self> {
        if let Some((last, _)) = events.last() {
            let mut insert = connection.prepare_cached("INSERT INTO events VALUES (?, ?, ?)")?;
            for (seq, message) in events {
                insert.execute(params![*seq as i64, now.micros(), message.payload])?;
            }
            (self.len, self.added_since_trim) = (
                self.len + events.len(),
                self.added_since_trim + events.len(),
            );
            self.latest = Cursor(*last);
        }
        if now >= self.next_trim {
            self.trim(connection, now)?;
            (self.next_trim, self.added_since_trim) = (now + TRIM_INTERVAL, 0);
        }
        Ok(self)
    }

    fn trim(&mut self, connection: &Connection, now: Time) -> rusqlite::Result<()> {
        let horizon = (now - self.settings.log_age).micros();
        let mut oldest =
            connection.prepare_cached("SELECT cursor, time FROM events ORDER BY cursor LIMIT ?")?;
        let mut rows = oldest.query([(self.added_since_trim + DELETED_AT_ONCE) as i64])?;
        let before = self.trimmed;
        while let Some(row) = rows.next()? {
            if self.len <= self.settings.log_events as usize && row.get::<_, i64>(1)? > horizon {
                break;
            }
            (self.trimmed, self.len) = (
                Cursor(row.get::<_, i64>(0)? as u64),
                self.len.saturating_sub(1),
            );
        }
        drop(rows);
        if self.trimmed != before {
            connection
                .prepare_cached("DELETE FROM events WHERE cursor <= ?")?
                .execute([self.trimmed.0 as i64])?;
            connection
                .prepare_cached("UPDATE facts SET trimmed_event = ?")?
                .execute([self.trimmed.0 as i64])?;
        }
        Ok(())
    }

    pub fn read(
        &self,
        connection: &Connection,
        after: Cursor,
        limit: usize,
    ) -> rusqlite::Result<EventPage> {
        let mut select = connection.prepare_cached(
            "SELECT cursor, payload FROM events WHERE cursor > ? ORDER BY cursor LIMIT ?",
        )?;
        let bounds = [after.0, limit as u64].map(|bound| i64::try_from(bound).unwrap_or(i64::MAX));
        let events = select.query_map(bounds, |row| {
            Ok((Cursor(row.get::<_, i64>(0)? as u64), row.get(1)?))
        })?;
        Ok(EventPage {
            events: events.collect::<Result<_, _>>()?,
            missed: after < self.trimmed,
            latest: self.latest,
        })
    }
}
