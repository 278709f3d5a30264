//! Holding a run against one node that nothing has disturbed.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;

use super::fleet::{self, CLOCKLESS, EDITED_POI, REPORT_INTERVAL, TIMEOUT};
use super::lock;
use super::world::{START, World};
use crate::engine::{CountsSnapshot, Engine, Output};
use crate::formats::output::event_json;
use crate::model::{PoiId, Span, Time};
use crate::store::Cursor;

/// Each POI's and device's events, in the order in which they were first heard.
type Histories = BTreeMap<(String, String), Vec<Value>>;

fn text(event: &Value, member: &str) -> String {
    event[member].as_str().unwrap().to_owned()
}

fn time_of(event: &Value) -> Time {
    text(event, "time").parse().unwrap()
}

fn histories(events: &[Value]) -> Histories {
    let mut by_id = BTreeMap::new();
    let mut histories = Histories::new();
    for event in events {
        match by_id.insert(text(event, "id"), event) {
            Some(earlier) => assert_eq!(earlier, event, "one id has two contents"),
            None => histories
                .entry((text(event, "poi"), text(event, "device")))
                .or_default()
                .push(event.clone()),
        }
    }
    histories
}

/// The engine of a single node, after the same reports, with its events.
fn undisturbed(world: &World) -> (Engine, Histories) {
    let settings = fleet::settings(0);
    let mut engine = Engine::new(settings.filter, settings.capacity, START);
    engine.set_pois(&settings.pois, START);
    engine.tracker.set_listening(true, START);
    for (time, topic, payload) in &world.reports {
        let payload = payload.to_string();
        settings.decoder.decode(
            &mut Default::default(),
            topic,
            payload.as_bytes(),
            false,
            *time,
            |fix| engine.handle_fix(fix.unwrap(), *time).unwrap(),
        );
    }
    engine.tracker.handle_tick(world.now + TIMEOUT);
    let mut events = Vec::new();
    while let Some(output) = engine.poll_output() {
        if let Output::Event(event) = output {
            events.push(serde_json::from_str(&event_json(&event)).unwrap());
        }
    }
    (engine, histories(&events))
}

/// What must be the same whenever and wherever an event is raised. A timeout bears the daemon's time.
fn gist(events: &[Value], after: Time) -> Vec<String> {
    let gist = |event: &Value| match text(event, "reason").as_str() {
        "timeout" => "timeout".to_owned(),
        reason => format!(
            "{} {reason} {} {}",
            event["type"], event["time"], event["lon"]
        ),
    };
    events
        .iter()
        .filter(|event| time_of(event) > after)
        .map(gist)
        .collect()
}

fn has_timed_out(events: &[Value]) -> bool {
    let mut timed = histories(events)
        .into_iter()
        .filter(|((poi, _), _)| poi == "east");
    timed.all(|(_, events)| events.last().unwrap()["type"] == "exit")
}

pub fn judge(world: &mut World) {
    // After a loss, some visits are never ended, so there is no last exit to wait for.
    let margin = Span::from_secs(if world.loss.is_some() { 30 } else { 5 });
    let calm = world.now + TIMEOUT + margin;
    world.run_until("the calm", |world| world.now >= calm);
    if world.loss.is_none() {
        let has_ended = |world: &World| {
            world.now.floor(REPORT_INTERVAL) == world.now
                && has_timed_out(&lock(&world.broker).events)
        };
        world.run_until("the last visits to time out", has_ended);
    }
    let events = lock(&world.broker).events.clone();
    let heard = histories(&events);
    let (mut engine, expected) = undisturbed(world);

    // What NATS has lost is gone. But from each device's second report after that, all is as ever.
    let after = world
        .loss
        .map_or(Time::MIN, |loss| loss + REPORT_INTERVAL + REPORT_INTERVAL);
    for (key @ (poi, device), expected) in expected.iter().filter(|((poi, _), _)| poi != "learned")
    {
        let heard = heard.get(key).map_or(&[][..], Vec::as_slice);
        if device != CLOCKLESS {
            assert_eq!(
                gist(heard, after),
                gist(expected, after),
                "{device} at {poi}"
            );
        } else if world.loss.is_none() {
            // A fix without a time that is delivered twice cannot be told from a new one.
            assert!(
                heard.len() >= expected.len(),
                "{device} has lost events at {poi}"
            );
        }
    }
    let sessions = lock(&world.broker).sessions.len();
    assert!(
        (1..=2).contains(&sessions),
        "the broker has {sessions} sessions"
    );
    assert!(world.machines().all(|machine| machine.is_ready()));
    if world.loss.is_some() {
        return;
    }

    let has_false_alarm = world.machines().any(|machine| machine.has_reported_loss());
    assert!(!has_false_alarm, "a loss was reported, but there was none");
    for (key, events) in &heard {
        check_pairing(key, events);
    }
    assert_eq!(lock(&world.broker).events_before_their_fences, 0);
    check_edits(world, &events, &heard);
    check_log(world, &events);
    let learned = PoiId::from("learned");
    let counts = world.ask(|service| async move { service.counts("learned".into()).await });

    assert_eq!(
        cells(counts),
        cells(engine.tracker.counts(&learned, world.now))
    );
}

/// A sum of the partitions' counts lists a cell once for each.
fn cells(snapshot: Option<CountsSnapshot>) -> BTreeMap<u16, u32> {
    let mut cells = BTreeMap::new();
    for (cell, users) in &snapshot.unwrap().layers[0].cells {
        *cells.entry(cell.0).or_default() += users;
    }
    cells
}

fn check_pairing(key: &(String, String), events: &[Value]) {
    for visit in events.chunks(2) {
        assert_eq!(visit[0]["type"], "enter", "{key:?}");
        if let Some(exit) = visit.get(1) {
            assert_eq!(
                (&exit["type"], &exit["visit"]),
                (&"exit".into(), &visit[0]["id"]),
                "{key:?}"
            );
        }
    }
    assert!(
        events.is_sorted_by_key(|event| event["seq"].as_u64()),
        "{key:?}"
    );
}

/// A removal ends every visit that began before it, even if the POI is soon made again.
fn check_edits(world: &World, events: &[Value], heard: &Histories) {
    let history = heard.iter().find(|((poi, _), _)| poi == EDITED_POI);
    let history = history.map_or(&[][..], |(_, events)| events);
    assert_eq!(history.len() % 2 == 1, world.has_edited_poi, "{history:?}");
    if let (Some(heard_before), Some(open)) = (world.removals.last(), history.last()) {
        assert!(
            open["type"] == "exit" || !events[..*heard_before].contains(open),
            "a removal has not ended {open}"
        );
    }
}

/// The log has each event once.
fn check_log(world: &mut World, events: &[Value]) {
    let page =
        world.ask(|service| async move { service.events(Cursor::default(), usize::MAX).await });
    let mut logged: Vec<String> = page
        .events
        .iter()
        .map(|(_, json)| text(&serde_json::from_str(json).unwrap(), "id"))
        .collect();
    logged.sort();
    let heard: BTreeSet<String> = events.iter().map(|event| text(event, "id")).collect();
    assert!(
        logged.iter().eq(&heard),
        "the log has {} events, and {} were heard",
        logged.len(),
        heard.len()
    );
}
