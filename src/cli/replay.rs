//! `geofenced replay`: a trace, published as if it were happening now.

use std::collections::HashMap;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{anyhow, bail};
use indicatif::{ProgressBar, ProgressStyle};
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, sleep, timeout};

use super::Usage;
use super::trace_args::TraceArgs;
use crate::config;
use crate::formats::output::{Message, push_escaped};
use crate::formats::payloads::encode_generic;
use crate::formats::traces::recording::Recording;
use crate::model::{Fix, Span, Time};
use crate::transport::mqtt::{BrokerUrl, Delivery, Endpoint, Outbound, Publication, publish};
use crate::transport::secret::Secret;

const BATCH_FIXES: usize = 256;
/// How long the broker may stay away, once it has been reached.
const LONGEST_OUTAGE: Duration = Duration::from_secs(15);
/// Hanging up is how some brokers refuse a publish.
const MOST_FRUITLESS_CONNECTIONS: u64 = 5;
/// In a capture, a tracker's clock is believed up to this far ahead of the arrival.
const CLOCK_LEAD: Span = Span::from_mins(1);

#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  geofenced replay --speed 60 cabs.csv.gz\n  \
    geofenced replay --url mqtts://broker.example --config geofenced.toml --rate 5000 cabs.csv.gz"
)]
pub struct Args {
    /// The broker [default: mqtt.url, or else the embedded broker, mqtt://127.0.0.1:1883]
    #[arg(long)]
    url: Option<String>,
    /// Settings with the login and certificates under [mqtt], and a capture's [[inputs]]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// How many times faster than it was recorded
    #[arg(long, value_name = "X", default_value = "1", value_parser = positive)]
    speed: f64,
    /// Fixes a second, whatever their times
    #[arg(long, value_name = "N", conflicts_with = "speed", value_parser = positive)]
    rate: Option<f64>,
    /// Keep the recorded time between fixes, so that a fast replay begins in the past. Without it, each
    /// fix bears the time at which it is due [default: only if filter.max_speed_kmh is set]
    #[arg(long)]
    keep_spacing: bool,
    /// Each fix goes to this topic, a slash and its device
    #[arg(long, value_name = "TOPIC", default_value = "gps", value_parser = topic_prefix)]
    topic_prefix: String,
    /// Traces or captures; - is standard input
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    #[command(flatten)]
    trace: TraceArgs,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let settings = config::load(args.config.as_deref())?;
    // Not parsed by clap, whose error would repeat a password.
    let url = match &args.url {
        Some(url) => url.parse(),
        None => settings
            .mqtt
            .url
            .clone()
            .map_or_else(|| BrokerUrl::local(settings.broker.listen), Ok),
    };
    let url = url.map_err(|problem| Usage(format!("--url: {problem}")))?;
    let endpoint = Endpoint::at(&url, &settings.mqtt).map_err(|error| Usage(error.to_string()))?;
    let recording = args.trace.load(&args.files, &settings.decoder)?;
    if recording.is_empty() {
        bail!("there are no fixes to replay: `geofenced convert` shows what is read from a file");
    }
    // The publisher's warnings say why a broker refused or left.
    let log = tracing_subscriber::fmt()
        .with_max_level(tracing::Level::WARN)
        .with_writer(std::io::stderr);
    let _ = log
        .with_ansi(false)
        .without_time()
        .with_target(false)
        .try_init();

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

fn positive(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|number| *number > 0.0)
        .ok_or("give a number above zero")
}

fn topic_prefix(text: &str) -> Result<String, &'static str> {
    let is_topic = (1..=1024).contains(&text.len())
        && !text.contains(['+', '#'])
        && !text.contains(char::is_control);
    is_topic
        .then(|| text.trim_end_matches('/').to_owned())
        .ok_or("give a topic without + or #, like fleet/gps")
}

#[derive(Clone, Copy)]
enum Pace {
    Speed(f64),
    Rate(f64),
}

