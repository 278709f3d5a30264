//! `geofenced design --purpose site`.

use std::fmt::Write;

use geo::{Contains, LineString, Point, Polygon};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::geofenced;

/// In metres east and north of the POI.
type Spot = (f64, f64);

const POI: (f64, f64) = (-33.87, 51.21);
const YARD: Spot = (-20.0, 45.0);
/// It lies across the road, but inside the default circle.
const NEIGHBOUR: Spot = (60.0, -75.0);
/// The road runs east and west, this far north of the POI.
const ROAD_NORTH: f64 = -25.0;
/// In 2008, which is far older than `filter.max_age`.
const START: i64 = 1_211_500_000;
const HOUR: i64 = 3600;
const DAY: i64 = 24 * HOUR;

fn lon_lat((east, north): Spot) -> (f64, f64) {
    let lon = POI.1 + east / 111_195.0 / POI.0.to_radians().cos();
    (lon, POI.0 + north / 111_195.0)
}

/// A trace in the making, with a fix every 20 s.
struct Traffic {
    csv: String,
    rng: fastrand::Rng,
}

impl Traffic {
    fn new() -> Self {
        Self {
            csv: "id,time,lat,lon\n".to_owned(),
            rng: fastrand::Rng::with_seed(7),
        }
    }

    /// Each hour for 12 hours, a van stops in the yard, a cab stops at the
    /// neighbour's and a car drives by.
    fn busy() -> Self {
        let mut traffic = Self::new();
        for hour in 0..12 {
            let time = hour * HOUR;
            traffic.trip(&format!("van{}", hour % 4), time, Some(YARD));
            traffic.trip("cab", time + 600, Some(NEIGHBOUR));
            traffic.trip("car", time + 1200, None);
        }
        traffic
    }

    /// Drives 6 km along the road. Half way, it stands at `stop` for ten minutes.
    fn trip(&mut self, device: &str, start: i64, stop: Option<Spot>) {
        let shift = 100.0 * self.rng.f64();
        let road = |step: i32| (150.0 * f64::from(step) + shift, ROAD_NORTH);
        let standing = stop.into_iter().flat_map(|spot| [spot; 31]);
        let spots = (-20..0).map(road).chain(standing).chain((1..20).map(road));
        for (step, (east, north)) in (0..).zip(spots) {
            let mut noise = || 10.0 * self.rng.f64() - 5.0;
            let (lon, lat) = lon_lat((east + noise(), north + noise()));
            let time = START + start + 20 * step;
            writeln!(self.csv, "{device},{time},{lat:.7},{lon:.7}").unwrap();
        }
    }

    fn saved(&self) -> Folder {
        let folder = Folder(tempfile::tempdir().unwrap());
        folder.write("trace.csv", &self.csv);
        folder
    }
}

struct Folder(TempDir);

impl Folder {
    fn write(&self, name: &str, text: &str) {
        std::fs::write(self.0.path().join(name), text).unwrap();
    }

    fn plot(&self) -> String {
        std::fs::read_to_string(self.0.path().join("out.svg")).unwrap()
    }

    fn run(&self, line: &str) -> Outcome {
        let mut command = geofenced();
        command.current_dir(&self.0).args(line.split_whitespace());
        let output = command.arg("trace.csv").output().unwrap();
        Outcome {
            status: output.status.code(),
            stdout: String::from_utf8(output.stdout).unwrap(),
            stderr: String::from_utf8(output.stderr).unwrap(),
        }
    }

    fn design(&self, flags: &str) -> Outcome {
        let (lat, lon) = POI;
        self.run(&format!("design --purpose site --poi {lat},{lon} {flags}"))
    }
}

struct Outcome {
    status: Option<i32>,
    stdout: String,
    stderr: String,
}

impl Outcome {
    fn feature(&self) -> Value {
        assert_eq!(self.status, Some(0), "{}", self.stderr);
        serde_json::from_str(&self.stdout).unwrap()
    }

    fn property(&self, name: &str) -> Value {
        self.feature()["properties"][name].take()
    }

    fn holds(&self, spot: Spot) -> bool {
        let outline = self.feature()["geometry"]["coordinates"][0].take();
        let outline: Vec<(f64, f64)> = serde_json::from_value(outline).unwrap();
        Polygon::new(LineString::from(outline), Vec::new()).contains(&Point::from(lon_lat(spot)))
    }

    #[track_caller]
    fn assert_says(&self, text: &str) {
        assert!(self.stderr.contains(text), "{}", self.stderr);
    }
}

