//! The small readers: JSON values, times, coordinates, text, shapes, POI lists and recordings.

use proptest::prelude::*;
use serde_json::{Value, json};

use super::fields::coordinate::{self, Axis};
use super::fields::{json_scanner, text, timestamp};
use super::output;
use super::places::geojson::{read_shape, shape_from_json};
use super::places::poi_list;
use super::testing::{code_blocks, mutated, seeded, utf16, with_file};
use super::traces::{capture, recording};
use crate::model::{Fix, Position, Reading, Time};

#[test]
fn the_scanner_agrees_with_serde_json() {
    let valid = r#" {"a":[1,-0.5e+3,{"b":"long enough \u00e9\n\\ for words"}],"c":{"d":null,"e":[[],{}]},"f":true} "#;
    let pointers = ["/a/1", "/a/2/b", "/c/d", "/c/e", "/f"];
    let mut scanner = json_scanner::JsonScanner::default();
    pointers
        .iter()
        .zip(0..)
        .for_each(|(pointer, slot)| scanner.want(pointer, false, slot, 0));
    let (mut rng, mut compared) = (fastrand::Rng::with_seed(3), 0);
    for _ in 0..30_000 {
        let text = String::from_utf8_lossy(&mutated(valid.as_bytes(), &mut rng)).into_owned();
        let mut slots = [json_scanner::Found::default(); 5];
        let scanned = scanner.scan(&text, &mut slots);
        assert_eq!(
            scanned.is_ok(),
            serde_json::from_str::<serde::de::IgnoredAny>(&text).is_ok(),
            "{text}"
        );
        let Ok(tree) = text.parse::<Value>() else {
            continue;
        };
        for (pointer, slot) in pointers.iter().zip(slots) {
            let expected = tree.pointer(pointer).filter(|value| !value.is_null());
            assert_eq!(
                slot.value.json().parse::<Value>().ok().as_ref(),
                expected,
                "{pointer} in {text}"
            );
        }
        compared += 1;
    }
    assert!(compared > 1000);
}

#[test]
fn times_are_read_in_their_many_spellings() {
    let spellings = [
        "2026-03-02t14:05:09z",
        "2026-03-02 09:05:09-05",
        "2026-03-02T19:35:09+0530",
        "2026-03-02T15:05:09.000000Z+0100",
        "2026-03-02 15:05:09 +0100 CET",
        "2026-03-02T15:05:09+01:00[Europe/Zurich]",
        "2026-03-02 14:05:09,000 UTC",
        "2026-03-02_14-05-09",
        "2026:03:02 14:05:09",
        "2026年3月2日 14時05分09秒",
        "02-MAR-26 02.05.09 PM",
        "02/Mar/2026:06:05:09 -0800",
        "Monday, March 2nd, 2026 at 2:05:09 p.m.",
        "Mon Mar  2 14:05:09 2026",
        "Mon Mar 02 15:05:09 +0100 2026",
        "Mon Mar 02 2026 15:05:09 GMT+0100 (Central European Time)",
        "1772460309.0",
        "1.772460309e12",
        "1772460309000000",
        "1772460309000000000",
    ];
    for text in spellings {
        assert_eq!(
            timestamp::instant(text, None),
            Some(Time::from_secs(1_772_460_309)),
            "{text}"
        );
    }
    let read = |text| timestamp::instant(text, None).map(|time| time.to_string());
    assert_eq!(read("2026-03-02 12:05 AM").unwrap(), "2026-03-02T00:05:00Z");
    assert_eq!(
        read("2026-03-02T09:05-05:00").unwrap(),
        "2026-03-02T14:05:00Z"
    );
    assert_eq!(read("2026-03-02T09:05-05").unwrap(), "2026-03-02T14:05:00Z");
    assert_eq!(
        read("2016-12-31T23:59:60Z").unwrap(),
        "2016-12-31T23:59:59Z"
    );
    for wrong in [
        "",
        "2026-02-30T00:00:00Z",
        "2026-03-02T25:00:00Z",
        "2026-03-02 14:05 XYZ",
        "14:05",
        "1e30",
        "NaN",
    ] {
        assert_eq!(read(wrong), None, "{wrong}");
    }
}

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn rfc_3339_is_read_as_jiff_reads_it(
        text in r"(19|20)[0-9]{2}-[01][0-9]-[0-3][0-9]T[0-2][0-9]:[0-5][0-9]:[0-5][0-9](\.[0-9]{1,9})?(Z|[+-][01][0-9]:[0-5][0-9])",
    ) {
        prop_assert_eq!(timestamp::instant(&text, None), text.parse().ok());
    }
}

