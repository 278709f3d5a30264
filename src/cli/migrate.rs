//! `geofenced migrate`

use std::path::PathBuf;

use super::Usage;
use crate::{config, daemon};

#[derive(clap::Args)]
#[command(
    after_help = "Stop the node, add cluster.url to its settings, run this, then start the cluster's nodes.
The folder in state_dir is left as it is.

Example:
  geofenced migrate --config geofenced.toml"
)]
pub(super) struct Args {
    /// The settings file, with both state_dir and cluster.url
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let settings = config::load(Some(&args.config))?;
    if settings.cluster.url.is_none() {
        anyhow::bail!(Usage(
            "there is no cluster to move the state into: set cluster.url".to_owned()
        ));
    }
    daemon::migrate(&settings)?;
    eprintln!(
        "the state in {} is now in the cluster: start its nodes",
        settings.state_dir.display()
    );
    Ok(())
}
