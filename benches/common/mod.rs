//! Traffic that really enters fences, with the events that it must cause.
//!
//! POIs stand on a square lattice. Each device drives along one row of it,
//! through every POI, with a fix each 25 m.

use std::fmt::Write;

use geofenced::internals::payloads::encode_generic;
use geofenced::internals::{Fix, METRES_A_DEGREE, Metres, Position, Reading, Time};

const STEP_M: u32 = 25;
/// Keys that give a POI a fixed circle of 150 m.
pub const FIXED: &str = "circle_m = 150";
/// Keys for a POI that counts, but never has enough users to leave its default
/// circle of 150 m.
pub const COUNTING: &str = "max_area = 0.0707, min_users = 1000000000";
/// No keys, so the POI learns its fence with the default settings.
pub const LEARNING: &str = "";

pub struct Town {
    side: u32,
    spacing_m: u32,
    devices: Vec<Device>,
    random: fastrand::Rng,
    /// The devices that have yet to report in this round.
    turn: Vec<u32>,
    /// The events so far, if the POIs are 1 km apart and have circles of 150 m.
    pub events: u64,
}

struct Device {
    row: u32,
    step: u32,
    is_inside: bool,
}

impl Town {
    /// POIs 1 km apart, whose grids do not overlap. One fix in twenty raises an event.
    pub fn new(pois: u32, devices: u32) -> Self {
        Self::with_spacing(pois, devices, 1000)
    }

    /// POIs 300 m apart, so that a fix lies in about eleven default grids.
    pub fn dense(pois: u32, devices: u32) -> Self {
        Self::with_spacing(pois, devices, 300)
    }

    fn with_spacing(pois: u32, devices: u32, spacing_m: u32) -> Self {
        let side = pois.isqrt();
        let mut random = fastrand::Rng::with_seed(1);
        let device = |_| Device {
            row: random.u32(..side),
            step: random.u32(..side * spacing_m / STEP_M),
            is_inside: false,
        };
        let devices = (0..devices).map(device).collect();
        Self {
            side,
            spacing_m,
            devices,
            random,
            turn: Vec::new(),
            events: 0,
        }
    }

    pub fn is_dense(&self) -> bool {
        self.spacing_m < 1000
    }

    /// Near the equator, where a lattice in degrees is one in metres.
    pub fn place(east: f64, north: f64) -> Position {
        let degrees = |metres: f64| (metres / METRES_A_DEGREE * 1e6).round() / 1e6;
        Position {
            lat: degrees(north + 1000.0),
            lon: degrees(east + 1_000_000.0),
        }
    }

    /// A line of settings with every POI, each with these keys.
    pub fn pois(&self, keys: &str) -> String {
        format!("pois = [\n{}]\n", self.poi_tables("poi", keys))
    }

    pub fn poi_tables(&self, name: &str, keys: &str) -> String {
        let comma = if keys.is_empty() { "" } else { ", " };
        let mut text = String::new();
        for row in 0..self.side {
            for column in 0..self.side {
                let east = f64::from(self.spacing_m * column);
                let Position { lat, lon } = Self::place(east, f64::from(self.spacing_m * row));
                let id = format!("{name}-{row}-{column}");
                writeln!(
                    text,
                    "{{id = '{id}', lat = {lat}, lon = {lon}{comma}{keys}}},"
                )
                .unwrap();
            }
        }
        text
    }

    /// Every device reports once a round, in a new order each time.
    pub fn next_fix(&mut self, time: Time) -> (String, Reading) {
        if self.turn.is_empty() {
            self.turn.extend(0..self.devices.len() as u32);
            self.random.shuffle(&mut self.turn);
        }
        let number = self.turn.pop().unwrap();
        let device = &mut self.devices[number as usize];
        device.step = (device.step + 1) % (self.side * self.spacing_m / STEP_M);
        let spacing = f64::from(self.spacing_m);
        let east = f64::from(STEP_M) * (f64::from(device.step) + 0.5) - spacing / 2.0;
        let north = spacing * f64::from(device.row) + 40.0 * self.random.f64() - 20.0;

        // A visit ends only 20 m outside the circle.
        let reach = if device.is_inside { 170.0 } else { 150.0 };
        let is_inside = (east - (east / spacing).round() * spacing).abs() < reach;
        self.events += u64::from(is_inside != device.is_inside);
        device.is_inside = is_inside;
        let reading = Reading {
            time,
            position: Self::place(east, north),
            accuracy: Metres(0.0),
        };
        (format!("vehicle-{number:07}"), reading)
    }

    pub fn next_message(&mut self, time: Time) -> String {
        let (device, reading) = self.next_fix(time);
        encode_generic(&Fix {
            device: &device,
            reading,
        })
    }
}

/// A process's resident memory: `VmRSS` now, or `VmHWM` at its peak. `process`
/// is its id, or `self`.
pub fn mebibytes(process: impl std::fmt::Display, field: &str) -> f64 {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).unwrap();
    let line = status.lines().find(|line| line.starts_with(field)).unwrap();
    let kibibytes: f64 = line.split_whitespace().nth(1).unwrap().parse().unwrap();
    kibibytes / 1024.0
}
