//! KML, with a Placemark for each place.

use geo::{Coord, Geometry, GeometryCollection, LineString, Point, Polygon};
use quick_xml::events::BytesStart;

use super::cells::Cells;
use super::error::{Location, PlacesError};
use super::geometry::to_geojson;
use super::layer::{Layer, Record};
use crate::formats::fields::coordinate;
use crate::formats::fields::text::{MAX_TEXT_BYTES, quoted};
use crate::formats::fields::xml::{self, Element, Visitor};
use crate::model::{MAX_VERTICES, ShapeError};

pub(super) fn read(text: &str, layer: &mut Layer) -> Result<(), PlacesError> {
    let mut reader = KmlReader {
        layer,
        placemark: None,
        count: 0,
        has_links: false,
    };
    if !xml::walk(
        &mut text.trim_start().as_bytes(),
        MAX_TEXT_BYTES,
        &mut reader,
    )? {
        let problem = "it ends before its closing tags: export it again";
        return Err(PlacesError::Unreadable(problem.to_owned()));
    }
    if reader.has_links {
        let note = "its network links are not followed: export the places themselves";
        layer.notes.push(note.to_owned());
    }
    Ok(())
}

struct KmlReader<'a> {
    layer: &'a mut Layer,
    placemark: Option<Placemark>,
    count: u64,
    has_links: bool,
}

#[derive(Default)]
struct Placemark {
    names: Vec<String>,
    values: Vec<String>,
    /// The name of the open `Data` or `SimpleData`.
    field: String,
    geometries: Vec<Geometry>,
    exterior: Option<LineString>,
    holes: Vec<LineString>,
    track: Vec<Coord>,
    vertices: usize,
}

impl Visitor for KmlReader<'_> {
    type Error = PlacesError;

    fn open(&mut self, element: Element, tag: &BytesStart) -> Result<(), PlacesError> {
        if element.parents.is_empty() && !matches!(element.name, "kml" | "Document") {
            return Err(PlacesError::Unreadable(format!(
                "this XML is {} and not KML: export it as KML, GeoJSON or CSV",
                quoted(element.name)
            )));
        }
        match (element.name, &mut self.placemark) {
            ("NetworkLink", _) => self.has_links = true,
            ("Placemark", _) => {
                self.count += 1;
                let placemark = self.placemark.insert(Placemark::default());
                // Editors make these up, so a name is the better id.
                placemark.add_field("placemark id", &xml::attribute(tag, "id"));
            }
            ("Data" | "SimpleData", Some(placemark)) => {
                placemark.field = xml::attribute(tag, "name")
            }
            _ => {}
        }
        Ok(())
    }

    fn close(&mut self, element: Element, text: &str) -> Result<(), PlacesError> {
        let location = Location::Feature(self.count);
        if let Some(placemark) = self.placemark.take_if(|_| element.name == "Placemark") {
            let record = placemark.into_record(location, self.layer);
            return self.layer.add_feature(record);
        }
        match &mut self.placemark {
            Some(placemark) => placemark
                .close(&element, text)
                .map_err(|it| it.at(location)),
            None => Ok(()),
        }
    }
}

impl Placemark {
    fn add_field(&mut self, name: &str, value: &str) {
        if !value.is_empty() {
            self.names.push(name.to_owned());
            self.values.push(value.to_owned());
        }
    }

    fn close(&mut self, element: &Element, text: &str) -> Result<(), PlacesError> {
        match (element.parent(), element.name) {
            ("Placemark", "name") => self.add_field("name", text),
            ("Data", "value") | (_, "SimpleData") => self.add_field(&self.field.clone(), text),
            ("Point", "coordinates") => {
                let point = self.line(text)?.0.first().map(|coord| Point(*coord).into());
                self.geometries.extend(point);
            }
            ("LineString", "coordinates") => {
                let line = self.line(text)?;
                self.geometries.push(line.into());
            }
            ("LinearRing", "coordinates") => {
                let ring = self.line(text)?;
                if element.is_within("innerBoundaryIs") {
                    self.holes.push(ring);
                } else if element.is_within("Polygon") {
                    self.exterior = Some(ring);
                } else {
                    self.geometries.push(Polygon::new(ring, Vec::new()).into());
                }
            }
            (_, "Polygon") => {
                let holes = std::mem::take(&mut self.holes);
                let polygon = self.exterior.take().map(|ring| Polygon::new(ring, holes));
                self.geometries.extend(polygon.map(Geometry::from));
            }
            ("Track", "coord") => {
                let vertex = self.vertex(text, ' ')?;
                self.track.push(vertex);
            }
            (_, "Track") => {
                let line = LineString(std::mem::take(&mut self.track));
                self.geometries.push(line.into());
            }
            _ => {}
        }
        Ok(())
    }

    /// Spaces part the vertices, but some writers also put them after the commas.
    fn line(&mut self, text: &str) -> Result<LineString, PlacesError> {
        let tight: Vec<&str> = text
            .split(',')
            .map(str::trim)
            .take(3 * MAX_VERTICES)
            .collect();
        let tight = tight.join(",");
        let tuples = tight.split_whitespace();
        tuples.map(|tuple| self.vertex(tuple, ',')).collect()
    }

    fn vertex(&mut self, tuple: &str, separator: char) -> Result<Coord, PlacesError> {
        self.vertices += 1;
        if self.vertices > MAX_VERTICES {
            return Err(ShapeError::TooManyVertices(self.vertices).into());
        }
        let problem = "is not longitude,latitude: export it again";
        let bad = || PlacesError::bad_cell("vertex", tuple, problem);
        let (lon, lat) = coordinate::kml_tuple(tuple, separator).ok_or_else(bad)?;
        Ok(Coord { x: lon, y: lat })
    }

    fn into_record(mut self, location: Location, layer: &mut Layer) -> Record {
        let geometry = match self.geometries.len() {
            0 | 1 => self.geometries.pop(),
            _ => Some(Geometry::GeometryCollection(GeometryCollection(
                self.geometries,
            ))),
        };
        let cells: Cells = self.values.iter().collect();
        Record {
            location,
            columns: layer.columns(self.names, &cells),
            cells,
            own_id: None,
            geometry: geometry.map(|geometry| to_geojson(&geometry).to_string()),
        }
    }
}
