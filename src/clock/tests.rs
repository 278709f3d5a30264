use std::sync::{Arc, Mutex};

use super::{Hardware, SteadyClock};
use crate::model::{Span, Time};

const START: Time = Time::from_secs(1_800_000_000);
const WEEK: Span = Span::from_days(7);

/// The time that has passed, and the error of the system's clock.
#[derive(Clone, Default)]
struct Machine(Arc<Mutex<(Span, Span)>>);

impl Hardware for Machine {
    fn elapsed(&self) -> Span {
        self.0.lock().unwrap().0
    }

    fn system_time(&self) -> Time {
        let (elapsed, error) = *self.0.lock().unwrap();
        START + elapsed + error
    }
}

struct Rig {
    machine: Machine,
    clock: SteadyClock,
}

impl Rig {
    fn stepped_by(step: Span) -> Self {
        let machine = Machine::default();
        let clock = SteadyClock::new(Box::new(machine.clone()));
        machine.0.lock().unwrap().1 = step;
        Self { machine, clock }
    }

    /// Devices report with their clocks this far ahead. Returns how far the daemon's then is.
    fn run(&self, seconds: i64, devices: Option<Span>) -> Span {
        for _ in 0..seconds {
            let elapsed = self.machine.elapsed() + Span::from_secs(1);
            self.machine.0.lock().unwrap().0 = elapsed;
            if let Some(ahead) = devices {
                self.clock.note_fix(START + elapsed + ahead);
            }
            self.clock.review();
        }
        self.clock.now() - (START + self.machine.elapsed())
    }
}

#[test]
fn a_step_that_the_devices_contradict_is_never_followed() {
    let rig = Rig::stepped_by(WEEK);
    assert_eq!(rig.run(3600, Some(Span::ZERO)), Span::ZERO);
    assert_eq!(rig.run(3600, None), Span::ZERO);
    assert_eq!(rig.clock.review(), WEEK);
}

#[test]
fn a_step_is_followed_after_a_minute_if_it_is_small_or_the_devices_agree() {
    for (step, devices) in [(WEEK, Some(WEEK)), (Span::from_secs(-5), Some(Span::ZERO))] {
        let rig = Rig::stepped_by(step);
        assert_eq!(rig.run(60, devices), Span::ZERO);
        assert_eq!(rig.run(1, devices), step);
        assert_eq!(rig.clock.review(), Span::ZERO);
    }
}

#[test]
fn with_no_witness_a_large_step_must_last_for_ten_minutes() {
    let rig = Rig::stepped_by(WEEK);
    assert_eq!(rig.run(600, None), Span::ZERO);
    rig.machine.0.lock().unwrap().1 = WEEK + WEEK;
    assert_eq!(rig.run(600, None), Span::ZERO);
    assert_eq!(rig.run(1, None), WEEK + WEEK);
}

#[test]
fn a_node_goes_by_the_clusters_clock_unless_the_devices_side_with_its_own() {
    let rig = Rig::stepped_by(Span::ZERO);
    rig.clock.note_cluster_time(START + WEEK);
    assert_eq!(rig.run(3600, None), WEEK);
    assert_eq!(rig.run(1, Some(Span::ZERO)), Span::ZERO);
    assert_eq!(rig.run(3600, Some(Span::ZERO)), Span::ZERO);
}
