//! Moving a single node's state into a cluster that has never run.

use anyhow::{Result, ensure};

use super::journal::Journal;
use super::nats::Nats;
use super::roster::{Role, Roster};
use crate::config::Settings;
use crate::daemon::ledger::{Body, Entry};
use crate::daemon::store::{Folder, Store};
use crate::engine::split_changes;

/// A node's many small commits are joined into ones of about this size.
const COMMIT_BYTES: usize = 1 << 20;

pub fn migrate(settings: &Settings) -> Result<()> {
    ensure!(
        Folder::exists_at(&settings.state_dir),
        "{} holds no state: check state_dir",
        settings.state_dir.display()
    );
    let folder = Folder::lock(&settings.state_dir)?;
    let runtime = tokio::runtime::Runtime::new()?;
    let nats = runtime.block_on(Nats::open(settings))?;
    ensure!(
        runtime.block_on(nats.roster())?.is_none(),
        "the cluster {:?} has already run, and its state would be overwritten: choose another cluster.name",
        settings.cluster.name
    );
    // What an interrupted migration left.
    runtime.block_on(nats.state.purge().into_future())?;

    let partitions = settings.cluster.partitions;
    let claim = |role| {
        runtime
            .block_on(Journal::claim(&nats, role))
            .map(Share::new)
    };
    let mut shares: Vec<Share> = (0..partitions)
        .map(Role::Partition)
        .chain([Role::Planner])
        .map(claim)
        .collect::<Result<_>>()?;
    let mut stored = Ok(());
    folder.replay(|commit| {
        let Body {
            tracker,
            planner,
            entries,
        } = Body::read(commit)?;
        split_changes(tracker, partitions)?
            .into_iter()
            .zip(&mut shares)
            .for_each(|(bytes, share)| share.tracker.extend(bytes));
        // The planner's outbox also delivers the events that the node had not yet.
        shares[usize::from(partitions)].planner.extend(planner);
        shares[usize::from(partitions)].entries.extend(entries);
        for share in shares
            .iter_mut()
            .filter(|share| share.size() >= COMMIT_BYTES)
        {
            stored = std::mem::replace(&mut stored, Ok(()))
                .and_then(|()| runtime.block_on(share.store()));
        }
        Ok(())
    })?;
    stored?;
    shares
        .iter_mut()
        .try_for_each(|share| runtime.block_on(share.store()))?;
    let roster = Roster {
        inherited: settings.filters(),
        ..Roster::new(
            Store::open(folder, settings.store)?.client_id.clone(),
            settings,
        )
    };
    ensure!(
        runtime.block_on(nats.replace_roster(&roster, 0))?,
        "another migration ran at the same time: choose another cluster.name"
    );
    Ok(())
}

/// What is still to be written to one role's journal.
struct Share {
    journal: Journal,
    tracker: Vec<u8>,
    planner: Vec<u8>,
    entries: Vec<Entry>,
}

impl Share {
    fn new(journal: Journal) -> Self {
        Self {
            journal,
            tracker: Vec::new(),
            planner: Vec::new(),
            entries: Vec::new(),
        }
    }

    fn size(&self) -> usize {
        self.tracker.len() + self.planner.len() + 300 * self.entries.len()
    }

    async fn store(&mut self) -> Result<()> {
        let (tracker, planner) = (
            std::mem::take(&mut self.tracker),
            std::mem::take(&mut self.planner),
        );
        let body = Body {
            tracker: &tracker,
            planner: &planner,
            entries: std::mem::take(&mut self.entries),
        };
        self.journal.append(&body.to_bytes(), false, false).await
    }
}
