//! All that waits for the disk, on threads of its own.
//!
//! One thread forces the WAL onto the disk each second. It does so directly,
//! because SQLite does it only in a checkpoint, and skips checkpoints while a
//! reader such as `backup` holds the database. The other thread checkpoints,
//! deletes needless commits, and sweeps erased devices away.

use std::fs::File;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use rusqlite::Connection;
use tokio::sync::Mutex;

use super::commits::CommitTable;
use super::error::FolderError;
use super::folder::Folder;
use super::sweep::{Next, Sweeper};
use super::writer::{Activity, Writer};
use crate::telemetry::Metrics;
use crate::transport::mqtt::LogThrottle;

const SYNC_INTERVAL: Duration = Duration::from_secs(1);
const TIDY_INTERVAL: Duration = Duration::from_millis(100);
/// The WAL is folded into the database once it has this many pages (32 MiB), or
/// has had any for [`CHECKPOINT_INTERVAL`].
const CHECKPOINT_PAGES: i64 = 8192;
const CHECKPOINT_INTERVAL: Duration = Duration::from_secs(60);
/// Commits wait while the last pages are folded in, so a checkpoint first tries
/// to leave no more than this many, in at most this many rounds.
const LAST_PAGES: i64 = 64;
const CATCH_UP_ROUNDS: usize = 6;
/// Deleting fills the WAL too, so a checkpoint gets its turn after this many steps.
const DELETIONS_A_TURN: usize = 32;
const SWEEP_STEPS_A_TURN: usize = 16;

