//! `geofenced run`

use std::path::PathBuf;

use crate::{config, daemon};

#[derive(clap::Args)]
#[command(after_help = "Examples:
  geofenced run
  geofenced run --config /etc/geofenced/geofenced.toml
  GEOFENCED__MQTT__URL=mqtt://localhost:1883 geofenced run --config geofenced.toml")]
pub(super) struct Args {
    /// The settings file. Without one: the embedded broker, on loopback only
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    daemon::run(config::load(args.config.as_deref())?, async |_| Ok(()))
}