#[test]
fn coordinates_are_read_in_their_many_spellings() {
    for text in [
        "-0.51",
        "−0,51",
        "0.51S",
        "s 0.51",
        "0.51° South",
        "-0°30'36\"",
        "0° 30.6′ S",
        "0:30:36 S",
        "0030.600S",
    ] {
        let degrees = coordinate::degrees(text, Axis::Lat, None);
        assert!(
            degrees.is_some_and(|degrees| (degrees + 0.51).abs() < 1e-12),
            "{text}: {degrees:?}"
        );
    }
    for text in [
        "", "N", "0.51 E", "inf", "1°75'", "1.5°30'", "1,234.5", "1 2 3 4",
    ] {
        assert_eq!(coordinate::degrees(text, Axis::Lat, None), None, "{text}");
    }
    assert_eq!(coordinate::pair("47,5,8,5", false), None);
    assert_eq!(coordinate::pair("47,5; 8,5", false), Some((47.5, 8.5)));
}

#[test]
fn text_is_read_as_windows_saves_it_and_unknown_code_pages_are_refused() {
    let read = |bytes: &[u8]| {
        with_file("a.toml", bytes, |path| {
            text::read_text(&path).map_err(|error| error.to_string())
        })
    };
    let (saved, marked) = ("a = \"Größe\"\r\n", "\u{feff}a = \"Größe\"\r\n");
    let western = encoding_rs::WINDOWS_1252.encode(saved).0;
    for bytes in [
        marked.as_bytes(),
        &western,
        &utf16(marked, u16::to_be_bytes),
        &utf16(saved, u16::to_le_bytes),
    ] {
        assert_eq!(read(bytes).unwrap(), "a = \"Größe\"\n");
    }
    let error = read(&encoding_rs::WINDOWS_1251.encode("\na = \"Склад\"").0).unwrap_err();
    assert!(
        error.ends_with("a.toml: line 2 is not in the UTF-8 encoding: save the file as UTF-8"),
        "{error}"
    );
}

fn square(west: f64) -> Value {
    json!({"type": "Polygon", "coordinates": [[[west, 1, 99], [west, 2], [west + 1.0, 2], [west + 1.0, 1]]]})
}

#[test]
fn a_shape_is_the_union_of_a_documents_polygons() {
    let feature = |geometry| json!({"type": "Feature", "geometry": geometry});
    let marker = json!({"type": "Point", "coordinates": [1, 2]});
    let features = [square(5.0), marker.clone(), Value::Null, square(8.0)].map(feature);
    let collection = json!({"type": "FeatureCollection", "features": features});
    let shape = with_file("a.geojson", format!("\u{feff}{collection}"), |path| {
        read_shape(&path)
    })
    .unwrap();
    assert_eq!(
        [5.5, 7.0, 8.5].map(|lon| shape.contains(Position { lat: 1.5, lon })),
        [true, false, true]
    );

    let refused = [
        (marker, "\"Point\" and no area"),
        (
            json!({"type": "Polygon", "coordinates": [[1, 2], [3, 4]]}),
            "nested wrongly",
        ),
        (
            json!({"crs": {"properties": {"name": "EPSG:3857"}}}),
            "export it in WGS 84",
        ),
        (square(683_000.0), "out of range"),
    ];
    for (document, expected) in refused {
        let error = shape_from_json(&document).err().unwrap().to_string();
        assert!(error.contains(expected), "{error}");
    }
}

fn pois(content: impl AsRef<[u8]>) -> Result<Value, String> {
    let rows = with_file("sites", content, |path| poi_list::read(&path))
        .map_err(|error| error.to_string())?;
    Ok(rows
        .into_iter()
        .map(|row| json!([row.location.split_once("sites ").unwrap().1, row.keys]))
        .collect())
}

