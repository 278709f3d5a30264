//! `geofenced simulate`: a seeded trace of the synthetic city.

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};

use super::Usage;
use crate::formats::fields::coordinate::{self, PairOrder};
use crate::formats::output::trace_csv::TraceWriter;
use crate::formats::payloads::encode_generic;
use crate::model::{Fix, Metres, PoiId, Position, Span, Time};
use crate::simulate::{City, CityPlan};

#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  geofenced simulate --write-config city.toml > city.csv\n  \
                        geofenced backtest --config city.toml city.csv"
)]
pub(super) struct Args {
    /// The same seed and flags give the same bytes
    #[arg(long, value_name = "N", default_value_t = CityPlan::default().seed)]
    seed: u64,
    /// How many vehicles there are
    #[arg(long, value_name = "N", default_value_t = CityPlan::default().vehicles,
          value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    vehicles: u32,
    /// When the trace begins
    #[arg(long, value_name = "TIME", default_value = "2026-01-05T00:00:00Z")]
    start: Time,
    /// How long it lasts
    #[arg(long, value_name = "DURATION", default_value = "1d")]
    duration: Span,
    /// The time between a vehicle's fixes
    #[arg(long, value_name = "DURATION", default_value_t = CityPlan::default().interval, value_parser = interval)]
    interval: Span,
    /// The standard deviation of the GPS noise, in metres
    #[arg(long, value_name = "M", default_value_t = CityPlan::default().noise.0, value_parser = noise)]
    noise: f64,
    /// The middle of the city [default: 40,-100]
    #[arg(long, alias = "center", value_name = "LAT,LON", allow_hyphen_values = true, value_parser = centre)]
    centre: Option<Position>,
    /// Add three sites, with vehicles of their own. Those that call stand for longer than
    /// MIN_STOP, which is 4m if left out
    #[arg(long, value_name = "MIN_STOP", num_args = 0..=1, default_missing_value = "4m", value_parser = min_stop)]
    sites: Option<Span>,
    /// How to print the fixes
    #[arg(long, value_enum, default_value_t = Format::Csv)]
    format: Format,
    /// Also write settings with the city's POIs to this file
    #[arg(long, value_name = "FILE")]
    write_config: Option<PathBuf>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    /// id,time,lat,lon
    Csv,
    /// One generic message a line
    Jsonl,
}

pub(super) fn run(args: &Args) -> anyhow::Result<()> {
    let city = City::new(&CityPlan {
        seed: args.seed,
        centre: args.centre.unwrap_or(CityPlan::default().centre),
        vehicles: args.vehicles,
        interval: args.interval,
        noise: Metres(args.noise),
        min_stop: args.sites,
    });
    if let Some(path) = &args.write_config {
        write_settings(path, &settings(&city, args.sites))?;
    }
    let end = args.start + args.duration;
    let fixes = city
        .fixes(args.start)
        .take_while(|(_, reading)| reading.time < end);
    let mut out = BufWriter::new(io::stdout().lock());
    match args.format {
        Format::Csv => {
            let mut csv = TraceWriter::new(out);
            for (device, reading) in fixes {
                let device = device.as_str();
                csv.write(&Fix { device, reading })?;
            }
            csv.finish()?;
        }
        Format::Jsonl => {
            for (device, reading) in fixes {
                let device = device.as_str();
                writeln!(out, "{}", encode_generic(&Fix { device, reading }))?;
            }
            out.flush()?;
        }
    }
    Ok(())
}

const SETTINGS_TITLE: &str = "# The POIs of the simulated city, written by `geofenced simulate`.\n";

/// Replaces only a file that this command wrote, which its title shows.
fn write_settings(path: &Path, settings: &str) -> anyhow::Result<()> {
    let name = path.display();
    let existing = std::fs::read(path).unwrap_or_default();
    if !existing.is_empty() && !existing.starts_with(SETTINGS_TITLE.as_bytes()) {
        bail!(Usage(format!(
            "{name} holds other settings: remove it, or give --write-config another name"
        )));
    }
    std::fs::write(path, settings).with_context(|| format!("cannot write {name}"))
}

fn settings(city: &City, min_stop: Option<Span>) -> String {
    let mut text = format!("{SETTINGS_TITLE}\n[learning]\nevery = \"30m\"\n");
    for (id, position) in city.pois() {
        text += &entry(id, *position);
    }
    if let Some(min_stop) = min_stop {
        for (id, position) in city.sites() {
            text += &entry(&id, position);
            text += &format!("purpose = \"site\"\nmin_stop = \"{min_stop}\"\n");
        }
    }
    text
}

fn entry(id: &PoiId, Position { lat, lon }: Position) -> String {
    format!("\n[[pois]]\nid = \"{id}\"\nlat = {lat:?}\nlon = {lon:?}\n")
}

fn min_stop(text: &str) -> Result<Span, String> {
    // With less, a vehicle that turns round would seem to stand.
    span_within(text, Span::from_secs(30), Span::from_hours(1))
}

fn interval(text: &str) -> Result<Span, String> {
    span_within(text, Span::from_micros(100_000), Span::from_hours(1))
}

fn span_within(text: &str, least: Span, most: Span) -> Result<Span, String> {
    let span = text.parse::<Span>().map_err(|error| error.to_string())?;
    if !(least..=most).contains(&span) {
        return Err(format!("give from {least} to {most}"));
    }
    Ok(span)
}

fn noise(text: &str) -> Result<f64, &'static str> {
    match text.parse() {
        Ok(metres @ 0.0..=1000.0) => Ok(metres),
        _ => Err("give from 0 to 1000 metres"),
    }
}

fn centre(text: &str) -> Result<Position, &'static str> {
    if let Some((lat, lon)) = coordinate::pair(text, Some(PairOrder::LatLon))
        && let Some(centre) = Position::new(lat, lon)
        && lat.abs() <= 80.0
    {
        return Ok(centre);
    }
    Err("give degrees like 47.37,8.54, at most 80 from the equator")
}
