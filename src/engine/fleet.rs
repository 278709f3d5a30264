//! A fleet of any size as a bounded number of dots for a map.

use std::collections::HashMap;

use ahash::RandomState;
use serde::{Deserialize, Serialize};

use crate::model::{DeviceId, Position, Time};

const MAX_GROUPS: usize = 4000;
/// The finest squares are about 2 m high.
const FINEST_DEGREES: f64 = 360.0 / (1 << 24) as f64;

/// Counted from the equator and from Greenwich.
type Square = (i32, i32);

/// The devices in one square.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct DeviceGroup {
    pub devices: u32,
    /// Those of them that have an open visit.
    pub visiting: u32,
    lat_sum: f64,
    lon_sum: f64,
    /// The one that has the latest fix, with its time.
    pub latest: (Time, DeviceId),
}

impl DeviceGroup {
    pub fn centre(&self) -> Position {
        Position {
            lat: self.lat_sum / f64::from(self.devices),
            lon: self.lon_sum / f64::from(self.devices),
        }
    }

    fn join(&mut self, other: Self) {
        self.devices += other.devices;
        self.visiting += other.visiting;
        self.lat_sum += other.lat_sum;
        self.lon_sum += other.lon_sum;
        if other.latest > self.latest {
            self.latest = other.latest;
        }
    }
}

/// Devices grouped by the finest squares that leave few enough groups. The result
/// does not depend on their order, or on how partitions share them.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Fleet {
    /// How often the squares' sides have doubled.
    doublings: u32,
    groups: HashMap<Square, DeviceGroup, RandomState>,
}

impl Fleet {
    pub fn add(&mut self, id: &DeviceId, position: Position, time: Time, is_visiting: bool) {
        let index = |degrees: f64| (degrees / FINEST_DEGREES).floor() as i32;
        let group = DeviceGroup {
            devices: 1,
            visiting: is_visiting.into(),
            lat_sum: position.lat,
            lon_sum: position.lon,
            latest: (time, id.clone()),
        };
        self.put((index(position.lat), index(position.lon)), 0, group);
        self.thin();
    }

    pub fn join(&mut self, other: Self) {
        while self.doublings < other.doublings {
            self.double();
        }
        for (square, group) in other.groups {
            self.put(square, other.doublings, group);
        }
        self.thin();
    }

    /// From south to north.
    pub fn into_groups(self) -> Vec<DeviceGroup> {
        let mut groups = Vec::from_iter(self.groups);
        groups.sort_unstable_by_key(|(square, _)| *square);
        groups.into_iter().map(|(_, group)| group).collect()
    }

    /// `square` is one whose side has doubled so many times.
    fn put(&mut self, (row, column): Square, doublings: u32, group: DeviceGroup) {
        let shift = self.doublings - doublings;
        let square = (row >> shift, column >> shift);
        match self.groups.get_mut(&square) {
            Some(known) => known.join(group),
            None => drop(self.groups.insert(square, group)),
        }
    }

    fn thin(&mut self) {
        while self.groups.len() > MAX_GROUPS {
            self.double();
        }
    }

    fn double(&mut self) {
        let before = self.doublings;
        self.doublings += 1;
        for (square, group) in std::mem::take(&mut self.groups) {
            self.put(square, before, group);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn dots(fleet: Fleet) -> Vec<(u32, u32, DeviceId)> {
        let groups = fleet.into_groups().into_iter();
        let dot = |group: DeviceGroup| (group.devices, group.visiting, group.latest.1);
        groups.map(dot).collect()
    }

    #[test]
    fn shares_of_a_large_fleet_join_to_the_groups_of_the_whole() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut whole = Fleet::default();
        let mut shares = [Fleet::default(), Fleet::default()];
        for number in 0..20_000 {
            let position = Position::new(random.f64() - 0.5, random.f64() * 360.0 - 180.0);
            let id = number.to_string().as_str().into();
            for fleet in [&mut whole, &mut shares[usize::from(number < 50)]] {
                fleet.add(
                    &id,
                    position.unwrap(),
                    Time::from_secs(number),
                    number % 4 == 0,
                );
            }
        }
        let [large, mut small] = shares;
        assert_eq!(dots(small.clone()).len(), 50);
        small.join(large);
        let whole = dots(whole);
        assert_eq!(dots(small), whole);
        assert!((1000..=MAX_GROUPS).contains(&whole.len()));
        assert_eq!(whole.iter().map(|dot| dot.0).sum::<u32>(), 20_000);
        assert_eq!(whole.iter().map(|dot| dot.1).sum::<u32>(), 5000);
    }
}