#[test]
fn the_fence_is_the_yard_without_the_road_or_the_neighbour() {
    let outcome = Traffic::busy().saved().design("");
    let spots = [YARD, (0.0, ROAD_NORTH), NEIGHBOUR];
    assert_eq!(spots.map(|spot| outcome.holds(spot)), [true, false, false]);
    let expected = json!({
        "purpose": "site",
        "source": "learned",
        "stops": 12,
        "users": 4,
        // Nobody drives through the yard.
        "enter_stop_s": 0.0,
        "precision": 1.0,
        "recall": 1.0,
    });
    for (name, value) in expected.as_object().unwrap() {
        assert_eq!(outcome.property(name), *value, "{name}");
    }
    outcome.assert_says("from 12 stops of 4 devices");
    outcome.assert_says("precision  1.000");
}

#[test]
fn the_fence_is_the_last_that_the_daemon_would_publish() {
    let folder = Traffic::busy().saved();
    let (lat, lon) = POI;
    let poi = format!("[[pois]]\nid = 'poi'\npurpose = 'site'\nlat = {lat}\nlon = {lon}\n");
    // 500 is a catchment's default, and must still replace the site's.
    let changed = "radius_m = 500\nstop_radius_m = 20\ndomain_wall = 2\nenter_stop = '1m'";
    let as_flags = "--radius 500 --stop-radius 20 --domain-wall 2 --enter-stop 1m";
    for (keys, flags) in [("", ""), (changed, as_flags)] {
        folder.write("site.toml", &format!("{poi}{keys}"));
        let published = folder.run("backtest --config site.toml").stdout;
        let mut lines = published.lines();
        let last = lines.rfind(|line| line.contains("/fences/poi")).unwrap();
        let last: Value = serde_json::from_str(last).unwrap();
        assert_eq!(folder.design(flags).feature(), last["payload"], "{flags}");
    }
}

#[test]
fn the_order_of_rows_and_repeated_rows_change_nothing() {
    let traffic = Traffic::busy();
    let folder = traffic.saved();
    let first = folder.design("").feature();
    let mut rows: Vec<&str> = traffic.csv.lines().collect();
    rows.extend_from_within(1..200);
    fastrand::Rng::with_seed(3).shuffle(&mut rows[1..]);
    folder.write("trace.csv", &rows.join("\n"));
    assert_eq!(folder.design("").feature(), first);
}

#[test]
fn a_site_where_nobody_stops_keeps_its_circle_and_says_why() {
    let mut traffic = Traffic::new();
    traffic.trip("car", 0, None);
    let folder = traffic.saved();
    let outcome = folder.design("--plot out.svg");
    assert_eq!(outcome.property("source"), "default");
    assert_eq!(outcome.property("precision"), Value::Null);
    let spots = [(0.0, 100.0), (0.0, 110.0)];
    assert_eq!(spots.map(|spot| outcome.holds(spot)), [true, false]);
    outcome.assert_says("Nobody has stopped here");
    outcome.assert_says("no device stayed 4m within 35 m of one spot: lower --min-stop");
    assert!(folder.plot().contains(">Nobody has stopped here"));

    let swapped = folder.run(&format!("design --purpose site --poi {},{}", POI.1, POI.0));
    assert_eq!(swapped.property("source"), "default");
    swapped.assert_says("look swapped");

    traffic.trip("van", HOUR, Some((0.0, 220.0)));
    let too_far = traffic.saved().design("");
    assert_eq!(too_far.property("source"), "default");
    too_far.assert_says("from the POI: move --poi there");

    let empty = Traffic::new().saved().design("");
    assert_eq!(empty.status, Some(1));
    empty.assert_says("there are no fixes");
}

#[test]
fn too_little_evidence_names_the_flag_to_lower() {
    let folder = Traffic::busy().saved();
    for (flag, value) in [
        ("--min-stops", "13"),
        ("--min-users", "5"),
        ("--min-cell-users", "5"),
        ("--min-stop", "11m"),
    ] {
        let outcome = folder.design(&format!("{flag} {value}"));
        assert_eq!(outcome.property("source"), "default", "{flag}");
        outcome.assert_says(&format!("lower {flag}"));
    }
}

