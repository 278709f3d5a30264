//! One node's store: a SQLite database in `state_dir`.
//!
//! In WAL mode a commit is safe from `kill -9` without waiting for the disk. A
//! power cut can lose the last commits, but cannot damage the rest.

mod commits;
mod erasure_table;
mod error;
mod event_log;
mod folder;
mod follower;
mod maintenance;
mod schema;
mod sweep;
#[cfg(test)]
mod tests;
mod writer;

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use rusqlite::Connection;
use tokio::sync::{Mutex, broadcast, mpsc, watch};

use self::commits::CommitTable;
use self::erasure_table::SharedErasures;
pub use self::error::FolderError;
pub use self::folder::{Folder, back_up};
use self::follower::{Follower, Recent};
use self::maintenance::Maintenance;
use self::sweep::Sweeper;
use self::writer::Writer;
use super::{
    Bookmark, Bookmarks, Commit, CommitLog, Cursor, Erasures, EventPage, Excerpt, LogName,
    LoggedEvent, Replay, Store, StoreError,
};
use crate::config::{self, StoreSettings};
use crate::model::Time;
use crate::telemetry::Metrics;

/// A sink that is at most this many commits behind gets their events from
/// memory. One that is further behind reads the database.
const RECENT_COMMITS: usize = 256;
const TRAILING_PAUSE: Duration = Duration::from_millis(10);

#[derive(Clone)]
pub struct SqliteStore(Arc<Database>);

struct Database {
    // Dropped in this order. The last connection to close folds the WAL into
    // the database, and only then may the folder's files and lock go.
    _maintenance: Maintenance,
    reader: Arc<Mutex<Connection>>,
    writer: Arc<Mutex<Writer>>,
    folder: Arc<Folder>,
    client_id: String,
    settings: StoreSettings,
    recent: broadcast::Sender<Recent>,
    erasures: SharedErasures,
    bookmarks: Arc<Bookmarks>,
    /// How far the sinks that the log waits for have come.
    delivered: Bookmark,
    grown: watch::Sender<()>,
}

impl SqliteStore {
    /// Checks the whole state, and then brings it to today's format. A state
    /// that fails the check is left untouched.
    pub fn open(
        folder: Folder,
        settings: StoreSettings,
        metrics: Arc<Metrics>,
    ) -> Result<Self, FolderError> {
        folder.verify()?;
        let folder = Arc::new(folder);
        let unusable = |error: rusqlite::Error| folder.unusable(error);
        let mut connection = folder.connect().map_err(unusable)?;
        schema::upgrade(&mut connection).map_err(|error| folder.unusable(error))?;
        let client_id = schema::client_id(&connection).map_err(unusable)?;
        let writer = Writer::new(connection, settings.sync).map_err(unusable)?;
        let activity = writer.activity.clone();
        let erasures = writer.erasures.clone();
        let bookmarks = Arc::<Bookmarks>::default();
        let delivered = bookmarks.add();
        let writer = Arc::new(Mutex::new(writer));
        let reader = Arc::new(Mutex::new(folder.connect().map_err(unusable)?));
        Ok(Self(Arc::new(Database {
            _maintenance: Maintenance::start(
                folder.clone(),
                reader.clone(),
                writer.clone(),
                activity,
                Sweeper::new(bookmarks.clone()),
                metrics,
            )?,
            reader,
            writer,
            folder,
            client_id,
            settings,
            erasures,
            bookmarks,
            delivered,
            recent: broadcast::Sender::new(RECENT_COMMITS),
            grown: watch::Sender::new(()),
        })))
    }

    /// The MQTT client id that was made with the state.
    pub fn client_id(&self) -> &str {
        &self.0.client_id
    }

    /// Forces everything onto the disk, before the process ends.
    pub async fn flush(&self) -> Result<(), StoreError> {
        let wal = self.0.folder.open_wal();
        wal.and_then(|wal| wal.sync_data())
            .map_err(|error| self.refused(error))?;
        self.off_thread(&self.0.writer, Writer::empty_wal).await?;
        Ok(())
    }

