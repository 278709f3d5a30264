//! Traffic that really enters fences, with the events that it must cause.
//!
//! POIs stand on a square lattice, 1 km apart. Each device drives along one row of it, through every
//! POI, with a fix each 25 m. So one fix in twenty raises an event.

use std::fmt::Write;

use geofenced::internals::{METRES_A_DEGREE, Metres, Position, Reading, Time};

const FIXES_A_BLOCK: u32 = 40;
/// Keys that give a POI a circle of 150 m: fixed, or as the default of one that never has enough users.
pub const FIXED: &str = "circle_m = 150";
pub const COUNTING: &str = "max_area = 0.0707, min_users = 1000000000";

pub struct Town {
    side: u32,
    /// Each device's row, its step along it, and whether it is in a fence.
    devices: Vec<(u32, u32, bool)>,
    random: fastrand::Rng,
    /// The devices that have yet to report in this round.
    turn: Vec<u32>,
    pub events: u64,
}

impl Town {
    pub fn new(pois: u32, devices: u32) -> Self {
        let (side, mut random) = (pois.isqrt(), fastrand::Rng::with_seed(1));
        let devices = (0..devices)
            .map(|_| {
                (
                    random.u32(..side),
                    random.u32(..side * FIXES_A_BLOCK),
                    false,
                )
            })
            .collect();
        Self {
            side,
            devices,
            random,
            turn: Vec::new(),
            events: 0,
        }
    }

    /// Near the equator, where a lattice in degrees is one in metres.
    pub fn place(east: f64, north: f64) -> Position {
        let round = |metres: f64| (metres / METRES_A_DEGREE * 1e6).round() / 1e6;
        Position {
            lat: round(north + 1000.0),
            lon: round(east + 1_000_000.0),
        }
    }

    /// A line of settings with every POI, each with these keys.
    pub fn pois(&self, keys: &str) -> String {
        let mut text = "pois = [\n".to_owned();
        for (row, column) in
            (0..self.side * self.side).map(|number| (number / self.side, number % self.side))
        {
            let Position { lat, lon } =
                Self::place(1000.0 * f64::from(column), 1000.0 * f64::from(row));
            writeln!(
                text,
                "{{id = 'poi-{row}-{column}', lat = {lat}, lon = {lon}, {keys}}},"
            )
            .unwrap();
        }
        text + "]\n"
    }

    /// Every device reports once a round, in a new order each time.
    pub fn next_fix(&mut self, time: Time) -> (String, Reading) {
        if self.turn.is_empty() {
            self.turn.extend(0..self.devices.len() as u32);
            self.random.shuffle(&mut self.turn);
        }
        let number = self.turn.pop().unwrap();
        let (row, step, inside) = &mut self.devices[number as usize];
        *step = (*step + 1) % (self.side * FIXES_A_BLOCK);
        let east = 25.0 * f64::from(*step) - 487.5;
        let from_poi = (east - (east / 1000.0).round() * 1000.0).abs();
        let now_inside = from_poi < if *inside { 170.0 } else { 150.0 };
        self.events += u64::from(std::mem::replace(inside, now_inside) != now_inside);
        let position = Self::place(
            east,
            1000.0 * f64::from(*row) + 40.0 * self.random.f64() - 20.0,
        );
        (
            format!("vehicle-{number:07}"),
            Reading {
                time,
                position,
                accuracy: Metres(0.0),
            },
        )
    }

    pub fn next_message(&mut self, time: Time) -> String {
        let (device, reading) = self.next_fix(time);
        geofenced::internals::payloads::encode_generic(&geofenced::internals::Fix {
            device: &device,
            reading,
        })
    }
}

/// A process's resident memory: `VmRSS` now, or `VmHWM` at its peak. `process` is its id, or `self`.
pub fn mebibytes(process: impl std::fmt::Display, field: &str) -> f64 {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).unwrap();
    let line = status.lines().find(|line| line.starts_with(field)).unwrap();
    line.split_whitespace()
        .nth(1)
        .unwrap()
        .parse::<f64>()
        .unwrap()
        / 1024.0
}
