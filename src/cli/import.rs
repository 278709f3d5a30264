//! `geofenced import`

use std::path::PathBuf;

use anyhow::bail;

use super::Usage;
use super::trace_args::RecordingArgs;
use crate::config::Settings;
use crate::model::Span;
use crate::{clock, config, daemon};

#[derive(clap::Args)]
#[command(
    after_help = "Stop the daemon first. It learns from the history as it next starts.

Examples:
  geofenced import --config geofenced.toml last-week.csv.gz
  geofenced import --config geofenced.toml --as-recent last-year.csv"
)]
pub(super) struct Args {
    /// The settings file
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// Move the history forward to end now, or by whole weeks where there are
    /// slots
    #[arg(long)]
    as_recent: bool,
    #[command(flatten)]
    input: RecordingArgs,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let settings = config::load(Some(&args.config))?;
    if settings.cluster.url.is_some() {
        bail!(Usage::new(
            "import fills one node's state: \
             import without cluster.url, then run `geofenced migrate`"
        ));
    }
    daemon::start_logging(settings.log);
    let recording = args.input.load(&settings.decoder)?;
    let Some((_, end)) = recording.span() else {
        bail!("the files hold no fixes")
    };
    let age = (clock::now() - end).max(Span::ZERO);
    let shift = if args.as_recent {
        shift_to_present(age, &settings)
    } else {
        Span::ZERO
    };
    let shifted = recording.iter().map(|(_, mut fix)| {
        fix.reading.time = fix.reading.time + shift;
        fix
    });
    let counted = daemon::import(&settings, shifted)?;
    if counted == 0 {
        bail!(
            "none of the {} fixes is both near a learned POI and within its learning.window; \
             they end at {end}: \
             check the POIs, and for old history add --as-recent or lengthen the window",
            recording.len()
        );
    }
    let rest = recording.len() - counted;
    eprintln!(
        "counted {counted} fixes; {rest} were near no learned POI, \
         were older than the window, or failed [filter]"
    );
    Ok(())
}

/// How far to move history that ended `age` ago. With time slots it moves by
/// whole weeks, so that each fix keeps its weekday and hour.
fn shift_to_present(age: Span, settings: &Settings) -> Span {
    let has_slots = settings
        .pois
        .iter()
        .filter_map(|poi| poi.learner())
        .any(|learner| !learner.schedule.slots().is_empty());
    if !has_slots {
        return age;
    }
    let week = Span::from_days(7).micros();
    Span::from_micros(age.micros() / week * week)
}
