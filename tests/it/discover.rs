//! `discover`.

use std::fmt::Write;

use quick_xml::events::Event;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::geofenced;

struct Folder(TempDir);

struct Outcome {
    status: i32,
    out: String,
    log: String,
}

impl Folder {
    /// With `trace.csv`, in which two vans stand five times at a yard at
    /// 47.0 N, and one of them four times at 47.1 N and three times at 47.2 N.
    fn new() -> Self {
        let calls = [
            ("a", 47.0, 600, 3),
            ("b", 47.0, 900, 2),
            ("a", 47.1, 300, 4),
            ("a", 47.2, 400, 3),
        ];
        let mut trace = "id,time,lat,lon\n".to_owned();
        let mut time = 1_790_000_000;
        for (van, lat, stay, count) in calls {
            for _ in 0..count {
                writeln!(trace, "{van},{time},{lat},8.0").unwrap();
                writeln!(trace, "{van},{},{lat},8.0", time + stay).unwrap();
                writeln!(trace, "{van},{},{lat},8.1", time + 2000).unwrap();
                time += 4000;
            }
        }
        let folder = Self(tempfile::tempdir().unwrap());
        folder.write("trace.csv", &trace);
        folder
    }

    fn write(&self, name: &str, text: &str) {
        std::fs::write(self.0.path().join(name), text).unwrap();
    }

    fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    fn run(&self, words: &str) -> Outcome {
        let mut command = geofenced();
        command.args(words.split(' ')).current_dir(self.0.path());
        let output = command.output().unwrap();
        Outcome {
            status: output.status.code().unwrap(),
            out: String::from_utf8(output.stdout).unwrap(),
            log: String::from_utf8(output.stderr).unwrap(),
        }
    }
}

impl Outcome {
    fn features(&self) -> Vec<Value> {
        assert_eq!(self.status, 0, "{}", self.log);
        let printed: Value = serde_json::from_str(&self.out).unwrap();
        printed["features"].as_array().unwrap().clone()
    }

    fn latitudes(&self) -> Vec<f64> {
        let latitude = |feature: &Value| feature["geometry"]["coordinates"][1].as_f64().unwrap();
        self.features().iter().map(latitude).collect()
    }
}

#[test]
fn the_places_come_busiest_first_and_load_as_pois() {
    let folder = Folder::new();
    let found = folder.run("discover trace.csv");
    assert_eq!(found.latitudes(), [47.0, 47.1, 47.2]);
    let yard = json!({
        "type": "Feature",
        "id": "site-u0meqh16",
        "properties": {"purpose": "site", "stops": 5, "device_count": 2, "median_stay_s": 600},
        "geometry": {"type": "Point", "coordinates": [8.0, 47.0]},
    });
    assert_eq!(found.features()[0], yard);
    assert_eq!(
        found.log,
        "12 stops in 36 fixes of 2 devices\nfound 3 places with 3 stops or more\n"
    );

    folder.write("found.geojson", &found.out);
    folder.write("found.toml", "poi_files = ['found.geojson']");
    let checked = folder.run("check --config found.toml");
    assert!(checked.out.starts_with("ok: 3 learned"), "{}", checked.log);
    for property in ["stops", "device_count", "median_stay_s"] {
        assert!(!checked.log.contains(property), "{}", checked.log);
    }
    let again = folder.run("discover --config found.toml trace.csv");
    assert!(again.features().is_empty());
}

#[test]
fn the_flags_choose_what_counts() {
    let folder = Folder::new();
    let latitudes = |flag| {
        folder
            .run(&format!("discover {flag} trace.csv"))
            .latitudes()
    };
    assert_eq!(latitudes("--limit 1"), [47.0]);
    assert_eq!(latitudes("--min-stops 4"), [47.0, 47.1]);
    assert_eq!(latitudes("--min-stop 6m"), [47.0, 47.2]);
    let wide = folder.run("discover --min-stop 6m --stop-radius 70 trace.csv");
    let properties = &wide.features()[0]["properties"];
    let settings = ["min_stop", "stop_radius_m", "radius_m"].map(|key| &properties[key]);
    assert_eq!(json!(settings), json!(["6m", 70.0, 500.0]));
    for wrong in ["--limit 0", "--min-stop 0s", "--stop-radius NaN"] {
        assert_eq!(folder.run(&format!("discover {wrong} trace.csv")).status, 2);
    }
}