    fn refused(&self, error: impl std::fmt::Display) -> StoreError {
        StoreError::Refused(self.0.folder.unusable(error).to_string())
    }

    /// Works on a connection, on a thread that may wait for the disk.
    async fn off_thread<C: Send + 'static, T: Send + 'static>(
        &self,
        connection: &Arc<Mutex<C>>,
        work: impl FnOnce(&mut C) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T, StoreError> {
        let mut connection = connection.clone().lock_owned().await;
        let result = tokio::task::spawn_blocking(move || work(&mut connection)).await;
        result
            .map_err(|error| self.refused(error))?
            .map_err(|error| self.refused(error))
    }
}

#[async_trait]
impl Store for SqliteStore {
    /// The folder's lock already keeps other writers out. This blocks its thread
    /// while it reads, which happens only at the start.
    async fn claim(
        &self,
        name: &LogName,
        replay: &mut Replay<'_>,
    ) -> Result<Box<dyn CommitLog>, StoreError> {
        let table = self.0.writer.lock().await.open_log(name);
        let table = table.map_err(|error| self.refused(error))?;
        let reader = self.0.reader.lock().await;
        table
            .read(&reader, replay)
            .map_err(|error| StoreError::Damaged(self.0.folder.damaged(error).to_string()))?;
        Ok(Box::new(SqliteLog {
            store: self.clone(),
            table,
        }))
    }

    async fn read_events(&self, after: Cursor, limit: usize) -> Result<EventPage, StoreError> {
        self.off_thread(&self.0.reader, move |reader| {
            event_log::read(reader, after, limit)
        })
        .await
    }

    fn follow_events(&self, after: Cursor) -> mpsc::Receiver<Vec<LoggedEvent>> {
        Follower::spawn(self, after, Duration::ZERO)
    }

    fn trail_events(&self, after: Cursor) -> mpsc::Receiver<Excerpt> {
        Follower::spawn(self, after, TRAILING_PAUSE)
    }

    async fn erasures(&self) -> Result<Arc<Erasures>, StoreError> {
        Ok(self.0.erasures.borrow().clone())
    }

    fn bookmark(&self) -> Bookmark {
        self.0.bookmarks.add()
    }

    fn watch_events(&self) -> watch::Receiver<()> {
        self.0.grown.subscribe()
    }

    async fn trim_events(&self, delivered: Cursor, now: Time) -> Result<(), StoreError> {
        self.0.delivered.move_to(delivered);
        let settings = self.0.settings;
        let trim = move |writer: &mut Writer| writer.trim_events(settings, delivered, now);
        // A few at a time, so that commits get the writer in between.
        while self.off_thread(&self.0.writer, trim).await? {}
        Ok(())
    }
}

struct SqliteLog {
    store: SqliteStore,
    table: CommitTable,
}

#[async_trait]
impl CommitLog for SqliteLog {
    async fn append(&mut self, commit: &Arc<Commit>) -> Result<(), StoreError> {
        let database = &self.store.0;
        self.table = match database.settings.sync {
            // This only reaches the page cache, which is quicker than waking
            // another thread.
            config::Sync::EverySecond => {
                let appended = database.writer.lock().await.append(&self.table, commit);
                appended.map_err(|error| self.store.refused(error))?
            }
            config::Sync::Always => {
                let table = self.table.clone();
                let commit = commit.clone();
                self.store
                    .off_thread(&database.writer, move |writer| {
                        writer.append(&table, &commit)
                    })
                    .await?
            }
        };
        if !commit.events.is_empty() {
            // This fails only where no sink is following.
            let _ = database
                .recent
                .send((commit.time, commit.events.as_slice().into()));
            database.grown.send_replace(());
        }
        Ok(())
    }
}
