//! `geofenced restore`

use std::path::PathBuf;

use crate::config;
use crate::store::sqlite::back_up;

#[derive(clap::Args)]
#[command(
    after_help = "It overwrites nothing: the cluster must never have run, or state_dir must hold no state.

Example:
  geofenced restore --config geofenced.toml /backups/geofenced-monday"
)]
pub(super) struct Args {
    /// The settings file, for its state_dir or its cluster
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The folder that `geofenced backup` wrote
    folder: PathBuf,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let settings = config::load(args.config.as_deref())?;
    #[cfg(feature = "cluster")]
    if settings.cluster.url.is_some() {
        crate::daemon::restore_cluster(&settings, &args.folder)?;
        eprintln!(
            "the backup is now in the cluster {:?}: start its nodes",
            settings.cluster.name
        );
        return Ok(());
    }
    back_up(&args.folder, &settings.state_dir)?;
    eprintln!(
        "the backup is now in {}: start the daemon",
        settings.state_dir.display()
    );
    Ok(())
}
