//! `geofenced design`.

use std::fmt::Write;

use geo::{Contains, LineString, Point, Polygon};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::geofenced;

const POI: (f64, f64) = (-33.87, 51.21);
/// A road passes the POI, and some who use it stop in a yard. In metres east and north.
const ROAD: (f64, f64) = (300.0, -40.0);
const YARD: (f64, f64) = (-60.0, 250.0);

struct Site(TempDir);

struct Outcome {
    status: Option<i32>,
    stdout: String,
    stderr: String,
}

fn lon_lat((east, north): (f64, f64)) -> (f64, f64) {
    (
        POI.1 + east / 111_195.0 / POI.0.to_radians().cos(),
        POI.0 + north / 111_195.0,
    )
}

fn trace(seed: u64) -> String {
    let (mut rng, mut csv) = (
        fastrand::Rng::with_seed(seed),
        "id,time,lat,lon\n".to_owned(),
    );
    for user in 0..40 {
        let road = (-12..12).map(|step| (40.0 * f64::from(step) + f64::from(user), ROAD.1));
        for (minute, (east, north)) in
            (0..).zip(road.chain(vec![YARD; if user < 10 { 8 } else { 0 }]))
        {
            let (lon, lat) = lon_lat((
                east + 20.0 * rng.f64() - 10.0,
                north + 20.0 * rng.f64() - 10.0,
            ));
            writeln!(
                csv,
                "van{user},{},{lat:.7},{lon:.7}",
                1_790_000_000 + 600 * user + 60 * minute
            )
            .unwrap();
        }
    }
    csv
}

impl Site {
    fn new() -> Self {
        let site = Self(tempfile::tempdir().unwrap());
        site.write("train.csv", &trace(1));
        site.write("test.csv", &trace(2));
        site
    }

    fn write(&self, name: &str, text: &str) {
        std::fs::write(self.0.path().join(name), text).unwrap();
    }

    fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    fn run(&self, line: &str) -> Outcome {
        let output = geofenced()
            .current_dir(&self.0)
            .args(line.split_whitespace())
            .output()
            .unwrap();
        let [stdout, stderr] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Outcome {
            status: output.status.code(),
            stdout,
            stderr,
        }
    }

    fn design(&self, flags: &str) -> Outcome {
        self.run(&format!(
            "design --poi {},{} {flags} train.csv",
            POI.0, POI.1
        ))
    }
}

impl Outcome {
    fn json(&self) -> Value {
        assert_eq!(self.status, Some(0), "{}", self.stderr);
        serde_json::from_str(&self.stdout).unwrap()
    }

    fn holds(&self, place: (f64, f64)) -> bool {
        let rings: Vec<Vec<(f64, f64)>> =
            serde_json::from_value(self.json()["geometry"]["coordinates"].take()).unwrap();
        assert_eq!(rings.len(), 1, "the fence has a hole");
        Polygon::new(LineString::from(rings[0].clone()), Vec::new())
            .contains(&Point::from(lon_lat(place)))
    }
}

#[test]
fn the_fence_follows_the_traffic_and_beats_every_circle_on_other_data() {
    let outcome = Site::new().design("--test test.csv");
    assert_eq!(
        [(0.0, 0.0), ROAD, YARD, (0.0, -300.0)].map(|place| outcome.holds(place)),
        [true, true, true, false]
    );
    let properties = &outcome.json()["properties"];
    assert_eq!(
        [&properties["source"], &properties["users"]],
        [&json!("learned"), &json!(40)]
    );
    assert!((120_000.0..=150_000.0).contains(&properties["area_m2"].as_f64().unwrap()));
    let upcr = |shape: &str| {
        properties["scores"][shape]["test"]["upcr"]
            .as_f64()
            .unwrap()
    };
    assert!(
        upcr("cells") > 0.95
            && ["equal-circle", "circle", "cover-circle"]
                .iter()
                .all(|shape| upcr(shape) < 0.5)
    );
    assert!(
        outcome.stderr.contains("test: 40 users, 1040 fixes"),
        "{}",
        outcome.stderr
    );
    assert!(
        outcome.stderr.contains(&format!("{:.3}", upcr("cells"))),
        "{}",
        outcome.stderr
    );
}

#[test]
fn the_order_of_rows_and_repeated_rows_change_nothing() {
    let (site, csv) = (Site::new(), trace(1));
    let first = site.design("").json();
    let rows: Vec<&str> = csv.lines().skip(1).collect();
    let shuffled = rows.iter().rev().chain(&rows[..50]).copied();
    site.write(
        "train.csv",
        &Vec::from_iter(csv.lines().take(1).chain(shuffled)).join("\n"),
    );
    assert_eq!(site.design("").json(), first);
}

#[test]
fn each_circle_can_be_the_result() {
    let site = Site::new();
    for shape in ["equal-circle", "circle", "cover-circle"] {
        let outcome = site.design(&format!("--shape {shape}"));
        let properties = &outcome.json()["properties"];
        assert!(outcome.holds((0.0, 0.0)));
        assert_eq!(
            properties["area_m2"],
            properties["scores"][shape]["area_m2"]
        );
        assert!(
            properties["scores"][shape]["train"]["ucr"]
                .as_f64()
                .unwrap()
                >= 0.5
        );
    }
}

