//! The real daemon on loopback: `cargo bench --bench load [-- NAME]`.
//!
//! It needs Linux, and `mosquitto` and `nats-server` on the path. Every run
//! checks its events.

mod broker;
#[expect(dead_code, reason = "counting is measured by the other benchmarks")]
#[path = "../common/mod.rs"]
mod common;
mod defaults;
mod platform;
mod streets;
#[expect(
    dead_code,
    unused_imports,
    reason = "the tests' servers are needed, and not their clients"
)]
#[path = "../../tests/it/support/mod.rs"]
mod support;
mod wire;

use std::sync::mpsc;
use std::time::{Duration, Instant};

use common::{FIXED, Town, mebibytes};
use geofenced::internals::Time;
use serde_json::json;
use support::{Daemon, Mosquitto, Nats, wait_until};
use wire::{Delays, Publisher};

const MEASUREMENTS: [(&str, fn()); 15] = [
    ("defaults", defaults::embedded),
    ("mosquitto", defaults::external),
    ("broker", broker::cost),
    ("idle", broker::idle),
    ("cpu", cpu),
    ("durable", durable),
    ("latency", latency),
    ("devices", devices),
    ("pois", pois),
    ("edits", edits),
    ("cluster", cluster),
    ("partitions", partitions),
    ("webhook", platform::webhook),
    ("visits", platform::visits),
    ("streets", streets::start),
];

fn main() {
    let words: Vec<String> = std::env::args()
        .skip(1)
        .filter(|word| word != "--bench")
        .collect();
    for (name, measure) in MEASUREMENTS {
        if words.is_empty() || words.iter().any(|word| word == name) {
            measure();
        }
    }
}

fn row(what: &str, figure: impl std::fmt::Display) {
    println!("{what:<72} {figure}");
}

fn now() -> Time {
    jiff::Timestamp::now().into()
}

/// With the window of `deploy/mosquitto.conf`.
fn mosquitto() -> Mosquitto {
    Mosquitto::run("max_inflight_messages 1000")
}

fn behind(broker: &Mosquitto, more: &str) -> Daemon {
    let daemon = Daemon::run(&format!("mqtt.url = '{}'\n{more}", broker.url()));
    daemon.wait_for_metric("geofenced_outbox_events", 0.0);
    daemon
}

fn total(daemons: &[Daemon], metric: &str) -> f64 {
    daemons.iter().map(|daemon| daemon.metric(metric)).sum()
}

/// Waits until every fix is in and the broker has every event.
fn settle(daemons: &[Daemon], fixes: u32) {
    wait_until("every fix", || {
        // Asking costs the daemon CPU.
        std::thread::sleep(Duration::from_millis(40));
        total(daemons, "geofenced_fixes_total") == f64::from(fixes)
    });
    wait_until("an empty outbox", || {
        total(daemons, "geofenced_outbox_events") == 0.0
    });
}

fn settle_and_check(daemons: &[Daemon], fixes: u32, town: &Town) {
    settle(daemons, fixes);
    assert_eq!(total(daemons, "geofenced_events_total"), town.events as f64);
}

/// User and system time, of all threads.
fn process_cpu_seconds(id: i32) -> f64 {
    let stat = std::fs::read_to_string(format!("/proc/{id}/stat")).unwrap();
    let ticks = stat.split(' ').skip(13).take(2);
    ticks
        .map(|field| field.parse::<f64>().unwrap())
        .sum::<f64>()
        / 100.0
}

fn cpu_seconds(daemons: &mut [Daemon]) -> f64 {
    let ids = daemons.iter_mut().map(|daemon| daemon.process().id());
    ids.map(process_cpu_seconds).sum()
}

/// Microseconds of the daemons' CPU for each of a million fixes at QoS 0.
fn cost_of_a_fix(broker: &Mosquitto, daemons: &mut [Daemon], town: &mut Town, rate: u32) -> f64 {
    let before = cpu_seconds(daemons);
    Publisher::connect(broker.port, 0).send_at(rate, 1_000_000, || town.next_message(now()));
    settle_and_check(daemons, 1_000_000, town);
    cpu_seconds(daemons) - before
}

