//! `geofenced check`

use std::io::Write;
use std::path::PathBuf;

use crate::config;

#[derive(clap::Args)]
#[command(after_help = "Example:\n  geofenced check --config geofenced.toml")]
pub(super) struct Args {
    /// The settings file. GEOFENCED__SECTION__KEY variables are checked with it
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let settings = config::load(Some(&args.config))?;
    for warning in &settings.warnings {
        eprintln!("warning: {warning}");
    }
    let learned = settings
        .pois
        .iter()
        .filter(|poi| poi.learner().is_some())
        .count();
    let fixed = settings.definitions.len() - learned;
    let topics = settings.filters().join(", ");
    let summary = format!("ok: {learned} learned and {fixed} fixed POIs, with fixes from {topics}");
    writeln!(std::io::stdout(), "{summary}")?;
    Ok(())
}
