//! Copying a running cluster into a file, and filling a new cluster from that.

mod archive;
mod copy;
mod restore;

use std::path::Path;

use anyhow::Result;

use super::seeding::{finish_cluster, open_unused_cluster};
use crate::config::Settings;
use crate::store::jetstream::Nats;
use crate::telemetry::Telemetry;

#[tokio::main]
pub async fn back_up_cluster(settings: &Settings, folder: &Path) -> Result<()> {
    let nats = Nats::connect(&settings.cluster, Telemetry::default()).await?;
    copy::copy(&nats, folder).await
}

#[tokio::main]
pub async fn restore_cluster(settings: &Settings, folder: &Path) -> Result<()> {
    let contents = restore::Contents::of(folder)?;
    contents.check_fits(settings)?;
    let nats = open_unused_cluster(settings).await?;
    let roster = contents.restore(&nats, settings, folder).await?;
    finish_cluster(&nats, &roster).await
}
