//! The geometries that cells hold. Every geometry is passed on as GeoJSON.

use geo::{Coord, Geometry, LineString, Polygon};
use serde_json::{Value, json};
use wkt::TryFromWkt;

use super::error::PlacesError;
use crate::formats::fields::coordinate::{self, PairOrder};
use crate::model::{MAX_VERTICES, ShapeError};

const WKT_TYPES: [&str; 7] = [
    "POINT",
    "LINESTRING",
    "POLYGON",
    "MULTIPOINT",
    "MULTILINESTRING",
    "MULTIPOLYGON",
    "GEOMETRYCOLLECTION",
];
/// The parser recurses once for each collection.
const MAX_COLLECTIONS: usize = 16;
/// Reference systems in degrees: WGS 84, and those within a few metres of it, which are
/// ETRS89, NAD83, GDA, SIRGAS, NZGD2000, RGF93, JGD, SWEREF99 and CGCS2000.
const GEOGRAPHIC_SYSTEMS: &str =
    "CRS84 4326 4979 4258 4269 6318 4283 7844 4674 4167 4171 4612 6668 4619 4490";

/// `name` is like `EPSG:4326` or `urn:ogc:def:crs:OGC:1.3:CRS84`.
pub(super) fn check_reference_system(name: &str) -> Result<(), PlacesError> {
    if GEOGRAPHIC_SYSTEMS
        .split(' ')
        .any(|code| name.contains(code))
    {
        return Ok(());
    }
    Err(PlacesError::Projected(name.to_owned()))
}

/// Splits PostGIS's `SRID=4326;POINT (…)` into its code and the rest.
fn split_srid(text: &str) -> (Option<&str>, &str) {
    match text.strip_prefix("SRID=").and_then(|it| it.split_once(';')) {
        Some((code, rest)) => (Some(code), rest),
        None => (None, text),
    }
}

pub fn is_wkt(text: &str) -> bool {
    let Some((kind, _)) = split_srid(text).1.split_once('(') else {
        return false;
    };
    let mut words = kind.split_whitespace();
    let first = words.next().unwrap_or_default();
    WKT_TYPES
        .iter()
        .any(|name| name.eq_ignore_ascii_case(first))
        && words.all(|word| matches!(word, "Z" | "M" | "ZM"))
        && text.ends_with(')')
}

/// Open-data portals write the position on the last line of an address.
fn pair_in(cell: &str, order: Option<PairOrder>) -> Option<(f64, f64)> {
    let in_brackets = cell.rfind('(').filter(|_| !is_wkt(cell));
    coordinate::pair(in_brackets.map_or(cell, |at| &cell[at..]), order)
}

pub(super) fn is_in_cell(cell: &str) -> bool {
    is_wkt(cell) || cell.contains("\"coordinates\"") || pair_in(cell, None).is_some()
}

/// Reads WKT, GeoJSON, or two coordinates.
pub(super) fn from_cell(cell: &str, order: Option<PairOrder>) -> Result<Value, PlacesError> {
    if cell.starts_with('{') {
        return from_json(cell);
    }
    let is_swapped_point = order == Some(PairOrder::LatLon) && cell.starts_with("POINT");
    if is_wkt(cell) && !is_swapped_point {
        return from_wkt(cell);
    }
    let problem = "is no position: write it like \"47.3769, 8.5417\", or as WKT";
    let pair = pair_in(cell, order);
    let (lat, lon) = pair.ok_or_else(|| PlacesError::bad_cell("cell", cell, problem))?;
    Ok(json!({"type": "Point", "coordinates": [lon, lat]}))
}

pub(super) fn from_json(text: &str) -> Result<Value, PlacesError> {
    // Parsed, a vertex takes many times its text.
    let arrays = memchr::memchr_iter(b'[', text.as_bytes()).count();
    if arrays > 2 * MAX_VERTICES {
        return Err(ShapeError::TooManyVertices(arrays / 2).into());
    }
    serde_json::from_str(text).map_err(|error| PlacesError::NotJson(error.to_string()))
}

pub(super) fn from_wkt(text: &str) -> Result<Value, PlacesError> {
    let (code, wkt) = split_srid(text);
    if let Some(code) = code {
        check_reference_system(&format!("EPSG:{code}"))?;
    }
    let bad = |problem| PlacesError::bad_cell("WKT", text, problem);
    let wkt = wkt.to_ascii_uppercase();
    if wkt.matches("COLLECTION").count() > MAX_COLLECTIONS {
        return Err(bad("has too many collections: export it as a MULTIPOLYGON"));
    }
    let geometry = Geometry::try_from_wkt_str(&wkt);
    // PostGIS writes a height without announcing it.
    let geometry = geometry.or_else(|_| Geometry::try_from_wkt_str(&wkt.replacen('(', " Z (", 1)));
    let problem = "cannot be read: check that it is whole, since Excel cuts a long cell short";
    Ok(to_geojson(&geometry.map_err(|_| bad(problem))?))
}

pub(super) fn to_geojson(geometry: &Geometry) -> Value {
    let vertex = |coord: &Coord| json!([coord.x, coord.y]);
    let line = |line: &LineString| -> Value { line.coords().map(vertex).collect() };
    let rings = |polygon: &Polygon| -> Value {
        let rings = std::iter::once(polygon.exterior()).chain(polygon.interiors());
        rings.map(line).collect()
    };
    let (kind, coordinates) = match geometry {
        Geometry::Point(point) => ("Point", vertex(&point.0)),
        Geometry::MultiPoint(all) => ("MultiPoint", all.iter().map(|it| vertex(&it.0)).collect()),
        Geometry::Line(edge) => ("LineString", line(&(*edge).into())),
        Geometry::LineString(own) => ("LineString", line(own)),
        Geometry::MultiLineString(all) => ("MultiLineString", all.iter().map(line).collect()),
        Geometry::Polygon(polygon) => ("Polygon", rings(polygon)),
        Geometry::Rect(rectangle) => ("Polygon", rings(&rectangle.to_polygon())),
        Geometry::Triangle(triangle) => ("Polygon", rings(&triangle.to_polygon())),
        Geometry::MultiPolygon(all) => ("MultiPolygon", all.iter().map(rings).collect()),
        Geometry::GeometryCollection(all) => {
            let members: Value = all.iter().map(to_geojson).collect();
            return json!({"type": "GeometryCollection", "geometries": members});
        }
    };
    json!({"type": kind, "coordinates": coordinates})
}

/// The coordinates of a Point, or of a collection that has just one.
pub(super) fn point_coordinates(geometry: &Value) -> Option<&Value> {
    let coordinates = &geometry["coordinates"];
    let members = &geometry["geometries"];
    match geometry["type"].as_str()? {
        "Point" => Some(coordinates),
        "MultiPoint" if coordinates[1].is_null() => Some(&coordinates[0]),
        "GeometryCollection" if members[1].is_null() => point_coordinates(&members[0]),
        _ => None,
    }
}
