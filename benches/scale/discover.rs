//! `geofenced discover` on a file of ten million fixes, with a plot.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use geofenced::internals::Position;

use crate::common::Town;

const VANS: u32 = 5000;
const MINUTES: u32 = 2000;
/// Customers stand on a square lattice, with this many to a side.
const SIDE: u32 = 100;
const SPACING_M: f64 = 400.0;

pub fn measure() {
    let folder = tempfile::tempdir().unwrap();
    write_trace(&folder.path().join("trace.csv"));

    let began = Instant::now();
    let output = Command::new(env!("CARGO_BIN_EXE_geofenced"))
        .args(["discover", "--plot", "places.svg", "trace.csv"])
        .current_dir(folder.path())
        .output()
        .unwrap();
    let seconds = began.elapsed().as_secs_f64();

    assert!(output.status.success());
    let printed: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    let places = printed["features"].as_array().unwrap().len();
    assert_eq!(places, (SIDE * SIDE) as usize);
    let fixes = VANS * MINUTES;
    let memory = peak_mebibytes_of_children();
    println!("{places} places in {fixes} fixes: {seconds:.1} s, {memory} MiB");
}

/// Each van reports once a minute. In every ten minutes it stands at a customer
/// for six fixes and drives to the next, which makes a million stops.
fn write_trace(path: &Path) {
    let mut out = BufWriter::new(File::create(path).unwrap());
    let mut random = fastrand::Rng::with_seed(1);
    writeln!(out, "id,time,lat,lon").unwrap();
    for minute in 0..MINUTES {
        let time = 1_790_000_000 + 60 * minute;
        let driven = f64::from((minute % 10).saturating_sub(5)) / 5.0;
        for van in 0..VANS {
            let column = f64::from((van / SIDE * 2 + minute / 10) % SIDE) + driven;
            let east = SPACING_M * column + 20.0 * random.f64();
            let north = SPACING_M * f64::from(van % SIDE) + 20.0 * random.f64();
            let Position { lat, lon } = Town::place(east, north);
            writeln!(out, "van-{van},{time},{lat},{lon}").unwrap();
        }
    }
    out.flush().unwrap();
}

/// The most resident memory that any ended child of this process had.
fn peak_mebibytes_of_children() -> libc::c_long {
    // SAFETY: `rusage` is plain numbers, and the pointer is valid for the call.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        assert_eq!(libc::getrusage(libc::RUSAGE_CHILDREN, &raw mut usage), 0);
        usage
    };
    usage.ru_maxrss / 1024
}
