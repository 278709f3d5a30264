//! What a platform uses: webhooks, fixes by HTTP, and the report of visits.

use std::time::{Duration, Instant};

use crate::common::mebibytes;
use crate::row;
use crate::support::{Daemon, Receiver};

const DEPOT: &str = "[[pois]]\nid = 'depot'\nlat = 50.0\nlon = 8.0\ncircle_m = 100\n";
const DEVICES: usize = 10_000;

/// Each round moves the whole fleet into the depot or out of it.
fn raise_events(daemon: &Daemon, events: usize) {
    for round in 0..events / DEVICES {
        let lat = 50.0 + (round % 2) as f64;
        daemon.post_fixes((0..DEVICES).map(|number| (format!("van{number}"), lat)));
    }
}

pub fn webhook() {
    const EVENTS: usize = 40_000;
    let receiver = Receiver::run();
    receiver.answer_with(|_| {
        std::thread::sleep(Duration::from_millis(20));
        "204 OK".to_owned()
    });
    let daemon = Daemon::run(&format!("{DEPOT}{}", receiver.section("bench")));
    let began = Instant::now();
    raise_events(&daemon, EVENTS);
    while daemon.metric("geofenced_webhook_deliveries_total") < EVENTS as f64 {
        std::thread::sleep(Duration::from_millis(50));
    }
    let rate = EVENTS as f64 / began.elapsed().as_secs_f64();
    assert_eq!(receiver.wait_for_events(EVENTS).len(), EVENTS);
    row(
        "Events a second to a webhook that takes 20 ms",
        format!("{rate:.0}"),
    );
}

pub fn visits() {
    let mut daemon = Daemon::run(DEPOT);
    raise_events(&daemon, 1_010_000);
    let http = daemon.http();
    let time_of = |path: &str| {
        let began = Instant::now();
        assert_eq!(http.get(path).status, 200);
        began.elapsed()
    };
    time_of("/api/visits");
    for query in [
        "",
        "order=newest",
        "poi=depot",
        "device=van7",
        "from=2100-01-01",
        "limit=10000",
    ] {
        let slowest = (0..20)
            .map(|_| time_of(&format!("/api/visits?{query}")))
            .max();
        row(
            &format!("The slowest of 20 pages of visits?{query} among a million events"),
            format!("{:.1?}", slowest.unwrap()),
        );
    }
    row(
        "  all of them as CSV",
        format!("{:.1?}", time_of("/api/visits?format=csv")),
    );
    row(
        "  memory",
        format!("{:.0} MiB", mebibytes(daemon.process().id(), "VmRSS")),
    );
    daemon.start().wait_until_ready();
    row(
        "  the first page after a restart",
        format!("{:.1?}", time_of("/api/visits")),
    );
}
