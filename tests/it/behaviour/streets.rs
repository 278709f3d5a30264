//! Street maps in the running daemon.

use serde_json::{Value, json};

use crate::streets::{MOTORWAY, NORTH_BANK, at, holds, town};
use crate::support::{Deployment, Store, wait_for};

test_on_both_stores!(a_learned_fence_is_cut_to_a_walk_that_is_set_later);

const LEARNING: &str = "learning.every = '1s'\nlearning.min_users = 2\n";
const WALK: &str = "learning.streets = 'town.osm.pbf'\nlearning.walk_m = 300\n";

fn a_learned_fence_is_cut_to_a_walk_that_is_set_later(store: Store) {
    let mut service = Deployment::run(store, LEARNING);
    let status = service.edit("PUT", "/api/pois/cafe", r#"{"lat": 50, "lon": 8}"#);
    assert_eq!(status, 201);
    let client = service.client();
    for user in 0..20 {
        let (lat, lon) = at(0.0, NORTH_BANK);
        let fix = json!({"lat": lat, "lon": lon});
        client.publish(&format!("gps/u{user}"), &fix.to_string());
    }
    let fence_once = |service: &Deployment, crosses: bool| -> Value {
        wait_for("the fence", || {
            let fence = service.json("/api/pois/cafe/fence");
            let is_learned = fence["properties"]["source"] == "learned";
            (is_learned && holds(&fence, 0.0, NORTH_BANK) == crosses).then_some(fence)
        })
    };
    fence_once(&service, true);

    std::fs::write(service.daemon.path("town.osm.pbf"), town(MOTORWAY, true)).unwrap();
    service.set(&format!("{LEARNING}{WALK}"));
    service.restart();
    assert!(holds(&fence_once(&service, false), 10.0, -10.0));
    let status = service.edit("PUT", "/api/pois/far", r#"{"lat": 51, "lon": 8}"#);
    assert_eq!(status, 400);
}
