//! `geofenced demo`

use std::net::TcpListener;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use serde_json::json;
use tokio::sync::{mpsc, watch};

use crate::clock;
use crate::config::{self, Table};
use crate::daemon::{self, Started};
use crate::engine::{EventRules, Learning};
use crate::formats::output::Message;
use crate::formats::payloads::encode_generic;
use crate::model::{DeviceId, Fix, PoiId, Position, Reading, Span, Time};
use crate::simulate::{City, CityPlan};
use crate::transport::mqtt::{self, Delivery, Endpoint, Outbound, Publication};

/// The city's week starts on a Monday at 09:00, an hour before its crowds first
/// change direction.
const CITY_START: Time = Time::from_secs(1_790_586_000);
/// The learning window, in the city's time. It is short, so that fences follow
/// the crowds from one part of the day to the next.
const WINDOW_SECONDS: f64 = 1.5 * 3600.0;
/// A site's window and its `min_stop`, in the city's time.
const SITE_WINDOW_SECONDS: f64 = 48.0 * 3600.0;
const MIN_STOP_SECONDS: f64 = 240.0;
/// More than a site needs, so that there is time to see its circle.
const MIN_STOPS: u32 = 10;
/// How often the fixes that have fallen due are published, as one message.
const STEP: Duration = Duration::from_millis(100);
const MAX_FIXES_PER_STEP: usize = 5000;
const STREETS_FILE: &str = "streets.geojson";

#[derive(clap::Args)]
#[command(after_help = "Examples:
  geofenced demo
  GEOFENCED__HTTP__LISTEN=127.0.0.1:8080 geofenced demo --speed 60")]
pub(super) struct Args {
    /// How many times faster than life the city runs
    #[arg(long, default_value_t = 120, value_parser = clap::value_parser!(u16).range(1..=2000))]
    speed: u16,
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let state = tempfile::Builder::new()
        .prefix("geofenced-demo-")
        .tempdir()?;
    let speed = f64::from(args.speed);
    // No site may have a `min_stop` under a second, so in a very fast city
    // the vehicles stand for longer.
    let min_stop = squeezed(MIN_STOP_SECONDS, speed).max(Span::from_secs(1));
    let city = City::new(&CityPlan {
        min_stop: Some(min_stop.times(speed)),
        ..CityPlan::default()
    });
    std::fs::write(state.path().join(STREETS_FILE), street_map(&city))?;
    let mut settings = config::from_text(&settings_text(state.path(), speed), None)?;
    settings
        .defaults
        .set_for_sites(site_defaults(min_stop, speed))?;
    let prefix = settings.mqtt.prefix.clone();
    daemon::run(settings, async |started| {
        // The POIs are added through the API, so that they can be moved and
        // removed on the map.
        for (id, position) in city.pois() {
            let keys = poi_keys(id, *position);
            started.service.edit(id.clone(), Some(keys)).await?;
        }
        for (id, position) in city.sites() {
            let mut keys = poi_keys(&id, position);
            keys.insert("purpose".to_owned(), json!("site"));
            keys.insert("min_stops".to_owned(), json!(MIN_STOPS));
            started.service.edit(id, Some(keys)).await?;
        }
        welcome(&started, &prefix, speed, min_stop);
        drive(&city, started.endpoint, speed).await;
        Ok(())
    })
}

fn street_map(city: &City) -> String {
    let lines = city
        .streets()
        .map(|ends| ends.map(|end| [end.lon, end.lat]));
    let lines = Vec::from_iter(lines);
    json!({"type": "MultiLineString", "coordinates": lines, "attribution": "Simulated streets"})
        .to_string()
}

fn poi_keys(id: &PoiId, position: Position) -> Table {
    Table::from_iter([
        ("name".to_owned(), json!(title(id.as_str()))),
        ("lat".to_owned(), json!(position.lat)),
        ("lon".to_owned(), json!(position.lon)),
    ])
}

