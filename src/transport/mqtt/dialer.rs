//! Connecting and reconnecting, with backoff, and logging why it was needed.

use std::sync::atomic::Ordering;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::encode::ClientOptions;
use super::failure::{Failure, Reason};
use super::link::Link;
use super::{Backoff, Endpoint, LogThrottle};

/// A connection that lasts this long resets the backoff. It is well over the
/// longest pause, so that two clients that keep displacing each other both slow
/// down.
const STABLE_AFTER: Duration = Duration::from_secs(15);
/// Not every broker says that a session was taken over. This many quick
/// hang-ups in a row suggest it.
const SUSPICIOUS_HANG_UPS: u32 = 3;

/// After this many connections without a pause, each has the shortest one. A
/// hosted broker may ban a client that connects too often.
const MOST_HURRIED: u32 = 100;

pub struct Dialer {
    pub endpoint: Endpoint,
    client: ClientOptions,
    /// What the connection is for, in the log.
    purpose: &'static str,
    backoff: Backoff,
    warnings: LogThrottle,
    /// Whether the last line logged about this connection says that it is up.
    logged_as_connected: bool,
    /// When the latest connection was made.
    connected_at: Option<Instant>,
    quick_hang_ups: u32,
}

impl Dialer {
    pub fn new(endpoint: Endpoint, client: ClientOptions, purpose: &'static str) -> Self {
        Self {
            endpoint,
            client,
            purpose,
            backoff: Backoff::default(),
            warnings: LogThrottle::default(),
            logged_as_connected: false,
            connected_at: None,
            quick_hang_ups: 0,
        }
    }

    /// Tries until it succeeds.
    pub async fn connect(&mut self) -> Link {
        let is_reconnection = self.connected_at.is_some();
        if is_reconnection {
            sleep(self.backoff.next_pause()).await;
        }
        let link = loop {
            match self.endpoint.connect(&self.client).await {
                Ok(link) => break link,
                Err(Failure::Refused(Reason::RETAIN_UNSUPPORTED)) if self.stop_retaining_will() => {
                    continue;
                }
                Err(failure) => {
                    self.log_failure("cannot connect to", &failure, self.will_hint(&failure))
                }
            }
            self.quick_hang_ups = 0;
            sleep(self.backoff.next_pause()).await;
        };

        if !self.logged_as_connected {
            self.logged_as_connected = true;
            let client_id = &self.client.client_id;
            let protocol = link.negotiated.version.name();
            let url = self.endpoint.url();
            tracing::info!(
                client_id,
                protocol,
                "connected to {url} for {}",
                self.purpose
            );
        }
        if self.endpoint.is_fallback(link.negotiated.version) {
            self.warn(format!(
                "{} did not take MQTT 5, and in 3.1.1 it cannot say that it refuses a message: \
         set mqtt.protocol to \"5\" if it speaks that, or else to \"3.1.1\"",
                self.endpoint.url()
            ));
        }
        self.connected_at = Some(Instant::now());
        link
    }

    /// Connects once with a clean session, which ends the one that the broker kept.
    pub async fn delete_session(mut self) {
        self.client.persistent = false;
        self.connect().await.close().await;
    }

    /// Says whether the last will was retained until now.
    fn stop_retaining_will(&mut self) -> bool {
        let will = self.client.will.as_mut();
        will.is_some_and(|will| std::mem::take(&mut will.retain))
    }

    /// What to add to the warning if the last will may be what the broker refuses.
    fn will_hint(&self, failure: &Failure) -> &'static str {
        match failure {
            Failure::Closed | Failure::Refused(_) if self.client.will.is_some() => {
                ". If it takes the connection for fixes, try mqtt.retain = false or mqtt.will = false"
            }
            _ => "",
        }
    }

    /// The cause of the latest failures has been dealt with, so the next connection
    /// need not wait.
    pub fn hurry(&mut self) {
        self.forget_failures();
        if self.endpoint.hurried.fetch_add(1, Ordering::Relaxed) < MOST_HURRIED {
            self.connected_at = None;
        }
    }

    /// The latest hang-ups are more likely to be about a message.
    pub fn rule_out_takeover(&mut self) {
        self.quick_hang_ups = 0;
    }

    fn forget_failures(&mut self) {
        self.backoff.reset();
        self.quick_hang_ups = 0;
    }

    /// Notes and logs that the connection has failed.
    pub fn lost(&mut self, failure: &Failure) {
        let lasted = self.connected_at.map(|since| since.elapsed());
        if lasted.is_some_and(|lasted| lasted >= STABLE_AFTER) {
            self.forget_failures();
            self.endpoint.hurried.store(0, Ordering::Relaxed);
        }
        match failure {
            Failure::Closed => self.quick_hang_ups += 1,
            _ => self.quick_hang_ups = 0,
        }
        let hint = self.takeover_hint(failure);
        self.log_failure("lost the connection to", failure, &hint);
    }

    /// What to add to the warning if another client may be using the same id.
    fn takeover_hint(&self, failure: &Failure) -> String {
        let id = &self.client.client_id;
        let remedy = "give each daemon its own mqtt.client_id";
        if matches!(failure, Failure::Disconnected(Reason::TAKEN_OVER)) {
            format!(": another client has the client id {id:?}: {remedy}")
        } else if self.quick_hang_ups >= SUSPICIOUS_HANG_UPS {
            format!(
                " again and again: if another client has the client id {id:?}, {remedy}; \
                 if not, see the broker's log"
            )
        } else {
            String::new()
        }
    }

    pub fn warn(&mut self, text: String) {
        self.warnings.warn(text);
    }

    fn log_failure(&mut self, what: &str, failure: &Failure, hint: &str) {
        let url = self.endpoint.url();
        let text = format!("{what} {url} for {}: {failure}{hint}", self.purpose);
        // If the warning is throttled, the reconnection is not logged either.
        if self.warnings.warn(text) {
            self.logged_as_connected = false;
        }
    }
}
