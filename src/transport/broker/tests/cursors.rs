//! The router alone, with consumers that come and go, and a daemon that crashes.

use std::collections::{BTreeSet, VecDeque};
use std::num::NonZeroU16;
use std::sync::Arc;

use tokio::time::Instant;

use super::*;
use crate::model::{Span, Time};
use crate::transport::broker::access::Access;
use crate::transport::broker::message::SessionId;
use crate::transport::broker::report::Report;
use crate::transport::broker::router::{Limits, Link, Login, Outgoing, Router, Signals};

const HOUR: Duration = Duration::from_secs(3600);

struct Daemon {
    router: Router,
    metrics: BrokerMetrics,
    commits: Vec<Vec<u8>>,
    /// The log has the events after `trimmed`, up to `latest`.
    trimmed: u64,
    latest: u64,
    wall: Time,
}

/// Every third is for the device `rare`.
fn event(number: u64) -> (EventNumber, Message) {
    let device = if number.is_multiple_of(3) {
        "rare"
    } else {
        "usual"
    };
    let message = Message {
        topic: format!("geo/events/{device}"),
        payload: number.to_string(),
        retain: false,
    };
    (EventNumber(number), message)
}

fn new_router(metrics: &BrokerMetrics) -> Router {
    let limits = Limits {
        sessions: 10,
        session_expiry: HOUR,
        retained_bytes: 0,
        queued_messages: 10,
        queued_bytes: 10_000,
        queued_events: 5,
    };
    let access = Access::new(&BrokerSettings::default(), Vec::new(), "geo".into()).unwrap();
    let signals = Signals {
        must_store: Default::default(),
        wants_page: Default::default(),
        wills: mpsc::channel(1).0,
    };
    Router::new(
        limits,
        access.into(),
        Report::new(metrics.clone()).into(),
        signals.into(),
    )
}

impl Daemon {
    fn new() -> Self {
        let metrics = Metrics::default().broker;
        Self {
            router: new_router(&metrics),
            metrics,
            commits: Vec::new(),
            trimmed: 0,
            latest: 0,
            wall: Time::default(),
        }
    }

    fn raise(&mut self, count: u64) {
        for _ in 0..count {
            self.latest += 1;
            let (number, message) = event(self.latest);
            self.router.publish_event(number, message);
        }
    }

    fn store(&mut self, extent: Extent) {
        if extent == Extent::Everything {
            self.commits.clear();
        }
        self.commits.extend(
            self.router
                .take_changes(extent, Instant::now(), self.wall)
                .commit,
        );
    }

    fn restart(&mut self) {
        let mut stored = StoredSessions::default();
        for commit in &self.commits {
            stored.replay(commit).unwrap();
        }
        self.router = new_router(&self.metrics);
        self.router
            .restore(stored, EventNumber(self.latest), Instant::now(), self.wall);
        for (number, message) in (1..=self.latest).map(event) {
            self.router.publish_event(number, message);
        }
    }

    fn give_page(&mut self) {
        if let Some((subscriber, after)) = self.router.take_page_request() {
            self.router.note_trimmed(EventNumber(self.trimmed));
            let page = (after.0.max(self.trimmed) + 1..=self.latest)
                .take(7)
                .map(event);
            self.router.give_page(subscriber, after, page.collect());
        }
    }
}

#[derive(Default)]
struct Consumer {
    name: &'static str,
    session: Option<SessionId>,
    unanswered: VecDeque<NonZeroU16>,
    /// The payloads, each at its first coming.
    heard: Vec<String>,
    repeats: usize,
}

impl Consumer {
    fn subscribed(name: &'static str, filter: &str, daemon: &mut Daemon) -> Self {
        let mut consumer = Self {
            name,
            ..Self::default()
        };
        consumer.connect(daemon);
        let options = v5::SubscriptionOptions {
            qos: QoS::AtLeastOnce,
            ..Default::default()
        };
        daemon
            .router
            .subscribe(consumer.session.unwrap(), filter, options, None)
            .unwrap();
        daemon.store(Extent::Changes);
        consumer
    }

    /// Says whether its session was there.
    fn connect(&mut self, daemon: &mut Daemon) -> bool {
        let login = Login {
            client_id: self.name.into(),
            client: Default::default(),
            clean_start: false,
            expiry: HOUR,
            will: None,
            link: Link {
                wake: Arc::default(),
                window: 3,
                successors: Vec::new(),
            },
        };
        let admission = daemon.router.connect(login, Instant::now()).unwrap();
        self.session = Some(admission.session);
        self.unanswered.clear();
        admission.is_resumed
    }

