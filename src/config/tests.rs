mod lists;
mod sites;
mod sources;

use std::collections::BTreeSet;

use super::settings::all_keys;
use super::*;
use crate::engine::PoiKind;
use crate::model::{Metres, Span};

const EXAMPLE: &str = include_str!("../../config/geofenced.toml");
const REFERENCE: &str = include_str!("../../docs/settings.md");
const SQUARE: &str = r#"{"type":"Polygon","coordinates":[[[8,47],[9,47],[9,48],[8,48],[8,47]]]}"#;

/// Loads `text` from a folder that also holds `square.geojson` and the other
/// `files`.
fn read(
    text: &str,
    files: &[(&str, &[u8])],
    overrides: &[(&str, &str)],
) -> Result<Settings, String> {
    let folder = tempfile::tempdir().unwrap();
    for (name, bytes) in files.iter().chain([&("square.geojson", SQUARE.as_bytes())]) {
        std::fs::write(folder.path().join(name), bytes).unwrap();
    }
    let overrides = overrides
        .iter()
        .map(|(name, value)| (format!("GEOFENCED__{name}"), (*value).to_owned()));
    with_overrides(
        text,
        Some(&folder.path().join("site.toml")),
        overrides.collect(),
    )
    .map_err(|error| error.0)
}

#[test]
fn each_fault_is_named_with_its_file_key_and_remedy() {
    let poi = |keys: &str| format!("[[pois]]\nid = 'dock'\n{keys}");
    let cases = [
        (
            "[events]\nexit_margin = 5".to_owned(),
            r#""events.exit_margin": did you mean "exit_margin_m"?"#,
        ),
        (
            "[learning]\nwindwo = '1d'".to_owned(),
            r#""learning.windwo": did you mean "window"?"#,
        ),
        (
            "[learning]\ndwell = '1m'".to_owned(),
            r#"did you mean "events.dwell"?"#,
        ),
        (
            "max_age = '1d'".to_owned(),
            r#"did you mean "filter.max_age"?"#,
        ),
        (
            "[limits]\ndevice = 5".to_owned(),
            r#"did you mean "devices"?"#,
        ),
        (
            "[[input]]\ntopic = 'a'".to_owned(),
            r#"did you mean "inputs"?"#,
        ),
        (
            "learning.every = 60".to_owned(),
            "learning.every: \"60\" is not a duration: write it with a unit",
        ),
        (
            "learning.resolution = 9".to_owned(),
            "resolution is 9: use 2 to 8",
        ),
        (
            "learning.resolution = 'fine'".to_owned(),
            "learning.resolution: invalid type: string \"fine\", expected a whole",
        ),
        ("learning.radius_m = nan".to_owned(), "radius_m"),
        (
            "learning.time_zone = 'Zurich'".to_owned(),
            "the time zone \"Zurich\" is unknown",
        ),
        (
            "events.exit_margin_m = -1".to_owned(),
            "[events] exit_margin_m is -1: use 0 to",
        ),
        ("slots = 'rush'".to_owned(), "use \"commute\""),
        ("[pois]\nid = 'a'".to_owned(), "double brackets"),
        ("\n\n[mqtt\n".to_owned(), "line 3"),
        ("cluster.url = 'nats://localhost'".to_owned(), "cluster.url"),
        (poi("lat = 122.4\nlon = 37.7"), "they look swapped"),
        (poi("lat = 47\nlng = 8"), r#"did you mean "lon"?"#),
        (
            poi("lat = 47\nlon = 8\nslots = 'commute'"),
            "above the first section",
        ),
        (
            poi("lat = 47"),
            "POI \"dock\" ([[pois]] number 1): give it lat and lon",
        ),
        (poi("lat = 89.7\nlon = 0"), "too near a pole"),
        (
            poi("lat = 47\nlon = 8\nradius = 9"),
            r#"did you mean "radius_m"?"#,
        ),
        (
            poi("lat = 47\nlon = 8\ncircle_m = 9\nwindow = '1d'"),
            "window is for learned POIs",
        ),
        (poi("polygon = 'gone.geojson'"), "gone.geojson"),
        (
            poi("lat = 47.5\nlon = 8.5\nkeep_out = 'square.geojson'"),
            "inside its own keep_out",
        ),
        (
            poi("lat = 40\nlon = 8.5\nwithin = 'square.geojson'"),
            "outside its own `within`",
        ),
        (
            poi("lat = 1\nlon = 1\n").repeat(2),
            "two POIs have the id \"dock\"",
        ),
    ];
    for (text, expected) in cases {
        let message = read(&text, &[], &[]).expect_err(&text);
        assert!(
            message.contains("site.toml: ") && message.contains(expected),
            "{text}\n{message}"
        );
    }
}

#[test]
fn a_syntax_error_does_not_repeat_a_password() {
    let message = read("[mqtt]\npassword = \"sesame\n", &[], &[]).unwrap_err();
    assert!(
        message.contains("line 2") && !message.contains("sesame"),
        "{message}"
    );
}

#[test]
fn the_environment_beats_the_file_and_a_poi_beats_both() {
    let text = "events.exit_margin_m = 1\nlearning.min_users = 2\n\
                pois = [{id = 7, lat = 1, lon = 2}, {id = 'own', lat = 1, lon = 2, min_users = 4, exit_margin_m = 5, cover = 60}]";
    let overrides = [
        ("LEARNING__MIN_USERS", "3"),
        ("EVENTS__CROSS", "true"),
        ("HTTP__TOKEN", "0123456789012345"),
        ("FILTER__MAX_AGE", "2h"),
    ];
    let settings = read(text, &[], &overrides).unwrap();
    let facts = |poi: &crate::engine::Poi| {
        (
            poi.id.to_string(),
            poi.learner().unwrap().learning.min_users,
            poi.rules.exit_margin_m,
            poi.rules.cross,
        )
    };
    let pois: Vec<_> = settings
        .definitions
        .iter()
        .map(|definition| facts(&definition.poi))
        .collect();
    assert_eq!(
        pois,
        [
            ("7".to_owned(), 3, Metres(1.0), true),
            ("own".to_owned(), 4, Metres(5.0), true)
        ]
    );
    assert_eq!(
        (
            settings.http.token.unwrap().expose(),
            settings.filter.max_age
        ),
        ("0123456789012345", Span::from_hours(2))
    );
    assert!(
        read("", &[], &[("EVENTS__CROS", "true")])
            .unwrap_err()
            .starts_with("GEOFENCED__EVENTS__CROS: ")
    );
}

#[test]
fn a_poi_list_may_have_columns_of_its_own_but_no_misspelt_settings() {
    let list =
        |header: &str| format!("{header}\ndepot,47.1,8.1,150,Main Street 1\nrank,47.2,8.2,,\n");
    let load = |header: &str| {
        read(
            "poi_files = ['sites.csv']",
            &[("sites.csv", list(header).as_bytes())],
            &[],
        )
    };
    let settings = load("id,lat,lon,circle_m,address").unwrap();
    let fixed: Vec<bool> = settings
        .definitions
        .iter()
        .map(|own| matches!(own.poi.kind, PoiKind::Fixed { .. }))
        .collect();
    assert_eq!(fixed, [true, false]);
    assert!(settings.warnings[0].contains("address"));
    let message = load("id,lat,lon,exit_margn_m,address").unwrap_err();
    assert!(
        message.contains("line 2") && message.contains("did you mean \"exit_margin_m\""),
        "{message}"
    );
}

#[test]
fn a_keep_out_with_swapped_coordinates_is_pointed_out() {
    let warnings = |place: &str| {
        read(
            &format!("pois = [{{id = 'a', {place}, keep_out = 'square.geojson'}}]"),
            &[],
            &[],
        )
        .unwrap()
        .warnings
    };
    assert!(warnings("lat = 8.999, lon = 47.5")[0].contains("swapped"));
    assert!(
        warnings("lat = 46.999, lon = 8.5").is_empty() && warnings("lat = 0, lon = 1").is_empty()
    );
}

#[test]
fn the_api_cannot_make_the_daemon_read_a_file() {
    let keys = serde_json::from_str(r#"{"id":"a","polygon":"square.geojson"}"#).unwrap();
    assert!(
        read("", &[], &[])
            .unwrap()
            .defaults
            .define_from_api(keys)
            .unwrap_err()
            .to_string()
            .contains("not a file's name")
    );
}

#[test]
fn the_example_shows_the_defaults() {
    let without_pois = EXAMPLE.split("\n[[pois]]").next().unwrap();
    let (example, defaults) = (
        read(without_pois, &[], &[]).unwrap(),
        read("", &[], &[]).unwrap(),
    );
    assert_eq!(example.behaviour(), defaults.behaviour());
    assert_eq!(
        (example.http, example.store, example.flow),
        (defaults.http, defaults.store, defaults.flow)
    );
    assert!(!read(EXAMPLE, &[], &[]).unwrap().definitions.is_empty());
}

#[test]
fn the_reference_lists_exactly_the_keys_and_defaults_of_the_code() {
    let (mut section, mut listed, defaults) =
        (String::new(), BTreeSet::new(), read("", &[], &[]).unwrap());
    for line in REFERENCE.lines() {
        if let Some(heading) = line.strip_prefix("## ") {
            let name = heading.trim_matches(['`', '[', ']']);
            section = if heading.starts_with('`') {
                format!("{name}.")
            } else {
                String::new()
            };
        }
        let Some(row) = line.strip_prefix("| `") else {
            continue;
        };
        let columns: Vec<&str> = row.split(" | ").collect();
        let keys: Vec<String> = columns[0]
            .split(", ")
            .map(|key| format!("{section}{}", key.trim_matches('`')))
            .collect();
        if let (Some(default), false) = (
            columns[1].strip_prefix('`'),
            ["inputs.", "webhooks."].contains(&section.as_str()) || keys[0] == "state_dir",
        ) {
            let set = read(
                &format!("{} = {}", keys[0], default.trim_end_matches('`')),
                &[],
                &[],
            )
            .unwrap();
            // Sites have other defaults for some keys of `[events]`.
            let but_for_sites = |settings: &Settings| {
                let mut behaviour = settings.behaviour();
                behaviour.remove("the defaults of sites");
                behaviour
            };
            assert_eq!(but_for_sites(&set), but_for_sites(&defaults), "{line}");
            assert_eq!(
                format!("{:?}", (set.mqtt, set.broker, set.http, set.cluster)),
                format!(
                    "{:?}",
                    (
                        &defaults.mqtt,
                        &defaults.broker,
                        &defaults.http,
                        &defaults.cluster
                    )
                )
            );
            assert_eq!(
                (set.store, set.flow, set.log),
                (defaults.store, defaults.flow, defaults.log),
                "{line}"
            );
        }
        listed.extend(keys);
    }
    let is_key = |key: &String| key.contains('.') || TOP_LEVEL.contains(&key.as_str());
    assert_eq!(listed, all_keys().into_iter().filter(is_key).collect());
}

#[test]
fn inputs_that_partly_overlap_are_warned_of() {
    let warnings = |second: &str| {
        let text = format!(
            "mqtt.url = 'mqtt://h'\ninputs = [{{topic = 'a/+/x', device_levels = [2]}}, {{topic = '{second}'}}]"
        );
        read(&text, &[], &[]).unwrap().warnings
    };
    assert!(warnings("a/b/+")[0].contains("partly overlap"));
    assert!(warnings("a/#").is_empty() && warnings("b/#").is_empty());
}

#[test]
fn a_webhook_for_an_unknown_poi_is_warned_of() {
    let warnings = |pois: &str| {
        let text = format!(
            "pois = [{{id = 'depot', lat = 1, lon = 2}}]
            [[webhooks]]
            url = 'http://127.0.0.1:1'
            secret = 'whsec_MDEyMzQ1Njc4OWFiY2RlZg'
            pois = {pois}"
        );
        read(&text, &[], &[]).unwrap().warnings
    };
    assert_eq!(warnings("['depot']"), [""; 0]);
    assert!(warnings("['depot', 'depto']")[0].contains("names the POI \"depto\""));
}
