//! Removing erased devices from the disk.
//!
//! Their events are blanked once every reader has had them, and once compaction has
//! dropped the commits that name them. SQLite leaves what it deletes in free pages
//! and in the WAL, so those are overwritten next. After a crash it all begins again.

use std::sync::Arc;
use std::time::{Duration, Instant};

use rusqlite::Connection;
use tokio::sync::Mutex;

use super::writer::Writer;
use super::{erasure_table, event_log};
use crate::store::erasures::Bookmarks;
use crate::store::{Cursor, Erasures};

/// Bookmarks move with a delay, and the HTTP event streams have none. So a cursor
/// counts as passed only once it was at two looks that are this far apart.
const LOOK_INTERVAL: Duration = Duration::from_secs(3);
const EVENTS_A_STEP: usize = 1000;

enum Phase {
    Blanking {
        after: Cursor,
    },
    /// Rows of zeros take up the free pages,
    Filling,
    /// and are then deleted.
    Emptying,
    EmptyingWal,
}

pub(super) struct Sweeper {
    bookmarks: Arc<Bookmarks>,
    last_look: (Instant, Cursor),
    sweep: Option<(Erasures, Phase)>,
}

/// What the sweeper wants done next.
#[derive(PartialEq)]
pub(super) enum Next {
    Nothing,
    Step,
    /// Then call [`Sweeper::finish`].
    EmptyWal,
}

impl Sweeper {
    pub fn new(bookmarks: Arc<Bookmarks>) -> Self {
        Self {
            bookmarks,
            last_look: (Instant::now(), Cursor::default()),
            sweep: None,
        }
    }

    /// Does a short part of the work.
    pub fn step(
        &mut self,
        connection: &mut Connection,
        writer: &Mutex<Writer>,
    ) -> rusqlite::Result<Next> {
        let Some((erasures, phase)) = &mut self.sweep else {
            self.begin_if_due(connection)?;
            return Ok(Next::Nothing);
        };
        match phase {
            Phase::Blanking { after } => {
                let page = event_log::read(connection, *after, EVENTS_A_STEP)?;
                let end = erasures.0.values().map(|erased| erased.cursor).max();
                let covered = page
                    .events
                    .iter()
                    .filter(|(cursor, json)| Some(*cursor) < end && erasures.cover(json));
                let cursors: Vec<Cursor> = covered.map(|(cursor, _)| *cursor).collect();
                if !cursors.is_empty() {
                    writer.blocking_lock().blank_events(&cursors)?;
                }
                *phase = match page.events.last() {
                    Some((last, _)) if Some(*last) < end => Phase::Blanking { after: *last },
                    _ => Phase::Filling,
                };
            }
            Phase::Filling if writer.blocking_lock().fill_free_pages()? => {}
            Phase::Filling => *phase = Phase::Emptying,
            Phase::Emptying if writer.blocking_lock().delete_filling()? => {}
            Phase::Emptying => *phase = Phase::EmptyingWal,
            Phase::EmptyingWal => return Ok(Next::EmptyWal),
        }
        Ok(Next::Step)
    }

    pub fn finish(&mut self, writer: &Mutex<Writer>) -> rusqlite::Result<()> {
        let Some((erasures, _)) = self.sweep.take() else {
            return Ok(());
        };
        let done = Vec::from_iter(erasures.0);
        for part in done.chunks(EVENTS_A_STEP) {
            writer.blocking_lock().remove_erasures(part)?;
        }
        tracing::info!(
            devices = done.len(),
            "erased devices are gone from the disk"
        );
        Ok(())
    }

    fn begin_if_due(&mut self, connection: &Connection) -> rusqlite::Result<()> {
        let (looked, passed_before) = self.last_look;
        if looked.elapsed() < LOOK_INTERVAL {
            return Ok(());
        }
        let passed = self.bookmarks.first().max(event_log::trimmed(connection)?);
        let passed = passed.min(event_log::latest(connection)?);
        self.last_look = (Instant::now(), passed);
        let Some(first_commit) = super::commits::first_of_partition(connection)? else {
            return Ok(());
        };
        let due = erasure_table::load(connection, passed.min(passed_before), first_commit)?;
        if !due.0.is_empty() {
            let after = Cursor::default();
            self.sweep = Some((due, Phase::Blanking { after }));
        }
        Ok(())
    }
}
