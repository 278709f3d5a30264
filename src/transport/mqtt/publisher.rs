//! Publishing fences and events: at QoS 1, in order, and again until the broker
//! has acknowledged them.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, sleep, sleep_until};

use super::decode::Packet;
use super::dialer::Dialer;
use super::encode::{ClientOptions, packet_bytes};
use super::failure::{Failure, Reason};
use super::link::Link;
use super::timer::sleep_until_some;
use super::window::{Step, Window};
use super::{Backoff, Endpoint};
use crate::formats::output::{Message, Topics};

const MAX_IN_FLIGHT: usize = 1024;
/// How long a stop waits for the broker.
const STOP_TIMEOUT: Duration = Duration::from_secs(2);
const STOP_POLL_INTERVAL: Duration = Duration::from_millis(50);
/// Timers wake late. Under a rate limit, this much lost time is made up for.
const RATE_SLACK: Duration = Duration::from_millis(5);

/// A message to publish.
#[derive(Clone, Debug)]
pub struct Outbound {
    /// Grows from one message to the next.
    pub number: u64,
    pub message: Arc<Message>,
}

/// How far the publisher has come.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Delivery {
    pub connected: bool,
    /// How often the broker has accepted a connection.
    pub connections: u64,
    /// Every message up to this number was acknowledged, or given up for its
    /// size.
    pub acknowledged: u64,
    /// How often a message was refused, or given up for its size.
    pub refused: u64,
}

pub struct Publication {
    pub client_id: String,
    /// Where to publish `online` and `offline`. The last will is `offline` too.
    pub status: Option<Topics>,
}

/// Delivers what comes from `outbound`, and takes no more from it while the
/// window is full. Once `outbound` closes, it has two seconds to finish.
pub async fn publish(
    endpoint: Endpoint,
    publication: Publication,
    outbound: mpsc::Receiver<Vec<Outbound>>,
    delivery: watch::Sender<Delivery>,
) {
    let mut publisher = Publisher::new(endpoint, publication, outbound, delivery);
    while let Some(link) = publisher.connect().await {
        let outcome = publisher.run(link).await;
        publisher
            .delivery
            .send_modify(|delivery| delivery.connected = false);
        let Err(failure) = outcome else { return };
        if let Failure::Closed | Failure::Disconnected(Reason::TOO_LARGE) = failure {
            publisher.window.hung_up();
        }
        publisher.dialer.lost(&failure);
    }
}

struct Publisher {
    dialer: Dialer,
    queue: Queue,
    status: Option<Topics>,
    window: Window,
    delivery: watch::Sender<Delivery>,
    /// The time between messages under a rate limit.
    spacing: Option<Duration>,
    /// Nothing is sent before this, for the rate limit or after a refusal.
    send_at: Instant,
    /// The pauses after refusals.
    backoff: Backoff,
}

impl Publisher {
    fn new(
        endpoint: Endpoint,
        publication: Publication,
        outbound: mpsc::Receiver<Vec<Outbound>>,
        delivery: watch::Sender<Delivery>,
    ) -> Self {
        let Publication { client_id, status } = publication;
        let client = ClientOptions {
            client_id,
            persistent: false,
            will: status.as_ref().map(|topics| topics.status(false)),
        };
        let rate = endpoint.max_publish_rate;
        Self {
            dialer: Dialer::new(endpoint, client, "publishing"),
            queue: Queue {
                outbound,
                drained: false,
                deadline: None,
            },
            status,
            window: Window::default(),
            delivery,
            spacing: rate.map(|rate| Duration::from_secs_f64(rate.recip())),
            send_at: Instant::now(),
            backoff: Backoff::default(),
        }
    }

    /// `None` if it is time to stop.
    async fn connect(&mut self) -> Option<Link> {
        let link = tokio::select! {
            link = self.dialer.connect() => link,
            () = self.queue.wait_for_stop(self.window.is_empty()) => return None,
        };
        let online = self.status.as_ref().map(|topics| topics.status(true));
        self.window.restart(online);
        self.delivery.send_modify(|delivery| {
            delivery.connected = true;
            delivery.connections += 1;
        });
        Some(link)
    }