#[test]
fn a_poi_table_gives_the_keys_of_the_settings() {
    let expected = json!([
        ["line 2", {"id": "007", "lat": 52.3791, "lon": 4.9003, "circle_m": 150}],
        ["line 3", {"id": "station", "lat": 52.3389, "lon": 4.873, "dwell": "5m"}],
    ]);
    assert_eq!(pois(code_blocks("csv").next().unwrap()), Ok(expected));
    let named = json!([["line 4", {"id": "12", "name": "12", "lat": -1.5, "lon": 2.0, "exclusive": true, "max_area": 0.1}]]);
    assert_eq!(
        pois("Our sites\n\nName,Y,N/S,X,Exclusive,Max area\n12,1.5,S,2 E,TRUE,0.1\n,,,,\n"),
        Ok(named)
    );

    let refused = [
        ("a,1,2", "no header row"),
        ("id,lat,lon\na,1,2\nb,3,4\nTotal,4,6", "line 4 is the sum"),
        ("// sites\n{}", "not JSON"),
        ("id,lat,lon\na,1,5,2,5", "line 2 has more cells"),
        ("id,lat,lon\na,here,2", "line 2: the lat \"here\""),
        ("id,lat,lon,lat\na,1,2,3", "two columns"),
        ("id;lat;lon;circle_m\na;1;2;1.500", "thousands separator"),
    ];
    for (table, expected) in refused {
        let error = pois(table).unwrap_err();
        assert!(error.contains(expected), "{error}");
    }
}

fn poi_features() -> Value {
    json!({"type": "FeatureCollection", "features": [
        {"id": 0, "properties": {"ID": 7, "circle_m": "80", "dwell": null}, "geometry": {"type": "Point", "coordinates": [2.5, 1.5]}},
        {"id": "yard", "properties": null, "geometry": square(5.0)},
    ]})
}

#[test]
fn poi_features_are_points_or_shapes() {
    let expected = json!([
        ["feature 1", {"id": "7", "lat": 1.5, "lon": 2.5, "circle_m": 80}],
        ["feature 2", {"id": "yard", "polygon": square(5.0)}],
    ]);
    assert_eq!(pois(poi_features().to_string()), Ok(expected));
}

#[test]
fn damaged_shapes_and_poi_lists_are_read_or_refused_by_name() {
    let mut rng = fastrand::Rng::with_seed(4);
    for valid in [
        square(5.0).to_string(),
        poi_features().to_string(),
        code_blocks("csv").collect(),
    ] {
        for _ in 0..400 {
            let read =
                |path: std::path::PathBuf| [read_shape(&path).err(), poi_list::read(&path).err()];
            let errors = with_file("damaged", mutated(valid.as_bytes(), &mut rng), read);
            assert!(
                errors
                    .iter()
                    .flatten()
                    .all(|error| error.to_string().contains("damaged: "))
            );
        }
    }
}

#[test]
fn a_written_capture_line_is_read_back() {
    let time = Time::from_secs(1_772_460_309);
    for (payload, spelt) in [
        (r#"{"a":1.50}"#, r#"{"a":1.50}"#),
        ("online", "\"online\""),
        ("", "null"),
        ("[\n]", r#""[\n]""#),
    ] {
        let mut line = Vec::new();
        capture::write_line(
            &mut line,
            time,
            &output::Message {
                topic: "a/b".into(),
                payload: payload.into(),
                retain: true,
            },
        )
        .unwrap();
        let line = String::from_utf8(line).unwrap();
        assert_eq!(
            line,
            format!(
                "{{\"tst\":\"2026-03-02T14:05:09Z\",\"topic\":\"a/b\",\"retain\":1,\"payload\":{spelt}}}\n"
            )
        );
        let expected = capture::Captured {
            arrival: time,
            topic: "a/b".into(),
            retained: true,
            payload: payload.into(),
        };
        assert_eq!(capture::LineReader::default().read(&line), Ok(expected));
    }
}

#[test]
fn a_recording_is_stably_sorted_and_spans_its_rejected_messages() {
    let mut rng = fastrand::Rng::with_seed(5);
    let mut added: Vec<_> = (0..500)
        .map(|at| (Time::from_secs(rng.i64(1..9)), format!("d{}", at % 70)))
        .collect();
    let mut recorder = recording::Recorder::default();
    added.iter().for_each(|(arrival, device)| {
        recorder.add(
            *arrival,
            Some(Fix {
                device,
                reading: Reading::default(),
            }),
        )
    });
    recorder.add(Time::from_secs(20), None);
    let recording = recorder.finish();
    added.sort_by_key(|(arrival, _)| *arrival);
    assert!(
        recording
            .iter()
            .map(|(arrival, fix)| (arrival, fix.device.to_owned()))
            .eq(added)
    );
    assert_eq!(
        recording.span(),
        Some((Time::from_secs(1), Time::from_secs(20)))
    );
}
