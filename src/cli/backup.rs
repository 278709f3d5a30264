//! `geofenced backup`

use std::path::PathBuf;

use crate::config;
use crate::store::sqlite::back_up;

#[derive(clap::Args)]
#[command(
    after_help = "With cluster.url it copies the cluster, and otherwise state_dir. `geofenced restore` puts the copy back.

Example:
  geofenced backup --config geofenced.toml /backups/geofenced-monday"
)]
pub(super) struct Args {
    /// The settings file, for its state_dir or its cluster
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// A new folder for the copy
    folder: PathBuf,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let settings = config::load(args.config.as_deref())?;
    let folder = args.folder.display();
    #[cfg(feature = "cluster")]
    if settings.cluster.url.is_some() {
        crate::daemon::back_up_cluster(&settings, &args.folder)?;
        eprintln!(
            "copied the cluster {:?} to {folder}, and checked the copy",
            settings.cluster.name
        );
        return Ok(());
    }
    back_up(&settings.state_dir, &args.folder)?;
    eprintln!(
        "copied the state in {} to {folder}, and checked the copy",
        settings.state_dir.display()
    );
    Ok(())
}
