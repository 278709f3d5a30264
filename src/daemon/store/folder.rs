//! The state's folder: locking it, creating its database, and reading that without changing a byte.

use std::fmt::Display;
use std::fs::{self, DirBuilder, File, Permissions, TryLockError};
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::{Path, PathBuf};

use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use rusqlite::{Connection, ErrorCode, OpenFlags};

use super::StoreError;
use crate::config::Secret;
use crate::daemon::ledger::FORMAT_VERSION;
use crate::engine::Unreadable;

const DATABASE: &str = "state.db";
const WAL: &str = "state.db-wal";
const UNFINISHED: &str = "state.db.new";
const WAL_MAGIC: [u8; 3] = [0x37, 0x7f, 0x06];

const SCHEMA: &str = "
    CREATE TABLE facts (client_id TEXT NOT NULL, first_commit INTEGER NOT NULL, trimmed_event INTEGER NOT NULL);
    CREATE TABLE commits (number INTEGER PRIMARY KEY, checksum INTEGER NOT NULL, body BLOB NOT NULL);
    CREATE TABLE events (cursor INTEGER PRIMARY KEY, time INTEGER NOT NULL, payload TEXT NOT NULL);
";

/// Held by one process at a time.
pub struct Folder {
    path: PathBuf,
    _lock: File,
}

impl Folder {
    /// Creates the folder and an empty state where there is none.
    pub fn lock(path: &Path) -> Result<Self, StoreError> {
        let folder = Self::lock_bare(path)?;
        match (Self::exists_at(path), path.join(WAL).exists()) {
            (true, _) => {}
            (false, true) => return Err(folder.damaged(format!("{DATABASE} is missing"))),
            (false, false) => folder.build(create)?,
        }
        Ok(folder)
    }

