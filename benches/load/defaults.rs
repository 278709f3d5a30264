//! The daemon with its default settings and learned POIs that overlap: the most
//! that it takes, and its cost and delay at half of that.

use std::time::{Duration, Instant};

use crate::common::{LEARNING, Town, mebibytes};
use crate::support::{Daemon, wait_until};
use crate::wire::{Delays, Trackers};
use crate::{cpu_seconds, mosquitto, now, row, settle};

const CONNECTIONS: usize = 100;
const FLOOD: u32 = 200_000;
/// Long enough for a round of learning, which comes each minute.
const STEADY_SECONDS: u32 = 65;

fn town() -> Town {
    Town::dense(1024, 10_000)
}

pub fn embedded() {
    let daemon = Daemon::run(&town().pois(LEARNING));
    measure("the embedded broker", daemon.mqtt_port, daemon);
}

pub fn external() {
    let broker = mosquitto();
    let daemon = crate::behind(&broker, &town().pois(LEARNING));
    measure("Mosquitto", broker.port, daemon);
}

fn measure(broker: &str, port: u16, daemon: Daemon) {
    let daemons = &mut [daemon];
    let mut town = town();
    let mut trackers = Trackers::connect(port, CONNECTIONS);
    let delays = Delays::subscribe(port, "poi-");
    let mut fixes = 100_000;
    trackers.send_at(5000, fixes, || town.next_fix(now()));
    wait_until_learned(&daemons[0]);

    let began = Instant::now();
    trackers.flood(FLOOD, || town.next_fix(now()));
    fixes += FLOOD;
    settle(daemons, fixes);
    delays.take(daemons[0].metric("geofenced_events_total"));
    let most = f64::from(FLOOD) / began.elapsed().as_secs_f64();
    row(
        &format!("Defaults on {broker}: most QoS 1 fixes a second"),
        format!("{most:.0}"),
    );

    let rate = (most / 2.0) as u32;
    let cpu_before = cpu_seconds(daemons);
    let steady = rate * STEADY_SECONDS;
    trackers.send_at(rate, steady, || town.next_fix(now()));
    settle(daemons, fixes + steady);
    let cost = (cpu_seconds(daemons) - cpu_before) * 1e6 / f64::from(steady);
    let delays = delays.take(daemons[0].metric("geofenced_events_total"));
    let events_a_fix = delays.count() as f64 / f64::from(steady);
    row(
        &format!("  at half that, with {events_a_fix:.2} events a fix: CPU a fix"),
        format!("{cost:.1} µs"),
    );
    row("  from a fix to its event", delays);
    let pairs = daemons[0].metric("geofenced_pairs");
    let memory = mebibytes(daemons[0].process().id(), "VmRSS");
    row(
        &format!("  memory, with {pairs} pairs"),
        format!("{memory:.0} MiB"),
    );
}

fn wait_until_learned(daemon: &Daemon) {
    while daemon.metric("geofenced_pois{source=\"learned\"}") < 1024.0 {
        std::thread::sleep(Duration::from_secs(1));
    }
    wait_until("idle solvers", || {
        daemon.metric("geofenced_solve_backlog") == 0.0
    });
}
