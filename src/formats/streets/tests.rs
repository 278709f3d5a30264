use geo::Rect;
use serde_json::{Value, json};

use super::*;
use crate::formats::testing::{mutated, with_file};
use crate::model::Metres;

fn line(properties: Value) -> Value {
    let geometry = json!({"type": "LineString", "coordinates": [[8.0, 50.0], [8.0, 50.0005, 12]]});
    json!({"type": "Feature", "properties": properties, "geometry": geometry})
}

fn map(content: impl AsRef<[u8]>) -> Result<StreetMap, String> {
    with_file("streets", content, |path| read_streets(&path)).map_err(|error| error.to_string())
}

/// Whether each segment is enclosed.
fn segments(map: &StreetMap) -> Vec<bool> {
    let found = map.segments_near(Rect::new((8.0, 50.0), (8.0, 50.0)), Metres(10.0));
    found.unwrap().iter().map(|it| it.is_enclosed).collect()
}

#[test]
fn tags_decide_which_ways_a_pedestrian_may_use() {
    for (tags, expected) in [
        (json!({"highway": "primary", "oneway": "yes"}), Some(false)),
        (
            json!({"highway": "footway", "bridge": "viaduct"}),
            Some(true),
        ),
        (
            json!({"highway": "service", "access": "private", "foot": "yes"}),
            Some(false),
        ),
        (
            json!({"highway": "path", "other_tags": r#""lit"=>"no","tunnel"=>"yes""#}),
            Some(true),
        ),
        (json!({"railway": "platform"}), Some(false)),
        (json!({"highway": "motorway"}), None),
        (json!({"HIGHWAY": ["motorway_link", "primary"]}), None),
        (json!({"tags": {"highway": "path"}}), Some(false)),
        (json!({"fclass": "path", "bridge": "F"}), Some(false)),
        (json!({"highway": "track", "access": "forestry"}), None),
        (json!({"highway": "trunk", "motorroad": "yes"}), None),
        (json!({"highway": "primary", "foot": "no"}), None),
        (json!({"highway": "service", "access": "private"}), None),
        (json!({"railway": "rail", "highway": null}), None),
    ] {
        let features = [line(tags.clone()), line(json!({"highway": "motorway"}))];
        let found = map(json!({"type": "FeatureCollection", "features": features}).to_string());
        assert_eq!(found.ok().map(|map| segments(&map)[0]), expected, "{tags}");
    }
    assert!(map(line(json!({"route": "ferry"})).to_string()).is_err());
    assert_eq!(
        segments(&map(format!("\u{1e}{0}\n\u{1e}{0}", line(Value::Null))).unwrap()),
        [false; 2]
    );
}

#[test]
fn a_file_that_is_no_street_map_is_refused_with_the_remedy() {
    let projected = line(Value::Null).to_string().replace("50.0", "5500000.0");
    for (content, expected) in [
        ("", "give an OpenStreetMap extract"),
        ("id,lat,lon\na,1,2", "give an OpenStreetMap extract"),
        (r#"{"elements": []}"#, "give an OpenStreetMap extract"),
        ("<?xml version='1.0'?><osm/>", "osmium cat"),
        (r#"{"type": "Point", "coordinates": [1, 2]}"#, "as lines"),
        (
            r#"{"type": "FeatureCollection", "features": ["#,
            "cut short",
        ),
        (&projected, "WGS 84"),
    ] {
        let error = map(content).unwrap_err();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn a_damaged_file_gives_a_map_or_an_error_on_one_line() {
    let random = &mut fastrand::Rng::with_seed(3);
    let valid =
        json!({"type": "FeatureCollection", "features": [line(json!({"highway": "path"}))]})
            .to_string();
    for _ in 0..500 {
        match map(mutated(valid.as_bytes(), random)) {
            Ok(map) => assert!(map.count_near(Rect::new((-180.0, -90.0), (180.0, 90.0))) > 0),
            Err(error) => assert!(!error.contains(char::is_control), "{error}"),
        }
    }
}