    fn lock_bare(path: &Path) -> Result<Self, StoreError> {
        let unusable =
            |error: std::io::Error| StoreError::Unusable(path.to_owned(), error.to_string());
        // Positions are personal.
        DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(path)
            .map_err(unusable)?;
        let lock = File::open(path).map_err(unusable)?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => StoreError::InUse(path.to_owned()),
            TryLockError::Error(error) => unusable(error),
        })?;
        Ok(Self {
            path: path.to_owned(),
            _lock: lock,
        })
    }

    pub fn exists_at(path: &Path) -> bool {
        path.join(DATABASE).exists()
    }

    pub(super) fn database(&self) -> PathBuf {
        self.path.join(DATABASE)
    }

    /// Checks the whole state, and gives each commit in order.
    pub fn replay(
        &self,
        mut each: impl FnMut(&[u8]) -> Result<(), Unreadable>,
    ) -> Result<(), StoreError> {
        let failed = |error: rusqlite::Error| match error.sqlite_error_code() {
            Some(ErrorCode::CannotOpen | ErrorCode::PermissionDenied) => self.unusable(error),
            _ => self.damaged(error),
        };
        let connection = self.open_untouched()?.map_err(failed)?;
        match connection
            .pragma_query_value(None, "user_version", |row| row.get(0))
            .map_err(failed)?
        {
            FORMAT_VERSION => {}
            0 => return Err(self.damaged(format!("{DATABASE} is empty, or is not a state"))),
            newer => return Err(StoreError::Newer(self.path.clone(), newer)),
        }
        let verdict: String = connection
            .query_row("PRAGMA quick_check(1)", [], |row| row.get(0))
            .map_err(failed)?;
        if verdict != "ok" {
            return Err(self.damaged(verdict.replace('\n', " ")));
        }
        let first: i64 = connection
            .query_row("SELECT first_commit FROM facts", [], |row| row.get(0))
            .map_err(failed)?;
        let mut select = connection
            .prepare("SELECT * FROM commits WHERE number >= ? ORDER BY number")
            .map_err(failed)?;
        let mut rows = select.query([first]).map_err(failed)?;
        let mut expected = first;
        while let Some(row) = rows.next().map_err(failed)? {
            let (number, checksum): (i64, u32) =
                (row.get(0).map_err(failed)?, row.get(1).map_err(failed)?);
            let body = row
                .get_ref(2)
                .map_err(failed)?
                .as_blob()
                .unwrap_or_default();
            if number != expected || crc32fast::hash(body) != checksum {
                return Err(self.damaged(format!(
                    "commit {expected} is missing or fails its checksum"
                )));
            }
            each(body).map_err(|error| self.damaged(error))?;
            expected += 1;
        }
        Ok(())
    }

    /// An ordinary connection would create side files, and on closing rewrite the database.
    fn open_untouched(&self) -> Result<rusqlite::Result<Connection>, StoreError> {
        let mut magic = [0; 3];
        let has_wal = File::open(self.path.join(WAL))
            .and_then(|mut wal| wal.read_exact(&mut magic))
            .is_ok();
        // SQLite would pass over such a WAL in silence. Zeros are what a power cut can leave.
        if has_wal && magic != WAL_MAGIC && magic != [0; 3] {
            return Err(self.damaged(format!("{WAL} is not a write-ahead log")));
        }
        let path =
            percent_encode(self.database().as_os_str().as_bytes(), NON_ALPHANUMERIC).to_string();
        let uri = format!(
            "file:{path}?{}",
            if has_wal {
                "vfs=unix-none"
            } else {
                "immutable=1"
            }
        );
        let connection = Connection::open_with_flags(
            uri,
            OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI,
        );
        Ok(connection.and_then(|connection| {
            connection.set_db_config(
                rusqlite::config::DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE,
                true,
            )?;
            connection.pragma_update(None, "locking_mode", "EXCLUSIVE")?;
            Ok(connection)
        }))
    }

    /// Makes the database under another name, so that no crash leaves half of one.
    fn build(&self, fill: impl FnOnce(&Path) -> rusqlite::Result<()>) -> Result<(), StoreError> {
        let unfinished = self.path.join(UNFINISHED);
        let _ = fs::remove_file(&unfinished);
        let filled = fill(&unfinished)
            .and_then(|()| super::connect(&unfinished)?.pragma_update(None, "journal_mode", "WAL"));
        filled.map_err(|error| self.unusable(error))?;
        File::open(&unfinished)
            .and_then(|file| {
                file.set_permissions(Permissions::from_mode(0o600))
                    .and_then(|()| file.sync_all())
            })
            .and_then(|()| fs::rename(&unfinished, self.database()))
            .and_then(|()| File::open(&self.path)?.sync_all())
            .map_err(|error| self.unusable(error))
    }

    pub(super) fn size(&self) -> u64 {
        [DATABASE, WAL]
            .iter()
            .filter_map(|name| fs::metadata(self.path.join(name)).ok())
            .map(|file| file.len())
            .sum()
    }

    pub(super) fn unusable(&self, cause: impl Display) -> StoreError {
        StoreError::Unusable(self.path.clone(), cause.to_string())
    }

    fn damaged(&self, cause: impl Display) -> StoreError {
        StoreError::Damaged(self.path.clone(), cause.to_string())
    }
}

fn create(path: &Path) -> rusqlite::Result<()> {
    let connection = Connection::open(path)?;
    connection.execute_batch(SCHEMA)?;
    let client_id = format!("geofenced{}", &Secret::random().expose()[..10]);
    connection.execute("INSERT INTO facts VALUES (?, 1, 0)", [client_id])?;
    connection.pragma_update(None, "user_version", FORMAT_VERSION)
}

/// Copies the state in `from`, as of one moment, into the new folder `to`. A daemon may be using it.
pub fn back_up(from: &Path, to: &Path) -> Result<(), StoreError> {
    if !Folder::exists_at(from) {
        return Err(StoreError::Missing(from.to_owned()));
    }
    if Folder::exists_at(to) {
        return Err(StoreError::Occupied(to.to_owned()));
    }
    let target = Folder::lock_bare(to)?;
    let source = || super::connect(&from.join(DATABASE));
    target.build(|copy| {
        source()?
            .execute("VACUUM INTO ?", [copy.to_string_lossy()])
            .map(drop)
    })?;
    target.replay(|_| Ok(()))
}