#[derive(Debug, thiserror::Error)]
enum MaintenanceError {
    #[error(transparent)]
    Sqlite(#[from] rusqlite::Error),
    #[error(transparent)]
    Io(#[from] std::io::Error),
}

/// Dropping it ends the threads.
pub(super) struct Maintenance {
    _threads: [Repeater; 2],
}

impl Maintenance {
    pub fn start(
        folder: Arc<Folder>,
        reader: Arc<Mutex<Connection>>,
        writer: Arc<Mutex<Writer>>,
        activity: Arc<Activity>,
        sweeper: Sweeper,
        metrics: Arc<Metrics>,
    ) -> Result<Self, FolderError> {
        let wal = folder.open_wal().map_err(|error| folder.unusable(error))?;
        let mut syncer = Syncer {
            wal,
            folder: folder.clone(),
            activity: activity.clone(),
            metrics: metrics.clone(),
            warnings: LogThrottle::default(),
        };
        syncer.metrics.store_bytes.set(folder.size() as i64);
        let mut tidier = Tidier {
            connection: folder.connect().map_err(|error| folder.unusable(error))?,
            folder: folder.clone(),
            reader,
            writer,
            activity,
            checkpointed: Instant::now(),
            untidy_logs: Vec::new(),
            sweeper,
        };
        let mut warnings = LogThrottle::default();
        let tidy = move || {
            if let Err(error) = tidier.tidy() {
                metrics.store_errors.inc();
                warnings.warn(format!(
                    "the state grows until it can be tidied: {}",
                    tidier.folder.unusable(error)
                ));
            }
        };
        let threads = [
            Repeater::start("store-sync", SYNC_INTERVAL, move || syncer.sync())
                .map_err(|error| folder.unusable(error))?,
            Repeater::start("store-tidy", TIDY_INTERVAL, tidy)
                .map_err(|error| folder.unusable(error))?,
        ];
        Ok(Self { _threads: threads })
    }
}

struct Syncer {
    wal: File,
    folder: Arc<Folder>,
    activity: Arc<Activity>,
    metrics: Arc<Metrics>,
    warnings: LogThrottle,
}

impl Syncer {
    fn sync(&mut self) {
        self.metrics.store_bytes.set(self.folder.size() as i64);
        if !self.activity.has_written.swap(false, Ordering::AcqRel) {
            return;
        }
        if let Err(error) = self.wal.sync_data() {
            self.metrics.store_errors.inc();
            let error = self.folder.unusable(error);
            self.warnings
                .warn(format!("a power cut could lose recent commits: {error}"));
            self.activity.has_written.store(true, Ordering::Release);
        }
    }
}

struct Tidier {
    connection: Connection,
    folder: Arc<Folder>,
    reader: Arc<Mutex<Connection>>,
    writer: Arc<Mutex<Writer>>,
    activity: Arc<Activity>,
    checkpointed: Instant,
    /// The logs that may still hold needless commits.
    untidy_logs: Vec<CommitTable>,
    sweeper: Sweeper,
}

/// What becomes of the WAL's old pages when it starts over.
#[derive(PartialEq)]
enum WalFile {
    Kept,
    Emptied,
}

/// The pages in the WAL, and how many of them the database has too.
struct WalPages {
    written: i64,
    copied: i64,
}

impl Tidier {
    fn tidy(&mut self) -> Result<(), MaintenanceError> {
        let pages = self.run_checkpoint("NOOP")?.written;
        // A WAL that has just started over has one page.
        let is_overdue = pages > 1 && self.checkpointed.elapsed() >= CHECKPOINT_INTERVAL;
        if pages >= CHECKPOINT_PAGES || is_overdue {
            self.checkpoint(WalFile::Kept)?;
        }
        self.delete_needless_commits()?;
        self.sweep()
    }

    fn sweep(&mut self) -> Result<(), MaintenanceError> {
        for _ in 0..SWEEP_STEPS_A_TURN {
            let next = self.sweeper.step(&mut self.connection, &self.writer)?;
            if next == Next::EmptyWal && self.checkpoint(WalFile::Emptied)? {
                self.sweeper.finish(&self.writer)?;
            }
            if next != Next::Step {
                break;
            }
        }
        Ok(())
    }

    /// Copies the WAL into the database, and starts it over. Says whether it could.
    ///
    /// The WAL can start over only at a moment when all of it is in the database
    /// and on the disk. So most of the work is done beside the writer, and only
    /// what that adds meanwhile is done while it waits.
    fn checkpoint(&mut self, file: WalFile) -> Result<bool, MaintenanceError> {
        for _ in 0..CATCH_UP_ROUNDS {
            let pages = self.run_checkpoint("PASSIVE")?;
            if pages.written - pages.copied > CHECKPOINT_PAGES / 4 {
                // Another process has long been reading, and needs the old pages.
                return Ok(false);
            }
            // SQLite leaves this to the checkpoint that catches up.
            self.folder.sync_database()?;
            if self.run_checkpoint("NOOP")?.written - pages.copied <= LAST_PAGES {
                break;
            }
        }
        // The WAL cannot start over under a reader either.
        let _reader = self.reader.blocking_lock();
        let mut writer = self.writer.blocking_lock();
        let pages = self.run_checkpoint("PASSIVE")?;
        let has_caught_up = pages.copied == pages.written;
        let is_done = has_caught_up && (file == WalFile::Kept || writer.empty_wal()?);
        writer.restart_wal()?;
        self.checkpointed = Instant::now();
        Ok(is_done)
    }

    fn run_checkpoint(&self, mode: &str) -> rusqlite::Result<WalPages> {
        let sql = format!("PRAGMA wal_checkpoint({mode})");
        self.connection.query_row(&sql, [], |row| {
            Ok(WalPages {
                written: row.get(1)?,
                copied: row.get(2)?,
            })
        })
    }

    fn delete_needless_commits(&mut self) -> Result<(), MaintenanceError> {
        if self.activity.has_compacted.swap(false, Ordering::AcqRel) {
            self.untidy_logs = CommitTable::all(&self.connection)?;
        }
        for _ in 0..DELETIONS_A_TURN {
            let Some(table) = self.untidy_logs.last() else {
                break;
            };
            if !self.writer.blocking_lock().delete_needless(table)? {
                self.untidy_logs.pop();
            }
        }
        Ok(())
    }
}

/// A thread that does one thing at intervals, until this is dropped.
struct Repeater {
    stop: mpsc::SyncSender<()>,
    thread: Option<JoinHandle<()>>,
}

impl Repeater {
    fn start(
        name: &str,
        interval: Duration,
        mut work: impl FnMut() + Send + 'static,
    ) -> std::io::Result<Self> {
        let (stop, stopped) = mpsc::sync_channel(1);
        let thread = std::thread::Builder::new()
            .name(name.to_owned())
            .spawn(move || {
                let mut pause = interval;
                while stopped.recv_timeout(pause) == Err(RecvTimeoutError::Timeout) {
                    let began = Instant::now();
                    work();
                    pause = interval.saturating_sub(began.elapsed());
                }
            })?;
        Ok(Self {
            stop,
            thread: Some(thread),
        })
    }
}

impl Drop for Repeater {
    fn drop(&mut self) {
        let _ = self.stop.send(());
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}