#[test]
fn stops_beyond_the_window_are_forgotten_unless_it_is_raised() {
    let mut traffic = Traffic::new();
    for day in [0, 100, 200] {
        traffic.trip("van", day * DAY, Some(YARD));
    }
    // Far from the site, time goes on without ageing its stops.
    let (lon, lat) = lon_lat((9000.0, 0.0));
    writeln!(traffic.csv, "van,{},{lat},{lon}", START + 900 * DAY).unwrap();
    let folder = traffic.saved();

    let outcome = folder.design("");
    assert_eq!(outcome.property("source"), "default");
    assert_eq!(outcome.property("stops"), 1);
    outcome.assert_says("--window 201d keeps them all");
    let raised = folder.design("--window 201d");
    assert_eq!(raised.property("source"), "learned");
    assert_eq!(raised.property("stops"), 3);
}

#[test]
fn a_long_and_busy_trace_learns_less_often_and_says_so() {
    let mut traffic = Traffic::busy();
    let (lon, lat) = lon_lat((0.0, 400.0));
    for minute in 0..6000 {
        writeln!(traffic.csv, "parked,{},{lat},{lon}", START + 60 * minute).unwrap();
    }
    let outcome = traffic.saved().design("");
    outcome.assert_says("learned every 2m, not every 1m");
    assert_eq!(outcome.property("stops"), 12);
}

#[test]
fn borders_are_hard_limits() {
    let folder = Traffic::busy().saved();
    let corners = [
        (-900.0, -900.0),
        (-25.0, -900.0),
        (-25.0, 900.0),
        (-900.0, 900.0),
    ];
    let ring = [0, 1, 2, 3, 0].map(|corner| lon_lat(corners[corner]));
    let west = json!({"type": "Polygon", "coordinates": [ring]});
    folder.write("west.geojson", &west.to_string());

    let spots = [(-10.0, YARD.1), (-27.0, YARD.1)];
    let free = folder.design("");
    assert_eq!(spots.map(|spot| free.holds(spot)), [true, true]);
    let bordered = folder.design("--keep-out west.geojson --plot out.svg");
    assert_eq!(bordered.property("source"), "learned");
    assert_eq!(spots.map(|spot| bordered.holds(spot)), [true, false]);
    assert!(folder.plot().contains(">off limits<"));
    assert_eq!(folder.design("--within west.geojson").status, Some(2));
}

#[test]
fn flags_of_the_other_purpose_and_bad_values_are_refused_by_name() {
    let folder = Traffic::new().saved();
    // Most of these values are the defaults, which must not hide the flag.
    let for_catchments = "--max-area=0.15 --min-area=0 --area-weight=0 --cover=auto --alpha=0.5 \
        --pin-poi=true --connected=true --shape=circle --circle-ucr=0.5 --circle-penalty=10 \
        --min-fixes=1 --test=trace.csv --sweep=seed=1,2 --tune";
    for flag in for_catchments.split_whitespace() {
        let outcome = folder.design(flag);
        assert_eq!(outcome.status, Some(2), "{flag}");
        let name = flag.split('=').next().unwrap();
        outcome.assert_says(&format!("{name} means nothing for a site"));
    }
    for (flag, value) in [
        ("--min-stops", "3"),
        ("--window", "1d"),
        ("--enter-stop", "auto"),
    ] {
        let outcome = folder.run(&format!("design --poi 1,1 {flag} {value}"));
        assert_eq!(outcome.status, Some(2), "{flag}");
        outcome.assert_says(&format!("{flag} is for sites"));
    }
    for (flag, cause) in [
        ("--min-stop off", "a site is learned from stops"),
        ("--min-stops 0", "min_stops is 0"),
        ("--radius nan", "radius_m is not finite"),
        ("--window 0s", "window is 0s"),
    ] {
        let outcome = folder.design(flag);
        assert_eq!(outcome.status, Some(2), "{flag}");
        outcome.assert_says(cause);
    }
}

#[test]
fn the_plot_is_xml_with_its_keys_and_figures() {
    let folder = Traffic::busy().saved();
    folder.design("--id <script>&co --plot out.svg").feature();
    let svg = folder.plot();
    let mut reader = quick_xml::Reader::from_str(&svg);
    while reader.read_event().unwrap() != quick_xml::events::Event::Eof {}
    for text in [
        ">&lt;script&gt;&amp;co<",
        "learned from 12 stops",
        "precision is 1.00 and recall 1.00",
        ">100 m<",
        ">through traffic<",
        ">stops a cell<",
        ">default circle<",
        ">POI<",
    ] {
        assert!(svg.contains(text), "{text}");
    }
}
