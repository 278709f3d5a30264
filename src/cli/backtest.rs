//! `geofenced backtest`

use std::collections::BTreeMap;
use std::io::{BufWriter, Write};
use std::path::PathBuf;

use super::output_path::refuse_overwriting;
use super::trace_args::RecordingArgs;
use super::visit_file::VisitFile;
use crate::config;
use crate::engine::{Engine, Notice, Output, Scorecard, VirtualTime};
use crate::formats::output::{Message, Topics};
use crate::formats::traces::capture::write_line;
use crate::model::{Rejection, Time};

#[derive(clap::Args)]
#[command(after_help = "Examples:
  geofenced backtest --config geofenced.toml last-week.csv.gz > published.jsonl
  geofenced backtest --config geofenced.toml --visits visits.csv last-week.csv.gz > /dev/null
  mosquitto_sub -t 'gps/#' -F %j -W 600 > capture.jsonl; geofenced backtest --config geofenced.toml capture.jsonl")]
pub(super) struct Args {
    /// The settings file
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// Also write the visits to this file, as CSV
    #[arg(long, value_name = "FILE")]
    visits: Option<PathBuf>,
    #[command(flatten)]
    input: RecordingArgs,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let inputs = args.input.files().iter().chain([&args.config]);
    refuse_overwriting("--visits", args.visits.as_deref(), inputs)?;
    let settings = config::load(Some(&args.config))?;
    for warning in &settings.warnings {
        eprintln!("warning: {warning}");
    }
    let recording = args.input.load(&settings.decoder)?;
    let Some((start, end)) = recording.span() else {
        anyhow::bail!("the files hold no fixes")
    };
    let mut engine = Engine::new(settings.filter, settings.capacity, start);
    engine.set_pois(&settings.pois, start);
    let mut clock = VirtualTime::new(engine, start);

    let topics = settings.mqtt.topics();
    let mut scorecard = Scorecard::new(&settings.pois);
    let mut out = BufWriter::new(std::io::stdout().lock());
    let mut visits = args.visits.map(VisitFile::create).transpose()?;
    let mut emit = |time: Time, output: Output| {
        scorecard.add(&output);
        if let (Some(visits), Output::Event(event)) = (&mut visits, &output) {
            visits.add(event);
        }
        match message(&output, &topics) {
            Some(message) => write_line(&mut out, time, &message),
            None => Ok(()),
        }
    };
    let mut rejected: BTreeMap<Rejection, usize> = BTreeMap::new();
    let mut signs_of_life = recording.signs_of_life().peekable();
    let mut advance = |clock: &mut VirtualTime, until: Time| {
        while let Some((arrival, device)) = signs_of_life.next_if(|(time, _)| *time <= until) {
            clock.advance(arrival, &mut emit)?;
            clock.engine.tracker.handle_sign_of_life(device, arrival);
        }
        clock.advance(until, &mut emit)
    };
    for (arrival, fix) in recording.iter() {
        advance(&mut clock, arrival)?;
        if let Err(rejection) = clock.engine.handle_fix(fix, arrival) {
            *rejected.entry(rejection).or_default() += 1;
        }
    }
    advance(&mut clock, end)?;
    out.flush()?;
    if let Some(visits) = visits {
        visits.write()?;
    }

    for (rejection, count) in rejected {
        eprintln!("rejected {count} ({}): {rejection}", rejection.label());
    }
    eprint!("{scorecard}");
    Ok(())
}

/// What the daemon would publish for an output of the engine.
fn message(output: &Output, topics: &Topics) -> Option<Message> {
    match output {
        Output::Event(event) => Some(topics.event(event)),
        Output::Notice(Notice::Fence(fence)) => Some(topics.fence(fence)),
        Output::Notice(Notice::Timetable(timetable)) => Some(topics.timetable(timetable)),
        // No POI is ever removed in a backtest, and scores are not published on
        // their own.
        Output::Notice(
            Notice::NoFence(_)
            | Notice::NoTimetable(_)
            | Notice::Scored { .. }
            | Notice::Judged { .. },
        ) => None,
    }
}
