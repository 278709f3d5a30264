//! Inputs that overlap or change, and settings that are reloaded amid traffic.

use serde_json::{Value, json};

use crate::api::DEPOT;
use crate::support::{Client, Deployment, Fleet, POIS, Store, wait_until};

test_on_both_stores!(
    overlapping_inputs_take_each_fix_once,
    fixes_that_wait_under_an_old_topic_are_taken_and_that_topic_is_dropped,
    a_reload_amid_traffic_brings_a_poi_and_loses_nothing,
    a_polygon_of_50_000_vertices_is_taken,
    a_lone_half_is_judged_by_the_clock_and_merged_devices_are_counted,
);

fn overlapping_inputs_take_each_fix_once(store: Store) {
    let inputs = "inputs = [{topic = 'gps/vans/#'}, {topic = 'gps/#'}]";
    let service = Deployment::run(store, &format!("{inputs}\n{DEPOT}"));
    let client = service.client();
    let in_and_out = (0..200).map(|step| json!({"lat": 50 + step % 2, "lon": 8}).to_string());
    client.publish_all("gps/vans/van", in_and_out, false);
    client.publish("gps/last", r#"{"lat": 50, "lon": 8}"#);
    client.wait_for("geofenced/events/depot/last", 1);
    client.wait_for_events(201);
    service
        .daemon
        .wait_for_metric("geofenced_fixes_total", 201.0);
}

fn fixes_that_wait_under_an_old_topic_are_taken_and_that_topic_is_dropped(store: Store) {
    let with = |topic: &str| format!("inputs = [{{topic = '{topic}'}}]\n{POIS}");
    let mut service = Deployment::run(store, &with("+/fleet"));
    let client = service.client();
    let mut fleet = Fleet::new(4, 60);
    assert!(service.daemon.terminate().success());
    client.publish_all("gps/fleet", fleet.fixes(300), false);

    service.set(&with("gps/#"));
    service.restart();
    client.publish_all("gps/fleet", fleet.fixes(300), false);
    fleet.assert_heard_by(&client);

    // The broker delivers in order, so the first would be counted before the second is heard of.
    client.publish("other/fleet", "{}");
    client.publish_all("gps/fleet", fleet.fixes(100), false);
    fleet.assert_heard_by(&client);
    assert_eq!(service.daemon.metric("geofenced_rejected_total"), 0.0);
    assert_eq!(service.daemon.metric("geofenced_sessions_lost_total"), 0.0);
}

fn a_reload_amid_traffic_brings_a_poi_and_loses_nothing(store: Store) {
    let mut service = Deployment::run(store, POIS);
    let client = service.client();
    let mut fleet = Fleet::new(5, 60);
    client.publish_all("gps/fleet", fleet.fixes(300), false);
    service
        .daemon
        .write("more.csv", "id,lat,lon\nadded,10,10\n");
    service.set(&format!("poi_files = ['more.csv']\n{POIS}"));
    service.daemon.process().signal(libc::SIGHUP);
    wait_until("the new POI", || {
        client.publish_all("gps/fleet", fleet.fixes(20), false);
        service.daemon.get_json("/api/pois/added").is_some()
    });
    client.publish_all("gps/fleet", fleet.fixes(300), false);
    fleet.assert_heard_by(&client);
    Client::connect(service.broker.port)
        .subscribe("geofenced/#")
        .wait_for("geofenced/fences/added", 1);
}

fn a_polygon_of_50_000_vertices_is_taken(store: Store) {
    let service = Deployment::run(store, "");
    let vertex = |number: u32| {
        let (sine, cosine) =
            (f64::from(number % 50_000) * std::f64::consts::TAU / 50_000.0).sin_cos();
        json!([8.0 + 0.1 * cosine, 47.0 + 0.1 * sine])
    };
    let ring: Vec<Value> = (0..=50_000).map(vertex).collect();
    let keys = json!({"polygon": {"type": "Polygon", "coordinates": [ring]}});
    assert!(service.edit("PUT", "/api/pois/big", &keys.to_string()) < 300);
    let fence = service.json("/api/pois/big/fence");
    assert_eq!(
        fence["geometry"]["coordinates"][0]
            .as_array()
            .unwrap()
            .len(),
        50_001
    );
}

fn a_lone_half_is_judged_by_the_clock_and_merged_devices_are_counted(store: Store) {
    let inputs = "inputs = [{topic = 'ovms/#', format = 'ovms'}, {topic = 'cars/+/at'}]";
    let service = Deployment::run(store, &format!("{inputs}\n{DEPOT}"));
    let client = service.client();
    for (axis, degrees) in [("latitude", "51"), ("longitude", "8"), ("latitude", "50")] {
        client.publish(&format!("ovms/u/car/metric/v/p/{axis}"), degrees);
    }
    client.wait_for_events(1);

    service.daemon.wait_for_log("device_levels = [2]");
    client.publish("cars/1/at", "1.5,2.5");
    client.publish("cars/2/at", "1.5,2.5");
    service
        .daemon
        .wait_for_metric("geofenced_shared_ids_total", 1.0);
    service.daemon.wait_for_log("as another topic did");
}
