//! What can be asked about a tracker's devices, and what it answers.

use serde::{Deserialize, Serialize};

use super::fleet::Fleet;
use super::note::Presence;
use crate::model::{
    DeviceId, EventId, PoiId, Position, Reading, Time, VisitQuery, VisitReport, VisitStart,
};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Inquiry {
    Device(DeviceId),
    Devices(DeviceQuery),
    /// The first `limit` of a POI's occupants whose ids come after `after`.
    Occupants {
        poi: PoiId,
        after: String,
        limit: usize,
    },
    OpenVisits(VisitQuery),
    Fleet(Option<Area>),
}

impl Inquiry {
    /// The one device that it is about, if so.
    pub fn device(&self) -> Option<&DeviceId> {
        match self {
            Self::Device(id) => Some(id),
            Self::OpenVisits(query) => query.device.as_ref(),
            Self::Devices(_) | Self::Occupants { .. } | Self::Fleet(_) => None,
        }
    }
}

/// One page of the devices, in the order of their ids.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct DeviceQuery {
    pub after: String,
    pub limit: usize,
    pub area: Option<Area>,
    /// A part of the id, in lower case.
    pub search: Option<String>,
}

impl DeviceQuery {
    pub(super) fn admits(&self, id: &str, position: Position) -> bool {
        let has = |part: &String| match id.is_ascii() {
            true => has_ascii_part(id, part),
            false => id.to_lowercase().contains(part),
        };
        id > self.after.as_str()
            && self.area.is_none_or(|area| area.contains(position))
            && self.search.as_ref().is_none_or(has)
    }
}

/// It allocates nothing, unlike putting each id into lower case.
fn has_ascii_part(id: &str, part: &str) -> bool {
    let is_part = |window: &[u8]| window.eq_ignore_ascii_case(part.as_bytes());
    part.is_empty() || id.as_bytes().windows(part.len()).any(is_part)
}

/// As in RFC 7946, one whose west is east of its east crosses the antimeridian.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Area {
    pub west: f64,
    pub south: f64,
    pub east: f64,
    pub north: f64,
}

impl Area {
    pub fn contains(&self, Position { lat, lon }: Position) -> bool {
        let fits_lon = match self.west <= self.east {
            true => self.west <= lon && lon <= self.east,
            false => self.west <= lon || lon <= self.east,
        };
        fits_lon && (self.south..=self.north).contains(&lat)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DeviceReport {
    pub id: DeviceId,
    pub last: Reading,
    /// Its open visits, in the order of their POIs' ids.
    pub visits: Vec<(PoiId, VisitStart)>,
    /// No event that it has raised so far has a larger one.
    pub seq: u64,
}

/// The members that the inquiry did not ask for are empty.
#[derive(Default, Serialize, Deserialize)]
pub struct Findings {
    pub devices: Vec<DeviceReport>,
    pub visits: Vec<VisitReport>,
    pub fleet: Fleet,
}

/// A device with an open visit at one POI.
#[derive(Clone, Debug, PartialEq)]
pub struct Occupant {
    pub device: DeviceId,
    pub visit: EventId,
    pub since: Time,
    pub last_time: Time,
    pub last_position: Position,
}

impl DeviceReport {
    pub fn occupant_of(self, poi: &PoiId) -> Option<Occupant> {
        let (_, start) = self.visits.iter().find(|(at, _)| at == poi)?;
        Some(Occupant {
            visit: start.id,
            since: start.time,
            last_time: self.last.time,
            last_position: self.last.position,
            device: self.id,
        })
    }

    pub fn into_presence(self) -> Presence {
        let pois = self.visits.into_iter().map(|(poi, _)| poi);
        Presence::new(self.id, pois, self.seq)
    }
}
