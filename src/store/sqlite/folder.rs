//! The state's folder: locking it, creating its database, checking that without
//! changing a byte, and copying it.

use std::fmt::Display;
use std::fs::{self, DirBuilder, File, Permissions, TryLockError};
use std::io::{self, Read};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use rusqlite::config::DbConfig;
use rusqlite::{Connection, ErrorCode, OpenFlags};

use super::error::FolderError;
use super::schema;
use crate::store::format::FORMAT_VERSION;

const DATABASE: &str = "state.db";
const WAL: &str = "state.db-wal";
const UNFINISHED: &str = "state.db.new";
const WAL_MAGIC: [u8; 3] = [0x37, 0x7f, 0x06];

/// Held by one process at a time.
pub struct Folder {
    path: PathBuf,
    /// It stays open until the folder is dropped, because closing any handle of
    /// a file releases the POSIX locks that SQLite holds on it.
    database: OnceLock<File>,
    _lock: File,
}

impl Folder {
    /// Creates the folder and an empty state where there is none.
    pub fn lock(path: &Path) -> Result<Self, FolderError> {
        let folder = Self::lock_bare(path)?;
        if !holds_state(path) {
            if path.join(WAL).exists() {
                return Err(folder.damaged(format!("{DATABASE} is missing")));
            }
            folder.build(|file| schema::create(&Connection::open(file)?))?;
        }
        Ok(folder)
    }

    /// Fails where there is no state.
    #[cfg(feature = "cluster")]
    pub fn lock_existing(path: &Path) -> Result<Self, FolderError> {
        if !holds_state(path) {
            return Err(FolderError::Missing(path.to_owned()));
        }
        Self::lock_bare(path)
    }

    fn lock_bare(path: &Path) -> Result<Self, FolderError> {
        let unusable = |error: io::Error| FolderError::Unusable(path.to_owned(), error.to_string());
        // Positions are personal.
        DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(path)
            .map_err(unusable)?;
        let lock = File::open(path).map_err(unusable)?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => FolderError::InUse(path.to_owned()),
            TryLockError::Error(error) => unusable(error),
        })?;
        Ok(Self {
            path: path.to_owned(),
            database: OnceLock::new(),
            _lock: lock,
        })
    }

    pub(super) fn connect(&self) -> rusqlite::Result<Connection> {
        connect(&self.path.join(DATABASE))
    }

    /// The WAL exists, and stays the same file, while any connection is open.
    pub(super) fn open_wal(&self) -> io::Result<File> {
        let wal = File::open(self.path.join(WAL))?;
        // Without its name on the disk, its contents would be of no use.
        File::open(&self.path)?.sync_all()?;
        Ok(wal)
    }

    pub(super) fn sync_database(&self) -> io::Result<()> {
        if let Some(database) = self.database.get() {
            return database.sync_data();
        }
        let database = File::open(self.path.join(DATABASE))?;
        self.database.get_or_init(|| database).sync_data()
    }

    /// Checks the format, the database's structure and every commit.
    pub(super) fn verify(&self) -> Result<(), FolderError> {
        let failed = |error: rusqlite::Error| match error.sqlite_error_code() {
            Some(ErrorCode::CannotOpen | ErrorCode::PermissionDenied) => self.unusable(error),
            _ => self.damaged(error),
        };
        let connection = self.connect_untouched(self.has_wal()?).map_err(failed)?;
        match schema::version(&connection).map_err(failed)? {
            0 => return Err(self.damaged(format!("{DATABASE} is empty, or is not a state"))),
            1..=FORMAT_VERSION => {}
            newer => return Err(FolderError::Newer(self.path.clone(), newer)),
        }
        let verdict: String = connection
            .query_row("PRAGMA quick_check(1)", [], |row| row.get(0))
            .map_err(failed)?;
        if verdict != "ok" {
            return Err(self.damaged(verdict.replace('\n', " ")));
        }
        schema::check_commits(&connection).map_err(|error| self.damaged(error))
    }

    fn has_wal(&self) -> Result<bool, FolderError> {
        let mut magic = [0; 3];
        let read = File::open(self.path.join(WAL)).and_then(|mut wal| wal.read_exact(&mut magic));
        // SQLite would pass over such a WAL in silence. Zeros are what a power
        // cut can leave.
        if read.is_ok() && magic != WAL_MAGIC && magic != [0; 3] {
            return Err(self.damaged(format!("{WAL} is not a write-ahead log")));
        }
        Ok(read.is_ok())
    }

    /// An ordinary connection would create side files, and on closing rewrite
    /// the database.
    fn connect_untouched(&self, has_wal: bool) -> rusqlite::Result<Connection> {
        let path = self.path.join(DATABASE);
        let path = percent_encode(path.as_os_str().as_bytes(), NON_ALPHANUMERIC);
        let option = if has_wal {
            "vfs=unix-none"
        } else {
            "immutable=1"
        };
        let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
        let connection = Connection::open_with_flags(format!("file:{path}?{option}"), flags)?;
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
        connection.pragma_update(None, "locking_mode", "EXCLUSIVE")?;
        Ok(connection)
    }

    /// Makes the database under another name, so that no crash leaves half of one.
    fn build(&self, fill: impl FnOnce(&Path) -> rusqlite::Result<()>) -> Result<(), FolderError> {
        let unfinished = self.path.join(UNFINISHED);
        // An earlier try may have left it.
        let _ = fs::remove_file(&unfinished);
        fill(&unfinished).map_err(|error| self.unusable(error))?;
        let use_wal = connect(&unfinished)
            .and_then(|connection| connection.pragma_update(None, "journal_mode", "WAL"));
        use_wal.map_err(|error| self.unusable(error))?;
        self.put_in_place(&unfinished)
            .map_err(|error| self.unusable(error))
    }

    fn put_in_place(&self, unfinished: &Path) -> io::Result<()> {
        let file = File::open(unfinished)?;
        file.set_permissions(Permissions::from_mode(0o600))?;
        file.sync_all()?;
        fs::rename(unfinished, self.path.join(DATABASE))?;
        File::open(&self.path)?.sync_all()
    }

    pub(super) fn size(&self) -> u64 {
        let size_of = |name: &str| fs::metadata(self.path.join(name)).map_or(0, |file| file.len());
        size_of(DATABASE) + size_of(WAL)
    }

    pub(super) fn unusable(&self, cause: impl Display) -> FolderError {
        FolderError::Unusable(self.path.clone(), cause.to_string())
    }

    pub(super) fn damaged(&self, cause: impl Display) -> FolderError {
        FolderError::Damaged(self.path.clone(), cause.to_string())
    }
}

fn holds_state(folder: &Path) -> bool {
    folder.join(DATABASE).exists()
}

fn connect(database: &Path) -> rusqlite::Result<Connection> {
    Connection::open_with_flags(
        database,
        OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX,
    )
}

/// Copies the state in `from`, as of one moment, into the new folder `to`. A
/// daemon may be using it.
pub fn back_up(from: &Path, to: &Path) -> Result<(), FolderError> {
    if !holds_state(from) {
        return Err(FolderError::Missing(from.to_owned()));
    }
    if holds_state(to) {
        return Err(FolderError::Occupied(to.to_owned()));
    }
    let target = Folder::lock_bare(to)?;
    target.build(|copy| {
        let source = connect(&from.join(DATABASE))?;
        source.execute("VACUUM INTO ?", [copy.to_string_lossy()])?;
        Ok(())
    })?;
    target.verify()
}
