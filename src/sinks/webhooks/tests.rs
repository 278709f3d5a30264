use std::sync::Arc;
use std::time::Duration;

use hyper::StatusCode;
use tokio::time::Instant;

use super::schedule::{Outcome, Schedule, strikes_for};
use crate::model::Time;
use crate::store::{Cursor, EventText, LoggedEvent};
use crate::transport::webhook::Failure;

#[derive(Default)]
struct Run {
    /// Each event with the second at which it was sent.
    sent: Vec<(u64, u64)>,
    accepted: Vec<u64>,
    set_aside: Vec<u64>,
}

/// Event number `i` is of `devices[i]`. The receiver gets the event and the second, and
/// answers at once with a status and any `Retry-After`.
fn run(
    devices: &[&str],
    seconds: u64,
    mut receiver: impl FnMut(u64, u64) -> (u16, Option<u64>),
) -> Run {
    fastrand::seed(1);
    let mut schedule = Schedule::default();
    for (number, device) in (0..).zip(devices) {
        let text = Arc::new(EventText {
            device: (*device).into(),
            json: number.to_string(),
            ..EventText::default()
        });
        schedule.push(
            LoggedEvent {
                cursor: Cursor(number),
                text,
            },
            Time::MIN,
        );
    }
    let mut run = Run::default();
    let start = Instant::now();
    let mut now = start;
    while now < start + Duration::from_secs(seconds) {
        let attempts = Vec::from_iter(std::iter::from_fn(|| schedule.next_attempt(4, now)));
        if attempts.is_empty() {
            let Some(deadline) = schedule.next_deadline(now) else {
                break;
            };
            now = deadline;
        }
        let second = (now - start).as_secs();
        for attempt in attempts {
            let mut result = Ok(0);
            for (place, event) in attempt.events.iter().enumerate() {
                let number = event.json.parse().unwrap();
                run.sent.push((number, second));
                let (status, wait) = receiver(number, second);
                if status == 200 {
                    run.accepted.push(number);
                    result = Ok(place);
                    break;
                }
                let failure = Failure::Answered {
                    status: StatusCode::from_u16(status).unwrap(),
                    retry_after: wait.map(Duration::from_secs),
                };
                let is_refusal = strikes_for(&failure) > 0;
                result = Err(failure);
                if !is_refusal {
                    break;
                }
            }
            let outcome = Outcome {
                attempt: attempt.number,
                device: attempt.device,
                result,
            };
            run.set_aside.extend(
                schedule
                    .note(&outcome, now)
                    .iter()
                    .map(|event| event.cursor.0),
            );
        }
    }
    run
}

#[test]
fn an_outage_of_any_kind_loses_nothing_keeps_each_order_and_is_probed_gently() {
    let names = Vec::from_iter((0..300).map(|number| (number % 30).to_string()));
    let devices = Vec::from_iter(names.iter().map(String::as_str));
    for status in [301, 400, 401, 404, 500, 503] {
        let run = run(&devices, 4000, |_, second| {
            (if second < 3600 { status } else { 200 }, None)
        });
        assert_eq!(
            (run.accepted.len(), run.set_aside),
            (300, vec![]),
            "{status}"
        );
        for device in 0..30 {
            assert!(
                run.accepted
                    .iter()
                    .filter(|it| *it % 30 == device)
                    .is_sorted()
            );
        }
        let most = if [400, 404].contains(&status) {
            8000
        } else {
            1400
        };
        assert!(run.sent.len() < most, "{status}: {}", run.sent.len());
        assert!(run.sent.last().unwrap().1 <= 3610);
    }
}

#[test]
fn a_refused_event_is_set_aside_once_others_are_seen_to_pass() {
    let refusing = |refused: &'static [u64], status| {
        move |number, _| {
            (
                if refused.contains(&number) {
                    status
                } else {
                    200
                },
                None,
            )
        }
    };
    for status in [422, 500] {
        let among_others = run(&["a", "b", "a"], 600, refusing(&[0], status));
        assert_eq!(
            (among_others.accepted, among_others.set_aside),
            (vec![1, 2], vec![0])
        );
        let one_device = run(&["a", "a", "a"], 600, refusing(&[0, 1], status));
        assert_eq!(
            (one_device.accepted, one_device.set_aside),
            (vec![2], vec![0, 1])
        );
    }
    let alone = run(&["a"], 600, refusing(&[0], 422));
    assert_eq!(alone.set_aside, [0; 0]);
    let overloaded = run(&["a", "b", "a"], 600, refusing(&[0], 503));
    assert_eq!(
        (overloaded.accepted, overloaded.set_aside),
        (vec![1], vec![])
    );
}

#[test]
fn a_device_whose_every_event_is_refused_does_not_fill_the_window() {
    let devices = [&["bad"; 1000][..], &["good"; 10]].concat();
    // The good device has an event every half minute.
    let run = run(&devices, 400, |number, second| match number {
        ..1000 => (400, None),
        _ if second < 30 * (number - 1000) => (409, Some(0)),
        _ => (200, None),
    });
    assert_eq!((run.accepted.len(), run.set_aside.len()), (10, 1000));
}

#[test]
fn an_outage_that_ends_between_any_two_requests_loses_nothing() {
    for refusals in 0..150 {
        let mut requests = 0;
        let run = run(&["a"; 10], 4000, |_, _| {
            requests += 1;
            (if requests <= refusals { 404 } else { 200 }, None)
        });
        assert_eq!((run.accepted.len(), run.set_aside), (10, vec![]));
    }
}

#[test]
fn an_outage_just_after_an_event_was_set_aside_loses_no_more() {
    let devices = [&["b"][..], &["a"; 40], &["b"]].concat();
    let mut outage_from = None;
    let run = run(&devices, 600, |number, second| {
        let from = (number == 2).then(|| *outage_from.get_or_insert(second));
        let is_down = from.or(outage_from).is_some_and(|from| second < from + 3);
        (if number == 1 || is_down { 404 } else { 200 }, None)
    });
    assert_eq!((run.accepted.len(), run.set_aside), (41, vec![1]));
}

#[test]
fn retry_after_quietens_every_lane() {
    let run = run(&["a", "a", "b", "b"], 600, |number, second| {
        match (number, second) {
            (0, 0) => (429, Some(90)),
            _ => (200, None),
        }
    });
    assert_eq!(run.sent, [(0, 0), (2, 0), (3, 90), (0, 90), (1, 90)]);
}

#[test]
fn a_success_that_crosses_the_start_of_an_outage_condemns_nothing() {
    let run = run(&["a", "b", "a"], 700, |number, second| {
        (
            if number == 1 || second >= 600 {
                200
            } else {
                404
            },
            None,
        )
    });
    assert_eq!((run.accepted.len(), run.set_aside), (3, vec![]));
}

#[test]
fn devices_that_keep_failing_do_not_hold_up_a_healthy_one() {
    let names = Vec::from_iter((0..301).map(|number| number.to_string()));
    let devices = Vec::from_iter(names.iter().map(String::as_str));
    for status in [422, 503] {
        let run = run(&devices, 6, |number, _| {
            (if number < 300 { status } else { 200 }, None)
        });
        assert_eq!(run.accepted, [300]);
    }
}
