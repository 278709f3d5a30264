//! `geofenced simulate`: a seeded trace of the synthetic city.

use std::fmt::Write as _;
use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use anyhow::Context;

use crate::formats::fields::coordinate;
use crate::formats::output::trace_csv::TraceWriter;
use crate::formats::payloads::encode_generic;
use crate::model::{Fix, Metres, Position, Span, Time};
use crate::simulate::{City, CityPlan};

#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  geofenced simulate --write-config city.toml > city.csv\n  \
                        geofenced backtest --config city.toml city.csv"
)]
pub struct Args {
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

pub fn run(args: &Args) -> anyhow::Result<()> {
    let city = City::new(&CityPlan {
        seed: args.seed,
        centre: args.centre.unwrap_or(CityPlan::default().centre),
        vehicles: args.vehicles,
        interval: args.interval,
        noise: Metres(args.noise),
    });
    if let Some(path) = &args.write_config {
        let older = std::fs::read(path).unwrap_or_default();
        if !older.is_empty() && !older.starts_with(SETTINGS_TITLE.as_bytes()) {
            let problem = "holds other settings: remove it, or give --write-config another name";
            return Err(super::Usage(format!("{} {problem}", path.display())).into());
        }
        std::fs::write(path, settings(&city))
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    let end = args.start + args.duration;
    let mut fixes = city
        .fixes(args.start)
        .take_while(|(_, reading)| reading.time < end);
    let mut out = BufWriter::new(io::stdout().lock());
    match args.format {
        Format::Csv => {
            let mut csv = TraceWriter::new(out);
            fixes.try_for_each(|(device, reading)| {
                csv.write(&Fix {
                    device: device.as_str(),
                    reading,
                })
            })?;
            Ok(csv.finish()?)
        }
        Format::Jsonl => {
            fixes.try_for_each(|(device, reading)| {
                writeln!(
                    out,
                    "{}",
                    encode_generic(&Fix {
                        device: device.as_str(),
                        reading
                    })
                )
            })?;
            Ok(out.flush()?)
        }
    }
}

const SETTINGS_TITLE: &str = "# The POIs of the simulated city, written by `geofenced simulate`.\n";

fn settings(city: &City) -> String {
    let mut text = format!("{SETTINGS_TITLE}\n[learning]\nevery = \"30m\"\n");
    for (id, position) in city.pois() {
        let _ = write!(
            text,
            "\n[[pois]]\nid = \"{id}\"\nlat = {:?}\nlon = {:?}\n",
            position.lat, position.lon
        );
    }
    text
}

fn interval(text: &str) -> Result<Span, String> {
    let span: Span = text.parse()?;
    let allowed = Span::from_micros(100_000)..=Span::from_hours(1);
    allowed
        .contains(&span)
        .then_some(span)
        .ok_or_else(|| "give from 100ms to 1h".to_owned())
}

fn noise(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|metres| (0.0..=1000.0).contains(metres))
        .ok_or("give from 0 to 1000 metres")
}

fn centre(text: &str) -> Result<Position, &'static str> {
    let centre = coordinate::pair(text, false).and_then(|(lat, lon)| Position::new(lat, lon));
    centre
        .filter(|centre| centre.lat.abs() <= 80.0)
        .ok_or("give degrees like 47.37,8.54, at most 80 from the equator")
}
