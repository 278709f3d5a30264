//! Traces as loggers, servers and apps export them.

use super::*;
use crate::formats::fields::coordinate::PairOrder;

const FIRST: &str = "log,2026-03-02T10:00:00Z,1.5,2.5";
const SECOND: &str = "log,2026-03-02T10:00:05Z,1.75,2.25";

/// Each holds the same two fixes.
const EXPORTS: [&str; 8] = [
    "00,M,,*5B\n$GNGGA,100000.00,0130.000,N,00230.000,E,1,08\n$GNRMC,100000.00,A,0130.000,N,00230.000,E,0,0,020326,,\n\
     $GPGSV,3,1,11\n$GNGGA,100005.00,0145.000,N,00215.000,E,1,08\n",
    "2026-03-02T10:00:09Z\t*   \t{\"_type\":\"location\",\"tst\":1772445600,\"lat\":1.5,\"lon\":2.5}\n\
     2026-03-02T10:00:09Z\tevent\t{\"_type\":\"transition\",\"tst\":1772445601,\"lat\":9,\"lon\":9}\n\
     2026-03-02T10:00:05Z\t*   \t{\"_type\":\"location\",\"lat\":\"1.75\",\"lon\":\"2.25\"}\n",
    "<kml><Placemark><Point><coordinates>9,9</coordinates></Point></Placemark><Placemark><gx:Track>\
     <when>2026-03-02T10:00:00Z</when><when>2026-03-02T10:00:05Z</when>\
     <gx:coord>2.5 1.5 0</gx:coord><gx:coord>2.25 1.75 0</gx:coord></gx:Track></Placemark></kml>",
    r#"{"type":"FeatureCollection","features":[{"type":"Feature","properties":{"coordTimes":["2026-03-02T10:00:00Z","2026-03-02T10:00:05Z"]},
     "geometry":{"type":"LineString","coordinates":[[2.5,1.5],[2.25,1.75]]}}]}"#,
    r#"{"type":"Feature","geometry":{"type":"MultiLineString","coordinates":[[[2.5,1.5,0,1772445600]],[[2.25,1.75,0,1772445605]]]}}"#,
    "time,utc_offset,lat,lon\n2026-03-02 15:30:00,330,1.5,2.5\n2026-03-02 03:00:05,-07:00,1.75,2.25\n",
    "time,Time Zone,lat,lon\n2026-03-02 11:00:00,Europe/Zurich,1.5,2.5\n2026-03-02 05:00:05,-0500,1.75,2.25\n",
    "event.id,time,time_long,geometry\n1,1772445600,1,POINT (2.5 1.5)\n1,1772445605,2,POINT (2.25 1.75)\n",
];

#[test]
fn each_kind_of_export_gives_its_fixes() {
    for export in EXPORTS {
        assert_eq!(rows(export), [FIRST, SECOND], "{export}");
    }
}

#[test]
fn damaged_exports_give_sound_fixes_or_an_error_on_one_line() {
    let random = &mut fastrand::Rng::with_seed(6);
    for export in EXPORTS {
        for _ in 0..300 {
            if let Err(error) = read_with(mutated(export.as_bytes(), random), &Options::default()) {
                assert!(!error.to_string().contains(char::is_control), "{error}");
            }
        }
    }
}

#[test]
fn a_first_row_with_a_point_is_no_header_and_its_order_is_stated() {
    let mut options = Options {
        lat_column: Some("2".into()),
        lon_column: Some("2".into()),
        ..Options::default()
    };
    let table = "2026-03-02 10:00:00Z;POINT(1.5 2.5);x\n2026-03-02 10:00:05Z;POINT(1.75 2.25);x\n";
    let (_, report) = read_with(table, &options).unwrap();
    assert!(report.notes[0].ends_with("--pair-order lat-lon says otherwise"));
    options.pair_order = Some(PairOrder::LatLon);
    assert_eq!(read_with(table, &options).unwrap().0, [FIRST, SECOND]);
    assert_eq!(rows("time;lat_lon\n1772445600;POINT(1.5 2.5)"), [FIRST]);
}

#[test]
fn traccars_addresses_shift_no_column() {
    let table = "id,deviceId,protocol,fixTime,latitude,longitude,address,accuracy,motion\n\
                 1,7,osmand,2026-03-02T10:00:00Z,1.5,2.5,12, High Street, Sampletown,8.0,true\n";
    assert_eq!(rows(table), ["7,2026-03-02T10:00:00Z,1.5,2.5 ±8"]);
}

#[test]
fn what_is_not_read_is_named_with_its_remedy() {
    let refused: [(&[u8], &str); 9] = [
        (b"PAR1\x15\x04", "Parquet"),
        (b"SQLite format 3\0", "GeoPackage"),
        (b"<?xml version='1.0'?><TrainingCenterDatabase/>", "TCX"),
        (br#"{"timelineObjects":[]}"#, "Google Timeline"),
        (b"time,x,y\n1772445600,683000.5,248000.5", "projected"),
        (b"time,lat,lon\n1772445600,122.4,37.7", "swapped"),
        (
            b"time,route\n1772445600,\"[[2.5,1.5],[2.6,1.6]]\"",
            "list of positions",
        ),
        (
            b"<kml><LineString><coordinates>1,2 3,4</coordinates></LineString></kml>",
            "no times",
        ),
        (b"$GPGGA,100000,0130.000,N,00230.000,E,1", "no date"),
    ];
    for (content, expected) in refused {
        assert_refused(content, expected);
    }
    let ais = report("time,lat,lon\n1772445600,91,181");
    assert_eq!(
        ais.first_skipped,
        skipped_row(2, &Rejection::NoFix.to_string())
    );
}

#[test]
#[cfg(feature = "binary-files")]
fn workbooks_and_kmz_are_read() {
    let workbook = testing::workbook(&[
        &[&["Read me"]],
        &[
            &["Time", "Lat", "Lon"],
            &["date 46083.416666666664", "1.5", "2.5"],
        ],
    ]);
    assert_eq!(rows(workbook), [FIRST]);
    assert_eq!(
        rows(testing::zip(&[("doc.kml", EXPORTS[2].as_bytes())])),
        [FIRST, SECOND]
    );
}

#[test]
fn a_footer_or_a_nights_pause_changes_no_time() {
    let with_footer = "Date,Time,lat,lon\n2026-03-02 00:00:00,10:00:00,1.5,2.5\n2026-03-02 00:00:00,10:00:05,1.75,2.25\nMade by X\n";
    assert_eq!(rows(with_footer), [FIRST, SECOND]);
    let paused = "$GNRMC,190000,A,0130.000,N,00230.000,E,0,0,010326,,\n\
                  $GNGGA,100000,0130.000,N,00230.000,E,1,08\n$GNRMC,100000,A,0130.000,N,00230.000,E,0,0,020326,,\n";
    assert_eq!(rows(paused)[1..], [FIRST]);
}
