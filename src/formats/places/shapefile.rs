//! Esri's shapefiles: the shapes in one file, and their attributes, reference
//! system and encoding in others beside it.

use std::io::Cursor;

use geo::{
    Area, BoundingRect, Coord, Geometry, Intersects, LineString, MultiLineString, MultiPoint,
    MultiPolygon, Point, Polygon,
};
use shapefile::record::traits::HasXY;
use shapefile::{PolygonRing, Shape, ShapeReader};

use super::cells::Cells;
use super::dbf::{Dbf, Row, code_page};
use super::error::{Location, PlacesError};
use super::geometry::to_geojson;
use super::layer::{Layer, Record};
use crate::formats::fields::text::quoted;
use crate::model::{MAX_VERTICES, ShapeError};

/// Words in the names of datums that are within two metres of WGS 84.
const MODERN_DATUMS: &str =
    "WGS ETRS NAD83 GDA SIRGAS ITRF RGF SWEREF 1983 1984 1989 1994 2000 2011";

/// Gives the file beside the shapes that has this ending, if there is one.
pub(super) type Companions<'a> = &'a mut dyn FnMut(&str) -> Result<Option<Vec<u8>>, PlacesError>;

fn damaged(cause: impl ToString) -> PlacesError {
    let cause = quoted(&cause.to_string());
    PlacesError::Unreadable(format!(
        "the shapefile is damaged ({cause}): export it again"
    ))
}

pub(super) fn read(
    shapes: &[u8],
    beside: Companions,
    layer: &mut Layer,
) -> Result<(), PlacesError> {
    if let Some(system) = beside("prj")? {
        layer
            .notes
            .extend(check_system(&String::from_utf8_lossy(&system))?);
    }
    let page = beside("cpg")?.map(|name| String::from_utf8_lossy(&name).trim().to_owned());
    let encoding = page.as_deref().and_then(code_page);
    if let Some(page) = page.filter(|page| encoding.is_none() && !page.is_empty()) {
        let page = quoted(&page);
        layer.notes.push(format!("its code page {page} is not known, so text beyond ASCII may be garbled: export it in UTF-8"));
    }
    let attributes = beside("dbf")?;
    let open = |bytes| Dbf::open(bytes, encoding).ok_or_else(|| damaged("its .dbf has no header"));
    let table = attributes.as_deref().map(open).transpose()?;
    let names = table
        .as_ref()
        .map_or(Vec::new(), |table| table.names.clone());

    // The index skips any gaps that editing has left.
    let reader = match beside("shx")? {
        Some(index) => ShapeReader::with_shx(Cursor::new(shapes), Cursor::new(index)),
        None => ShapeReader::new(Cursor::new(shapes)),
    };
    for (index, shape) in reader.map_err(damaged)?.iter_shapes().enumerate() {
        let location = Location::Feature(index as u64 + 1);
        let cells: Cells = match table.as_ref().map(|table| table.row(index)) {
            None => Cells::default(),
            Some(Some(Row::Cells(cells))) => cells.iter().collect(),
            Some(Some(Row::Deleted)) => continue,
            Some(None) => return Err(damaged("its .dbf has too few rows")),
        };
        let geometry = shape.map_err(damaged).and_then(to_geometry);
        let geometry = geometry.map_err(|error| error.at(location))?;
        let record = Record {
            location,
            columns: layer.columns(names.clone(), &cells),
            cells,
            own_id: None,
            geometry: geometry.map(|geometry| to_geojson(&geometry).to_string()),
        };
        layer.add_feature(record)?;
    }
    Ok(())
}

/// Refuses a projection, and returns a note on a datum that may be far from WGS 84.
fn check_system(wkt: &str) -> Result<Option<String>, PlacesError> {
    let name_after = |keyword: &str| wkt.split_once(keyword)?.1.split('"').nth(1);
    if let Some(name) = name_after("PROJCS").or_else(|| name_after("PROJCRS")) {
        return Err(PlacesError::Projected(name.to_owned()));
    }
    let datum = name_after("DATUM").unwrap_or("WGS");
    let is_modern = MODERN_DATUMS.split(' ').any(|word| datum.contains(word));
    Ok((!is_modern).then(|| {
        format!(
            "its datum {} is read as WGS 84, which can be hundreds of metres off: \
             export it in EPSG:4326",
            quoted(datum)
        )
    }))
}