#[test]
fn the_papers_raw_result_may_be_in_pieces() {
    let flags = "--resolution 5 --cover 600 --domain-wall 1 --neighbour 1 --walls two_way --border open \
                 --min-area 0 --area-weight 1 --connected false --pin-poi false";
    let feature = Site::new().design(flags).json();
    assert_eq!(
        [&feature["geometry"]["type"], &feature["properties"]["gap"]],
        [&json!("MultiPolygon"), &json!(0.0)]
    );
}

#[test]
fn only_stops_or_only_regular_users_can_be_counted() {
    let site = Site::new();
    let stops = site.design("--min-stop 3m");
    assert_eq!([stops.holds(YARD), stops.holds(ROAD)], [true, false]);
    assert!(
        stops.stderr.contains("train: 10 users, 50 fixes"),
        "{}",
        stops.stderr
    );
    assert_eq!(
        site.design("--min-fixes 30").json()["properties"]["users"],
        10
    );
}

#[test]
fn too_few_users_give_the_default_circle_and_say_so() {
    let site = Site::new();
    for flag in ["--min-users", "--min-cell-users"] {
        let outcome = site.design(&format!("{flag} 41"));
        assert_eq!(outcome.json()["properties"]["source"], "default");
        assert_eq!(
            [outcome.holds((0.0, -210.0)), outcome.holds((0.0, -225.0))],
            [true, false]
        );
        assert!(
            outcome.stderr.contains(&format!("lower {flag}")),
            "{}",
            outcome.stderr
        );
    }
}

#[test]
fn borders_are_hard_limits() {
    let site = Site::new();
    let ring = [
        (100.0, -900.0),
        (900.0, -900.0),
        (900.0, 900.0),
        (100.0, 900.0),
        (100.0, -900.0),
    ]
    .map(lon_lat);
    site.write(
        "east.geojson",
        &json!({"type": "Polygon", "coordinates": [ring]}).to_string(),
    );
    let outcome = site.design("--keep-out east.geojson");
    assert_eq!(
        [
            outcome.holds((70.0, ROAD.1)),
            outcome.holds((101.0, ROAD.1))
        ],
        [true, false]
    );
    assert_eq!(site.design("--within east.geojson").status, Some(2));
}

#[test]
fn a_sweep_gives_a_fence_and_a_panel_for_each_combination() {
    let site = Site::new();
    let collection = site
        .design("--sweep max-area=0.05,0.1 --sweep walls=two_way,four_way --plot out.svg")
        .json();
    let features = collection["features"].as_array().unwrap();
    assert_eq!(features.len(), 4);
    assert_eq!(
        features[2]["properties"]["settings"],
        json!({"max_area": 0.05, "walls": "four_way"})
    );
    assert!(features[2]["properties"]["area_m2"].as_f64().unwrap() <= 50_000.0);
    assert!(
        site.read("out.svg")
            .contains(">max_area = 0.1, walls = two_way<")
    );
}

#[test]
fn the_plot_is_xml_whatever_the_name() {
    let site = Site::new();
    site.design("--id <script>&co --plot out.svg").json();
    let svg = site.read("out.svg");
    let mut reader = quick_xml::Reader::from_str(&svg);
    while reader.read_event().unwrap() != quick_xml::events::Event::Eof {}
    for text in [
        ">&lt;script&gt;&amp;co<",
        ">200 m<",
        ">POI<",
        ">fence<",
        ">best circle of equal area<",
    ] {
        assert!(svg.contains(text), "{text}");
    }
}

#[test]
fn tuning_improves_poor_weights_and_prints_settings_that_the_daemon_takes() {
    let site = Site::new();
    let outcome = site.design("--tune --resolution 4 --domain-wall 40 --alpha 3");
    assert!(
        outcome.stdout.contains("\nresolution = 4\n") && !outcome.stdout.contains("40"),
        "{}",
        outcome.stdout
    );
    site.write("tuned.toml", &outcome.stdout);
    assert_eq!(site.run("check --config tuned.toml").status, Some(0));
}

#[test]
fn bad_input_gets_one_line_with_the_remedy() {
    let site = Site::new();
    for (outcome, status, complaint) in [
        (
            site.run("design --poi 51.21,-33.87 train.csv"),
            1,
            "look swapped",
        ),
        (
            site.run("design --poi -33.85,51.21 train.csv"),
            1,
            "m away: check --poi",
        ),
        (site.design("--min-stop 1h"), 1, "lower --min-stop"),
        (site.design("--min-fixes 99"), 1, "lower --min-fixes"),
        (site.design("--neighbour -1"), 2, "neighbour is -1"),
        (site.design("--resolution 9"), 2, "use 2 to 8"),
        (site.design("--min-area 0.5"), 2, "min_area is 0.5"),
        (site.design("--sweep alfa=1,2"), 2, "did you mean alpha"),
        (site.design("--sweep alpha=1,x"), 2, "--sweep alpha"),
    ] {
        assert!(outcome.stderr.contains(complaint), "{}", outcome.stderr);
        assert_eq!(
            (
                outcome.status,
                outcome.stderr.lines().count(),
                &*outcome.stdout
            ),
            (Some(status), 1, "")
        );
    }
}
