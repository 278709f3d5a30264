//! `geofenced replay`: a trace, published as if it were happening now.

mod delivery;
mod pacing;

use std::path::PathBuf;

use anyhow::bail;

use self::delivery::deliver;
use self::pacing::{Pace, Replay};
use super::Usage;
use super::trace_args::RecordingArgs;
use crate::config;
use crate::transport::mqtt::{BrokerUrl, Endpoint};

#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  geofenced replay --speed 60 cabs.csv.gz\n  \
    geofenced replay --url mqtts://broker.example --config geofenced.toml --rate 5000 cabs.csv.gz"
)]
pub(super) struct Args {
    /// The broker [default: mqtt.url, or else the embedded broker,
    /// mqtt://127.0.0.1:1883]
    #[arg(long)]
    url: Option<String>,
    /// Settings with the login and certificates under [mqtt], and a capture's
    /// [[inputs]]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// How many times faster than it was recorded
    #[arg(long, value_name = "X", default_value = "1", value_parser = positive)]
    speed: f64,
    /// Fixes a second, whatever their times
    #[arg(long, value_name = "N", conflicts_with = "speed", value_parser = positive)]
    rate: Option<f64>,
    /// Keep the recorded time between fixes, so that a fast replay begins in
    /// the past. Without it, each fix bears the time at which it is due
    /// [default: only if filter.max_speed_kmh is set]
    #[arg(long)]
    keep_spacing: bool,
    /// Each fix goes to this topic, a slash and its device
    #[arg(long, value_name = "TOPIC", default_value = "gps", value_parser = topic_prefix)]
    topic_prefix: String,
    #[command(flatten)]
    input: RecordingArgs,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let settings = config::load(args.config.as_deref())?;
    // The URL is not parsed by clap, whose error would repeat a password.
    let url = match (&args.url, &settings.mqtt.url) {
        (Some(flag), _) => flag.parse(),
        (None, Some(configured)) => Ok(configured.clone()),
        (None, None) => BrokerUrl::local(settings.broker.listen),
    };
    let url = url.map_err(|problem| Usage(format!("--url: {problem}")))?;
    let endpoint = Endpoint::at(&url, &settings.mqtt).map_err(Usage::new)?;
    let recording = args.input.load(&settings.decoder)?;
    if recording.is_empty() {
        bail!("there are no fixes to replay: `geofenced convert` shows what is read from a file");
    }
    log_warnings();

    let replay = Replay {
        recording: &recording,
        pace: args.rate.map_or(Pace::Speed(args.speed), Pace::Rate),
        keep_spacing: args.keep_spacing || settings.filter.max_speed_kmh.is_some(),
    };
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    runtime.block_on(deliver(&replay, endpoint, &args.topic_prefix))?;
    eprintln!("published {} fixes to {url}", recording.len());
    Ok(())
}

/// The publisher's warnings say why a broker refused or left.
fn log_warnings() {
    let _ = tracing_subscriber::fmt()
        .with_max_level(tracing::Level::WARN)
        .with_writer(std::io::stderr)
        .with_ansi(false)
        .without_time()
        .with_target(false)
        .try_init();
}

fn positive(text: &str) -> Result<f64, &'static str> {
    match text.parse() {
        Ok(number) if number > 0.0 => Ok(number),
        _ => Err("give a number above zero"),
    }
}

fn topic_prefix(text: &str) -> Result<String, &'static str> {
    let is_topic = (1..=1024).contains(&text.len())
        && !text.contains(['+', '#'])
        && !text.contains(char::is_control);
    if !is_topic {
        return Err("give a topic without + or #, like fleet/gps");
    }
    Ok(text.trim_end_matches('/').to_owned())
}
