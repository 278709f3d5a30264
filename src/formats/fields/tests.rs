use proptest::prelude::*;
use serde_json::Value;

use super::coordinate::{self, Axis, PairOrder};
use super::json_scanner::{Found, JsonScanner, KeyCase};
use super::{text, timestamp};
use crate::formats::testing::{mutated, seeded, utf16, with_file};
use crate::model::Time;

#[test]
fn the_scanner_agrees_with_serde_json() {
    let valid = r#" {"a":[1,-0.5e+3,{"b":"long enough \u00e9\n\\ for words"}],"c":{"d":null,"e":[[],{}]},"f":true} "#;
    let pointers = ["/a/1", "/a/2/b", "/c/d", "/c/e", "/f"];
    let mut scanner = JsonScanner::default();
    for (index, pointer) in pointers.iter().enumerate() {
        scanner.want(pointer, KeyCase::Exact, index, 0);
    }
    let mut rng = fastrand::Rng::with_seed(3);
    let mut compared = 0;
    for _ in 0..30_000 {
        let text = String::from_utf8_lossy(&mutated(valid.as_bytes(), &mut rng)).into_owned();
        let mut found = [Found::default(); 5];
        let scanned = scanner.scan(&text, &mut found);
        assert_eq!(
            scanned.is_ok(),
            serde_json::from_str::<serde::de::IgnoredAny>(&text).is_ok(),
            "{text}"
        );
        let Ok(tree) = text.parse::<Value>() else {
            continue;
        };
        for (pointer, found) in pointers.iter().zip(found) {
            let expected = tree.pointer(pointer).filter(|value| !value.is_null());
            assert_eq!(
                found.value.json().parse::<Value>().ok().as_ref(),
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
    assert_eq!(coordinate::pair("47,5,8,5", None), None);
    assert_eq!(
        coordinate::pair("47,5; 8,5", Some(PairOrder::LatLon)),
        Some((47.5, 8.5))
    );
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
