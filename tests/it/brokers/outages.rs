//! Brokers and links that come and go.

use super::{FIXES, assert_events_flow, assert_shuttled, behind, shuttle};
use crate::support::{Client, Daemon, Login, Mosquitto, Proxy, wait_until};

const OUTBOX: &str = "geofenced_outbox_events";

#[test]
#[ignore = "needs Mosquitto: run scripts/test"]
fn a_broker_that_starts_late_is_waited_for() {
    let mut broker = Mosquitto::new("");
    let mut daemon = Daemon::new(&behind(&broker.url(), ""));
    daemon.start().wait_for_log("that the broker is running");
    wait_until("/healthz", || {
        daemon
            .get("/healthz")
            .is_some_and(|(status, _)| status == 200)
    });
    assert!(!daemon.is_ready());
    broker.start();
    daemon.wait_until_ready();
    assert_events_flow(broker.port, Login::default());
}

#[test]
#[ignore = "needs Mosquitto: run scripts/test"]
fn a_killed_daemon_is_offline_and_later_gets_the_fixes_that_it_missed() {
    let broker = Mosquitto::run("");
    let mut daemon = Daemon::run(&behind(&broker.url(), ""));
    let client = Client::connect(broker.port).subscribe("geofenced/#");
    client.wait_for_status("online");
    daemon.kill();
    client.wait_for_status("offline");
    client.publish_all("gps/van", shuttle("van", 2000), false);
    daemon.start();
    assert_shuttled(&client.wait_for_events(2000), 2000);
    client.wait_for_status("online");
}

/// Restarts the broker while the daemon has events to deliver, and gives the daemon's log.
fn restart_amid_events(stop: fn(&mut Mosquitto)) -> String {
    let mut broker = Mosquitto::run("");
    let link = Proxy::to(broker.port);
    let mut daemon = Daemon::run(&behind(
        &link.url(),
        "mqtt.keep_alive = '2s'\nmqtt.max_publish_rate = 20",
    ));
    let before = Client::connect(broker.port).subscribe("geofenced/events/#");
    before.publish_all("gps/van", shuttle("van", 60), false);
    daemon.wait_for_metric(FIXES, 60.0);

    // The stall keeps the daemon away until the consumer is back, and ends what the first one hears.
    link.stall(true);
    wait_until("/readyz to fail", || !daemon.is_ready());
    stop(&mut broker);
    broker.start();
    let after = Client::connect(broker.port).subscribe("geofenced/#");
    link.stall(false);
    daemon.wait_until_ready();

    wait_until("the fence to be republished", || {
        after
            .heard("geofenced/fences/")
            .iter()
            .any(|fence| !fence.retained)
    });
    after.wait_for_status("online");
    let events = crate::support::wait_for("every event", || {
        let heard = [&before, &after]
            .map(|client| client.heard("geofenced/events/"))
            .concat();
        let by_seq = heard
            .iter()
            .map(|event| (event.json()["seq"].as_u64(), event.json()));
        Some(by_seq.collect::<std::collections::BTreeMap<_, _>>())
            .filter(|events| events.len() >= 60)
    });
    assert_shuttled(&events.into_values().collect::<Vec<_>>(), 60);
    daemon.wait_for_metric(OUTBOX, 0.0);
    assert_events_flow(broker.port, Login::default());
    daemon.log()
}

#[test]
#[ignore = "needs Mosquitto: run scripts/test"]
fn a_broker_restart_with_its_sessions_loses_no_event() {
    assert!(!restart_amid_events(Mosquitto::stop).contains("did not keep the session"));
}

#[test]
#[ignore = "needs Mosquitto: run scripts/test"]
fn a_broker_restart_without_its_sessions_loses_no_event() {
    assert!(restart_amid_events(Mosquitto::crash).contains("did not keep the session"));
}

#[test]
#[ignore = "needs Mosquitto: run scripts/test"]
fn a_stalled_link_is_replaced_and_loses_no_fix() {
    let broker = Mosquitto::run("");
    let link = Proxy::to(broker.port);
    let daemon = Daemon::run(&behind(&link.url(), "mqtt.keep_alive = '2s'"));
    let client = Client::connect(broker.port).subscribe("geofenced/events/#");
    link.stall(true);
    client.publish_all("gps/van", shuttle("van", 100), false);
    daemon.wait_for_log("does not answer");
    wait_until("/readyz to fail", || !daemon.is_ready());
    link.stall(false);
    assert_shuttled(&client.wait_for_events(100), 100);
}

#[test]
#[ignore = "needs Mosquitto: run scripts/test"]
fn the_status_stays_online_while_any_daemon_with_the_prefix_runs() {
    let broker = Mosquitto::run("");
    let [mut first, mut second] = [(); 2].map(|()| Daemon::run(&behind(&broker.url(), "")));
    let client = Client::connect(broker.port).subscribe("geofenced/status");
    first.terminate();
    wait_until("offline", || {
        client
            .heard("")
            .iter()
            .any(|status| status.payload == "offline")
    });
    client.wait_for_status("online");
    second.terminate();
    client.wait_for_status("offline");
}

#[test]
#[ignore = "needs Mosquitto: run scripts/test"]
fn two_daemons_with_one_client_id_say_so() {
    let broker = Mosquitto::run("");
    let mut twins =
        [(); 2].map(|()| Daemon::new(&behind(&broker.url(), "mqtt.client_id = 'twin'")));
    for twin in &mut twins {
        twin.start();
    }
    for twin in &twins {
        twin.wait_for_log("give each daemon its own mqtt.client_id");
    }
}
