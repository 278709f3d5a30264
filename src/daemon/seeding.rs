//! Filling a cluster that has never run. Its roster is written last, so no node
//! starts on half of a state.

use anyhow::{Result, ensure};

use crate::cluster::{Roster, load_roster, replace_roster};
use crate::config::Settings;
use crate::store::LogName;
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
    // An interrupted run may have left some.
    nats.erase_data().await?;
    // A node waits while there is a state without a roster.
    CommitWriter::claim(&nats, LogName::Planner).await?;
    Ok(nats)
}

pub async fn finish_cluster(nats: &Nats, roster: &Roster) -> Result<()> {
    let (other, loaded) = load_roster(nats).await?;
    ensure!(
        other.is_none() && replace_roster(nats, roster, loaded).await?,
        "a node or another command has used this cluster meanwhile: stop it, and choose another cluster.name"
    );
    Ok(())
}
