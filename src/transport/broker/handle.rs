//! The daemon's side of the broker.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use rmqtt_codec::types::Publish;
use tokio::sync::{Notify, mpsc};
use tokio::time::{Instant, interval, sleep};

use super::access::Access;
use super::listener::Ports;
use super::message::EventNumber;
use super::metrics::BrokerMetrics;
use super::report::Report;
use super::router::{Changes, Extent, Limits, Router, Signals, StoredSessions, Subscriber};
use super::settings::BrokerSettings;
use super::shared::{Intake, Shared};
use crate::formats::output::Message;
use crate::model::Time;
use crate::transport::mqtt::{BrokerUrl, Endpoint, Inbound, MqttSettings};

/// A subscriber that is further behind than this reads from the event log.
const QUEUED_EVENTS: u32 = 8192;
const WAITING_WILLS: usize = 4096;
/// Wills and expiry are late by up to this.
const TICK: Duration = Duration::from_secs(1);
const DRAIN_POLL_INTERVAL: Duration = Duration::from_millis(10);

#[derive(Clone)]
pub struct Broker(Arc<Shared>);

/// A subscriber's wish for the events that follow `after` in the log.
pub struct PageRequest {
    pub after: EventNumber,
    subscriber: Subscriber,
}

impl Broker {
    /// Opens the ports. Clients wait there until [`Ports::serve`].
    /// `logged_events` is how many events the log keeps.
    pub fn bind(
        settings: &BrokerSettings,
        intake: Intake,
        logged_events: u32,
        metrics: BrokerMetrics,
    ) -> anyhow::Result<(Self, Ports)> {
        // A short log could not make up for a short queue.
        let queued_events = match logged_events < settings.max_queued_messages {
            true => settings.max_queued_messages,
            false => QUEUED_EVENTS,
        };
        let limits = Limits {
            sessions: settings.max_clients as usize,
            session_expiry: settings
                .session_expiry
                .to_std()
                .min(Duration::from_secs(u32::MAX.into())),
            retained_bytes: settings.max_retained_bytes,
            queued_messages: settings.max_queued_messages as usize,
            queued_bytes: settings.max_queued_bytes,
            queued_events: queued_events as usize,
        };
        let access = Access::new(settings, intake.filters.clone(), intake.own_prefix.clone())?;
        let access = Arc::new(access);
        let report = Arc::new(Report::new(metrics));
        let (wills, due_wills) = mpsc::channel(WAITING_WILLS);
        let signals = Arc::new(Signals {
            must_store: Notify::new(),
            wants_page: Notify::new(),
            wills,
        });
        let router = Router::new(limits, access.clone(), report.clone(), signals.clone());
        let shared = Arc::new(Shared {
            router: Mutex::new(router),
            access,
            report,
            signals,
            intake,
        });
        let mut ports = Ports::bind(settings, shared.clone())?;
        ports.add_chore(tick_regularly(shared.clone()));
        ports.add_chore(hand_over_wills(shared.clone(), due_wills));
        Ok((Self(shared), ports))
    }

    /// A way in for a client in this process, whatever users there are.
    pub fn private_endpoint(&self, ports: &Ports) -> anyhow::Result<Endpoint> {
        let (username, password) = self.0.access.private_login.clone();
        let login = MqttSettings {
            username: Some(username),
            password: Some(password),
            ..MqttSettings::default()
        };
        Ok(Endpoint::at(&BrokerUrl::local(ports.address())?, &login)?)
    }

    /// Call it before anything is published. `delivered` is the last event that
    /// had been published before the restart. Returns the last that the sessions
    /// know of, and any in between must be published again.
    pub fn restore(
        &self,
        stored: StoredSessions,
        delivered: EventNumber,
        now: Time,
    ) -> EventNumber {
        let mut router = self.0.router();
        router.restore(stored, delivered, Instant::now(), now);
        router.head()
    }

    /// Publishes fences, timetables or the status. Returns once no session could
    /// lose to a crash what a restart would not publish again.
    pub async fn publish(&self, messages: impl IntoIterator<Item = Message>) {
        let mut must_store = false;
        for message in messages {
            must_store |= self.0.router().publish_own(message);
        }
        if must_store {
            let stored = self.0.router().when_stored();
            let _ = stored.await;
        }
    }

    /// Drops retained messages of clients, chosen by topic and payload. It may take long, and
    /// holds no lock meanwhile.
    pub fn drop_retained(&self, is_chosen: impl Fn(&str, &[u8]) -> bool) {
        let messages = self.0.router().retained.of_clients();
        for message in messages {
            if is_chosen(&message.topic, &message.payload) {
                self.0.router().retained.remove(&message);
            }
        }
    }

    /// They are all that the log has up to `end`.
    pub fn publish_events(&self, events: Vec<(EventNumber, Message)>, end: EventNumber) {
        let mut router = self.0.router();
        for (number, message) in events {
            router.publish_event(number, message);
        }
        router.advance_head(end);
    }

    /// Each request must be answered with [`Self::give_page`].
    pub async fn next_page_request(&self) -> PageRequest {
        loop {
            if let Some((subscriber, after)) = self.0.router().take_page_request() {
                return PageRequest { after, subscriber };
            }
            self.0.signals.wants_page.notified().await;
        }
    }

    pub fn give_page(&self, request: PageRequest, events: Vec<(EventNumber, Message)>) {
        let mut router = self.0.router();
        router.give_page(request.subscriber, request.after, events);
    }

    /// Someone has yet to get the events after this one from the log.
    pub fn oldest_backlog(&self) -> Option<EventNumber> {
        self.0.router().oldest_backlog()
    }

    /// No session is owed an event up to this one.
    pub fn acknowledged_by_all(&self) -> EventNumber {
        self.0.router().acknowledged_by_all()
    }

    /// The log has dropped the events up to this one.
    pub fn note_trimmed(&self, trimmed: EventNumber) {
        self.0.router().note_trimmed(trimmed);
    }

    /// The log has dropped events before they could be published here.
    pub fn note_unrouted_loss(&self) {
        self.0.router().note_unrouted_loss();
    }

    /// Returns when someone waits for the changes to be stored.
    pub async fn must_store(&self) {
        self.0.signals.must_store.notified().await;
    }

    pub fn take_changes(&self, extent: Extent, now: Time) -> Changes {
        self.0.router().take_changes(extent, Instant::now(), now)
    }

    /// Returns once every connected client has all that there is for it.
    pub async fn drain(&self) {
        while !self.0.router().is_drained() {
            sleep(DRAIN_POLL_INTERVAL).await;
        }
    }

    /// Ends every connection, and admits no more.
    pub fn close(&self) {
        self.0.router().close();
    }
}

async fn tick_regularly(shared: Arc<Shared>) {
    let mut ticks = interval(TICK);
    loop {
        ticks.tick().await;
        shared.router().tick(Instant::now());
    }
}

async fn hand_over_wills(shared: Arc<Shared>, mut wills: mpsc::Receiver<Publish>) {
    while let Some(will) = wills.recv().await {
        let mut batch = Inbound::default();
        shared.intake.add(will, &mut batch);
        // This fails only while the daemon stops.
        let _ = shared.intake.inbound.send(batch).await;
    }
}
