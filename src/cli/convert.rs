//! `geofenced convert`: what was understood of some files.

use std::io::{self, IsTerminal};
use std::path::PathBuf;

use super::stderr::say;
use super::trace_args::TraceArgs;
use crate::config;
use crate::formats::output::trace_csv::TraceWriter;

#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  geofenced convert export.csv > trace.csv\n  \
                        geofenced convert --date-order dmy --time-zone Europe/Zurich logbook.tsv\n  \
                        geofenced convert --config geofenced.toml capture.jsonl.gz"
)]
pub(super) struct Args {
    /// Traces (CSV, xlsx, JSON, GPX, KML, NMEA and more) or captures: files, folders,
    /// or - for standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Settings whose [[inputs]] read a capture's messages
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Add a column with each fix's accuracy in metres
    #[arg(long)]
    keep_accuracy: bool,
    #[command(flatten)]
    trace: TraceArgs,
}

pub(super) fn run(args: &Args) -> anyhow::Result<()> {
    let decoder = config::load(args.config.as_deref())?.decoder;
    let mut out = TraceWriter::new(io::stdout().lock()).with_accuracy(args.keep_accuracy);
    let mut has_accuracy = false;
    // On a terminal the rows would run through the bar.
    let show_progress = !io::stdout().is_terminal();
    args.trace
        .stream(&args.files, &decoder, show_progress, &mut |_, arrived| {
            if let Some(fix) = arrived.fix() {
                has_accuracy |= fix.reading.accuracy.0 > 0.0;
                out.write(&fix)?;
            }
            Ok(())
        })?;
    out.finish()?;
    if has_accuracy && !args.keep_accuracy {
        say("note: the fixes' accuracy is left out; --keep-accuracy keeps it");
    }
    Ok(())
}
