//! `geofenced discover`

use std::io::{self, BufWriter};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};

use super::stderr::say;
use super::trace_args::RecordingArgs;
use crate::config::{self, Settings};
use crate::discovery::{FencedAreas, History, HistoryBuilder, Place, find_places};
use crate::formats::output::places;
use crate::formats::output::places_plot::PlacesFigure;
use crate::model::StopRule;
use crate::model::{Metres, Span};

#[derive(clap::Args)]
#[command(
    after_help = "Prints GeoJSON Points, the busiest first, which poi_files loads as they are.

Examples:
  geofenced discover --limit 50 --plot sites.svg last-month.csv.gz > sites.geojson
  geofenced discover --config geofenced.toml this-week.csv > new-sites.geojson"
)]
pub(super) struct Args {
    /// Print only this many of the busiest places
    #[arg(long, value_name = "N")]
    limit: Option<NonZeroUsize>,
    /// Leave out the places inside these settings' fences, and use their
    /// [[inputs]] and filter.max_accuracy_m
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Draw the places over the fleet's traffic
    #[arg(long, value_name = "OUT.svg")]
    plot: Option<PathBuf>,
    /// How long a device must stay for that to be a stop
    #[arg(long, value_name = "DURATION", default_value = "4m", value_parser = min_stop)]
    min_stop: Span,
    /// How far a device may move during a stop
    #[arg(long, value_name = "METRES", default_value = "30", value_parser = stop_radius)]
    stop_radius: Metres,
    /// How many stops make a place
    #[arg(long, value_name = "N", default_value = "3")]
    min_stops: NonZeroUsize,
    #[command(flatten)]
    input: RecordingArgs,
}

pub(super) fn run(args: &Args) -> anyhow::Result<()> {
    let settings = config::load(args.config.as_deref())?;
    for warning in &settings.warnings {
        say(&format!("warning: {warning}"));
    }
    let history = read_history(&args.input, &settings)?;
    let rule = StopRule {
        radius: args.stop_radius,
        min_stop: args.min_stop,
    };
    let stops = history.stops(rule);
    let stop_count = stops.len();
    let mut places = find_places(stops, rule, args.min_stops.get());
    let found = places.len();

    let fenced = FencedAreas::new(settings.pois.iter().map(|poi| &**poi));
    places.retain(|place| !fenced.covers(place));
    let unfenced = places.len();
    places.truncate(args.limit.map_or(usize::MAX, NonZeroUsize::get));

    // The places and the plot are each written even if the other cannot be.
    let printed = places::write(BufWriter::new(io::stdout().lock()), &places, rule);
    let tally = Tally {
        fixes: history.fix_count(),
        devices: history.device_count(),
        stops: stop_count,
        found,
        unfenced,
        printed: places.len(),
    };
    if let Some(path) = &args.plot {
        let svg = figure(args, &tally, &history, &places).to_string();
        std::fs::write(path, svg)
            .with_context(|| format!("cannot write the plot {}", path.display()))?;
    }
    printed?;
    say(&tally.about_stops());
    say(&tally.about_places(args));
    Ok(())
}

fn read_history(input: &RecordingArgs, settings: &Settings) -> anyhow::Result<History> {
    let max_accuracy = settings.filter.max_accuracy_m;
    let mut builder = HistoryBuilder::default();
    let mut inaccurate = 0;
    input.stream(&settings.decoder, &mut |_, arrived| {
        match arrived.fix() {
            Some(fix) if fix.reading.accuracy > max_accuracy => inaccurate += 1,
            Some(fix) => builder.add(fix),
            None => {}
        }
        Ok(())
    })?;
    let history = builder.finish();
    if inaccurate > 0 {
        say(&format!(
            "left out {} with an accuracy worse than filter.max_accuracy_m ({max_accuracy})",
            counted(inaccurate, "fix", "fixes")
        ));
    }
    if history.fix_count() == 0 {
        bail!("the files hold no usable fixes");
    }
    Ok(history)
}

fn figure<'a>(
    args: &Args,
    tally: &Tally,
    history: &'a History,
    places: &'a [Place],
) -> PlacesFigure<'a> {
    let source = match args.input.files() {
        [file] if file == Path::new("-") => "standard input".into(),
        [file] => file.file_name().unwrap_or_default().to_string_lossy(),
        files => format!("{} traces", files.len()).into(),
    };
    PlacesFigure {
        title: format!("{} in {source}", counted(places.len(), "place", "places")),
        note: tally.about_stops(),
        history,
        places,
    }
}

/// How much was left after each step.
struct Tally {
    fixes: usize,
    devices: usize,
    stops: usize,
    /// The places that have enough stops.
    found: usize,
    /// Those of them that have no POI yet.
    unfenced: usize,
    printed: usize,
}

impl Tally {
    fn about_stops(&self) -> String {
        format!(
            "{} in {} of {}",
            counted(self.stops, "stop", "stops"),
            counted(self.fixes, "fix", "fixes"),
            counted(self.devices, "device", "devices")
        )
    }

    fn about_places(&self, args: &Args) -> String {
        if self.stops == 0 {
            return format!(
                "no device stopped: a stop is staying within {} m for {}; \
                 try a larger --stop-radius or a shorter --min-stop",
                args.stop_radius.0, args.min_stop
            );
        }
        let enough = counted(args.min_stops.get(), "stop", "stops");
        if self.found == 0 {
            return format!("no place has {enough}: try a longer trace or a lower --min-stops");
        }
        let found = counted(self.found, "place", "places");
        let mut parts = vec![format!("found {found} with {enough} or more")];
        if self.unfenced < self.found {
            let fenced = self.found - self.unfenced;
            parts.push(format!("left out {fenced} that the settings already cover"));
        }
        if self.printed < self.unfenced {
            parts.push(format!("printed the {} busiest", self.printed));
        }
        parts.join("; ")
    }
}

fn counted(count: usize, one: &str, many: &str) -> String {
    let noun = if count == 1 { one } else { many };
    format!("{count} {noun}")
}

fn min_stop(text: &str) -> Result<Span, String> {
    let span = text.parse::<Span>().map_err(|error| error.to_string())?;
    if span < Span::from_secs(1) {
        return Err("give 1s or more".to_owned());
    }
    Ok(span)
}

fn stop_radius(text: &str) -> Result<Metres, &'static str> {
    match text.parse() {
        Ok(metres) if (1.0..=10_000.0).contains(&metres) => Ok(Metres(metres)),
        _ => Err("give a number of metres from 1 to 10000"),
    }
}
