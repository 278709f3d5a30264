//! Fences that follow the streets: on a river's south bank, with a busy north bank.

use std::fmt::Write;

use geo::{BoundingRect, Intersects, LineString, Point, Polygon};
use serde_json::{Value, json};

use crate::support::{Daemon, Extract};

type Tags = &'static [[&'static str; 2]];

pub const FOOTBRIDGE: Tags = &[["highway", "footway"], ["bridge", "yes"]];
pub const MOTORWAY: Tags = &[["highway", "motorway"], ["bridge", "yes"]];
const STREET: Tags = &[["highway", "residential"]];
pub const NORTH_BANK: f64 = 160.0;
pub const CAFE: &str = "[[pois]]\nid = 'cafe'\nlat = 50\nlon = 8\nstreets = 'town.osm.pbf'\n";

/// The latitude and longitude of a point so many metres from the POI.
pub fn at(east: f64, north: f64) -> (f64, f64) {
    (50.0 + north / 111_195.0, 8.0 + east / 71_475.0)
}

/// A street on each bank, and a crossing at the POI. One that is not joined passes over both.
pub fn town(crossing: Tags, is_joined: bool) -> Vec<u8> {
    let mut extract = Extract::default();
    let mut ends = Vec::new();
    for north in [0.0, NORTH_BANK] {
        let [west, middle, east, above] = [-600.0, 0.0, 600.0, 0.0].map(|east| {
            let (lat, lon) = at(east, north);
            extract.add_node(lat, lon)
        });
        extract.ways.push((vec![west, middle, east], STREET));
        ends.push(if is_joined { middle } else { above });
    }
    extract.ways.push((ends, crossing));
    extract.to_bytes()
}

/// A fence that follows streets is one piece.
fn shape(fence: &Value) -> Polygon {
    let rings = fence["geometry"]["coordinates"].clone();
    let rings: Vec<Vec<(f64, f64)>> = serde_json::from_value(rings).unwrap();
    let mut rings = rings.into_iter().map(LineString::from);
    Polygon::new(rings.next().unwrap(), rings.collect())
}

pub fn holds(fence: &Value, east: f64, north: f64) -> bool {
    let (lat, lon) = at(east, north);
    shape(fence).intersects(&Point::new(lon, lat))
}

/// Twenty users, each of whom walks along both banks and over the crossing.
fn trace() -> String {
    let mut csv = "id,time,lat,lon\n".to_owned();
    let bank = |north| (-30..30).map(move |step| at(15.0 * f64::from(step), north));
    for user in 0..20 {
        let crossing = (0..10).map(|step| at(0.0, 15.0 * f64::from(step)));
        for (step, (lat, lon)) in (0..).zip(bank(0.0).chain(crossing).chain(bank(NORTH_BANK))) {
            let time = 1_790_000_000 + 600 * user + 60 * step;
            writeln!(csv, "u{user},{time},{lat:.7},{lon:.7}").unwrap();
        }
    }
    csv
}

fn daemon(settings: &str, map: &[u8]) -> Daemon {
    let daemon = Daemon::new(settings);
    std::fs::write(daemon.path("town.osm.pbf"), map).unwrap();
    daemon.write("trace.csv", &trace());
    daemon
}

/// Every fence that a backtest publishes.
fn fences(settings: &str, map: &[u8]) -> Vec<Value> {
    let daemon = daemon(&format!("learning.every = '1h'\n{settings}"), map);
    let output = daemon
        .command("backtest")
        .arg("trace.csv")
        .output()
        .unwrap();
    assert!(output.status.success(), "{output:?}");
    let lines = serde_json::Deserializer::from_slice(&output.stdout).into_iter::<Value>();
    let is_fence = |line: &Value| line["topic"].as_str().unwrap().contains("/fences/");
    let lines = lines.map(Result::unwrap).filter(is_fence);
    lines.map(|line| line["payload"].clone()).collect()
}

#[test]
fn a_fence_crosses_only_where_a_pedestrian_can() {
    for (crossing, is_joined, crosses) in [
        (FOOTBRIDGE, true, true),
        (FOOTBRIDGE, false, false),
        (MOTORWAY, true, false),
    ] {
        let fences = fences(&format!("{CAFE}walk_m = 300"), &town(crossing, is_joined));
        let sources = [&fences[0], &fences[fences.len() - 1]].map(|it| &it["properties"]["source"]);
        assert_eq!(sources, ["default", "learned"]);
        for fence in &fences {
            assert_eq!(holds(fence, 60.0, NORTH_BANK), crosses, "{crossing:?}");
            assert!(holds(fence, 250.0, 0.0) && !holds(fence, 330.0, 0.0));
            assert!(!holds(fence, 200.0, NORTH_BANK));
        }
    }
}

