use std::collections::BTreeMap;
use std::fs;

use super::*;
use crate::config::{self, Settings};
use crate::daemon::ledger::FORMAT_VERSION;
use crate::daemon::state::State;
use crate::formats::output::Topics;
use crate::model::{Fix, Metres, Position, Reading, Span};

const START: Time = Time::from_secs(1_790_000_000);
const YARD: Position = Position {
    lat: 47.3,
    lon: 8.6,
};

fn settings(folder: &Path, more: &str) -> Settings {
    let text = format!(
        "state_dir = '.'\n{more}\n[[pois]]\nid = 'yard'\nlat = 47.3\nlon = 8.6\ncircle_m = 100"
    );
    config::from_text(&text, Some(&folder.join("geofenced.toml"))).unwrap()
}

fn open(settings: &Settings, now: Time) -> anyhow::Result<State> {
    State::open(Folder::lock(&settings.state_dir)?, settings, now)
}

fn send(state: &mut State, device: &str, time: Time, east: f64) {
    let reading = Reading {
        time,
        position: YARD.moved(east, 0.0),
        accuracy: Metres(0.0),
    };
    state
        .engine
        .handle_fix(Fix { device, reading }, time)
        .unwrap();
}

fn commit(state: &mut State, now: Time) {
    state.save(&Topics::new("geofenced"), now).unwrap();
}

fn files(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    fs::read_dir(folder)
        .unwrap()
        .map(|file| file.unwrap().path())
        .map(|path| (path.clone(), fs::read(path).unwrap()))
        .collect()
}

/// A state with 300 occupants, as a clean stop leaves it or as `kill -9` does.
fn filled(killed: bool) -> tempfile::TempDir {
    let (folder, copy) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let mut state = open(&settings(folder.path(), ""), START).unwrap();
    (0..300).for_each(|number| send(&mut state, &format!("van{number}"), START, 0.0));
    commit(&mut state, START);
    for (path, bytes) in files(folder.path()) {
        fs::write(copy.path().join(path.file_name().unwrap()), bytes).unwrap();
    }
    if killed { copy } else { folder }
}

#[test]
fn visits_and_unsent_events_survive_a_stop_and_a_kill() {
    for killed in [false, true] {
        let folder = filled(killed);
        let state = open(&settings(folder.path(), ""), START).unwrap();
        assert_eq!(
            state
                .engine
                .tracker
                .occupancy()
                .map(|(_, occupants)| occupants)
                .sum::<u32>(),
            300
        );
        assert_eq!(
            (
                state.ledger.outbox.len(),
                state.store.events(Cursor(0), 1000).unwrap().events.len()
            ),
            (301, 300)
        );
    }
}

#[test]
fn a_newer_or_damaged_state_is_refused_and_not_a_byte_of_it_changes() {
    type Harm = fn(&mut Vec<u8>);
    let in_a_commit: Harm = |bytes| {
        let place = memchr::memmem::find(bytes, b"\x06van150").unwrap();
        bytes[place + 2] ^= 1;
    };
    let cases: [(bool, &str, Harm, &str); 6] = [
        (
            false,
            "state.db",
            |bytes| bytes[63] = FORMAT_VERSION as u8 + 1,
            "from a newer geofenced",
        ),
        (false, "state.db", |bytes| bytes.fill(b'x'), "is damaged"),
        (
            false,
            "state.db",
            |bytes| bytes.truncate(bytes.len() / 2),
            "is damaged",
        ),
        (false, "state.db", Vec::clear, "is damaged"),
        (false, "state.db", in_a_commit, "checksum"),
        (true, "state.db-wal", |bytes| bytes.fill(b'x'), "is damaged"),
    ];
    for (killed, name, harm, expected) in cases {
        let folder = filled(killed);
        let mut bytes = fs::read(folder.path().join(name)).unwrap();
        harm(&mut bytes);
        fs::write(folder.path().join(name), bytes).unwrap();
        let before = files(folder.path());
        let message = open(&settings(folder.path(), ""), START)
            .err()
            .unwrap()
            .to_string();
        assert!(
            message.contains(expected) && message.contains("restore a backup"),
            "{message}"
        );
        assert!(files(folder.path()) == before, "{message}");
    }
}

