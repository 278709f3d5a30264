//! Filling a cluster that has never run. Its roster is written last, so no node
//! starts on half of a state.

use anyhow::{Result, ensure};

use crate::cluster::{Roster, load_roster, replace_roster};
use crate::config::Settings;
use crate::store::LogName;
use crate::store::jetstream::server::Stream;
use crate::store::jetstream::{CommitWriter, Nats};
use crate::telemetry::Telemetry;

pub async fn open_unused_cluster(settings: &Settings) -> Result<Nats> {
    let nats = Nats::connect(&settings.cluster, Telemetry::default()).await?;
    nats.ensure_streams().await?;
    let name = &settings.cluster.name;
    ensure!(
        load_roster(&nats).await?.0.is_none(),
        "the cluster {name:?} has already run, and its state would be overwritten: choose another \
         cluster.name, or stop its nodes and delete the bucket {name}_leases"
    );
    erase_leftovers(&nats).await?;
    Ok(nats)
}

/// Erases what an interrupted run has left, and leaves one claim in the state.
///
/// A node waits only while there is a state without a roster, so the state must
/// not be empty for even a moment.
pub(super) async fn erase_leftovers(nats: &Nats) -> Result<()> {
    // A full stream would refuse the claim.
    let last_leftover = nats.info(Stream::State).await?.last;
    erase_before(nats, Stream::State, last_leftover).await?;
    let claim = CommitWriter::claim(nats, LogName::Planner).await?;
    erase_before(nats, Stream::State, claim.last).await?;
    for stream in [Stream::Events, Stream::Fixes] {
        let end = nats.info(stream).await?.last + 1;
        erase_before(nats, stream, end).await?;
    }
    Ok(())
}

/// Purges only if it has to, so that a first run needs no right to purge.
async fn erase_before(nats: &Nats, stream: Stream, first_kept: u64) -> Result<()> {
    let info = nats.info(stream).await?;
    if info.messages > 0 && info.first < first_kept {
        nats.server.purge(stream, None, first_kept).await?;
    }
    Ok(())
}

pub async fn finish_cluster(nats: &Nats, roster: &Roster) -> Result<()> {
    let (other, loaded) = load_roster(nats).await?;
    ensure!(
        other.is_none() && replace_roster(nats, roster, loaded).await?,
        "a node or another command has used this cluster meanwhile: stop it, and choose another cluster.name"
    );
    Ok(())
}