#[test]
fn borders_neighbours_and_slots_hold_together_with_the_walk() {
    let (lat, lon) = at(200.0, 0.0);
    let west = at(-100.0, 0.0).1;
    let settings = format!(
        "slots = 'commute'
        learning.streets = 'town.osm.pbf'
        learning.walk_m = 300
        learning.exclusive = true
        learning.keep_out = {{ type = 'Polygon', coordinates = [[[7, 49], [{west}, 49], [{west}, 51], [7, 49]]] }}
        pois = [{{ id = 'cafe', lat = 50, lon = 8 }}, {{ id = 'kiosk', lat = {lat}, lon = {lon} }}]"
    );
    let fences = fences(&settings, &town(MOTORWAY, true));
    for fence in &fences {
        let bounds = shape(fence).bounding_rect().unwrap();
        assert!(bounds.min().x > west - 1e-6 && bounds.max().y < at(0.0, 70.0).0);
    }
    let [cafe, kiosk] = ["cafe", "kiosk"].map(|poi| {
        let last = fences.iter().rfind(|it| it["properties"]["poi"] == poi);
        last.unwrap()
    });
    assert_eq!(cafe["properties"]["source"], "learned");
    assert!(holds(cafe, -60.0, 0.0) && holds(kiosk, 400.0, 0.0));
    for east in (0..200).step_by(7).map(f64::from) {
        assert!(!(holds(cafe, east + 0.5, 5.0) && holds(kiosk, east + 0.5, 5.0)));
    }
}

#[test]
fn a_map_that_is_of_no_use_gets_one_line_with_the_remedy() {
    let map = town(FOOTBRIDGE, true);
    let far_from_ways = CAFE.replace("lat = 50", &format!("lat = {}", at(0.0, -130.0).0));
    for (settings, map, remedy) in [
        (CAFE, &b"id,lat,lon\n"[..], "give an OpenStreetMap extract"),
        (CAFE, &map[..map.len() - 9], "download or export it again"),
        (&CAFE.replace("50", "51"), &map, "give a map of its area"),
        (&far_from_ways, &map, "move it to its entrance"),
        (
            &CAFE.replace("streets = 'town.osm.pbf'", "walk_m = 300"),
            &map,
            "or remove walk_m",
        ),
    ] {
        let output = daemon(settings, map).command("check").output().unwrap();
        let message = String::from_utf8(output.stderr).unwrap();
        assert!(
            !output.status.success() && message.contains(remedy),
            "{message}"
        );
        assert_eq!(message.lines().count(), 1, "{message}");
    }
}

#[test]
fn a_reload_takes_a_new_map_and_a_bad_one_changes_nothing() {
    let mut daemon = daemon(&format!("{CAFE}walk_m = 300"), &town(MOTORWAY, true));
    daemon.start().wait_until_ready();
    let http = daemon.http();
    let fence = || http.json("/api/pois/cafe/fence");
    let before = fence();

    daemon.write("town.osm.pbf", "no map");
    daemon.process().signal(libc::SIGHUP);
    daemon.wait_for_metric("geofenced_reloads_failed_total", 1.0);
    assert_eq!(fence(), before);
    let streets = http.json("/api/streets?bbox=7.99,49.99,8.01,50.01");
    let lines: Vec<[[f64; 2]; 2]> = serde_json::from_value(streets["lines"].clone()).unwrap();
    assert!(!lines.is_empty() && lines.iter().all(|[from, to]| from[1] == to[1]));
    assert_eq!(streets["credits"], json!(["© OpenStreetMap contributors"]));

    std::fs::write(daemon.path("town.osm.pbf"), town(FOOTBRIDGE, true)).unwrap();
    daemon.process().signal(libc::SIGHUP);
    crate::support::wait_until("the north bank", || holds(&fence(), 60.0, NORTH_BANK));
}

#[test]
fn design_keeps_to_the_walk_and_plots_the_streets_with_their_credit() {
    let daemon = daemon("", &town(MOTORWAY, true));
    let flags = "design --poi 50,8 --streets town.osm.pbf --walk 300 --plot plot.svg trace.csv";
    let mut command = crate::support::geofenced();
    command.current_dir(daemon.path("")).args(flags.split(' '));
    let output = command.output().unwrap();
    assert!(output.status.success(), "{output:?}");
    let fence: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert!(holds(&fence, 250.0, 0.0) && !holds(&fence, 0.0, NORTH_BANK));
    let plot = std::fs::read_to_string(daemon.path("plot.svg")).unwrap();
    assert!(plot.contains("© OpenStreetMap contributors"));
}
