//! The engine on a virtual clock.

mod adaptive;
mod cost;
mod counts;
mod edits;
mod events;
mod neighbours;
mod properties;
mod site_neighbours;
mod site_shapes;
mod site_state;
mod site_traffic;
mod site_waits;
mod small_fences;
mod stamps;
mod timers;
mod trimmed;

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::Arc;

use super::poi_set::PoiSetError;
use super::*;
use crate::model::*;
use crate::solver::Tuning;

/// A Monday, 00:00 UTC.
const START: Time = Time::from_secs(1_789_948_800);
const ORIGIN: Position = Position {
    lat: 47.3,
    lon: 8.6,
};

fn at(seconds: i64) -> Time {
    START + Span::from_secs(seconds)
}

fn place(east: f64, north: f64) -> Position {
    ORIGIN.moved(east, north)
}

fn fixed(id: &str, shape: Shape, rules: EventRules) -> Poi {
    let kind = PoiKind::Fixed {
        shape: Arc::new(shape),
        separation: None,
    };
    Poi::new(id.into(), rules, kind)
}

fn circle(id: &str, centre: Position, metres: f64, rules: EventRules) -> Poi {
    fixed(
        id,
        Shape::circle(Circle {
            centre,
            radius: Metres(metres),
        }),
        rules,
    )
}

fn rectangle(south_west: Position, north_east: Position) -> Shape {
    Shape::drawn(
        &geo::Rect::new(south_west.coord(), north_east.coord())
            .to_polygon()
            .into(),
    )
    .unwrap()
}

/// Coarse, so that tests are quick.
fn coarse() -> Learning {
    Learning {
        resolution: 4,
        ..Learning::default()
    }
}

fn learned(id: &str, centre: Position, learning: Learning) -> Poi {
    learned_with(id, centre, learning, Borders::default(), &[])
}

fn learned_with(
    id: &str,
    centre: Position,
    learning: Learning,
    borders: Borders,
    slots: &[Slot],
) -> Poi {
    let learner = Learner::new(
        centre,
        learning,
        Tuning::default(),
        borders,
        &Schedule::new(slots).unwrap(),
    );
    Poi::new(
        id.into(),
        EventRules::default(),
        PoiKind::Learned(Arc::new(learner.unwrap())),
    )
}

fn set_of(pois: &[Poi]) -> Result<PoiSet, PoiSetError> {
    PoiSet::new(pois.iter().cloned().map(Arc::new).collect())
}

/// An engine, and all that it has put out.
struct Rig {
    clock: VirtualTime,
    filter: Filter,
    capacity: Capacity,
    pois: PoiSet,
    /// The tracker's and the planner's changes, commit by commit.
    stored: Vec<(Vec<u8>, Vec<u8>)>,
    outputs: Vec<Output>,
}

impl Rig {
    fn new(pois: &[Poi]) -> Self {
        Self::with_limits(pois, Filter::default(), Capacity::default())
    }

    fn with_limits(pois: &[Poi], filter: Filter, capacity: Capacity) -> Self {
        let clock = VirtualTime::new(Engine::new(filter, capacity, START), START);
        let mut rig = Self {
            clock,
            filter,
            capacity,
            pois: set_of(pois).unwrap(),
            stored: Vec::new(),
            outputs: Vec::new(),
        };
        rig.restart(START);
        rig
    }

    fn engine(&mut self) -> &mut Engine {
        &mut self.clock.engine
    }

    fn advance(&mut self, until: Time) {
        let Ok(()) = self.clock.advance(until, |_, output| {
            self.outputs.push(output);
            Ok::<_, Infallible>(())
        });
    }

    fn set_pois(&mut self, pois: &[Poi]) -> Vec<Regridded> {
        self.pois = set_of(pois).unwrap();
        let now = self.clock.now();
        let regridded = self.clock.engine.set_pois(&self.pois, now);
        self.advance(now);
        regridded
    }

    fn commit(&mut self) {
        self.store(Tracker::take_changes);
    }

    fn store(&mut self, take: fn(&mut Tracker) -> Vec<u8>) {
        let now = self.clock.now();
        self.engine().tracker.set_listening(true, now);
        let Engine {
            tracker, planner, ..
        } = &mut self.clock.engine;
        self.stored.push((take(tracker), planner.take_changes()));
    }

