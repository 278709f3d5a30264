//! Every format that was ever released still opens, whole.
//!
//! `tests/states/N.db` is what [`write_sample`] stored under format N. Those files never change.

use std::path::Path;

use crate::config::{self, Settings};
use crate::daemon::ledger::FORMAT_VERSION;
use crate::daemon::service::Cursor;
use crate::daemon::{Folder, State};
use crate::engine::{Notice, Output};
use crate::formats::output::Topics;
use crate::model::{FenceVersion, Fix, Metres, Position, Reading, Span, Time};

const START: Time = Time::from_secs(1_790_000_040);
const SITE: Position = Position {
    lat: 47.3,
    lon: 8.6,
};
const SETTINGS: &str = r#"
slots = "commute"
filter.max_speed_kmh = 300
learning.resolution = 4
pois = [
  {id = "site", lat = 47.3, lon = 8.6},
  {id = "rank", lat = 47.3, lon = 8.7, min_stop = "1m", enter_delay = "1m"},
  {id = "yard", reorder = "1m", polygon = {type = "Polygon", coordinates = [[[8.8, 47.2], [8.9, 47.2], [8.85, 47.4], [8.8, 47.2]]]}},
]"#;

fn open(folder: &Path, settings: &Settings, seconds: i64) -> State {
    State::open(
        Folder::lock(folder).unwrap(),
        settings,
        START + Span::from_secs(seconds),
    )
    .unwrap()
}

fn send(state: &mut State, device: &str, seconds: i64, position: Position) -> bool {
    let time = START + Span::from_secs(seconds);
    state
        .engine
        .handle_fix(
            Fix {
                device,
                reading: Reading {
                    time,
                    position,
                    accuracy: Metres(5.0),
                },
            },
            time,
        )
        .is_ok()
}

/// Uses every kind of record.
fn write_sample(folder: &Path, settings: &Settings) {
    let mut state = open(folder, settings, 0);
    for (id, lon) in [("api", 9), ("removed", 10)] {
        let keys =
            serde_json::from_value(serde_json::json!({"lat": 47, "lon": lon, "circle_m": 50}))
                .unwrap();
        state.catalogue.edit(&id.into(), Some(keys)).unwrap();
    }
    state.adopt_catalogue(START);
    state.catalogue.edit(&"removed".into(), None).unwrap();
    state.adopt_catalogue(START);
    (0..9).for_each(|user| assert!(send(&mut state, &format!("user{user}"), 1, SITE)));
    let minute = START + Span::from_mins(1);
    state.engine.handle_tick(minute);
    let outcomes: Vec<_> = std::iter::from_fn(|| state.engine.poll_job(minute))
        .map(|job| job.run())
        .collect();
    state.engine.handle_outcomes(outcomes, minute);
    assert!(send(
        &mut state,
        "waiting",
        61,
        Position { lon: 8.7, ..SITE }
    ));
    assert!(send(&mut state, "held", 61, Position { lon: 8.85, ..SITE }));
    assert!(!send(
        &mut state,
        "user0",
        61,
        Position { lon: 20.0, ..SITE }
    ));
    state.save(&Topics::new("geofenced"), minute).unwrap();
}

#[test]
fn a_state_of_each_format_opens_whole() {
    let settings = config::from_text(SETTINGS, None).unwrap();
    for version in 1..=FORMAT_VERSION {
        let (fixture, folder) = (
            format!("{}/tests/states/{version}.db", env!("CARGO_MANIFEST_DIR")),
            tempfile::tempdir().unwrap(),
        );
        let database = folder.path().join("state.db");
        if std::fs::copy(&fixture, &database).is_err() {
            assert_eq!(version, FORMAT_VERSION, "{fixture} is missing");
            write_sample(folder.path(), &settings);
            std::fs::copy(database, &fixture).unwrap();
            panic!("{fixture} has just been written for the new format: commit it");
        }
        let mut state = open(folder.path(), &settings, 70);
        state
            .engine
            .tracker
            .set_listening(true, START + Span::from_secs(70));
        assert_eq!(state.store.events(Cursor(0), 99).unwrap().events.len(), 9);
        assert!(state.ledger.outbox.len() > 9 && state.catalogue.get(&"api".into()).is_some());
        let counts = state.engine.tracker.counts(&"site".into(), START).unwrap();
        assert_eq!(
            counts
                .layers
                .iter()
                .map(|layer| layer.users)
                .collect::<Vec<_>>(),
            [9, 0, 9, 0, 0, 0]
        );

        assert!(send(&mut state, "user1", 130, SITE.moved(900.0, 0.0)));
        assert!(send(
            &mut state,
            "waiting",
            130,
            Position { lon: 8.7, ..SITE }
        ));
        state
            .engine
            .tracker
            .handle_tick(START + Span::from_secs(130));
        assert_eq!(
            state
                .engine
                .tracker
                .counts(&"rank".into(), START)
                .unwrap()
                .layers[0]
                .users,
            1
        );
        let (mut fences, mut events) = (Vec::new(), Vec::new());
        while let Some(output) = state.engine.poll_output() {
            match output {
                Output::Notice(Notice::Fence(fence)) => {
                    fences.push((fence.poi.to_string(), fence.version, fence.source.name()))
                }
                Output::Notice(_) => {}
                Output::Event(event) => events.push(format!(
                    "{} {} {:?}",
                    event.kind.name(),
                    event.device,
                    event.duration.map(Span::seconds)
                )),
            }
        }
        assert_eq!(
            events,
            [
                "exit user1 Some(129.0)",
                "enter waiting None",
                "enter held None"
            ]
        );
        let expected = [
            ("api", 1, "fixed"),
            ("rank", 1, "default"),
            ("site", 2, "learned"),
            ("yard", 1, "fixed"),
        ];
        fences.sort();
        assert_eq!(
            fences,
            expected.map(|(poi, version, source)| (poi.to_owned(), FenceVersion(version), source))
        );
    }
}
