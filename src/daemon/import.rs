//! Loading history into a stopped node's state.

use std::sync::Arc;

use anyhow::Result;

use crate::clock;
use crate::config::Settings;
use crate::engine::{Importer, Journaled};
use crate::model::Fix;
use crate::roles::OfflineNode;
use crate::store::sqlite::{Folder, SqliteStore};

const COMMIT_BYTES: usize = 4 << 20;

/// Counts the fixes, which come in time order, and returns how many counted for
/// any POI. The daemon learns from them as it next starts. Importing the same
/// fixes again changes nothing.
#[tokio::main(flavor = "current_thread")]
pub async fn import<'a>(
    settings: &Settings,
    fixes: impl Iterator<Item = Fix<'a>>,
) -> Result<usize> {
    let now = clock::now();
    let store = SqliteStore::open(
        Folder::lock(&settings.state_dir)?,
        settings.store,
        Arc::default(),
    )?;
    let mut node = OfflineNode::open(&store, settings, now).await?;
    let mut importer = Importer::default();
    let mut counted = 0;
    for fix in fixes {
        counted += usize::from(importer.import(node.tracker(), &fix, now));
        if node.tracker().changed_bytes() >= COMMIT_BYTES {
            node.save(now).await?;
        }
    }
    node.save(now).await?;
    store.flush().await?;
    Ok(counted)
}
