//! Describes each cluster of stops as a place.

use std::cmp::Reverse;

use super::clusters::{Membership, cluster};
use super::geohash::geohash;
use super::stops::Stop;
use crate::model::StopRule;
use crate::model::{PoiId, Position, Span};

#[derive(Clone, Debug, PartialEq)]
pub struct Place {
    /// Made from the position of the earliest stop, which later stops do not
    /// move as they move the centre.
    pub id: PoiId,
    /// The mean of the stops, without those on the fringe.
    pub centre: Position,
    pub stops: usize,
    pub devices: usize,
    pub median_stay: Span,
}

/// The places with at least `min_stops` stops, the busiest first.
pub fn find_places(mut stops: Vec<Stop>, rule: StopRule, min_stops: usize) -> Vec<Place> {
    let mut memberships = cluster(&mut stops, rule.scale());
    memberships.sort_unstable_by_key(|member| (member.cluster, member.stop));

    let mut places = Vec::new();
    for members in memberships.chunk_by(|a, b| a.cluster == b.cluster) {
        if members.len() >= min_stops {
            places.extend(describe(members, &stops));
        }
    }
    make_ids_unique(&mut places);
    places.sort_unstable_by(|a, b| {
        let busyness = |place: &Place| (place.stops, place.devices);
        busyness(b).cmp(&busyness(a)).then_with(|| a.id.cmp(&b.id))
    });
    places
}

/// `None` only for a cluster without members.
fn describe(members: &[Membership], stops: &[Stop]) -> Option<Place> {
    let stop_of = |member: &Membership| &stops[member.stop as usize];
    let earliest = members.iter().map(stop_of).min_by_key(|stop| stop.start)?;
    let core = members.iter().filter(|member| member.is_core);
    let centre = mean(core.map(|member| stop_of(member).position))?;

    let mut devices = Vec::new();
    let mut stays = Vec::new();
    for stop in members.iter().map(stop_of) {
        devices.push(stop.device);
        stays.push(stop.duration());
    }
    devices.sort_unstable();
    devices.dedup();
    let (_, median_stay, _) = stays.select_nth_unstable(members.len() / 2);

    let id = format!("site-{}", geohash(earliest.position));
    Some(Place {
        id: id.as_str().into(),
        centre,
        stops: members.len(),
        devices: devices.len(),
        median_stay: *median_stay,
    })
}

/// The mean of positions that are near each other, also across the
/// antimeridian.
fn mean(mut positions: impl Iterator<Item = Position>) -> Option<Position> {
    let mut mean = positions.next()?;
    for (position, count) in positions.zip(2_u32..) {
        let (east, north) = position.offset_from(mean);
        mean = mean.moved(east / f64::from(count), north / f64::from(count));
    }
    Some(mean)
}

/// Two places that touch can have their earliest stops in one geohash's box.
/// The busier keeps the id, and the other gets a number after it.
fn make_ids_unique(places: &mut [Place]) {
    places.sort_unstable_by_key(|place| (place.id.clone(), Reverse(place.stops)));
    for namesakes in places.chunk_by_mut(|a, b| a.id == b.id) {
        for (place, number) in namesakes[1..].iter_mut().zip(2..) {
            place.id = format!("{}-{number}", place.id).as_str().into();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_busiest_of_places_with_one_id_keeps_it() {
        let place = |(id, stops): (&str, usize)| Place {
            id: id.into(),
            centre: Position::default(),
            stops,
            devices: 1,
            median_stay: Span::ZERO,
        };
        let mut places = [("a", 3), ("b", 4), ("a", 9)].map(place);
        make_ids_unique(&mut places);
        assert_eq!(places, [("a", 9), ("a-2", 3), ("b", 4)].map(place));
    }
}
