//! `geofenced design`: one fence from a whole trace.

mod comparison;
mod flags;
mod given;
mod input;
mod report;
mod setup;
mod site;
mod streets;
mod sweep;

use std::fmt::Display;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Context;
use rayon::prelude::*;
use serde_json::json;

use self::comparison::{Comparison, Request, ShapeKind};
use self::flags::{Flags, named};
use self::given::Given;
use self::input::Trace;
use self::setup::Setup;
use self::site::SiteFlags;
use self::streets::StreetFlags;
use self::sweep::Sweep;
use super::Usage;
use super::stderr::say;
use super::trace_args::TraceArgs;
use crate::engine::Purpose;
use crate::formats::fields::coordinate::{self, PairOrder};
use crate::formats::places::read_shape;
use crate::model::{Borders, Position, Shape};
use crate::{config, solver};

/// Learn one fence from a whole trace, and score it beside circles
#[derive(clap::Args)]
#[command(
    allow_negative_numbers = true,
    after_help = "Examples:
  geofenced design --poi 37.7764,-122.3943 --test june.csv --plot fence.svg may.csv > fence.geojson
  geofenced design --poi 37.7764,-122.3943 --sweep domain_wall=0,0.25,1 --plot walls.svg may.csv
  geofenced design --poi 37.7764,-122.3943 --tune may.csv
  geofenced design --poi 37.7515,-122.3945 --purpose site --plot yard.svg may.csv > yard.geojson

docs/model.md explains the settings."
)]
pub(super) struct Args {
    #[command(flatten)]
    given: Given,
    /// Traces (CSV, TSV, JSON Lines, GPX, GeoLife) or captures: files, folders,
    /// or - for standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The point of interest, in degrees
    #[arg(long, value_name = "LAT,LON", allow_hyphen_values = true, value_parser = position)]
    poi: Position,
    /// The POI's name in the Feature and the plot
    #[arg(long, default_value = "poi", value_parser = clap::builder::NonEmptyStringValueParser::new())]
    id: String,
    #[arg(long, default_value = "catchment", value_parser = named::<Purpose>, help = site::purpose_help())]
    purpose: Purpose,
    /// Which fence to print
    #[arg(long, value_enum, default_value_t = ShapeKind::Cells)]
    shape: ShapeKind,
    /// Also score on this trace, which the fence does not learn from. May be
    /// repeated
    #[arg(long, value_name = "FILE")]
    test: Vec<PathBuf>,
    /// Draw the counts, the fence and the circle
    #[arg(long, value_name = "OUT.svg")]
    plot: Option<PathBuf>,
    /// Design a fence for each value of a setting, and print a
    /// FeatureCollection. A second sweep makes rows
    #[arg(long, value_name = "KEY=A,B,C")]
    sweep: Vec<Sweep>,
    /// Choose the weights and alpha on held-out parts of the trace, and print a
    /// [learning] block in place of the fence
    #[arg(long, conflicts_with_all = ["sweep", "shape"])]
    tune: bool,
    /// Settings whose [[inputs]] say how to read a capture. Its [learning] and
    /// [events] are not used
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// A GeoJSON area that the fence never includes
    #[arg(long, value_name = "FILE")]
    keep_out: Option<PathBuf>,
    /// A GeoJSON area that the fence never leaves
    #[arg(long, value_name = "FILE")]
    within: Option<PathBuf>,
    #[command(flatten)]
    street_flags: StreetFlags,
    #[command(flatten)]
    flags: Flags,
    #[command(flatten)]
    site_flags: SiteFlags,
    #[command(flatten)]
    trace: TraceArgs,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let others = [&args.street_flags.streets, &args.keep_out, &args.within];
    let inputs = args
        .files
        .iter()
        .chain(&args.test)
        .chain(others.into_iter().flatten());
    super::output_path::refuse_overwriting("--plot", args.plot.as_deref(), inputs)?;
    match args.purpose {
        Purpose::Catchment => design_catchment(&args),
        Purpose::Site => site::run(&args),
    }
}

fn design_catchment(args: &Args) -> anyhow::Result<()> {
    site::refuse_site_flags(&args.given)?;
    let mut setups = sweep::setups(&args.flags, &args.sweep, args.poi)?;
    let request = args.read_request(&setups)?;
    if args.tune {
        setups = vec![tuned(&request, &setups[0])?];
    }
    // Collecting in two steps reports the first error, and not the quickest.
    let outcomes: Vec<_> = setups
        .par_iter()
        .map(|setup| Comparison::new(&request, setup))
        .collect();
    let comparisons = outcomes.into_iter().collect::<anyhow::Result<Vec<_>>>()?;
    say(&report::tables(&comparisons));

    // The result and the plot are each written even if the other cannot be.
    let printed = writeln!(std::io::stdout(), "{}", args.result(&comparisons)?);
    if let Some(path) = &args.plot {
        let columns = args.sweep.first().map_or(1, Sweep::len);
        write_plot(path, &report::figure(&comparisons, columns))?;
    }
    Ok(printed?)
}

