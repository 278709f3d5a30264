//! `geofenced design`: one fence from a whole trace.

mod comparison;
mod flags;
mod input;
mod report;

use std::io::Write;
use std::path::PathBuf;

use anyhow::Context;
use rayon::prelude::*;
use serde_json::json;

use self::comparison::{Comparison, Request, ShapeKind};
use self::flags::{Flags, Setup, Sweep};
use self::input::Trace;
use super::Usage;
use super::trace_args::TraceArgs;
use crate::formats::fields::coordinate;
use crate::formats::places::geojson;
use crate::model::{Borders, Position};
use crate::{config, solver};

/// Learn one fence from a whole trace, and score it beside circles
#[derive(clap::Args)]
#[command(
    allow_negative_numbers = true,
    after_help = "Examples:
  geofenced design --poi 37.7764,-122.3943 --test june.csv --plot fence.svg may.csv > fence.geojson
  geofenced design --poi 37.7764,-122.3943 --sweep domain_wall=0,0.25,1 --plot walls.svg may.csv
  geofenced design --poi 37.7764,-122.3943 --tune may.csv

docs/model.md explains the settings."
)]
pub struct Args {
    /// Traces (CSV, TSV, JSON Lines, GPX, GeoLife) or captures: files, folders, or - for standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The point of interest, in degrees
    #[arg(long, value_name = "LAT,LON", allow_hyphen_values = true, value_parser = position)]
    poi: Position,
    /// The POI's name in the Feature and the plot
    #[arg(long, default_value = "poi", value_parser = clap::builder::NonEmptyStringValueParser::new())]
    id: String,
    /// Which fence to print
    #[arg(long, value_enum, default_value_t = ShapeKind::Cells)]
    shape: ShapeKind,
    /// Also score on this trace, which the fence does not learn from. May be repeated
    #[arg(long, value_name = "FILE")]
    test: Vec<PathBuf>,
    /// Draw the counts, the fence and the circle
    #[arg(long, value_name = "OUT.svg")]
    plot: Option<PathBuf>,
    /// Design a fence for each value of a setting, and print a FeatureCollection. A second sweep makes rows
    #[arg(long, value_name = "KEY=A,B,C")]
    sweep: Vec<Sweep>,
    /// Choose the weights and alpha on held-out parts of the trace, and print a [learning] block in place of the fence
    #[arg(long, conflicts_with_all = ["sweep", "shape"])]
    tune: bool,
    /// Settings whose [[inputs]] say how to read a capture. Its [learning] is not used
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// A GeoJSON area that the fence never includes
    #[arg(long, value_name = "FILE")]
    keep_out: Option<PathBuf>,
    /// A GeoJSON area that the fence never leaves
    #[arg(long, value_name = "FILE")]
    within: Option<PathBuf>,
    #[command(flatten)]
    flags: Flags,
    #[command(flatten)]
    trace: TraceArgs,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let mut setups = args.flags.setups(&args.sweep, args.poi).map_err(Usage)?;
    let (borders, settings) = (args.borders()?, config::load(args.config.as_deref())?);
    let read = |files| Trace::read(&args.trace, files, &settings, &setups);
    let (train, test) = (
        read(&args.files)?,
        (!args.test.is_empty())
            .then(|| read(&args.test))
            .transpose()?,
    );
    let request = Request {
        id: args.id.as_str().into(),
        kind: args.shape,
        borders,
        train,
        test,
    };

    if args.tune {
        setups = vec![tuned(&request, &setups[0])?];
    }
    let comparisons: Vec<_> = setups
        .par_iter()
        .map(|setup| Comparison::new(&request, setup))
        .collect();
    let comparisons = comparisons
        .into_iter()
        .collect::<anyhow::Result<Vec<_>>>()?;
    say(&report::tables(&comparisons));

    let result = match &comparisons[..] {
        [comparison] if args.tune => comparison.setup.learning_block([&args.keep_out, &args.within]),
        [comparison] if args.sweep.is_empty() => serde_json::to_string(&report::feature(comparison))?,
        _ => json!({"type": "FeatureCollection", "features": Vec::from_iter(comparisons.iter().map(report::feature))})
            .to_string(),
    };
    // Each of the two is written even where the other cannot be.
    let printed = writeln!(std::io::stdout(), "{result}");
    if let Some(path) = &args.plot {
        let svg =
            report::figure(&comparisons, args.sweep.first().map_or(1, Sweep::len)).to_string();
        std::fs::write(path, svg)
            .with_context(|| format!("cannot write the plot {}", path.display()))?;
    }
    Ok(printed?)
}

impl Args {
    fn borders(&self) -> Result<Borders, Usage> {
        let read = |path: &Option<PathBuf>| {
            let shape = path.as_deref().map(geojson::read_shape).transpose();
            shape
                .map(|shape| shape.map(Into::into))
                .map_err(|error| Usage(error.to_string()))
        };
        let borders = Borders {
            keep_out: read(&self.keep_out)?,
            within: read(&self.within)?,
        };
        if !borders.allows(self.poi) {
            return Err(Usage(
                "the POI is inside --keep-out or outside --within: move it, or redraw the border"
                    .into(),
            ));
        }
        if !borders.is_empty() && self.shape != ShapeKind::Cells {
            return Err(Usage(
                "a circle cannot follow --keep-out or --within: use --shape cells".into(),
            ));
        }
        Ok(borders)
    }
}

fn tuned(request: &Request, setup: &Setup) -> anyhow::Result<Setup> {
    let folds = request.train.folds(setup, solver::FOLDS)?;
    let allowed = request.allowed(&setup.grid);
    let validation = solver::Validation {
        grid: &setup.grid,
        allowed: allowed.as_ref(),
        min_cell_users: setup.flags.min_cell_users,
        folds: &folds,
    };
    let choice = validation.tune(&setup.tuning);
    say(&format!(
        "UPCR on {} held-out periods: {:.3} with the given settings, {:.3} with those chosen from {}\n\n",
        folds.len(),
        choice.given_upcr,
        choice.upcr,
        choice.tried
    ));
    Ok(setup.with_weights(choice.tuning))
}

/// Unlike `eprint!`, this does not panic where standard error is closed.
fn say(text: &str) {
    let _ = std::io::stderr().write_all(text.as_bytes());
}

fn position(text: &str) -> Result<Position, &'static str> {
    let (lat, lon) = coordinate::pair(text, false).ok_or("give degrees like 37.7764,-122.3943")?;
    Position::new(lat, lon).ok_or(match Position::new(lon, lat) {
        Some(_) => "it is out of range, and looks swapped: give the latitude first",
        None => "it is out of range: latitudes go to 90 and longitudes to 180",
    })
}
