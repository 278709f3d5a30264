//! `geofenced import`

use std::path::PathBuf;

use anyhow::bail;

use super::Usage;
use super::trace_args::TraceArgs;
use crate::model::{Fix, Reading, Span};
use crate::{clock, config, daemon};

#[derive(clap::Args)]
#[command(
    after_help = "Stop the daemon first. It learns from the history as it next starts.

Examples:
  geofenced import --config geofenced.toml last-week.csv.gz
  geofenced import --config geofenced.toml --as-recent last-year.csv"
)]
pub struct Args {
    /// The settings file
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// Move the history forward to end now, or by whole weeks where there are slots
    #[arg(long)]
    as_recent: bool,
    /// Traces or captures; - is standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    trace: TraceArgs,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let settings = config::load(Some(&args.config))?;
    if settings.cluster.url.is_some() {
        bail!(Usage(
            "import fills one node's state: import without cluster.url, then run `geofenced migrate`"
                .to_owned()
        ));
    }
    daemon::start_logging(settings.log);
    let recording = args.trace.load(&args.files, &settings.decoder)?;
    let Some((_, end)) = recording.span() else {
        bail!("the files hold no fixes")
    };
    let age = (clock::now() - end).max(Span::ZERO);
    let has_slots = settings
        .pois
        .iter()
        .filter_map(|poi| poi.learner())
        .any(|learner| !learner.schedule.slots().is_empty());
    let step = if has_slots {
        Span::from_days(7).micros()
    } else {
        1
    };
    let shift = Span::from_micros(if args.as_recent {
        age.micros() / step * step
    } else {
        0
    });
    let shifted = recording.iter().map(|(_, fix)| Fix {
        reading: Reading {
            time: fix.reading.time + shift,
            ..fix.reading
        },
        ..fix
    });
    let counted = daemon::import(&settings, shifted)?;
    if counted == 0 {
        bail!(
            "none of the {} fixes is both near a learned POI and within its learning.window; they end at {end}: \
             check the POIs, and for old history add --as-recent or lengthen the window",
            recording.len()
        );
    }
    let rest = recording.len() - counted;
    eprintln!(
        "counted {counted} fixes; {rest} were near no learned POI, were older than the window, or failed [filter]"
    );
    Ok(())
}