fn cpu() {
    let broker = mosquitto();
    let mut town = Town::new(10_000, 10_000);
    let daemon = behind(&broker, &town.pois(FIXED));
    let cost = cost_of_a_fix(&broker, &mut [daemon], &mut town, 80_000);
    row(
        "CPU a fix at QoS 0 and 80,000 a second; 10,000 fences, 10,000 devices",
        format!("{cost:.2} µs"),
    );
}

fn durable() {
    const FIXES: u32 = 400_000;
    let flood = |broker: &Mosquitto, town: &mut Town| {
        let mut publisher = Publisher::connect(broker.port, 1);
        let packed = publisher.pack((0..FIXES).map(|_| town.next_message(now())));
        let began = Instant::now();
        publisher.send(&packed);
        began
    };
    let broker = mosquitto();
    let mut left = FIXES;
    let subscriber = wire::subscribe(broker.port, "gps/#", move |_| {
        left -= 1;
        left == 0
    });
    let began = flood(&broker, &mut Town::new(10_000, 10_000));
    subscriber.join().unwrap();
    let bare = f64::from(FIXES) / began.elapsed().as_secs_f64();

    let broker = mosquitto();
    let mut town = Town::new(10_000, 10_000);
    let daemons = [behind(&broker, &town.pois(FIXED))];
    let began = flood(&broker, &mut town);
    settle_and_check(&daemons, FIXES, &town);
    let own = f64::from(FIXES) / began.elapsed().as_secs_f64();
    row(
        "QoS 1 fixes a second, bare rumqttc subscriber",
        format!("{bare:.0}"),
    );
    row(
        "QoS 1 fixes a second, stored and with every event delivered",
        format!("{own:.0} ({:.0}%)", 100.0 * own / bare),
    );
}

/// A thousand learned POIs lie over the fixed ones and are due every second,
/// which keeps every solver busy.
fn latency() {
    let broker = mosquitto();
    let mut town = Town::new(1024, 10_000);
    let pois = town.poi_tables("poi", FIXED) + &town.poi_tables("learned", "every = '1s'");
    let daemons = [behind(&broker, &format!("pois = [{pois}]"))];
    let delays = Delays::subscribe(broker.port, "poi-");
    let mut publisher = Publisher::connect(broker.port, 0);
    // A third of the devices enter with their very first fix. That burst is not
    // what is measured.
    publisher.send_at(5000, 20_000, || town.next_message(now()));
    settle(&daemons, 20_000);
    delays.take(total(&daemons, "geofenced_events_total"));
    publisher.send_at(20_000, 400_000, || town.next_message(now()));
    settle(&daemons, 420_000);
    let delays = delays.take(total(&daemons, "geofenced_events_total"));
    let solves = total(&daemons, "geofenced_solve_seconds_count");
    row(
        &format!("From fix to event at QoS 0 and 20,000 a second, amid {solves} solves"),
        delays,
    );
}

fn devices() {
    let broker = mosquitto();
    let mut town = Town::new(100, 1_000_000);
    let mut daemons = [behind(&broker, &town.pois(FIXED))];
    cost_of_a_fix(&broker, &mut daemons, &mut town, 50_000);
    let [daemon] = &mut daemons;
    let memory = mebibytes(daemon.process().id(), "VmRSS");
    row(
        "Memory with a million devices, 30% of them in a fence",
        format!("{memory:.0} MiB"),
    );
    let on_disk = daemon.metric("geofenced_store_bytes") / 1_048_576.0;
    row("  its state on disk", format!("{on_disk:.0} MiB"));
    // An edit is answered after a commit, which also stores the last fixes.
    row("  adding a POI away from them", time_edits(daemon));
    let began = Instant::now();
    daemon.start().wait_until_ready();
    assert_eq!(daemon.metric("geofenced_devices"), 1e6);
    row(
        "  ready again after kill -9",
        format!("{:.1} s", began.elapsed().as_secs_f64()),
    );
}

