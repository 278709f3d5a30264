//! The walkable ways of a file, as every reader gives them.

use super::error::StreetsError;
use crate::model::Position;

/// Several times the largest city's.
pub(super) const MAX_POINTS: usize = 30_000_000;
const UNITS_A_DEGREE: f64 = 1e7;

/// In OpenStreetMap's own units, which are about a centimetre.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Point {
    pub lat: i32,
    pub lon: i32,
}

impl Point {
    /// A node that an extract has cut off.
    pub const MISSING: Self = Self {
        lat: i32::MAX,
        lon: 0,
    };

    pub fn of(Position { lat, lon }: Position) -> Self {
        let units = |degrees: f64| (degrees * UNITS_A_DEGREE).round() as i32;
        Self {
            lat: units(lat),
            lon: units(lon),
        }
    }

    pub fn position(self) -> Position {
        Position {
            lat: f64::from(self.lat) / UNITS_A_DEGREE,
            lon: f64::from(self.lon) / UNITS_A_DEGREE,
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Step {
    /// The first point of a way.
    Start,
    Open,
    Enclosed,
}

/// Ways end to end, while they are read. Points with the same key are one node.
pub(super) struct Chains<Key> {
    keys: Vec<Key>,
    steps: Vec<Step>,
}

impl<Key: Copy + Ord> Chains<Key> {
    pub fn new() -> Self {
        Self {
            keys: Vec::new(),
            steps: Vec::new(),
        }
    }

    pub fn add(
        &mut self,
        keys: impl Iterator<Item = Key>,
        is_enclosed: bool,
    ) -> Result<(), StreetsError> {
        let mut step = Step::Start;
        for key in keys {
            if self.keys.len() >= MAX_POINTS {
                return Err(StreetsError::TooLarge);
            }
            self.keys.push(key);
            self.steps.push(step);
            step = if is_enclosed {
                Step::Enclosed
            } else {
                Step::Open
            };
        }
        Ok(())
    }

    /// The ways, whose points are still to be filled in, and each node's key, sorted.
    pub fn number_nodes(self) -> (Ways, Vec<Key>) {
        let mut keys = self.keys.clone();
        keys.sort_unstable();
        keys.dedup();
        keys.shrink_to_fit();
        let node_of = |key: &Key| keys.partition_point(|other| other < key) as u32;
        let ways = Ways {
            nodes: self.keys.iter().map(node_of).collect(),
            steps: self.steps,
            points: Vec::new(),
            credit: None,
        };
        (ways, keys)
    }
}

pub(super) struct Ways {
    /// End to end, each with the step that leads to it.
    pub nodes: Vec<u32>,
    pub steps: Vec<Step>,
    /// By node.
    pub points: Vec<Point>,
    /// Present where the file is not OpenStreetMap's.
    pub credit: Option<String>,
}
