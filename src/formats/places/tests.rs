#[cfg(feature = "binary-files")]
mod binary;

use serde_json::{Value, json};

use super::*;
use crate::formats::testing::{mutated, with_file};
use crate::model::{Metres, Position};

fn square(west: f64) -> Value {
    json!({"type": "Polygon", "coordinates": [[[west, 1, 99], [west, 2], [west + 1.0, 2], [west + 1.0, 1]]]})
}

fn collection(geometries: &[Value]) -> Value {
    let feature = |geometry| json!({"type": "Feature", "geometry": geometry});
    json!({"type": "FeatureCollection", "features": Vec::from_iter(geometries.iter().map(feature))})
}

fn shape(content: impl AsRef<[u8]>) -> Result<DrawnShape, String> {
    with_file("sites", content, |path| read_shape(&path, None)).map_err(|error| error.to_string())
}

#[test]
fn a_shape_is_the_union_of_a_documents_polygons() {
    let marker = json!({"type": "Point", "coordinates": [1, 2]});
    let document = collection(&[square(5.0), marker.clone(), Value::Null, square(8.0)]);
    let union = shape(format!("\u{feff}{document}")).unwrap().shape;
    let inside = [5.5, 7.0, 8.5].map(|lon| union.contains(Position { lat: 1.5, lon }));
    assert_eq!(inside, [true, false, true]);

    let bow_tie = json!({"type": "Polygon", "coordinates": [[[0, 0], [2, 2], [2, 0], [0, 2]]]});
    let refused = [
        (marker, "\"Point\" and no area"),
        (
            json!({"type": "Polygon", "coordinates": [[1, 2], [3, 4]]}),
            "nested wrongly",
        ),
        (
            json!({"crs": {"properties": {"name": "EPSG:3857"}}}),
            "projected, in \"EPSG:3857\"",
        ),
        (square(683_000.0), "looks projected"),
        (
            json!({"type": "LineString", "coordinates": [[1, 2], [3, 4]]}),
            "set buffer_m",
        ),
        (
            collection(&[square(5.0), bow_tie]),
            "feature 2: the polygon is not valid, since its edges cross or run together at [1.0000000, 1.0000000]",
        ),
    ];
    for (document, expected) in refused {
        let error = shape_from_json(&document, None).err().unwrap().to_string();
        assert!(error.contains(expected), "{error}");
        assert!(
            shape(document.to_string())
                .err()
                .unwrap()
                .contains(expected)
        );
    }
}

#[test]
fn a_buffer_has_its_width_all_along_a_line() {
    let line = json!("LINESTRING (179.9 40, -179.9 40, -179.9 60)");
    let corridor = shape_from_json(&line, Some(Metres(100.0))).unwrap().shape;
    for lat in [41.0, 59.0] {
        let beside = |east| corridor.contains(Position { lat, lon: -179.9 }.moved(east, 0.0));
        assert_eq!(
            [-102.0, -98.0, 98.0, 102.0].map(beside),
            [false, true, true, false]
        );
    }
    assert!(corridor.contains(Position {
        lat: 40.0,
        lon: 179.95
    }));

    let widened = shape_from_json(&square(5.0), Some(Metres(50.0)))
        .unwrap()
        .shape;
    let south = |metres: f64| widened.contains(Position { lat: 1.0, lon: 5.5 }.moved(0.0, -metres));
    assert_eq!([-5000.0, 49.0, 51.0].map(south), [true, true, false]);
}

/// Each record's keys, with its id.
fn pois(content: impl AsRef<[u8]>) -> Result<Value, String> {
    let room = Room { limit: 4, used: 1 };
    let layer =
        with_file("sites", content, |path| read_layer(&path, room)).map_err(|it| it.to_string())?;
    let ids = find_ids(&layer, None, "sites").map_err(|error| error.to_string())?;
    let mut pois = Vec::new();
    for (record, id) in layer.records.iter().zip(ids.ids) {
        let mut keys = record.keys(&|_| true).map_err(|error| error.to_string())?;
        keys.insert("id".into(), id.into());
        pois.push(keys);
    }
    Ok(json!(pois))
}

const KML: &str = r#"<kml><Folder><name>All</name>
    <Placemark id="x1"><name>A &amp; B</name><ExtendedData><Data name="dwell"><value>5m</value></Data></ExtendedData>
    <Point><coordinates>2.5, 1.5, 0</coordinates></Point></Placemark><Placemark><name>Legend</name></Placemark>
    <Placemark><name>Yard</name><Polygon><outerBoundaryIs><LinearRing><coordinates>0,0 4,0 4,4 0,0</coordinates></LinearRing>
    </outerBoundaryIs><innerBoundaryIs><LinearRing><coordinates>2,1 3,1 3,2 2,1</coordinates></LinearRing></innerBoundaryIs>
    </Polygon></Placemark></Folder></kml>"#;