    /// Publishes on one connection. Returns `Ok` when it is time to stop.
    async fn run(&mut self, mut link: Link) -> Result<(), Failure> {
        let limit = link.negotiated.window.min(MAX_IN_FLIGHT);
        let answer_timeout = self.dialer.endpoint.options.keep_alive * 2;
        let mut offline = self.status.as_ref().map(|topics| topics.status(false));
        let mut answer_deadline = None;
        loop {
            // The status is the last message of all.
            if self.is_finished() {
                let Some(offline) = offline.take() else {
                    link.close().await;
                    return Ok(());
                };
                self.window.push(None, offline.into());
            }
            self.send(&mut link, limit)?;

            // Pings are not enough to notice a stall: some brokers discard what
            // is over their quota, and still answer them.
            if !self.window.awaits_answers() {
                answer_deadline = None;
            } else if answer_deadline.is_none() {
                answer_deadline = Some(Instant::now() + answer_timeout);
            }
            // The last message may just have been given up for its size.
            if self.is_finished() {
                continue;
            }

            let has_room = self.window.len() < limit;
            let next_send = self.window.is_ready(limit).then_some(self.send_at);
            tokio::select! {
                biased;
                batch = self.queue.next(has_room) => {
                    // Leaving without DISCONNECT makes the broker publish the
                    // last will.
                    let Some(batch) = batch else { return Ok(()) };
                    for outbound in batch {
                        self.window.push(Some(outbound.number), outbound.message);
                    }
                }
                outcome = link.exchange(true) => {
                    outcome?;
                    if self.take_answers(&mut link)? {
                        answer_deadline = None;
                    }
                }
                () = sleep_until_some(next_send) => {}
                () = sleep_until_some(answer_deadline) => return Err(Failure::Silent),
            }
        }
    }

    fn is_finished(&self) -> bool {
        self.queue.drained && self.window.is_empty()
    }

    /// Encodes all that may go now, with at most `limit` messages in flight.
    fn send(&mut self, link: &mut Link, limit: usize) -> Result<(), Failure> {
        let now = Instant::now();
        if self.window.is_stuck() {
            self.window.rewind();
            self.send_at = self.send_at.max(now + self.backoff.next_pause());
        }
        while self.send_at <= now && self.window.is_ready(limit) {
            match self.window.step(link.negotiated.max_packet_bytes) {
                Some(Step::Send(id, message)) => link.output.publish(id, &message)?,
                Some(Step::TooLarge(message)) => self.report_refusal(&message, Reason::TOO_LARGE),
                None => break,
            }
            if let Some(spacing) = self.spacing {
                self.send_at = self.send_at.max(now - RATE_SLACK) + spacing;
            }
        }
        self.report_progress();
        Ok(())
    }

    /// Applies the PUBACKs in the input, and says whether there were any.
    fn take_answers(&mut self, link: &mut Link) -> Result<bool, Failure> {
        let mut answered = false;
        let outcome = loop {
            match link.input.next() {
                Ok(Some(Packet::PubAck { id, reason })) => {
                    answered = true;
                    if let Some(message) = self.window.answer(id, reason) {
                        self.report_refusal(&message, reason);
                    }
                }
                Ok(Some(_)) => {}
                Ok(None) => break Ok(answered),
                Err(failure) => break Err(failure),
            }
        };
        // Answers that came before a failure still count.
        self.report_progress();
        outcome
    }

    fn report_progress(&mut self) {
        let acknowledged = self.window.acknowledged;
        if acknowledged > self.delivery.borrow().acknowledged {
            self.delivery
                .send_modify(|delivery| delivery.acknowledged = acknowledged);
            self.backoff.reset();
        }
    }

    fn report_refusal(&mut self, message: &Message, reason: Reason) {
        self.delivery.send_modify(|delivery| delivery.refused += 1);
        let topic = &message.topic;
        let text = match reason {
            Reason::TOO_LARGE => format!(
                "gave up a message of {} bytes on {topic:?}, which is too large for the broker: \
                 raise its packet size limit, and restart",
                packet_bytes(message)
            ),
            _ => format!(
                "the broker refused a publish on {topic:?} ({reason}): let this user publish \
                 there or, if it is a quota, set mqtt.max_publish_rate"
            ),
        };
        self.dialer.warn(text);
    }
}

/// The channel of messages to publish. Closing it is the signal to stop.
struct Queue {
    outbound: mpsc::Receiver<Vec<Outbound>>,
    /// The channel is closed, and everything has been taken from it.
    drained: bool,
    /// When to give up on what is left. Set once the channel is seen closed.
    deadline: Option<Instant>,
}

impl Queue {
    /// The next batch if there is room for it, or `None` when the time to stop
    /// is up. The batch is empty when the channel has just been drained. Safe
    /// to cancel.
    async fn next(&mut self, has_room: bool) -> Option<Vec<Outbound>> {
        if self.outbound.is_closed() && self.stop_deadline() <= Instant::now() {
            return None;
        }
        if has_room && !self.drained {
            let batch = self.outbound.recv().await;
            self.drained = batch.is_none();
            return Some(batch.unwrap_or_default());
        }
        self.wait_for_stop(false).await;
        None
    }

    /// Waits for the channel to close, and then for the deadline. It skips the
    /// deadline if nothing is left in the channel or in the window.
    async fn wait_for_stop(&mut self, window_is_empty: bool) {
        // A receiver cannot wait for the closing without taking what is queued.
        while !self.outbound.is_closed() {
            sleep(STOP_POLL_INTERVAL).await;
        }
        if window_is_empty && self.outbound.is_empty() {
            return;
        }
        sleep_until(self.stop_deadline()).await;
    }

    fn stop_deadline(&mut self) -> Instant {
        *self
            .deadline
            .get_or_insert_with(|| Instant::now() + STOP_TIMEOUT)
    }
}
