mod exports;
mod tables;

use std::io::Write;

use super::*;
use crate::formats::testing::{self, code_blocks, mutated, utf16};
use crate::model::Rejection;

fn read_with(
    content: impl AsRef<[u8]>,
    options: &Options,
) -> Result<(Vec<String>, Report), TraceError> {
    let file = TraceFile {
        path: "log".into(),
        device: "log".into(),
        bytes: 0,
    };
    let mut rows = Vec::new();
    let report = read(
        &file,
        content.as_ref(),
        options,
        &Decoder::default(),
        &mut |_, arrived| {
            if let Some(fix) = arrived.fix() {
                testing::assert_sound(&fix);
                rows.push(testing::row(&fix));
            }
            Ok(())
        },
    )?;
    Ok((rows, report))
}

#[track_caller]
fn rows(content: impl AsRef<[u8]>) -> Vec<String> {
    let shown = String::from_utf8_lossy(content.as_ref()).into_owned();
    read_with(content, &Options::default())
        .unwrap_or_else(|error| panic!("{error}\n{shown}"))
        .0
}

fn report(content: impl AsRef<[u8]>) -> Report {
    read_with(content, &Options::default()).unwrap().1
}

#[track_caller]
fn assert_refused(content: impl AsRef<[u8]>, expected: &str) {
    let error = read_with(content, &Options::default())
        .unwrap_err()
        .to_string();
    assert!(error.contains(expected), "{error}");
}

