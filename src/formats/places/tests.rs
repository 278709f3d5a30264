use serde_json::{Value, json};

use super::geojson::{read_shape, shape_from_json};
use super::poi_list;
use crate::formats::testing::{code_blocks, mutated, with_file};
use crate::model::Position;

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
