//! What a list's columns mean, by their names and their first values.

use super::cells::Cells;
use super::geometry;
use crate::formats::fields::coordinate::{self, Axis, PairOrder};
use crate::formats::fields::header::{Header, Rank};

// The column names for a key, in groups from the surest to the least sure.
pub(super) const ID: &[&str] = &[
    "id",
    "poiid siteid stopid stationid placeid locationid storeid depotid zoneid geofenceid \
     fenceid customerid",
    "poi site code ref identifier",
];
const NAME: &[&str] = &[
    "name",
    "poiname sitename stopname stationname placename locationname storename title label",
];
/// Words in the name of a column that may hold a whole geometry or position.
const GEOMETRY: &str = "wkt geometry geom geojson shape multipolygon point location geolocation \
    georeference position coordinates";
/// Names of a circle's radius, which a unit may follow. The column `radius_m` is
/// not among them, since that is the key of the learning radius.
const RADIUS: &str = "circle circleradius radius geofenceradius fenceradius";
const METRES_A_UNIT: [(&str, f64); 4] = [
    ("m meter meters metre metres", 1.0),
    ("km kilometers kilometres", 1000.0),
    ("ft feet", 0.3048),
    ("mi miles", 1609.344),
];
/// From this rank on, a name only hints at a coordinate, as `name_lat` does.
const VAGUE_COORDINATE: Rank = 2;

#[derive(Debug)]
pub struct Columns {
    pub(super) headers: Vec<Header>,
    /// The key of `[[pois]]` that each would give.
    pub(super) keys: Vec<String>,
    /// The columns of `id` and `name`.
    pub(super) id: Option<usize>,
    pub(super) name: Option<usize>,
    pub(super) radius: Option<Radius>,
    pub(super) combined: Option<Combined>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Radius {
    pub column: usize,
    pub metres_a_unit: f64,
}

/// A column that holds both coordinates, or a whole geometry.
#[derive(Clone, Copy, Debug)]
pub(super) struct Combined {
    pub column: usize,
    /// `None` where its name does not say.
    pub order: Option<PairOrder>,
}

impl Columns {
    /// Of several synonyms the surest is taken, and the others keep their own names.
    pub(super) fn new(names: &[String], sample: &[&Cells]) -> Self {
        let headers: Vec<Header> = names.iter().map(|name| Header::new(name)).collect();
        let mostly = |column: usize, test: &dyn Fn(&str) -> bool| {
            let cells = sample.iter().map(|cells| cells.get(column).text);
            let filled: Vec<&str> = cells.filter(|cell| !cell.is_empty()).collect();
            let passed = filled.iter().filter(|cell| test(cell)).count();
            sample.is_empty() || (passed > 0 && 2 * passed >= filled.len())
        };
        let by_name = |groups: &[&str]| surest(&headers, |_, header| group_of(header, groups));
        let by_axis = |axis| {
            let is_degrees = |cell: &str| coordinate::degrees(cell, axis, None).is_some();
            surest(&headers, |column, header| {
                let rank = header.coordinate_rank(axis)?;
                (rank < VAGUE_COORDINATE || mostly(column, &is_degrees)).then_some(rank)
            })
        };
        let recognised = [
            ("id", by_name(ID)),
            ("name", by_name(NAME)),
            ("lat", by_axis(Axis::Lat)),
            ("lon", by_axis(Axis::Lon)),
            ("circle_m", by_name(&["circlem"])),
        ];
        let mut keys: Vec<String> = headers.iter().map(Header::key).collect();
        for (key, column) in recognised {
            if let Some(column) = column {
                keys[column] = key.to_owned();
            }
        }

        let holds_places = |&(column, header): &(usize, &Header)| {
            let is_named = header.pair_order().is_some() || header.has(GEOMETRY);
            is_named && mostly(column, &geometry::is_in_cell)
        };
        let combined = headers.iter().enumerate().find(holds_places);
        let combined = combined.map(|(column, header)| Combined {
            column,
            order: header.stated_pair_order(),
        });
        let radius = (0..headers.len()).find_map(|column| {
            let metres_a_unit = radius_unit(&headers[column])?;
            // A radius such as "wide" is the list's own.
            let is_length = |cell: &str| cell.starts_with(|first: char| first.is_ascii_digit());
            let is_ours = headers[column].has("circle") || mostly(column, &is_length);
            is_ours.then_some(Radius {
                column,
                metres_a_unit,
            })
        });
        Self {
            id: recognised[0].1,
            name: recognised[1].1,
            headers,
            keys,
            radius,
            combined,
        }
    }

    pub(super) fn column_of(&self, key: &str) -> Option<usize> {
        self.keys.iter().position(|own| own == key)
    }

    /// The column with this name, or else with this name in any case and punctuation.
    pub(super) fn named(&self, name: &str) -> Option<usize> {
        let exact = self.headers.iter().position(|header| header.name == name);
        exact.or_else(|| {
            let key = Header::new(name).key();
            let is_alike = |header: &Header| !key.is_empty() && header.key() == key;
            self.headers.iter().position(is_alike)
        })
    }

    /// Whether it has columns for both coordinates, or one for a polygon.
    pub(super) fn has_usual_place(&self) -> bool {
        let has = |key| self.column_of(key).is_some();
        (has("lat") && has("lon")) || has("polygon")
    }
}

/// The metres in a unit of this length, such as 1000 for `km`.
pub(super) fn metres_in(unit: &str) -> Option<f64> {
    let unit = Header::new(unit);
    let known = METRES_A_UNIT.iter().find(|(names, _)| unit.is(names));
    known.map(|(_, metres)| *metres)
}

fn radius_unit(header: &Header) -> Option<f64> {
    let key = header.key();
    if key == "radius_m" || key == "circle_m" {
        return None;
    }
    if header.is(RADIUS) {
        let unit = METRES_A_UNIT.iter().find(|(names, _)| header.has(names));
        return Some(unit.map_or(1.0, |(_, metres)| *metres));
    }
    let (stem, unit) = key.rsplit_once('_')?;
    let stem = stem.strip_suffix("_in").unwrap_or(stem);
    metres_in(unit).filter(|_| Header::new(stem).is(RADIUS))
}

pub(super) fn group_of(header: &Header, groups: &[&str]) -> Option<Rank> {
    let index = groups.iter().position(|names| header.is(names))?;
    Some(index as Rank)
}

fn surest(headers: &[Header], rank_of: impl Fn(usize, &Header) -> Option<Rank>) -> Option<usize> {
    let numbered = headers.iter().enumerate();
    let ranked = numbered.filter_map(|(column, header)| Some((rank_of(column, header)?, column)));
    ranked.min().map(|(_, column)| column)
}