fn pois() {
    let broker = mosquitto();
    let mut daemon = behind(&broker, &Town::new(10_000, 0).pois("resolution = 6"));
    daemon.wait_for_metric("geofenced_solve_backlog", 0.0);
    let [now, peak] = ["VmRSS", "VmHWM"].map(|field| mebibytes(daemon.process().id(), field));
    row(
        "Memory with 10,000 learned POIs and no traffic",
        format!("{now:.0} MiB, {peak:.0} at the peak"),
    );
}

/// The median time of a PUT that adds a POI.
fn time_edits(daemon: &Daemon) -> String {
    let http = daemon.http();
    let mut times = Vec::new();
    for number in 0..101 {
        let began = Instant::now();
        let keys = json!({"lat": -5, "lon": number, "circle_m": 50});
        http.put(&format!("/api/pois/new-{number}"), keys)
            .expect(201);
        times.push(began.elapsed());
    }
    times.sort();
    format!("{:.1} ms", times[50].as_secs_f64() * 1000.0)
}

fn edits() {
    for pois in [1024, 102_400] {
        let broker = mosquitto();
        let daemon = behind(&broker, &Town::new(pois, 0).pois(FIXED));
        row(&format!("Adding a POI to {pois}"), time_edits(&daemon));
    }
}

fn partitions() {
    for (kind, keys) in [("fixed", FIXED), ("learned", "resolution = 6")] {
        let broker = mosquitto();
        let nats = Nats::run(1);
        let pois = Town::new(50_000, 0).pois(keys);
        let clustered = format!("cluster.url = '{}'\n{pois}", nats.url());
        for (node, settings) in [("a single node", &pois), ("12 partitions", &clustered)] {
            let mut daemon = behind(&broker, settings);
            wait_until("every partition", || {
                daemon.get_json("/api/pois/poi-0-0/occupants").is_some()
            });
            daemon.wait_for_metric("geofenced_solve_backlog", 0.0);
            let [now, peak] =
                ["VmRSS", "VmHWM"].map(|field| mebibytes(daemon.process().id(), field));
            row(
                &format!("Memory with 50,000 {kind} POIs, {node}"),
                format!("{now:.0} MiB, {peak:.0} at the peak"),
            );
        }
    }
}

fn cluster() {
    const RATE: u32 = 40_000;
    let broker = mosquitto();
    let mut town = Town::new(10_000, 10_000);
    let daemon = behind(&broker, &town.pois(FIXED));
    let single = cost_of_a_fix(&broker, &mut [daemon], &mut town, RATE);

    let broker = mosquitto();
    let nats = Nats::run(3);
    let mut town = Town::new(10_000, 10_000);
    let settings = format!("cluster.url = '{}'\n{}", nats.url(), town.pois(FIXED));
    let mut nodes: Vec<Daemon> = (0..3).map(|_| behind(&broker, &settings)).collect();
    for node in &nodes {
        node.wait_for_metric("geofenced_cluster_leases{role=\"partition\"}", 4.0);
    }
    let cost = cost_of_a_fix(&broker, &mut nodes, &mut town, RATE);
    let figure = format!(
        "{cost:.2} µs against {single:.2} ({:.1} times)",
        cost / single
    );
    row(
        "CPU a fix at 40,000 a second, three nodes against one, NATS aside",
        figure,
    );
    let devices: Vec<f64> = nodes
        .iter()
        .map(|node| node.metric("geofenced_devices"))
        .collect();
    row("  devices on each node", format!("{devices:?}"));

    // The oldest node has the input and the planner, as well as its partitions.
    let died = now();
    let before = town.events;
    drop(nodes.remove(0));
    let (heard, events) = mpsc::channel();
    wire::subscribe(broker.port, "geofenced/events/#", move |payload| {
        let event: serde_json::Value = serde_json::from_slice(payload).unwrap();
        // Some earlier events may come a second time.
        let is_new = event["time"].as_str().unwrap().parse::<Time>().unwrap() >= died;
        is_new && heard.send(now()).is_err()
    });
    Publisher::connect(broker.port, 1).send_at(5000, 5000, || town.next_message(now()));
    let last = events
        .iter()
        .take((town.events - before) as usize)
        .last()
        .unwrap();
    row(
        "  from the death of the busiest node until every event has come",
        format!("{:.1} s", (last - died).seconds()),
    );
}