#[test]
fn checking_a_killed_state_changes_nothing() {
    let folder = filled(true);
    let (before, mut commits) = (files(folder.path()), 0);
    let counted = Folder::lock(folder.path()).unwrap().replay(|_| {
        commits += 1;
        Ok(())
    });
    assert!(counted.is_ok() && commits == 1 && files(folder.path()) == before);
}

#[test]
fn sweeps_keep_the_store_small_and_lose_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let settings = settings(folder.path(), "store.log_events = 50");
    let mut state = open(&settings, START).unwrap();
    send(&mut state, "parked", START, 0.0);
    let hour = |number: i64| START + Span::from_hours(number);
    for number in 1..=200 {
        send(
            &mut state,
            "shuttle",
            hour(number),
            if number % 2 == 1 { 0.0 } else { 500.0 },
        );
        commit(&mut state, hour(number));
        state
            .ledger
            .acknowledge(state.ledger.outbox.last.saturating_sub(3));
    }
    commit(&mut state, hour(200));
    let commits: i64 = state
        .store
        .connection
        .query_row("SELECT count(*) FROM commits", [], |row| row.get(0))
        .unwrap();
    assert!(commits <= 4, "{commits}");
    drop(state);

    let state = open(&settings, hour(200)).unwrap();
    let occupants = state.engine.tracker.occupants(&"yard".into(), "", 9);
    assert_eq!(
        (
            occupants.len(),
            occupants[0].since,
            state.ledger.outbox.len()
        ),
        (1, START, 3)
    );
    let all = state.store.events(Cursor(0), 1000).unwrap();
    let rest = state.store.events(all.events[9].0, 1000).unwrap();
    assert_eq!(
        (all.events.len(), all.missed, rest.events.len(), rest.missed),
        (50, true, 40, false)
    );
    assert_eq!(all.latest, all.events[49].0);
}

/// Commits until the ledger wants no more, and checks that no commit of the sweep is large.
fn sweep_until_idle(state: &mut State, now: Time) {
    commit(state, now);
    assert!(state.ledger.wants_commit());
    for _ in 0..200 {
        let slice = state.ledger.prepare(
            (&mut state.engine).into(),
            crate::daemon::ledger::Extent::All,
            now,
        );
        assert!(slice.bytes.len() < 600 << 10, "{}", slice.bytes.len());
        state.store.write(&slice, now).unwrap();
        state.ledger.confirm(&slice);
        if !state.ledger.wants_commit() {
            return;
        }
    }
    panic!("the state is rewritten for ever");
}

#[test]
fn a_busy_poi_is_swept_once_and_in_slices() {
    let folder = tempfile::tempdir().unwrap();
    let settings = settings(
        folder.path(),
        "[[pois]]\nid = 'busy'\nlat = 47.3\nlon = 8.6",
    );
    let mut state = open(&settings, START).unwrap();
    let mut random = fastrand::Rng::with_seed(1);
    for user in 0..3000 {
        for _ in 0..240 {
            let position = YARD.moved(random.f64() * 680.0 - 340.0, random.f64() * 680.0 - 340.0);
            let reading = Reading {
                time: START,
                position,
                accuracy: Metres(0.0),
            };
            state
                .engine
                .handle_fix(
                    Fix {
                        device: &user.to_string(),
                        reading,
                    },
                    START,
                )
                .unwrap();
        }
    }
    sweep_until_idle(&mut state, START);
    let counts = state.engine.tracker.counts(&"busy".into(), START).unwrap();
    assert!(counts.layers[0].pairs() > 637_000);
    drop(state);
    let mut state = open(&settings, START).unwrap();
    assert_eq!(
        state.engine.tracker.counts(&"busy".into(), START),
        Some(counts)
    );
}

#[test]
fn a_large_outbox_is_swept_once_and_keeps_its_order() {
    let folder = tempfile::tempdir().unwrap();
    let settings = settings(folder.path(), "");
    let mut state = open(&settings, START).unwrap();
    for number in 0..100_000 {
        send(&mut state, &format!("van{number}"), START, 0.0);
    }
    commit(&mut state, START);
    // This event is stored among the sweep's first slices, before most of the older ones.
    send(&mut state, "latecomer", START, 0.0);
    sweep_until_idle(&mut state, START);
    drop(state);
    let outbox = open(&settings, START).unwrap().ledger.outbox;
    assert_eq!(outbox.len(), 100_002);
    assert!((0..100_002).all(|number| outbox.after(number).unwrap().0 == number + 1));
}
