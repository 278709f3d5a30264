//! The engine at size, in virtual time: `cargo bench --bench scale [-- NAME]`.
//! Each measurement runs in a process of its own, so that its memory is its own.

#[expect(
    dead_code,
    reason = "fixed fences are measured by the other benchmarks"
)]
mod common;
#[path = "scale/discover.rs"]
mod discover;

use std::convert::Infallible;
use std::process::Command;
use std::time::Instant;

use common::{COUNTING, Town, mebibytes};
use geofenced::internals::{
    Engine, Fix, Metres, Notice, Output, Position, Reading, Span, Time, VirtualTime, from_text,
};

const START: Time = Time::from_secs(1_790_000_040);
const MEASUREMENTS: [(&str, fn()); 10] = [
    ("resolve", resolve),
    ("neighbours", neighbours),
    ("soak", soak),
    ("sites", sites),
    ("sites on busy streets", sites_on_busy_streets),
    ("growth base", || growth(1024, 100_000, 1_000_000)),
    ("growth of devices", || growth(1024, 1_000_000, 1_000_000)),
    ("growth of fixes", || growth(1024, 100_000, 10_000_000)),
    ("growth of POIs", || growth(10_240, 100_000, 1_000_000)),
    ("discover", discover::measure),
];

fn main() {
    let words: Vec<String> = std::env::args()
        .skip(1)
        .filter(|word| word != "--bench")
        .collect();
    for (name, measure) in MEASUREMENTS {
        if words == ["--alone", name] {
            measure();
        } else if words.iter().all(|word| name.contains(word)) {
            eprint!("{name}: ");
            assert!(
                Command::new(std::env::current_exe().unwrap())
                    .args(["--alone", name])
                    .status()
                    .unwrap()
                    .success()
            );
        }
    }
}

struct Run {
    clock: VirtualTime,
    events: u64,
    learned: usize,
}

impl Run {
    fn new(settings: &str) -> Self {
        let settings = from_text(settings, None).unwrap();
        let mut engine = Engine::new(settings.filter, settings.capacity, START);
        engine.set_pois(&settings.pois, START);
        let mut run = Self {
            clock: VirtualTime::new(engine, START),
            events: 0,
            learned: 0,
        };
        run.wait(Span::ZERO);
        run
    }

    /// Returns the seconds that it really took.
    fn wait(&mut self, span: Span) -> f64 {
        let began = Instant::now();
        let Ok(()) = self.clock.advance(self.clock.now() + span, |_, output| {
            self.events += u64::from(matches!(output, Output::Event(_)));
            self.learned += usize::from(
                matches!(output, Output::Notice(Notice::Fence(fence)) if fence.source.learned().is_some()),
            );
            Ok::<_, Infallible>(())
        });
        began.elapsed().as_secs_f64()
    }

    fn send(&mut self, device: &str, position: Position) {
        let time = self.clock.now();
        self.clock
            .engine
            .handle_fix(
                Fix {
                    device,
                    reading: Reading {
                        time,
                        position,
                        accuracy: Metres(0.0),
                    },
                },
                time,
            )
            .unwrap();
    }

    /// Learns from `users` at each POI, then from 2% more, which is enough to be solved again.
    fn learn_twice(&mut self, pois: &[Position], users: u32) {
        let mut random = fastrand::Rng::with_seed(1);
        let seconds = [0..users, users..users + users / 50].map(|users| {
            for poi in pois {
                for user in users.clone() {
                    for _ in 0..20 {
                        self.send(&user.to_string(), on_a_street(*poi, &mut random));
                    }
                }
            }
            self.wait(Span::from_mins(1))
        });
        assert!(self.learned >= pois.len());
        println!(
            "{} POIs at d = 6 solved cold in {:.2} s, and warm in {:.2} s",
            pois.len(),
            seconds[0],
            seconds[1]
        );
    }
}

/// On one of six streets, 200 m apart, and denser towards the POI.
fn on_a_street(poi: Position, random: &mut fastrand::Rng) -> Position {
    let along = (random.f64() + random.f64() - 1.0) * 500.0;
    let across = f64::from(random.i8(-1..=1)) * 200.0 + random.f64() * 30.0 - 15.0;
    if random.bool() {
        poi.moved(along, across)
    } else {
        poi.moved(across, along)
    }
}