#[test]
fn places_that_have_a_fence_are_left_out_before_the_limit() {
    let folder = Folder::new();
    let busiest_without = |keys: &str| {
        folder.write("pois.toml", &format!("pois = [{{ lon = 8.0, {keys} }}]"));
        let found = folder.run("discover --config pois.toml --limit 1 trace.csv");
        found.latitudes()[0]
    };
    // A thousandth of a degree is 111 m, and the default fence reaches 219 m.
    let cases = [
        ("id = 'a', lat = 47.0005, circle_m = 60", 47.1),
        ("id = 'a', lat = 47.0005, circle_m = 50", 47.0),
        ("id = 'a', lat = 47.0019", 47.1),
        ("id = 'a', lat = 47.0021", 47.0),
        ("id = 'a', lat = 47.0008, radius_m = 100", 47.1),
        ("id = 'a', lat = 47.001, radius_m = 100", 47.0),
        ("id = 'site-u0meqh16', lat = 47.01", 47.1),
    ];
    for (keys, latitude) in cases {
        assert_eq!(busiest_without(keys), latitude, "{keys}");
    }
}

#[test]
fn the_settings_decode_a_capture_and_refuse_its_inaccurate_fixes() {
    let folder = Folder::new();
    let mut capture = String::new();
    for (lat, accuracy) in [(47.0, 10), (47.1, 60)] {
        for seconds in [1_790_000_000, 1_790_000_600] {
            let payload =
                json!({"_type": "location", "lat": lat, "lon": 8, "acc": accuracy, "tst": seconds});
            let topic = format!("phones/crew/{accuracy}");
            let line = json!({"tst": "2026-09-22T09:00:00Z", "topic": topic, "payload": payload});
            writeln!(capture, "{line}").unwrap();
        }
    }
    folder.write("capture.jsonl", &capture);
    folder.write(
        "phones.toml",
        "inputs = [{ topic = 'phones/+/+', format = 'owntracks' }]\nfilter.max_accuracy_m = 50",
    );
    let found = folder.run("discover --config phones.toml --min-stops 1 capture.jsonl");
    assert_eq!(found.latitudes(), [47.0]);
    assert!(found.log.contains("left out 2 fixes"), "{}", found.log);
}

#[test]
fn a_trace_without_places_says_why() {
    let folder = Folder::new();
    let no_stops = folder.run("discover --min-stop 1h --plot empty.svg trace.csv");
    assert!(no_stops.features().is_empty());
    assert!(
        no_stops
            .log
            .contains("a stop is staying within 30 m for 1h")
    );
    assert!(!folder.read("empty.svg").contains("NaN"));

    let too_few = folder.run("discover --min-stops 6 trace.csv");
    assert!(too_few.features().is_empty());
    assert!(too_few.log.contains("no place has 6 stops"));
}

#[test]
fn the_plot_has_each_place_a_scale_and_its_title_as_text() {
    let folder = Folder::new();
    folder.write("<b>&.csv", &folder.read("trace.csv"));
    assert_eq!(folder.run("discover --plot out.svg <b>&.csv").status, 0);
    let svg = folder.read("out.svg");
    let mut reader = quick_xml::Reader::from_str(&svg);
    while reader.read_event().unwrap() != Event::Eof {}
    assert_eq!(svg.matches("<circle").count(), 3);
    for text in ["3 places in &lt;b&gt;&amp;.csv", "5 km", "site-u0meqh16"] {
        assert!(svg.contains(&format!(">{text}</text>")), "{text}");
    }

    let unwritable = folder.run("discover --plot missing/out.svg trace.csv");
    assert_eq!(unwritable.status, 1);
    assert!(unwritable.out.contains("site-u0meqh16"));
}