/// A site's times are as much shorter than usual as the city is faster. As
/// defaults, they also hold for the sites that a user adds.
fn site_defaults(min_stop: Span, speed: f64) -> Table {
    let exit_delay = squeezed(EventRules::for_sites().exit_delay.seconds(), speed);
    let window = squeezed(SITE_WINDOW_SECONDS, speed);
    Table::from_iter([
        ("min_stop".to_owned(), json!(min_stop)),
        ("exit_delay".to_owned(), json!(exit_delay)),
        ("window".to_owned(), json!(window)),
        // The catchments' lower one would make a site's outline restless.
        ("min_gain".to_owned(), json!(Learning::for_sites().min_gain)),
    ])
}

/// How long so many of the city's seconds really take, to the millisecond.
fn squeezed(city_seconds: f64, speed: f64) -> Span {
    let milliseconds = (1000.0 * city_seconds / speed).round() as i64;
    Span::from_micros(1000 * milliseconds)
}

fn settings_text(state_dir: &Path, speed: f64) -> String {
    // A JSON string is also a TOML string.
    let streets = json!(state_dir.join(STREETS_FILE).to_string_lossy());
    let state_dir = json!(state_dir.to_string_lossy());
    let mqtt_port = usual_or_any_port(1883);
    let http_port = usual_or_any_port(9883);
    let window = Span::from_secs((WINDOW_SECONDS / speed) as i64);
    format!(
        "state_dir = {state_dir}\n\
         broker.listen = '127.0.0.1:{mqtt_port}'\n\
         http.listen = '127.0.0.1:{http_port}'\n\
         learning = {{ window = '{window}', every = '2s', min_gain = 0.005, max_area = 0.11, streets = {streets} }}\n\
         store.log_events = 10000\n\
         log.level = 'warn'"
    )
}

/// A newcomer may well have a broker on the usual port already. Port 0 then
/// asks for any free one.
fn usual_or_any_port(usual: u16) -> u16 {
    match TcpListener::bind(("127.0.0.1", usual)) {
        Ok(_) => usual,
        Err(_) => 0,
    }
}

/// `central-station` becomes "Central station".
fn title(id: &str) -> String {
    let mut title = id.replace('-', " ");
    if let Some(initial) = title.get_mut(..1) {
        initial.make_ascii_uppercase();
    }
    title
}

fn welcome(started: &Started, prefix: &str, speed: f64, min_stop: Span) {
    let broker = match started.embedded_broker {
        Some(address) => format!("-h {} -p {} ", address.ip(), address.port()),
        None => String::new(),
    };
    let http = started.http;
    println!(
        "A simulated city is running, at {:.0} minutes a day. Ctrl-C stops it.\n\
         At that pace, a vehicle that stands for {min_stop} at one of its sites has stopped there.\n\n  \
         map      http://{http}/\n  \
         fences   mosquitto_sub {broker}-t '{prefix}/fences/#'\n  \
         events   mosquitto_sub {broker}-t '{prefix}/events/#'\n  \
         metrics  http://{http}/metrics\n",
        24.0 * 60.0 / speed
    );
}

/// Publishes the city's fixes as they fall due, with their times squeezed into
/// the present.
async fn drive(city: &City, endpoint: Endpoint, speed: f64) {
    let (outbound, batches) = mpsc::channel(4);
    let publication = Publication::plain("geofenced-demo".to_owned());
    tokio::spawn(mqtt::publish(
        endpoint,
        publication,
        batches,
        watch::Sender::new(Delivery::default()),
    ));
    let began = clock::now();
    let squeeze = |(device, mut reading): (DeviceId, Reading)| {
        reading.time = began + (reading.time - CITY_START).times(1.0 / speed);
        (device, reading)
    };
    let mut fixes = city.fixes(CITY_START).map(squeeze).peekable();
    let mut steps = tokio::time::interval(STEP);
    for number in 1.. {
        steps.tick().await;
        let now = clock::now();
        let mut bodies = Vec::new();
        while bodies.len() < MAX_FIXES_PER_STEP
            && let Some((device, reading)) = fixes.next_if(|(_, reading)| reading.time <= now)
        {
            let device = device.as_str();
            bodies.push(encode_generic(&Fix { device, reading }));
        }
        if bodies.is_empty() {
            continue;
        }
        let message = Arc::new(Message {
            topic: "gps/city".to_owned(),
            payload: format!("[{}]", bodies.join(",")),
            retain: false,
        });
        let batch = vec![Outbound { number, message }];
        if outbound.send(batch).await.is_err() {
            return;
        }
    }
}
