use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use super::*;
use crate::store::format::FORMAT_VERSION;
use crate::store::testing::{commit_of_events, wait_until};

fn open(folder: &Path) -> Result<SqliteStore, FolderError> {
    SqliteStore::open(
        Folder::lock(folder)?,
        StoreSettings::default(),
        Arc::default(),
    )
}

async fn partition_log(store: &SqliteStore) -> Box<dyn CommitLog> {
    store
        .claim(&LogName::Partition(0), &mut |_| Ok(()))
        .await
        .unwrap()
}

fn files(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let paths = fs::read_dir(folder)
        .unwrap()
        .map(|file| file.unwrap().path());
    paths
        .map(|path| (path.clone(), fs::read(path).unwrap()))
        .collect()
}

/// A state with 300 events, as a clean stop leaves it or as `kill -9` does.
async fn filled(killed: bool) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    let store = open(folder.path()).unwrap();
    let mut log = partition_log(&store).await;
    log.append(&commit_of_events(1..301)).await.unwrap();
    log.append(&Arc::new(Commit::of(b"a commit".to_vec())))
        .await
        .unwrap();
    if !killed {
        return folder;
    }
    let copy = tempfile::tempdir().unwrap();
    for (path, bytes) in files(folder.path()) {
        fs::write(copy.path().join(path.file_name().unwrap()), bytes).unwrap();
    }
    copy
}

#[tokio::test]
async fn a_state_survives_a_stop_and_a_kill_and_checking_it_changes_nothing() {
    for killed in [false, true] {
        let folder = filled(killed).await;
        let before = files(folder.path());
        Folder::lock(folder.path()).unwrap().verify().unwrap();
        assert!(files(folder.path()) == before);
        let page = open(folder.path())
            .unwrap()
            .read_events(Cursor(0), 1000)
            .await;
        assert_eq!(page.unwrap().events.len(), 300);
    }
}

#[tokio::test]
async fn a_newer_or_damaged_state_is_refused_and_not_a_byte_of_it_changes() {
    type Harm = fn(&mut Vec<u8>);
    let in_a_commit: Harm = |bytes| {
        let place = memchr::memmem::find(bytes, b"a commit").unwrap();
        bytes[place + 2] ^= 1;
    };
    let cases: [(bool, &str, Harm, &str); 6] = [
        (
            false,
            "state.db",
            |bytes| bytes[63] = FORMAT_VERSION as u8 + 1,
            "from a newer geofenced",
        ),
        (false, "state.db", |bytes| bytes.fill(b'x'), "is damaged"),
        (
            false,
            "state.db",
            |bytes| bytes.truncate(bytes.len() / 2),
            "is damaged",
        ),
        (false, "state.db", Vec::clear, "is damaged"),
        (false, "state.db", in_a_commit, "checksum"),
        (true, "state.db-wal", |bytes| bytes.fill(b'x'), "is damaged"),
    ];
    for (killed, name, harm, expected) in cases {
        let folder = filled(killed).await;
        let mut bytes = fs::read(folder.path().join(name)).unwrap();
        harm(&mut bytes);
        fs::write(folder.path().join(name), bytes).unwrap();
        let before = files(folder.path());
        let message = open(folder.path()).err().unwrap().to_string();
        assert!(
            message.contains(expected) && message.contains("restore a backup"),
            "{message}"
        );
        assert!(files(folder.path()) == before, "{message}");
    }
}

#[tokio::test]
async fn needless_commits_are_deleted_and_the_wal_starts_over() {
    let folder = tempfile::tempdir().unwrap();
    let store = open(folder.path()).unwrap();
    let mut log = partition_log(&store).await;
    for _ in 0..40 {
        log.append(&Arc::new(Commit::of(vec![7; 1 << 20])))
            .await
            .unwrap();
    }
    let whole = Commit {
        begins_compaction: true,
        ends_compaction: true,
        ..Commit::of(vec![1])
    };
    log.append(&Arc::new(whole)).await.unwrap();
    wait_until("one commit and a short WAL", async || {
        let reader = store.0.reader.lock().await;
        let number = |sql: &str, column: usize| {
            reader
                .query_row(sql, [], |row| row.get::<_, i64>(column))
                .unwrap()
        };
        number("SELECT count(*) FROM commits", 0) == 1
            && number("PRAGMA wal_checkpoint(NOOP)", 1) < 8192
    })
    .await;
}