fn to_geometry(shape: Shape) -> Result<Option<Geometry>, PlacesError> {
    Ok(Some(match shape {
        Shape::NullShape => return Ok(None),
        Shape::Point(point) => Point(coord(&point)).into(),
        Shape::PointM(point) => Point(coord(&point)).into(),
        Shape::PointZ(point) => Point(coord(&point)).into(),
        Shape::Multipoint(all) => points(all.points()),
        Shape::MultipointM(all) => points(all.points()),
        Shape::MultipointZ(all) => points(all.points()),
        Shape::Polyline(all) => lines(all.parts())?,
        Shape::PolylineM(all) => lines(all.parts())?,
        Shape::PolylineZ(all) => lines(all.parts())?,
        Shape::Polygon(all) => polygons(all.rings())?,
        Shape::PolygonM(all) => polygons(all.rings())?,
        Shape::PolygonZ(all) => polygons(all.rings())?,
        Shape::Multipatch(_) => {
            let problem = "it is a solid: export its footprint as a polygon";
            return Err(PlacesError::Unreadable(problem.to_owned()));
        }
    }))
}

fn coord(point: &impl HasXY) -> Coord {
    Coord {
        x: point.x(),
        y: point.y(),
    }
}

/// More than one is no place, so the rest are not needed.
fn points(points: &[impl HasXY]) -> Geometry {
    MultiPoint::from_iter(points.iter().take(2).map(coord)).into()
}

fn line(points: &[impl HasXY]) -> LineString {
    points.iter().map(coord).collect()
}

fn check_size(vertices: usize) -> Result<(), ShapeError> {
    if vertices > MAX_VERTICES {
        return Err(ShapeError::TooManyVertices(vertices));
    }
    Ok(())
}

fn lines(parts: &[Vec<impl HasXY>]) -> Result<Geometry, ShapeError> {
    check_size(parts.iter().map(Vec::len).sum())?;
    Ok(MultiLineString::from_iter(parts.iter().map(|part| line(part))).into())
}

fn polygons(rings: &[PolygonRing<impl HasXY>]) -> Result<Geometry, ShapeError> {
    check_size(rings.iter().map(|ring| ring.len().max(1)).sum())?;
    let mut exteriors = Vec::new();
    let mut holes = Vec::new();
    for ring in rings {
        match ring {
            PolygonRing::Outer(points) => exteriors.push(Polygon::new(line(points), Vec::new())),
            PolygonRing::Inner(points) => holes.push(line(points)),
        }
    }
    Ok(nested(exteriors, holes).into())
}

/// Rings come in any order. A hole belongs to the smallest exterior around it,
/// and one with none is an exterior that was wound the wrong way.
fn nested(mut exteriors: Vec<Polygon>, holes: Vec<LineString>) -> MultiPolygon {
    exteriors.sort_by_cached_key(|polygon| polygon.unsigned_area().to_bits());
    let bounds: Vec<_> = exteriors.iter().map(Polygon::bounding_rect).collect();
    let mut parts = exteriors.clone();
    for hole in holes {
        // A hole may touch its exterior, so more than one of its vertices is tried.
        let probes = || hole.coords().take(3);
        let is_around = |index: &usize| {
            bounds[*index].is_some_and(|bounds| probes().all(|probe| bounds.intersects(probe)))
                && probes().all(|probe| exteriors[*index].intersects(probe))
        };
        match (0..exteriors.len()).find(is_around) {
            Some(index) => parts[index].interiors_push(hole),
            None => parts.push(Polygon::new(hole, Vec::new())),
        }
    }
    MultiPolygon(parts)
}
