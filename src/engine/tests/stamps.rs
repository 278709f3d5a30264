//! Fixes that are timed by their arrival, on clocks that differ.

use crate::engine::{Capacity, Engine, Output};
use crate::model::{Fix, Position, Reading, Span, Time};

const START: Time = Time::from_secs(1_800_000_000);

/// The van goes in and out in turn, at these arrivals. Returns its events' times.
fn event_times(arrivals: &[Span], is_stamped: bool) -> Vec<Span> {
    let settings =
        crate::config::from_text("pois = [{id = 'p', lat = 1, lon = 1, circle_m = 50}]", None)
            .unwrap();
    let mut engine = Engine::new(settings.filter, Capacity::default(), START);
    engine.set_pois(&settings.pois, START);
    for (number, arrival) in arrivals.iter().enumerate() {
        let time = START + *arrival;
        let reading = Reading {
            time,
            position: Position::new(1.0 + (number % 2) as f64, 1.0).unwrap(),
            ..Reading::default()
        };
        let fixes = [Fix {
            device: "van",
            reading,
        }]
        .into_iter();
        engine.tracker.handle_fixes(
            fixes,
            is_stamped.then_some(time..=time),
            START,
            Result::unwrap,
        );
    }
    let outputs = std::iter::from_fn(|| engine.poll_output());
    let time_of = |output| match output {
        Output::Event(event) => Some(event.time - START),
        Output::Notice(_) => None,
    };
    outputs.filter_map(time_of).collect()
}

#[test]
fn a_clock_that_goes_back_makes_no_fix_without_a_time_late() {
    let micros = Span::from_micros;
    let arrivals = [0, -120, -119].map(Span::from_secs);
    assert_eq!(event_times(&arrivals, true), [0, 1, 2].map(micros));
    assert_eq!(event_times(&arrivals, false), [Span::ZERO]);
    let week = Span::from_days(7);
    assert_eq!(event_times(&[week, Span::ZERO], true), [week, micros(1)]);
}