    fn leave(&mut self, daemon: &mut Daemon) {
        if let Some(session) = self.session.take() {
            daemon.router.detach(session, Instant::now());
        }
    }

    /// What is sent may be lost on the way, which also ends the connection.
    fn read(&mut self, daemon: &mut Daemon, is_lost: bool) {
        let Some(session) = self.session else { return };
        let packets = daemon.router.take_outgoing(session, Instant::now());
        if is_lost {
            return self.leave(daemon);
        }
        for packet in packets {
            let Outgoing::Publish { delivery, id, .. } = packet else {
                unreachable!()
            };
            let payload = String::from_utf8_lossy(&delivery.message.payload).into_owned();
            match self.heard.contains(&payload) {
                true => self.repeats += 1,
                false => self.heard.push(payload),
            }
            self.unanswered.extend(id);
        }
    }

    fn answer(&mut self, daemon: &mut Daemon) {
        if let (Some(session), Some(id)) = (self.session, self.unanswered.pop_front()) {
            daemon.router.acknowledge(session, id);
        }
    }

    fn numbers(&self) -> Vec<u64> {
        self.heard
            .iter()
            .map(|payload| payload.parse().unwrap())
            .collect()
    }
}

fn catch_up(consumers: &mut [Consumer], daemon: &mut Daemon) {
    for consumer in &mut *consumers {
        assert!(consumer.connect(daemon));
    }
    for _ in 0..10_000 {
        if daemon.router.is_drained() {
            return;
        }
        daemon.give_page();
        for consumer in &mut *consumers {
            consumer.read(daemon, false);
            consumer.answer(daemon);
        }
    }
    panic!("the consumers never catch up");
}

#[test]
fn every_event_comes_in_order_through_reconnections_and_crashes() {
    for seed in 0..100 {
        let mut random = fastrand::Rng::with_seed(seed);
        let daemon = &mut Daemon::new();
        let mut consumers = [
            ("all", "geo/#"),
            ("rare", "geo/+/rare"),
            ("one", "$share/pair/geo/events/#"),
            ("other", "$share/pair/geo/events/#"),
        ]
        .map(|(name, filter)| Consumer::subscribed(name, filter, daemon));
        for _ in 0..600 {
            let consumer = &mut consumers[random.usize(..4)];
            match random.u8(..100) {
                0..8 => daemon.raise(random.u64(..8)),
                8..35 => consumer.read(daemon, random.u8(..12) == 0),
                35..75 => consumer.answer(daemon),
                75..85 => daemon.give_page(),
                85..92 => assert!(consumer.connect(daemon)),
                92..97 => daemon.store(Extent::Changes),
                97 => daemon.store(Extent::Everything),
                98 => {
                    consumer.leave(daemon);
                    daemon.router.tick(Instant::now() + HOUR / 2);
                }
                _ => {
                    daemon.restart();
                    consumers
                        .iter_mut()
                        .for_each(|consumer| consumer.session = None);
                }
            }
        }
        catch_up(&mut consumers, daemon);
        let [all, rare, one, other] = consumers.each_ref().map(Consumer::numbers);
        assert!(all.into_iter().eq(1..=daemon.latest), "seed {seed}");
        assert!(
            rare.into_iter().eq((3..=daemon.latest).step_by(3)),
            "seed {seed}"
        );
        let shared: BTreeSet<u64> = one.into_iter().chain(other).collect();
        assert!(shared.into_iter().eq(1..=daemon.latest), "seed {seed}");

        // What was acknowledged and stored does not come again.
        let repeats = consumers.each_ref().map(|consumer| consumer.repeats);
        daemon.store(Extent::Changes);
        daemon.restart();
        catch_up(&mut consumers, daemon);
        assert_eq!(consumers.map(|consumer| consumer.repeats), repeats);
    }
}

#[test]
fn a_consumer_that_the_log_overtakes_is_counted_once_and_gets_the_rest() {
    let daemon = &mut Daemon::new();
    let mut away = Consumer::subscribed("away", "geo/#", daemon);
    let mut unconcerned = Consumer::subscribed("unconcerned", "geo/events/other", daemon);
    away.leave(daemon);
    unconcerned.leave(daemon);
    daemon.raise(20);
    for trimmed in [10, 15] {
        daemon.trimmed = trimmed;
        daemon.router.note_trimmed(EventNumber(trimmed));
    }
    let mut consumers = [away, unconcerned];
    catch_up(&mut consumers, daemon);
    assert_eq!(consumers[0].numbers(), [16, 17, 18, 19, 20]);
    assert_eq!(
        (daemon.metrics.overrun.get(), daemon.metrics.dropped.get()),
        (1, 1)
    );
}