fn lists() -> Vec<(String, Value)> {
    let manual = include_str!("../../../docs/places.md")
        .split("```csv\n")
        .nth(1)
        .unwrap();
    let features = json!({"type": "FeatureCollection", "features": [
        {"id": 0, "properties": {"ID": 7, "circle_m": "80", "dwell": null}, "geometry": {"type": "Point", "coordinates": [2.5, 1.5]}},
        {"id": "yard", "properties": {"name_lat": "Dvor", "radius": 9}, "geometry": square(5.0)},
    ]});
    let zones = json!({"data": {"geofencing_zones": {"features": [
        {"properties": {"name": [{"text": "Old town", "language": "en"}], "rules": []}, "geometry": square(5.0)},
    ]}}});
    let stations = json!({"data": {"stations": [{"station_id": "s1", "name": "Quay", "lat": 1.5, "lon": 2.5}]}});
    let holed = json!([
        [[0.0, 0.0], [4.0, 0.0], [4.0, 4.0], [0.0, 0.0]],
        [[2.0, 1.0], [3.0, 1.0], [3.0, 2.0], [2.0, 1.0]]
    ]);
    let at = |id: &str| json!([{"id": id, "name": id, "lat": 1.5, "lon": 2.5}]);
    vec![
        (
            manual.split("```").next().unwrap().into(),
            json!([
                {"id": "007", "lat": 52.3791, "lon": 4.9003, "circle_m": 150.0},
                {"id": "station", "lat": 52.3389, "lon": 4.873, "dwell": "5m"},
            ]),
        ),
        (
            "Our sites\n\nName,Y,N/S,X,Exclusive,Max area\n12,1.5,S,2 E,TRUE,0.1\n,,,,\n".into(),
            json!([{"id": "12", "name": "12", "lat": -1.5, "lon": 2.0, "exclusive": true, "max_area": 0.1}]),
        ),
        ("name,the_geom\na,POINT (2.5 1.5)".into(), at("a")),
        ("name;lat_lon\na;POINT (1.5 2.5)".into(), at("a")),
        (
            "name,Location 1\na,\"1 High St\n(1.5, 2.5)\"".into(),
            at("a"),
        ),
        (
            "name,name_lat,Y,X,Radius (km)\na,b,1.5,2.5,0.2".into(),
            json!([{"id": "a", "name": "a", "name_lat": "b", "lat": 1.5, "lon": 2.5, "circle_m": 200.0}]),
        ),
        (
            "stop_id,stop_name,stop_lat,stop_lon,location_type\na,a,1.5,2.5,\nn,n,,,3".into(),
            at("a"),
        ),
        (
            features.to_string(),
            json!([
                {"id": "7", "lat": 1.5, "lon": 2.5, "circle_m": 80},
                {"id": "yard", "name_lat": "Dvor", "polygon": square(5.0)},
            ]),
        ),
        (
            zones.to_string(),
            json!([{"id": "Old town", "name": "Old town", "polygon": square(5.0)}]),
        ),
        (
            stations.to_string(),
            json!([{"id": "s1", "name": "Quay", "lat": 1.5, "lon": 2.5}]),
        ),
        (
            KML.into(),
            json!([
                {"id": "A & B", "name": "A & B", "placemark_id": "x1", "dwell": "5m", "lat": 1.5, "lon": 2.5},
                {"id": "Yard", "name": "Yard", "polygon": {"type": "Polygon", "coordinates": holed}},
            ]),
        ),
    ]
}

#[test]
fn each_kind_of_list_gives_the_keys_of_the_settings() {
    for (list, expected) in lists() {
        assert_eq!(pois(&list), Ok(expected), "{list}");
    }
}

#[test]
fn a_list_that_cannot_be_read_is_refused_at_its_row() {
    let refused = [
        ("a,1,2", "no header row"),
        ("id,lat,lon\na,1,2\nb,3,4\nTotal,4,6", "line 4 is the sum"),
        ("// sites\n{}", "not JSON"),
        ("id,lat,lon\na,1,5,2,5", "line 2 has more cells"),
        ("id,lat,lon\na,here,2", "line 2: the lat \"here\""),
        ("id,lat,lon,lat\na,1,2,3", "two columns"),
        ("id;lat;lon;circle_m\na;1;2;1.500", "thousands separator"),
        (
            "id,wkt\na,SRID=2056;POINT (2683000 1248000)",
            "\"EPSG:2056\"",
        ),
        (
            "id,lat,lon\na,1,2\nb,1,2\nc,1,2\nd,1,2\n\"",
            "line 5 is past the limit of 4",
        ),
        ("<gpx></gpx>", "not KML"),
    ];
    for (table, expected) in refused {
        let error = pois(table).unwrap_err();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn ids_come_from_the_usual_column_or_else_the_best_unique_one() {
    let cases = [
        ("name,storenum", "a,1", "b,2", ["a", "b"]),
        ("name,phone_number,storenum", "a,5,1", "a,6,2", ["1", "2"]),
        ("id,name,OBJECTID", ",a,1", "a,b,2", ["a", "b"]),
        ("area,city,OBJECTID", "1.5,a,8", "2.5,b,9", ["8", "9"]),
        ("area,city", "1.5,a", "2.5,a", ["sites-1", "sites-2"]),
    ];
    for (header, first, second, expected) in cases {
        let pois = pois(format!("{header},lat,lon\n{first},1,2\n{second},3,4")).unwrap();
        assert_eq!([&pois[0]["id"], &pois[1]["id"]], expected, "{header}");
    }
}

fn assert_survives_damage(valid: &[u8], times: usize) {
    let mut random = fastrand::Rng::with_seed(4);
    for _ in 0..times {
        let damaged = mutated(valid, &mut random);
        if let Err(error) = shape(&damaged) {
            assert!(
                error.contains("sites: ") && !error.contains(char::is_control),
                "{error}"
            );
        }
        if let Ok(pois) = pois(&damaged) {
            assert!(pois.as_array().unwrap().iter().all(|poi| poi["id"] != ""));
        }
    }
}

#[test]
fn damaged_lists_are_read_or_refused_by_name() {
    for (list, _) in lists() {
        assert_survives_damage(list.as_bytes(), 300);
    }
}
