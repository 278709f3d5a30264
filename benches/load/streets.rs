//! A thousand POIs on the street map of a generated city.

use std::fmt::Write;
use std::time::Instant;

use crate::common::mebibytes;
use crate::row;
use crate::support::{Daemon, Extract};

/// A node every 20 m, over 30 by 30 km.
const SIDE: usize = 1500;
/// A street every 80 m.
const BLOCK: usize = 4;
const POIS: usize = 1000;

fn position(row: usize, column: usize) -> (f64, f64) {
    (50.0 + row as f64 * 0.000_18, 8.0 + column as f64 * 0.000_28)
}

/// It has 2.25 million nodes. Those off the streets stand for buildings.
fn city() -> Extract {
    let mut city = Extract::default();
    for node in 0..SIDE * SIDE {
        let (lat, lon) = position(node / SIDE, node % SIDE);
        city.add_node(lat, lon);
    }
    for line in (0..SIDE).step_by(BLOCK) {
        for start in (0..SIDE - 2 * BLOCK).step_by(2 * BLOCK) {
            let along = start..=start + 2 * BLOCK;
            let east = along.clone().map(|column| (line * SIDE + column) as i64);
            let north = along.map(|row| (row * SIDE + line) as i64);
            for nodes in [east.collect(), north.collect()] {
                city.ways.push((nodes, &[["highway", "residential"]]));
            }
        }
    }
    city
}

pub fn start() {
    let map = city().to_bytes();
    let mut seconds = Vec::new();
    for count in [1, POIS] {
        let mut random = fastrand::Rng::with_seed(1);
        let mut settings = "learning.streets = 'city.osm.pbf'\n".to_owned();
        for poi in 0..count {
            let (lat, lon) = position(random.usize(50..SIDE - 50), random.usize(50..SIDE - 50));
            writeln!(
                settings,
                "[[pois]]\nid = 'p{poi}'\nlat = {lat}\nlon = {lon}"
            )
            .unwrap();
        }
        let mut daemon = Daemon::new(&settings);
        std::fs::write(daemon.path("city.osm.pbf"), &map).unwrap();
        let began = Instant::now();
        daemon.start().wait_until_ready();
        let took = began.elapsed();
        let [peak, now] = ["VmHWM", "VmRSS"].map(|key| mebibytes(daemon.process().id(), key));
        row(
            &format!("A start with {count} POIs on a city's streets"),
            format!("{took:.1?}, {peak:.0} MiB at most, then {now:.0} MiB"),
        );
        seconds.push(took.as_secs_f64());
    }
    let each = 1000.0 * (seconds[1] - seconds[0]) / POIS as f64;
    row("  each POI", format!("{each:.1} ms"));
}