    /// Stores everything, is down until `now`, and starts again from what was stored.
    fn restart(&mut self, now: Time) {
        self.commit();
        self.restore(now);
    }

    fn restore(&mut self, now: Time) {
        let mut engine = Engine::new(self.filter, self.capacity, now);
        for (tracker, planner) in &self.stored {
            engine.tracker.restore(tracker).unwrap();
            engine.planner.restore(planner).unwrap();
        }
        engine.tracker.start_journal();
        engine.planner.start_journal();
        engine.set_pois(&self.pois, now);
        self.clock = VirtualTime::new(engine, now);
        self.advance(now);
    }

    fn try_send(&mut self, device: &str, arrival: Time, reading: Reading) -> Result<(), Rejection> {
        self.advance(arrival);
        let result = self.engine().handle_fix(Fix { device, reading }, arrival);
        self.advance(arrival);
        result
    }

    fn send(&mut self, device: &str, time: Time, position: Position) {
        self.try_send(
            device,
            time,
            Reading {
                time,
                position,
                accuracy: Metres(0.0),
            },
        )
        .unwrap();
    }

    /// Each user reports along a street that runs through `through` in the direction (east, north).
    fn drive(
        &mut self,
        users: std::ops::Range<u32>,
        through: Position,
        (east, north): (f64, f64),
        random: &mut fastrand::Rng,
    ) {
        for user in users {
            for _ in 0..12 {
                let (along, across) = (random.f64() * 460.0, random.f64() * 100.0 - 50.0);
                let position =
                    through.moved(along * east + across * north, along * north - across * east);
                self.send(
                    &format!("u{user}"),
                    self.clock.now() + Span::from_micros(100_000),
                    position,
                );
            }
        }
    }

    fn wait(&mut self, span: Span) {
        self.advance(self.clock.now() + span);
    }

    fn events(&self) -> impl Iterator<Item = &Event> {
        self.outputs.iter().filter_map(|output| {
            if let Output::Event(event) = output {
                Some(event)
            } else {
                None
            }
        })
    }

    /// Like `enter a yard @10`, with the reason where it is not `moved`.
    fn told(&self) -> Vec<String> {
        let tell = |event: &Event| {
            let reason = if event.reason == Reason::Moved {
                String::new()
            } else {
                format!(" {}", event.reason.name())
            };
            format!(
                "{} {} {} @{}{reason}",
                event.kind.name(),
                event.device,
                event.poi,
                (event.time - START).seconds()
            )
        };
        self.events().map(tell).collect()
    }

    fn fences(&self) -> impl Iterator<Item = &Arc<Fence>> {
        self.outputs.iter().filter_map(|output| {
            if let Output::Notice(Notice::Fence(fence)) = output {
                Some(fence)
            } else {
                None
            }
        })
    }

    fn fence(&self, poi: &str) -> Arc<Fence> {
        self.fences()
            .filter(|fence| fence.poi.as_str() == poi)
            .last()
            .unwrap()
            .clone()
    }

    /// Checks the promises about the order of things, and returns the open visits by (POI, device).
    fn assert_well_ordered(&self) -> BTreeMap<(PoiId, DeviceId), EventId> {
        let (mut open, mut versions, mut last_seq) = (BTreeMap::new(), BTreeMap::new(), 0);
        for output in &self.outputs {
            match output {
                Output::Notice(Notice::Fence(fence)) => {
                    if let Some(old) = versions.insert(fence.poi.clone(), fence.clone()) {
                        assert!(
                            fence.version > old.version
                                || (fence.version == old.version && fence.shape == old.shape)
                        );
                    }
                }
                Output::Notice(_) => {}
                Output::Event(event) => {
                    assert!(
                        event.fence_version <= versions[&event.poi].version,
                        "{event:?}"
                    );
                    assert!(std::mem::replace(&mut last_seq, event.id.seq()) < event.id.seq());
                    let key = (event.poi.clone(), event.device.clone());
                    match event.kind {
                        EventKind::Enter => {
                            assert_eq!(open.insert(key, event.id), None, "{event:?}")
                        }
                        EventKind::Exit => {
                            assert_eq!(Some(open.remove(&key).expect("an enter")), event.visit)
                        }
                        EventKind::Dwell => assert_eq!(Some(open[&key]), event.visit),
                        EventKind::Cross => assert!(!open.contains_key(&key)),
                    }
                }
            }
        }
        open
    }
}