fn skipped_row(line: u64, cause: &str) -> Option<SkippedRow> {
    let cause = cause.to_owned();
    Some(SkippedRow { line, cause })
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

const FIX: &str = "Zoë,2026-03-22T14:05:09Z,-33.5,18.25";

#[test]
fn every_kind_of_file_is_read_in_every_encoding() {
    let csv = format!("id,time,lat,lon\n{FIX}\n");
    let json = "{\"id\":\"Zoë\",\"time\":1774188309,\"lat\":-33.5,\"lon\":18.25}\n";
    let capture = format!(
        "{{\"tst\":\"2026-03-22T14:05:10+0000\",\"topic\":\"gps/x\",\"payload\":{}}}\n",
        json.trim()
    );
    for text in [&csv, json, &capture] {
        let marked = format!("\u{feff}{text}");
        let (start, end) = text.as_bytes().split_at(20);
        let saved = [
            marked.clone().into_bytes(),
            text.replace('\n', "\r\n").into_bytes(),
            text.replace('\n', "\r").into_bytes(),
            text.trim_end().into(),
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            utf16(text, u16::to_le_bytes),
            encoding_rs::WINDOWS_1252.encode(text).0.into_owned(),
            gzip(&utf16(&marked, u16::to_le_bytes)),
            [gzip(start), gzip(end)].concat(),
        ];
        for bytes in saved {
            assert_eq!(rows(bytes), [FIX]);
        }
    }
}

#[test]
fn a_code_page_is_announced_or_chosen() {
    let bytes = encoding_rs::WINDOWS_1251
        .encode("id,time,lat,lon\nЛада,1774188309,1,2\n")
        .0;
    assert!(report(&bytes).notes[0].contains("--encoding"));
    assert_eq!(
        rows(b"id,time,lat,lon\n\xeb\xc3\xab,1774188309,1,2"),
        ["ëë,2026-03-22T14:05:09Z,1,2"]
    );
    let options = Options {
        encoding: Some(encoding_rs::WINDOWS_1251),
        ..Options::default()
    };
    assert_eq!(
        read_with(&bytes, &options).unwrap().0,
        ["Лада,2026-03-22T14:05:09Z,1,2"]
    );
}

#[test]
fn what_is_no_trace_is_refused_with_its_cause() {
    assert_refused("\n", "is empty");
    assert_refused(b"PK\x03\x04abc", "workbook");
    assert_refused([1; 100], "not text");
    assert_refused("hello\n", "not a table");
    assert_refused("<svg><g></g></svg>", "\"svg\" and not GPX");
    assert_refused("[\n{\"lat\": 1,,}\n]", "line 2");
    let packed = gzip(format!("id,time,lat,lon\n{FIX}\n").as_bytes());
    assert_refused(&packed[..packed.len() - 9], "whole and undamaged");
    assert_refused(
        format!("id,time,lat,lon\n{FIX}\n{}", "x".repeat(2 << 20)),
        "line 3 is longer than 1 MiB",
    );
    assert_refused(
        format!("<gpx><desc>{}", "x".repeat(2 << 20)),
        "longer than 1 MiB",
    );
    assert_refused(format!("<gpx>{}", "<a>".repeat(100)), "nested");
}

#[test]
fn json_records_may_be_nested_listed_or_spread_over_lines() {
    let flat = r#"{"id":"Zoë","time":"22/03/2026 14:05:09","lat":"-33.5","lon":18.25}"#;
    let feature = r#"{"type":"Feature","id":"Zoë","geometry":{"type":"Point","coordinates":[18.25,-33.5,7]},"properties":{"time":1774188309}}"#;
    let nested = r#"{"device":{"id":3,"uniqueId":"Zoë"},"position":{"serverTime":1774188399,"fixTime":1774188309,"latitude":-33.5,"longitude":18.25}}"#;
    for record in [flat, feature, nested] {
        let pretty = format!("{:#}", record.parse::<serde_json::Value>().unwrap());
        let documents = [
            format!("{record}\n\n{record}"),
            format!("[{record},{record}]"),
            format!("[\r\n{record},\r\n{record}\r\n]"),
            format!("{pretty}\n{pretty}"),
            format!("{{\n\"features\": [\n{record},\n{record}\n]}}"),
        ];
        for document in &documents {
            assert_eq!(rows(document), [FIX, FIX], "{document}");
        }
    }
}

#[test]
fn json_lines_may_mix_the_generic_synonyms() {
    let lines = "{\"id\":\"a\",\"time\":1774188309,\"lat\":1,\"lon\":2}\nnot json\n\
                 {\"device_id\":7,\"ts\":1774188309000,\"latitude\":3,\"lng\":4,\"accuracy\":5}\n{\"id\":\"a\",\"lat\":1,\"lon\":2}";
    assert_eq!(
        rows(lines),
        [
            "a,2026-03-22T14:05:09Z,1,2",
            "7,2026-03-22T14:05:09Z,3,4 ±5"
        ]
    );
    assert!(matches!(
        report(lines),
        Report {
            skipped: 2,
            first_skipped: Some(SkippedRow { line: 2, .. }),
            ..
        }
    ));
}

#[test]
fn a_capture_is_read_as_the_daemon_would_have() {
    let capture = r#"lon":2}}
{"tst":"2026-03-22T15:05:09.5Z+0100","topic":"gps/a","retain":0,"payload":"{\"lat\":1,\"lon\":2}"}
{"tst":1774188310,"topic":"gps/b","retain":1,"payload":{"lat":1,"lon":2}}
{"tst":1774188311,"topic":"gps/c","retain":0,"payload":null}
{"tst":1774188312,"topic":"geofenced/events/p/a","retain":0,"payload":{"lat":1,"lon":2}}"#;
    assert_eq!(rows(capture), ["a,2026-03-22T14:05:09.5Z,1,2"]);
    assert_eq!(report(capture).skipped, 3);
    let only_rejected = capture.lines().nth(2).unwrap();
    assert_eq!(
        report(only_rejected).first_skipped,
        skipped_row(1, &Rejection::Retained.to_string())
    );
}

#[test]
fn a_burst_of_captured_fixes_without_times_keeps_its_order() {
    let fix = r#"{"lat":1,"lon":2}"#;
    let array = format!("[{fix},7,{fix}]");
    let messages = [
        ("09", array.as_str()),
        ("09", fix),
        ("09.000002", fix),
        ("09.5", fix),
        // Out of order in the file, which is no burst.
        ("09.25", fix),
    ];
    let capture = messages.map(|(second, payload)| {
        format!(r#"{{"tst":"2026-03-22T14:05:{second}Z","topic":"gps/a","payload":{payload}}}"#)
    });
    let seconds = ["09", "09.000002", "09.000003", "09.000004", "09.5", "09.25"];
    assert_eq!(
        rows(capture.join("\n")),
        seconds.map(|second| format!("a,2026-03-22T14:05:{second}Z,1,2"))
    );
}

const GPX: &str = r#"<?xml version="1.0" encoding="ISO-8859-1"?>
<g:gpx xmlns:g="g"><metadata><time>2001-01-01T00:00:00Z</time></metadata>
<wpt lat="9" lon="9"><time>2002-01-01T00:00:00Z</time></wpt>
<trk><name>R&amp;D</name><trkseg>
<g:trkpt lon='2' lat='1'><time>
  2026-03-22T15:05:09+01:00 </time><extensions><time>5</time></extensions></g:trkpt>
<trkpt lat="1" lon="2"/>
<trkpt lat="1" lon="2"><time>2026-03-22T14:05:10Z</time><fix>none</fix></trkpt>
</trkseg></trk>
<trk><trkseg><trkpt lat="3" lon="4"><name>x</name><time><![CDATA[2026-03-22T14:05:11Z]]></time></trkpt></trkseg></trk></g:gpx>"#;

#[test]
fn gpx_gives_the_timed_points_of_all_tracks() {
    assert_eq!(
        rows(GPX),
        [
            "log,2026-03-22T14:05:09Z,1,2",
            "log,2026-03-22T14:05:11Z,3,4"
        ]
    );
    let report = report(GPX);
    assert_eq!(
        (report.skipped, report.first_skipped),
        (2, skipped_row(7, "it has no time"))
    );
    assert!(report.notes[0].contains("waypoints"));

    let by_track = Options {
        id_column: Some("name".into()),
        ..Options::default()
    };
    let western = encoding_rs::WINDOWS_1252
        .encode(&GPX.replace("R&amp;", "É&amp;"))
        .0
        .into_owned();
    assert_eq!(
        read_with(western, &by_track).unwrap().0,
        [
            "É&D,2026-03-22T14:05:09Z,1,2",
            "log,2026-03-22T14:05:11Z,3,4"
        ]
    );
}

#[test]
fn gpx_without_a_track_gives_its_timed_waypoints_and_routes() {
    let route = r#"<gpx><wpt lat="5" lon="6"/><rte><rtept lat="1" lon="2"><time>2026-03-22T14:05:09Z</time></rtept></rte></gpx>"#;
    assert_eq!(rows(route), ["log,2026-03-22T14:05:09Z,1,2"]);
    assert_refused(
        r#"<gpx><rte><rtept lat="1" lon="2"/></rte></gpx>"#,
        "it has no time",
    );
}

#[test]
fn files_and_folders_name_their_devices() {
    let root = tempfile::tempdir().unwrap();
    let files = [
        "a/track.gpx",
        "b/track.gpx",
        "b/van.7.csv.gz",
        "b/.hidden.csv",
        "u1/labels.txt",
        "u1/Trajectory/1.plt",
        "u1/Trajectory/2.plt",
    ];
    for file in files.map(|file| root.path().join(file)) {
        std::fs::create_dir_all(file.parent().unwrap()).unwrap();
        std::fs::write(file, "").unwrap();
    }
    let devices: Vec<_> = find_files(&[root.path().into(), "-".into()])
        .unwrap()
        .into_iter()
        .map(|file| file.device)
        .collect();
    assert_eq!(
        devices,
        ["a/track", "b/track", "van.7", "u1", "u1", "stdin"]
    );
    assert!(
        find_files(&[root.path().join("none.csv")])
            .unwrap_err()
            .to_string()
            .contains("none.csv: there is no such file")
    );
}

#[test]
fn damaged_files_give_sound_fixes_or_an_error() {
    let commands = code_blocks("console").flat_map(|block| block.split("$ "));
    let files =
        commands.filter_map(|command| Some(command.strip_prefix("cat ")?.split_once('\n')?.1));
    let mut rng = fastrand::Rng::with_seed(2);
    let mut read = 0;
    let mut refused = 0;
    for file in files.chain([GPX]) {
        for _ in 0..300 {
            match read_with(mutated(file.as_bytes(), &mut rng), &Options::default()) {
                Ok(_) => read += 1,
                Err(_) => refused += 1,
            }
        }
    }
    assert!(
        read > 100 && refused > 100,
        "{read} read, {refused} refused"
    );
}
