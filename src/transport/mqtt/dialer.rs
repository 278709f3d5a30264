//! Connects again and again, and tells the log why.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::encode::ClientOptions;
use super::failure::{Failure, Reason};
use super::link::Link;
use super::{Backoff, Endpoint, LogThrottle};

/// A connection that lasts this long was sound. It is well over the longest pause, so that two
/// clients that keep displacing each other both slow down.
const STABLE_AFTER: Duration = Duration::from_secs(15);
/// Not every broker says that a session was taken over. This many quick hang-ups suggest it.
const SUSPICIOUS_HANG_UPS: u32 = 3;

pub struct Dialer {
    pub endpoint: Endpoint,
    client: ClientOptions,
    /// What the connection is for, in the log.
    purpose: &'static str,
    backoff: Backoff,
    warnings: LogThrottle,
    /// Whether the log's last word on this connection is that it is up.
    announced: bool,
    connected_at: Option<Instant>,
    quick_hang_ups: u32,
}

impl Dialer {
    pub fn new(endpoint: Endpoint, client: ClientOptions, purpose: &'static str) -> Self {
        let (backoff, warnings) = Default::default();
        Self {
            endpoint,
            client,
            purpose,
            backoff,
            warnings,
            announced: false,
            connected_at: None,
            quick_hang_ups: 0,
        }
    }

    /// Tries until it succeeds.
    pub async fn connect(&mut self) -> Link {
        let resuming = self.connected_at.is_some();
        if resuming {
            sleep(self.backoff.next_pause()).await;
        }
        let link = loop {
            match self.endpoint.connect(&self.client).await {
                Ok(link) => break link,
                Err(failure) => self.report("cannot connect to", &failure, ""),
            }
            self.quick_hang_ups = 0;
            sleep(self.backoff.next_pause()).await;
        };
        if !std::mem::replace(&mut self.announced, true) {
            let (client_id, protocol) = (&self.client.client_id, link.negotiated.version.name());
            tracing::info!(
                client_id,
                protocol,
                "connected to {} for {}",
                self.endpoint.url(),
                self.purpose
            );
        }
        if resuming && self.client.persistent && !link.negotiated.session_present {
            self.warn("the broker did not keep the session, so fixes sent meanwhile are lost: turn on its persistence".into());
        }
        self.connected_at = Some(Instant::now());
        link
    }

    pub fn lost(&mut self, failure: &Failure) {
        if self
            .connected_at
            .is_some_and(|since| since.elapsed() >= STABLE_AFTER)
        {
            self.backoff.reset();
            self.quick_hang_ups = 0;
        }
        self.quick_hang_ups = if matches!(failure, Failure::Closed) {
            self.quick_hang_ups + 1
        } else {
            0
        };
        let (id, remedy) = (
            &self.client.client_id,
            "give each daemon its own mqtt.client_id",
        );
        let hint = match failure {
            Failure::Disconnected(Reason::TAKEN_OVER) => {
                format!(": another client has the client id {id:?}: {remedy}")
            }
            _ if self.quick_hang_ups >= SUSPICIOUS_HANG_UPS => format!(
                " again and again: if another client has the client id {id:?}, {remedy}; if not, see the broker's log"
            ),
            _ => String::new(),
        };
        self.report("lost the connection to", failure, &hint);
    }

    pub fn warn(&mut self, text: String) {
        self.warnings.warn(text);
    }

    fn report(&mut self, what: &str, failure: &Failure, hint: &str) {
        if self.warnings.warn(format!(
            "{what} {} for {}: {failure}{hint}",
            self.endpoint.url(),
            self.purpose
        )) {
            self.announced = false;
        }
    }
}