fn lattice(count: u32, columns: u32, spacing: f64, keys: &str) -> (Vec<Position>, Run) {
    let place = |number: u32| {
        Town::place(
            spacing * f64::from(number % columns),
            spacing * f64::from(number / columns),
        )
    };
    let places: Vec<Position> = (0..count).map(place).collect();
    let poi = |(id, Position { lat, lon }): (usize, &Position)| {
        format!("[[pois]]\nid = {id}\nlat = {lat}\nlon = {lon}\n{keys}\n")
    };
    let run = Run::new(&places.iter().enumerate().map(poi).collect::<String>());
    (places, run)
}

fn resolve() {
    let (places, mut run) = lattice(10_000, 100, 1100.0, "");
    run.learn_twice(&places, 100);
}

fn neighbours() {
    let (places, mut run) = lattice(50, 10, 250.0, "exclusive = true");
    run.learn_twice(&places, 200);
}

/// A thousand sites, at each of which a van calls once a day for 20 days.
fn sites() {
    let before = mebibytes("self", "VmRSS");
    let (places, mut run) = lattice(1000, 40, 1100.0, "purpose = 'site'");
    let mut random = fastrand::Rng::with_seed(1);
    let began = Instant::now();
    for _ in 0..20 {
        for minute in -3..=13 {
            for (van, site) in places.iter().enumerate() {
                let along = f64::from(minute - minute.clamp(0, 10)) * 100.0;
                let position = site.moved(40.0 + along + 20.0 * random.f64(), 20.0 * random.f64());
                run.send(&van.to_string(), position);
            }
            run.wait(Span::from_mins(1));
        }
        run.wait(Span::from_days(1));
    }
    assert!(run.events == 2 * 20 * 1000 && run.learned >= 1000);
    let seconds = began.elapsed().as_secs_f64();
    let more = mebibytes("self", "VmHWM") - before;
    println!("1,000 sites with 20 stops each: {seconds:.1} s, and {more:.1} MiB more at the peak");
}

/// A thousand sites that overlap, and traffic that passes them all.
fn sites_on_busy_streets() {
    let mut town = Town::dense(1024, 10_000);
    let mut run = Run::new(&town.pois("purpose = 'site'"));
    for million in 1..=3 {
        let began = Instant::now();
        for _ in 0..1_000_000 {
            run.wait(Span::from_micros(300));
            let (device, reading) = town.next_fix(START);
            run.send(&device, reading.position);
        }
        let micros = began.elapsed().as_secs_f64();
        let memory = mebibytes("self", "VmRSS");
        println!("{million} million fixes: {micros:.1} µs for each, {memory:.0} MiB");
    }
}

/// A million ids that each report once, over ten days, and then silence.
fn soak() {
    let mut town = Town::new(100, 1000);
    let mut run = Run::new(&town.pois(COUNTING));
    let before = mebibytes("self", "VmRSS");
    for number in 0..1_000_000 {
        run.wait(Span::from_micros(864_000));
        let position = town.next_fix(START).1.position;
        run.send(&format!("one-off-{number}"), position);
    }
    run.wait(Span::from_days(9));
    let stats = run.clock.engine.tracker.stats();
    assert!(
        (stats.devices, stats.pairs) == (0, 0)
            && run.events > 500_000
            && run.events.is_multiple_of(2)
    );
    geofenced::internals::release_memory();
    println!(
        "{before:.1} MiB before, {:.1} at the peak, {:.1} after",
        mebibytes("self", "VmHWM"),
        mebibytes("self", "VmRSS")
    );
}

fn growth(pois: u32, devices: u32, fixes: u32) {
    let mut town = Town::new(pois, devices);
    let began = Instant::now();
    let mut run = Run::new(&town.pois(COUNTING));
    for _ in 0..fixes {
        run.wait(Span::from_micros(5));
        let (device, reading) = town.next_fix(START);
        run.send(&device, reading.position);
    }
    run.wait(Span::ZERO);
    assert_eq!(run.events, town.events);
    let seconds = began.elapsed().as_secs_f64();
    let memory = mebibytes("self", "VmHWM");
    println!("{pois} POIs, {devices} devices, {fixes} fixes: {seconds:.2} s, {memory:.0} MiB");
}