struct Replay<'a> {
    recording: &'a Recording,
    pace: Pace,
    keep_spacing: bool,
}

impl Replay<'_> {
    /// Each fix with its arrival, and how long after the start it is due.
    fn paced(&self) -> impl Iterator<Item = (Span, Time, Fix<'_>)> {
        let mut first = None;
        self.recording
            .iter()
            .enumerate()
            .map(move |(place, (arrival, fix))| {
                let due = match self.pace {
                    Pace::Speed(speed) => {
                        (arrival - *first.get_or_insert(arrival)).times(speed.recip())
                    }
                    Pace::Rate(rate) => Span::from_secs(place as i64).times(rate.recip()),
                };
                (due, arrival, fix)
            })
    }

    /// Each fix with its new time, and how long after `start` it is due. A fix that was newer than its
    /// device's latest still is, and one that was late stays late.
    fn moved_to(&self, start: Time) -> impl Iterator<Item = (Span, Fix<'_>)> {
        // The greatest shift that puts no fix in the future.
        let shifts = self.paced().map(|(due, arrival, _)| start + due - arrival);
        let shift = self.keep_spacing.then(|| shifts.min()).flatten();
        let mut latest = HashMap::<&str, (Time, Time)>::new();
        self.paced().map(move |(due, arrival, mut fix)| {
            if let Some(shift) = shift {
                fix.reading.time = fix.reading.time + shift;
                return (due, fix);
            }
            let recorded = fix.reading.time.min(arrival + CLOCK_LEAD);
            let (latest_recorded, latest_moved) =
                latest.entry(fix.device).or_insert((Time::MIN, Time::MIN));
            if recorded > *latest_recorded {
                (*latest_recorded, *latest_moved) = (
                    recorded,
                    (start + due).max(*latest_moved + Span::from_micros(1)),
                );
            }
            fix.reading.time = *latest_moved - (*latest_recorded - recorded);
            (due, fix)
        })
    }
}

/// Returns once the broker has acknowledged every fix.
async fn deliver(
    replay: &Replay<'_>,
    endpoint: Endpoint,
    topic_prefix: &str,
) -> anyhow::Result<()> {
    let (url, client_id) = (
        endpoint.url().clone(),
        format!("replay-{:.16}", Secret::random().expose()),
    );
    endpoint
        .probe(&client_id)
        .await
        .map_err(|cause| anyhow!("cannot connect to {url}: {cause}"))?;
    let ((outbound, batches), (report, delivery)) =
        (mpsc::channel(4), watch::channel(Delivery::default()));
    let publisher = tokio::spawn(publish(
        endpoint,
        Publication {
            client_id,
            status: None,
        },
        batches,
        report,
    ));

    let total = replay.recording.len() as u64;
    let progress = ProgressBar::new(total);
    progress.set_style(ProgressStyle::with_template(
        "replaying {wide_bar} {human_pos}/{human_len} fixes {eta}",
    )?);
    let outcome = tokio::try_join!(
        feed(replay, topic_prefix, &outbound),
        follow(delivery, total, &progress)
    );
    let taken = progress.position();
    progress.finish_and_clear();
    outcome.map_err(|cause| anyhow!("{url} took only {taken} of {total} fixes: {cause}"))?;
    drop(outbound);
    Ok(publisher.await?)
}

