//! Sites, and vehicles that call at them or pass.

use fastrand::Rng;

use super::*;

pub(super) const MINUTE: i64 = 60;
pub(super) const HOUR: i64 = 3600;
pub(super) const DAY: i64 = 86_400;

/// Metres east and north of `ORIGIN`.
pub(super) type Spot = (f64, f64);

/// The defaults, but for fewer rounds, so that tests are quick.
pub(super) fn site_learning() -> Learning {
    Learning {
        every: Span::from_mins(30),
        ..Learning::for_sites()
    }
}

pub(super) fn site(id: &str, at: Spot) -> Poi {
    site_with(id, at, site_learning(), Borders::default(), &[])
}

pub(super) fn site_with(
    id: &str,
    (east, north): Spot,
    learning: Learning,
    borders: Borders,
    slots: &[Slot],
) -> Poi {
    let schedule = Schedule::new(slots).unwrap();
    let tuning = Tuning::for_sites();
    let learner = Learner::new(place(east, north), learning, tuning, borders, &schedule);
    Poi::new(
        id.into(),
        EventRules::for_sites(),
        PoiKind::Learned(Arc::new(learner.unwrap())),
    )
}

/// Fixes with a few metres of noise. Times are seconds from `START`.
pub(super) struct Traffic {
    fixes: Vec<(i64, String, Position)>,
    pub random: Rng,
}

impl Traffic {
    pub fn new(seed: u64) -> Self {
        Self {
            fixes: Vec::new(),
            random: Rng::with_seed(seed),
        }
    }

    pub fn fix(&mut self, device: &str, time: i64, (east, north): Spot) {
        let mut noise = || (self.random.f64() + self.random.f64() - 1.0) * 8.0;
        let position = place(east + noise(), north + noise());
        self.fixes.push((time, device.to_owned(), position));
    }

    /// It comes from far off, stands for `stay`, reporting each minute, and goes.
    pub fn call(&mut self, device: &str, time: i64, at: Spot, stay: i64) {
        self.fix(device, time - MINUTE, (at.0, at.1 - 600.0));
        for second in (0..=stay).step_by(MINUTE as usize) {
            self.fix(device, time + second, at);
        }
        self.fix(device, time + stay + MINUTE, (at.0, at.1 - 600.0));
    }

    /// A ten-minute call every `interval`, anywhere in a box of these half sides.
    pub fn calls(&mut self, times: std::ops::Range<i64>, interval: i64, centre: Spot, half: Spot) {
        for time in times.step_by(interval as usize) {
            let east = centre.0 + (2.0 * self.random.f64() - 1.0) * half.0;
            let north = centre.1 + (2.0 * self.random.f64() - 1.0) * half.1;
            let device = format!("van at {centre:?} {}", time / interval % 500);
            self.call(&device, time + 2 * MINUTE, (east, north), 10 * MINUTE);
        }
    }

    /// It drives east along a street at 6 m/s, reporting every 10 s, and waits
    /// for `halt` at a light that is due north or south of `ORIGIN`.
    pub fn pass(&mut self, device: &str, mut time: i64, north: f64, halt: i64) {
        for step in -6..=6 {
            for _ in 0..=if step == 0 { halt / 10 } else { 0 } {
                self.fix(device, time, (60.0 * f64::from(step), north));
                time += 10;
            }
        }
    }

    /// A pass every `interval`, with a halt of up to `longest_halt`.
    pub fn passes(
        &mut self,
        times: std::ops::Range<i64>,
        interval: i64,
        north: f64,
        longest_halt: i64,
    ) {
        for time in times.step_by(interval as usize) {
            let halt = self.random.i64(0..=longest_halt);
            let offset = self.random.f64() * 10.0 - 5.0;
            self.pass(
                &format!("car {}", time / interval % 500),
                time,
                north + offset,
                halt,
            );
        }
    }

    /// Takes the fixes so far, in time order.
    pub fn take(&mut self) -> Vec<(String, Reading)> {
        let mut fixes = std::mem::take(&mut self.fixes);
        fixes.sort_by_key(|(time, ..)| *time);
        let reading = |(time, device, position)| {
            let reading = Reading {
                time: at(time),
                position,
                accuracy: Metres(0.0),
            };
            (device, reading)
        };
        fixes.into_iter().map(reading).collect()
    }

    /// Plays the fixes so far, and waits for the round after them.
    pub fn play(&mut self, rig: &mut Rig) {
        for (device, reading) in self.take() {
            let arrival = reading.time.max(rig.clock.now());
            rig.try_send(&device, arrival, reading).unwrap();
        }
        rig.wait(Span::from_mins(31));
    }
}

impl Rig {
    pub(super) fn report(&self, poi: &str) -> SiteReport {
        self.fence(poi).source.site().unwrap().clone()
    }

    /// Which of the spots the POI's fence holds.
    pub(super) fn holds<const N: usize>(&self, poi: &str, spots: [Spot; N]) -> [bool; N] {
        let shape = self.fence(poi).shape.clone();
        spots.map(|(east, north)| shape.contains(place(east, north)))
    }

    pub(super) fn hectares(&self, poi: &str) -> f64 {
        self.fence(poi).shape.area_m2() / 10_000.0
    }
}