fn write_plot(path: &Path, figure: &impl Display) -> anyhow::Result<()> {
    std::fs::write(path, figure.to_string())
        .with_context(|| format!("cannot write the plot {}", path.display()))
}

impl Args {
    fn read_request(&self, setups: &[Setup]) -> anyhow::Result<Request> {
        let borders = self.read_borders()?;
        let streets = self.street_flags.read()?;
        if let Some(streets) = &streets {
            // That fails sooner than reading a trace would end.
            streets.walk(&setups[0].grid)?;
        }
        let settings = config::load(self.config.as_deref())?;
        let read = |files| Trace::read(&self.trace, files, &settings, setups);
        let train = read(&self.files)?;
        let test = if self.test.is_empty() {
            None
        } else {
            Some(read(&self.test)?)
        };
        Ok(Request {
            id: self.id.as_str().into(),
            kind: self.shape,
            borders,
            streets,
            train,
            test,
        })
    }

    fn read_borders(&self) -> Result<Borders, Usage> {
        let borders = Borders {
            keep_out: read_border(self.keep_out.as_deref())?,
            within: read_border(self.within.as_deref())?,
        };
        if !borders.allows(self.poi) {
            return Err(Usage::new(
                "the POI is inside --keep-out or outside --within: move it, or redraw the border",
            ));
        }
        let is_bounded = !borders.is_empty() || self.street_flags.walk_m.is_some();
        if is_bounded && self.shape != ShapeKind::Cells {
            return Err(Usage::new(
                "a circle cannot follow --keep-out, --within or --walk: use --shape cells",
            ));
        }
        Ok(borders)
    }

    /// What goes to standard output.
    fn result(&self, comparisons: &[Comparison]) -> serde_json::Result<String> {
        match comparisons {
            [only] if self.tune => {
                let StreetFlags { streets, walk_m } = &self.street_flags;
                let files = [
                    ("keep_out", &self.keep_out),
                    ("within", &self.within),
                    ("streets", streets),
                ];
                Ok(only.setup.learning_block(files, *walk_m))
            }
            [only] if self.sweep.is_empty() => serde_json::to_string(&report::feature(only)),
            _ => {
                let features: Vec<_> = comparisons.iter().map(report::feature).collect();
                Ok(json!({"type": "FeatureCollection", "features": features}).to_string())
            }
        }
    }
}

fn read_border(path: Option<&Path>) -> Result<Option<Arc<Shape>>, Usage> {
    let Some(path) = path else {
        return Ok(None);
    };
    let drawn = read_shape(path, None).map_err(Usage::new)?;
    for note in drawn.notes.iter().chain(&drawn.repair) {
        eprintln!("warning: {}: {note}", path.display());
    }
    Ok(Some(Arc::new(drawn.shape)))
}

/// `setup` with the weights that do best in cross-validation.
fn tuned(request: &Request, setup: &Setup) -> anyhow::Result<Setup> {
    let folds = request.train.folds(setup, solver::FOLDS)?;
    let walk = request.walk(&setup.grid)?;
    let allowed = request.allowed(&setup.grid, walk.as_ref());
    let validation = solver::Validation {
        grid: &setup.grid,
        allowed: allowed.as_ref(),
        walk: walk.as_ref(),
        min_cell_users: setup.flags.min_cell_users,
        folds: &folds,
    };
    let choice = validation.tune(&setup.tuning);
    say(&format!(
        "UPCR on {} held-out periods: {:.3} with the given settings, \
         {:.3} with those chosen from {}\n",
        folds.len(),
        choice.given_upcr,
        choice.upcr,
        choice.tried
    ));
    Ok(setup.with_weights(choice.tuning))
}

fn position(text: &str) -> Result<Position, &'static str> {
    let (lat, lon) = coordinate::pair(text, Some(PairOrder::LatLon))
        .ok_or("give degrees like 37.7764,-122.3943")?;
    if let Some(position) = Position::new(lat, lon) {
        return Ok(position);
    }
    if Position::new(lon, lat).is_some() {
        return Err("it is out of range, and looks swapped: give the latitude first");
    }
    Err("it is out of range: latitudes go to 90 and longitudes to 180")
}
