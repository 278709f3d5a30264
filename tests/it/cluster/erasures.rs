//! Erasing a device through another node than the one that reads its messages.

use super::settings;
use crate::support::{Client, Daemon, Mosquitto, Nats, wait_until};

#[test]
#[ignore = "needs NATS and Mosquitto: run scripts/test"]
fn half_of_a_position_brings_no_device_back_even_in_a_new_cluster() {
    let (broker, nats) = (Mosquitto::run(""), Nats::run(1));
    let settings = settings(&broker, &nats.url())
        + "inputs = [{topic = 'ovms/#', format = 'ovms'}]\ncluster.partitions = 1";
    let reader = Daemon::run(&settings);
    let other = Daemon::run(&settings);
    let client = Client::connect(broker.port);
    let send = |car: &str, half: &str, degrees: &str| {
        client.publish(&format!("ovms/u/{car}/metric/v/p/{half}"), degrees);
    };
    let device = |node: &Daemon, car: &str| node.get_json(&format!("/api/devices/u%2F{car}"));
    for car in ["gone", "kept"] {
        send(car, "latitude", "10.0");
        send(car, "longitude", "10.0");
        wait_until(car, || device(&other, car).is_some());
    }

    wait_until("the erasure", || {
        other.send("DELETE", "/api/devices/u%2Fgone", "").0 == 204
    });
    // A node answers this only once it has read the whole log.
    wait_until("the visits", || reader.get_json("/api/visits").is_some());
    send("gone", "latitude", "10.5");
    send("kept", "latitude", "10.5");
    wait_until("the lone latitude", || {
        device(&reader, "kept").is_some_and(|kept| kept["lat"] == 10.5)
    });
    assert_eq!(reader.get("/api/devices/u%2Fgone").unwrap().0, 404);
}
