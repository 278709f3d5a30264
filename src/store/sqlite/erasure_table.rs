//! The erasures that have yet to be carried out on the disk.

use std::sync::Arc;

use rusqlite::{Connection, params};
use tokio::sync::watch;

use super::event_log::{from_sql, to_sql};
use crate::engine::User;
use crate::store::erasures::Erased;
use crate::store::{Commit, Cursor, Erasures};

const TABLE: &str = "CREATE TABLE IF NOT EXISTS erasures \
                     (user INTEGER PRIMARY KEY, cursor INTEGER NOT NULL, noted_in INTEGER NOT NULL)";

/// The table's copy in memory, for those who read the log.
pub(super) type SharedErasures = watch::Sender<Arc<Erasures>>;

/// Makes the table if need be.
pub(super) fn open(connection: &Connection) -> rusqlite::Result<SharedErasures> {
    connection.execute_batch(TABLE)?;
    let erasures = load(connection, Cursor::MAX, i64::MAX)?;
    Ok(watch::Sender::new(Arc::new(erasures)))
}

/// Those up to a cursor that were noted before the partition's commit of this number.
pub(super) fn load(
    connection: &Connection,
    until: Cursor,
    before_commit: i64,
) -> rusqlite::Result<Erasures> {
    let mut select = connection
        .prepare_cached("SELECT user, cursor FROM erasures WHERE cursor <= ? AND noted_in < ?")?;
    let mut rows = select.query([to_sql(until), before_commit])?;
    let mut erasures = Erasures::default();
    while let Some(row) = rows.next()? {
        let user = User::from_number(row.get::<_, i64>(0)? as u64);
        erasures.add(user, at(from_sql(row.get(1)?)));
    }
    Ok(erasures)
}

fn at(cursor: Cursor) -> Erased {
    Erased {
        seq: cursor.0,
        cursor,
    }
}

pub(super) fn noted_in(commit: &Commit) -> impl Iterator<Item = (User, Erased)> {
    commit.events.iter().filter_map(|event| {
        let (user, _) = event.text.erasure()?;
        Some((user, at(Cursor(event.seq))))
    })
}

/// Call it inside the transaction of the commit, which has this number.
pub(super) fn append(
    connection: &Connection,
    commit: &Commit,
    number: i64,
) -> rusqlite::Result<()> {
    for (user, erased) in noted_in(commit) {
        connection
            .prepare_cached("INSERT OR REPLACE INTO erasures VALUES (?, ?, ?)")?
            .execute(params![user.number() as i64, to_sql(erased.cursor), number])?;
    }
    Ok(())
}

/// A later erasure of the same user stays.
pub(super) fn remove(connection: &Connection, done: &[(User, Erased)]) -> rusqlite::Result<()> {
    let mut delete =
        connection.prepare_cached("DELETE FROM erasures WHERE user = ? AND cursor = ?")?;
    for (user, erased) in done {
        delete.execute([user.number() as i64, to_sql(erased.cursor)])?;
    }
    Ok(())
}
