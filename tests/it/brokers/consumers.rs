//! Persistent and shared consumers of the embedded broker.

use std::collections::HashSet;
use std::time::Duration;

use serde_json::Value;

use super::{DEPOT, assert_shuttled, fix, shuttle};
use crate::support::{Client, Daemon, Fleet, Login, POIS, Protocol, wait_until};

const EVENTS: &str = "geofenced/events/#";

fn resume(daemon: &Daemon, session: &str) -> Client {
    let login = Login {
        protocol: Protocol::V311,
        session: Some(session),
        ..Login::default()
    };
    Client::log_in(daemon.mqtt_port, login).unwrap()
}

/// In arrays, which is quicker.
fn send(daemon: &Daemon, fixes: &[String]) {
    let arrays = fixes
        .chunks(500)
        .map(|fixes| format!("[{}]", fixes.join(",")));
    Client::connect(daemon.mqtt_port).publish_all("gps/fleet", arrays, false);
}

/// The events of one consumer over all its connections, each at its first coming.
#[derive(Default)]
struct Heard {
    ids: HashSet<String>,
    events: Vec<Value>,
}

impl Heard {
    fn add(&mut self, consumer: &Client) {
        let events = consumer.heard("geofenced/events/").into_iter();
        let new = events.filter(|event| self.ids.insert(event.payload.clone()));
        self.events.extend(new.map(|event| event.json()));
    }
}

/// GEOFENCED_TEST_KILLS sets another number.
#[test]
fn two_hundred_kills_lose_no_event_of_a_persistent_consumer_and_add_none() {
    let kills = std::env::var("GEOFENCED_TEST_KILLS").map_or(200, |kills| kills.parse().unwrap());
    let mut fleet = Fleet::new(1, 50);
    let mut random = fastrand::Rng::with_seed(1);
    let mut daemon = Daemon::run(POIS);
    let mut heard = Heard::default();
    let mut unanswered = Vec::new();
    let mut consumer = Some(resume(&daemon, "dispatch").subscribe(EVENTS));
    for _ in 0..kills {
        unanswered.extend(fleet.fixes(200_usize.saturating_sub(unanswered.len())));
        let tracker = Client::connect(daemon.mqtt_port);
        let answered = std::thread::scope(|scope| {
            let sending = scope.spawn(|| tracker.publish_until_cut_off("gps/fleet", &unanswered));
            // The pause picks the moment of the kill. The result must be the same for any.
            let longest = if random.u8(..5) == 0 { 250_000 } else { 15_000 };
            std::thread::sleep(Duration::from_micros(random.u64(..longest)));
            daemon.kill();
            sending.join().unwrap()
        });
        unanswered.drain(..answered);
        if let Some(consumer) = &consumer {
            consumer.wait_until_cut_off();
            heard.add(consumer);
        }
        daemon.start().wait_until_ready();
        consumer = (random.u8(..4) > 0).then(|| resume(&daemon, "dispatch"));
    }
    Client::connect(daemon.mqtt_port).publish_all("gps/fleet", unanswered, false);
    let consumer = consumer.unwrap_or_else(|| resume(&daemon, "dispatch"));
    let logged = daemon.logged_events();
    wait_until("every event", || {
        heard.add(&consumer);
        heard.events.len() >= logged.len()
    });
    assert!(heard.events == logged, "the events came out of order");
    fleet.assert_events(heard.events);
}

#[test]
fn an_absent_consumer_gets_more_events_than_any_queue_holds_and_none_twice_after_a_stop() {
    let mut daemon = Daemon::run(&format!("{DEPOT}broker.max_queued_messages = 10"));
    let before = resume(&daemon, "dispatch").subscribe(EVENTS);
    send(&daemon, &shuttle("$van", 2));
    before.wait_for_events(2);
    assert!(daemon.terminate().success());
    daemon.start().wait_until_ready();
    send(&daemon, &shuttle("$van", 20_000));
    daemon.start().wait_until_ready();

    let events = resume(&daemon, "dispatch").wait_for_events(20_000);
    assert_shuttled(&events, 20_000);
    assert!(events[..] == daemon.logged_events()[2..]);
    assert_eq!(daemon.metric("geofenced_broker_dropped_total"), 0.0);
}

#[test]
fn a_consumer_that_is_away_for_longer_than_the_log_is_named_and_holds_nobody_up() {
    let mut daemon = Daemon::run(&format!(
        "{DEPOT}store.log_events = 100\nlimits.outbox = 1000"
    ));
    resume(&daemon, "on holiday").subscribe(EVENTS);
    daemon.start().wait_until_ready();
    let present = resume(&daemon, "present").subscribe(EVENTS);
    send(&daemon, &shuttle("van", 10_000));
    assert_shuttled(&present.wait_for_events(10_000), 10_000);

    daemon.wait_for_log("client \"on holiday\" has missed events");
    wait_until("a short log", || daemon.logged_events().len() == 100);
    assert_eq!(
        daemon.metric("geofenced_broker_overrun_consumers_total"),
        1.0
    );
    assert_eq!(
        resume(&daemon, "on holiday").wait_for_events(100),
        daemon.logged_events()
    );
}

#[test]
fn a_group_shares_the_events_and_keeps_its_place_through_a_kill() {
    let mut daemon = Daemon::run(DEPOT);
    let shared = format!("$share/workers/{EVENTS}");
    let pair = ["one", "other"].map(|name| resume(&daemon, name).subscribe(&shared));
    send(&daemon, &shuttle("van", 100));
    for worker in &pair {
        assert_eq!(worker.wait_for_events(50).len(), 50);
    }
    daemon.start().wait_until_ready();
    send(&daemon, &shuttle("van", 100));
    let survivor = resume(&daemon, "other");
    let logged = daemon.logged_events();
    wait_until("the later events", || {
        let heard = survivor.wait_for_events(100);
        heard.ends_with(&logged[100..])
    });
}

#[test]
fn a_session_follows_a_change_of_users() {
    let mut daemon = Daemon::run(DEPOT);
    resume(&daemon, "dispatch").subscribe(EVENTS);
    let users = "broker.users = [{name = 'app', password = 'sesame'}]";
    daemon.write("geofenced.toml", &format!("{DEPOT}{users}"));
    daemon.start().wait_until_ready();
    let login = Login {
        user: Some(("app", "sesame")),
        ..Login::default()
    };
    Client::log_in(daemon.mqtt_port, login)
        .unwrap()
        .publish("gps/van", &fix("van", true));
    let login = Login {
        session: Some("dispatch"),
        ..login
    };
    let consumer = Client::log_in(daemon.mqtt_port, login).unwrap();
    assert_eq!(consumer.wait_for_events(1)[0]["device"], "van");
}
