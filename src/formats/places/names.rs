//! What a column's name alone says. It is worked out once for each name, since the
//! features of a file may each have another set of them.

use std::rc::Rc;

use super::radius::{Unit, unit_of};
use crate::formats::fields::coordinate::Axis;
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

#[derive(Debug)]
pub(super) struct ColumnName {
    pub header: Header,
    pub key: Rc<str>,
    /// How surely it means each of these.
    pub id: Option<Rank>,
    pub name: Option<Rank>,
    pub lat: Option<Rank>,
    pub lon: Option<Rank>,
    pub circle_m: Option<Rank>,
    pub may_hold_places: bool,
    /// Present where it names a circle's radius.
    pub radius: Option<Unit>,
}

impl ColumnName {
    pub fn new(name: &str) -> Rc<Self> {
        let header = Header::new(name);
        Rc::new(Self {
            key: header.key().into(),
            id: group_of(&header, ID),
            name: group_of(&header, NAME),
            lat: header.coordinate_rank(Axis::Lat),
            lon: header.coordinate_rank(Axis::Lon),
            circle_m: group_of(&header, &["circlem"]),
            may_hold_places: header.pair_order().is_some() || header.has(GEOMETRY),
            radius: unit_of(&header),
            header,
        })
    }
}

pub(super) fn group_of(header: &Header, groups: &[&str]) -> Option<Rank> {
    let index = groups.iter().position(|names| header.is(names))?;
    Some(index as Rank)
}
