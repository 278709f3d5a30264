//! Workbooks, shapefiles and other archives.

use std::io::Cursor;

use ::shapefile::{Point, Polygon, PolygonRing, ShapeWriter};

use super::*;
use crate::formats::testing::{workbook, zip};

/// Two shapes, each of two squares. The hole of the first square comes last.
fn shapes() -> Vec<u8> {
    let ring = |west: f64, side: f64| {
        let corners = [(0.0, 0.0), (side, 0.0), (side, side), (0.0, side)];
        corners
            .map(|(x, y)| Point::new(west + x, west + y))
            .to_vec()
    };
    let rings = vec![
        PolygonRing::Outer(ring(1.0, 3.0)),
        PolygonRing::Outer(ring(6.0, 1.0)),
        PolygonRing::Inner(ring(2.0, 1.0)),
    ];
    let polygon = Polygon::with_rings(rings);
    let mut bytes = Cursor::new(Vec::new());
    ShapeWriter::new(&mut bytes)
        .write_shapes([&polygon, &polygon])
        .unwrap();
    bytes.into_inner()
}

/// One column, `name`. The first row is deleted, and the second is in Windows-1251.
fn attributes() -> Vec<u8> {
    let mut bytes = [0; 64];
    (bytes[0], bytes[4], bytes[8], bytes[10]) = (3, 2, 65, 5);
    bytes[32..36].copy_from_slice(b"name");
    (bytes[43], bytes[48]) = (b'C', 4);
    [&bytes[..], b"\r*gone \xc4\xe2\xee\xf0"].concat()
}

fn shapefile(system: &str) -> Vec<u8> {
    zip(&[
        ("../gis/yards.shp", &shapes()),
        ("../gis/yards.DBF", &attributes()),
        ("../gis/yards.cpg", b"1251"),
        ("../gis/yards.prj", system.as_bytes()),
        ("__MACOSX/._yards.shp", b""),
    ])
}

#[test]
fn a_shapefile_gives_its_shapes_with_their_attributes() {
    let zipped = shapefile(r#"GEOGCS["GCS_WGS_1984",DATUM["D_WGS_1984"]]"#);
    let list = pois(&zipped).unwrap();
    assert_eq!(
        (list.as_array().unwrap().len(), &list[0]["id"]),
        (1, &json!("Двор"))
    );
    for file in [zipped, shapes()] {
        let drawn = shape(file).unwrap();
        let inside = [1.5, 2.5, 6.5].map(|at| drawn.shape.contains(Position { lat: at, lon: at }));
        assert_eq!((inside, drawn.notes.len()), ([true, false, true], 0));
    }
    let projected = pois(shapefile(r#"PROJCS["British_National_Grid",GEOGCS["x"]]"#));
    assert!(projected.unwrap_err().contains("\"British_National_Grid\""));
    let old = shape(shapefile(r#"GEOGCS["Tokyo",DATUM["D_Tokyo"]]"#));
    assert!(old.unwrap().notes[0].contains("D_Tokyo"));
}

fn sites_workbook() -> Vec<u8> {
    workbook(&[
        &[&["About"]],
        &[
            &["Our sites"],
            &[],
            &["Site ID", "Name", "Lat", "Lon"],
            &["101", "The \"Old\"\nMill", "1.5", "2.5"],
        ],
    ])
}

#[test]
fn workbooks_kmz_and_gtfs_are_read() {
    let expected = json!([{"id": "101", "name": "The \"Old\" Mill", "lat": 1.5, "lon": 2.5}]);
    assert_eq!(pois(sites_workbook()), Ok(expected));
    assert_eq!(pois(zip(&[("doc.kml", KML.as_bytes())])), pois(KML));
    let stops = b"zone_id,stop_id,stop_lat,stop_lon\nz,s1,1.5,2.5";
    let feed = zip(&[("agency.txt", b""), ("stops.txt", stops)]);
    assert_eq!(pois(feed).unwrap()[0]["id"], "s1");
}

#[test]
fn an_archive_that_is_too_large_or_holds_no_one_list_is_refused() {
    let mut bomb = zip(&[("doc.kml", KML.as_bytes())]);
    let directory = memchr::memmem::find(&bomb, b"PK\x01\x02").unwrap();
    bomb[directory + 27] = 0x7f;
    let refused = [
        (bomb, "more than 256 MiB"),
        (
            zip(&[("a.shp", b""), ("b.shp", b"")]),
            "both \"a.shp\" and \"b.shp\"",
        ),
        (zip(&[("photo.jpg", b"")]), "holds no KML"),
    ];
    for (archive, expected) in refused {
        let error = pois(archive).unwrap_err();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn damaged_binary_files_are_read_or_refused_by_name() {
    for valid in [shapes(), shapefile(""), sites_workbook()] {
        assert_survives_damage(&valid, 1000);
    }
    let mut random = fastrand::Rng::with_seed(5);
    for _ in 0..300 {
        let table = mutated(&attributes(), &mut random);
        let outcome = pois(zip(&[("a.shp", &shapes()), ("a.dbf", &table)]));
        assert!(outcome.map_or_else(|it| it.contains("damaged"), |it| it.is_array()));
    }
}
