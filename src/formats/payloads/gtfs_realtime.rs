//! The vehicle positions of a GTFS Realtime feed. The types have only the fields
//! that are read, under the numbers that the specification gives them.

use std::collections::HashMap;

use prost::Message as _;

use super::message::{Each, Message, Origins};
use super::naming::{Naming, TopicNaming};
use crate::formats::fields::{coordinate, timestamp};
use crate::model::{Metres, Reading, Rejection, Span, Time};

#[derive(prost::Message)]
struct FeedMessage {
    #[prost(message, optional, tag = "1")]
    header: Option<FeedHeader>,
    #[prost(message, repeated, tag = "2")]
    entities: Vec<FeedEntity>,
}

#[derive(prost::Message)]
struct FeedHeader {
    #[prost(uint64, tag = "3")]
    timestamp: u64,
}

#[derive(prost::Message)]
struct FeedEntity {
    #[prost(bytes, tag = "1")]
    id: Vec<u8>,
    #[prost(bool, tag = "2")]
    is_deleted: bool,
    #[prost(message, optional, boxed, tag = "4")]
    vehicle: Option<Box<VehiclePosition>>,
}

#[derive(prost::Message)]
struct VehiclePosition {
    #[prost(message, optional, tag = "2")]
    position: Option<Position>,
    #[prost(uint64, tag = "5")]
    timestamp: u64,
    #[prost(message, optional, tag = "8")]
    descriptor: Option<VehicleDescriptor>,
}

#[derive(prost::Message)]
struct Position {
    #[prost(float, optional, tag = "1")]
    latitude: Option<f32>,
    #[prost(float, optional, tag = "2")]
    longitude: Option<f32>,
}

/// These are bytes, so that one label that is not UTF-8 does not fail the whole feed.
#[derive(prost::Message)]
struct VehicleDescriptor {
    #[prost(bytes, tag = "1")]
    id: Vec<u8>,
    #[prost(bytes, tag = "2")]
    label: Vec<u8>,
    #[prost(bytes, tag = "3")]
    license_plate: Vec<u8>,
}

/// An error rejects the whole message, and `each` has then not been called.
pub(super) fn decode(
    message: &Message,
    payload: &[u8],
    naming: &Naming,
    origins: &mut Origins,
    each: Each,
) -> Result<(), Rejection> {
    let feed = FeedMessage::decode(payload).map_err(|_| Rejection::Malformed)?;
    let feed_time = feed.header.ok_or(Rejection::Malformed)?.timestamp;
    let current = feed.entities.iter().filter(|entity| !entity.is_deleted);
    let vehicles = current.filter_map(|entity| Some((entity, entity.vehicle.as_deref()?)));
    match vehicles.clone().count() {
        0 => return Err(Rejection::NotAPosition),
        count if count > message.max_fixes => return Err(Rejection::TooManyFixes),
        _ => {}
    }
    // The specification promises only that an id is unique.
    let mut label_uses: HashMap<&[u8], usize> = HashMap::new();
    for descriptor in vehicles
        .clone()
        .flat_map(|(_, vehicle)| &vehicle.descriptor)
    {
        if descriptor.id.is_empty() {
            *label_uses.entry(&descriptor.label).or_default() += 1;
        }
    }
    for (index, (entity, vehicle)) in vehicles.enumerate() {
        let names = vehicle.descriptor.iter().flat_map(|it| {
            let is_own_label = label_uses.get(&it.label[..]) == Some(&1);
            [
                Some(&it.id),
                is_own_label.then_some(&it.label),
                Some(&it.license_plate),
            ]
        });
        let name = names
            .flatten()
            .chain([&entity.id])
            .find(|name| !name.is_empty());
        let name = name.map(|name| String::from_utf8_lossy(name));
        // `device_levels` wins over the feed's own names.
        let name = name.filter(|_| matches!(naming.by_topic, TopicNaming::Never));
        let arrival = message.arrival + Span::from_micros(index as i64);
        let reading = reading(vehicle, feed_time, arrival);
        if let Err(rejection) = message.emit(naming, name.as_deref(), reading, origins, each) {
            each(Err(rejection.into()));
        }
    }
    Ok(())
}

fn reading(vehicle: &VehiclePosition, feed_time: u64, arrival: Time) -> Result<Reading, Rejection> {
    let position = vehicle.position.as_ref().ok_or(Rejection::NotAPosition)?;
    // By way of its text, 47.3 stays that and does not become 47.299999237.
    let degrees = |number: Option<f32>| coordinate::number(&number?.to_string());
    let pair = degrees(position.latitude).zip(degrees(position.longitude));
    let (lat, lon) = pair.ok_or(Rejection::NotAPosition)?;
    let time = match [vehicle.timestamp, feed_time]
        .into_iter()
        .find(|time| *time > 0)
    {
        Some(time) => timestamp::unix(&time.to_string()).ok_or(Rejection::BadTime)?,
        None => arrival,
    };
    Ok(Reading {
        time,
        position: coordinate::position(lat, lon)?,
        accuracy: Metres(0.0),
    })
}