#[test]
fn members_that_stall_neither_stop_their_group_nor_make_it_repeat_itself() {
    let daemon = &mut Daemon::new();
    let join = |name, daemon: &mut Daemon| Consumer::subscribed(name, "$share/all/geo/#", daemon);
    let _stalled = ["a", "b"].map(|name| join(name, daemon));
    let mut healthy = [join("healthy", daemon)];
    for _ in 0..100 {
        daemon.raise(1);
        healthy[0].read(daemon, false);
        healthy[0].answer(daemon);
    }
    // Each of the two holds as many as its window takes.
    assert_eq!(healthy[0].heard.len(), 94);
    daemon.store(Extent::Changes);
    daemon.restart();
    catch_up(&mut healthy, daemon);
    assert_eq!((healthy[0].heard.len(), healthy[0].repeats), (100, 0));
}

#[test]
fn the_removal_of_a_fence_waits_through_a_restart() {
    let daemon = &mut Daemon::new();
    let mut consumers = [Consumer::subscribed("app", "geo/#", daemon)];
    consumers[0].leave(daemon);
    let removal = Message {
        topic: "geo/fences/depot".into(),
        payload: String::new(),
        retain: true,
    };
    assert!(daemon.router.publish_own(removal));
    for _ in 0..2 {
        daemon.store(Extent::Changes);
        daemon.restart();
        catch_up(&mut consumers, daemon);
        assert_eq!(
            (&consumers[0].heard[..], consumers[0].repeats),
            (&[String::new()][..], 0)
        );
    }
}

#[test]
fn a_second_removal_outlasts_the_acknowledgement_of_the_first() {
    let daemon = &mut Daemon::new();
    let mut consumers = [Consumer::subscribed("app", "geo/#", daemon)];
    for payload in ["", "made again", ""] {
        let fence = Message {
            topic: "geo/fences/depot".into(),
            payload: payload.into(),
            retain: true,
        };
        daemon.router.publish_own(fence);
    }
    consumers[0].read(daemon, false);
    consumers[0].answer(daemon);
    consumers[0].heard.clear();
    daemon.store(Extent::Changes);
    daemon.restart();
    catch_up(&mut consumers, daemon);
    assert_eq!(consumers[0].heard, [""]);
}

#[test]
fn a_long_outage_expires_only_the_sessions_that_were_away_before_it() {
    let daemon = &mut Daemon::new();
    let mut present = Consumer::subscribed("present", "geo/#", daemon);
    let mut away = Consumer::subscribed("away", "geo/#", daemon);
    away.leave(daemon);
    daemon.raise(1);
    daemon.store(Extent::Changes);
    daemon.wall = daemon.wall + Span::from_hours(2);
    daemon.restart();
    assert_eq!(
        [present.connect(daemon), away.connect(daemon)],
        [true, false]
    );
    assert_eq!(daemon.metrics.overrun.get(), 1);
}

#[test]
fn sessions_that_were_stored_in_format_2_are_restored() {
    let records: [&[u8]; 7] = [
        &[6],
        // Session 1 is "a", is anonymous, lasts for 60 s, and was connected.
        &[1, 1, 1, 1, b'a', 0, 60, 0],
        // It subscribes to "#" and to "$share/g/#", at QoS 1.
        b"\x02\x01\x01#\x01\x01\0\0\0\0",
        b"\x02\x01\x0a$share/g/#\x01\x01\0\0\0\0",
        // It has the events up to 7. Its group has those up to 9, but for 2.
        &[4, 1, 1, 7],
        b"\x05\x0a$share/g/#\x01\x01\x09\x01\x02",
        &[0, 9],
    ];
    let daemon = &mut Daemon::new();
    daemon.commits.push(records.concat());
    daemon.latest = 9;
    daemon.restart();
    let mut consumers = [Consumer {
        name: "a",
        ..Consumer::default()
    }];
    catch_up(&mut consumers, daemon);
    assert_eq!(
        BTreeSet::from_iter(consumers[0].numbers()),
        [2, 8, 9].into()
    );
}
