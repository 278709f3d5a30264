//! `geofenced backup`

use std::path::PathBuf;

use crate::config;
use crate::store::sqlite::back_up;

#[derive(clap::Args)]
#[command(
    after_help = "To restore, stop the daemon and put a copy of FOLDER in place of its state_dir.

Example:
  geofenced backup --config geofenced.toml /backups/geofenced-monday"
)]
pub(super) struct Args {
    /// The settings file, for its state_dir
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// A new folder for the copy
    folder: PathBuf,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let state_dir = config::load(args.config.as_deref())?.state_dir;
    back_up(&state_dir, &args.folder)?;
    eprintln!(
        "copied the state in {} to {}, and checked the copy",
        state_dir.display(),
        args.folder.display()
    );
    Ok(())
}