async fn feed(
    replay: &Replay<'_>,
    topic_prefix: &str,
    outbound: &mpsc::Sender<Vec<Outbound>>,
) -> anyhow::Result<()> {
    let started = Instant::now();
    let mut fixes = (1..)
        .zip(replay.moved_to(jiff::Timestamp::now().into()))
        .peekable();
    while let Some((_, (due, _))) = fixes.peek() {
        if let Some(pause) = due.to_std().checked_sub(started.elapsed()) {
            sleep(pause).await;
        }
        let now = started.elapsed();
        let ripe = std::iter::from_fn(|| fixes.next_if(|(_, (due, _))| due.to_std() <= now));
        let batch = ripe.take(BATCH_FIXES).map(|(number, (_, fix))| {
            let mut topic = format!("{topic_prefix}/");
            fix.device
                .chars()
                .for_each(|character| push_escaped(&mut topic, character));
            Outbound {
                number,
                message: Message {
                    topic,
                    payload: encode_generic(&fix),
                    retain: false,
                }
                .into(),
            }
        });
        outbound.send(batch.collect()).await?;
    }
    Ok(())
}

async fn follow(
    mut delivery: watch::Receiver<Delivery>,
    total: u64,
    progress: &ProgressBar,
) -> anyhow::Result<()> {
    let mut fruitless_after = 0;
    loop {
        let Delivery {
            connected,
            connections,
            acknowledged,
            refused,
        } = *delivery.borrow_and_update();
        if acknowledged > progress.position() {
            progress.set_position(acknowledged);
            fruitless_after = connections;
        }
        if refused > 0 || connections > fruitless_after + MOST_FRUITLESS_CONNECTIONS {
            bail!(
                "it refuses them: check this user's right to publish under --topic-prefix, or lower the rate"
            );
        }
        if acknowledged == total {
            return Ok(());
        }
        let patience = if connected {
            Duration::MAX
        } else {
            LONGEST_OUTAGE
        };
        timeout(patience, delivery.changed())
            .await
            .map_err(|_| anyhow!("it went away, and has not come back"))??;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::traces::recording::Recorder;
    use crate::model::Reading;

    const START: Time = Time::from_secs(1_000_000);

    /// Replays one device's (arrival, time) in seconds, and gives (due, time since the start) in microseconds.
    fn moved(fixes: &[(i64, i64)], pace: Pace, keep_spacing: bool) -> Vec<(i64, i64)> {
        let mut recorder = Recorder::default();
        for (arrival, time) in fixes {
            let reading = Reading {
                time: Time::from_secs(*time),
                ..Reading::default()
            };
            recorder.add(
                Time::from_secs(*arrival),
                Some(Fix {
                    device: "van",
                    reading,
                }),
            );
        }
        let replay = Replay {
            recording: &recorder.finish(),
            pace,
            keep_spacing,
        };
        replay
            .moved_to(START)
            .map(|(due, fix)| (due.micros(), (fix.reading.time - START).micros()))
            .collect()
    }

    #[test]
    fn a_fix_bears_the_time_at_which_it_is_due_and_keeps_its_order_at_any_pace() {
        let trace = [(5, 5), (15, 15), (45, 45)];
        assert_eq!(
            moved(&trace, Pace::Speed(1e4), false),
            [(0, 0), (1000, 1000), (4000, 4000)]
        );
        assert_eq!(
            moved(&trace, Pace::Rate(1e3), false),
            [(0, 0), (1000, 1000), (2000, 2000)]
        );
        assert_eq!(
            moved(&trace, Pace::Speed(f64::INFINITY), false),
            [(0, 0), (0, 1), (0, 2)]
        );
    }

    #[test]
    fn a_late_or_repeated_fix_stays_so() {
        let capture = [(10, 10), (11, 10), (12, 9), (13, 13)];
        assert_eq!(
            moved(&capture, Pace::Rate(1e3), false),
            [(0, 0), (1000, 0), (2000, -1_000_000), (3000, 3000)]
        );
    }

    #[test]
    fn kept_spacing_puts_no_fix_in_the_future() {
        assert_eq!(
            moved(&[(0, 0), (4, 4)], Pace::Speed(4.0), true),
            [(0, -3_000_000), (1_000_000, 1_000_000)]
        );
        assert_eq!(
            moved(&[(0, 0), (4, 4)], Pace::Speed(0.5), true),
            [(0, 0), (8_000_000, 4_000_000)]
        );
    }
}
