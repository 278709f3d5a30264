//! Fences and events out: at QoS 1, in order, and again until the broker has them.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, sleep, sleep_until};

use super::decode::Packet;
use super::dialer::Dialer;
use super::encode::{ClientOptions, packet_bytes};
use super::failure::{Failure, Reason};
use super::link::Link;
use super::subscriber::at;
use super::window::{Step, Window};
use super::{Backoff, Endpoint};
use crate::formats::output::{Message, Topics};

const MAX_IN_FLIGHT: usize = 1024;
/// How long a stop waits for the broker.
const STOP_TIMEOUT: Duration = Duration::from_secs(2);
/// Timers wake late. Under a rate limit, this much lost time is made up for.
const RATE_SLACK: Duration = Duration::from_millis(5);

#[derive(Clone, Debug)]
pub struct Outbound {
    /// Grows from one message to the next.
    pub number: u64,
    pub message: Arc<Message>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Delivery {
    pub connected: bool,
    /// How often the broker has accepted a connection.
    pub connections: u64,
    /// Every number up to this is done.
    pub acknowledged: u64,
    /// How often a message was refused, or given up for its size.
    pub refused: u64,
}

pub struct Publication {
    pub client_id: String,
    /// Where to say `online` and `offline`, with a last will.
    pub status: Option<Topics>,
}

/// Delivers what comes from `outbound`, taking no more than fits in flight. Once `outbound` closes,
/// it has two seconds to finish.
pub async fn publish(
    endpoint: Endpoint,
    publication: Publication,
    outbound: mpsc::Receiver<Vec<Outbound>>,
    delivery: watch::Sender<Delivery>,
) {
    let Publication { client_id, status } = publication;
    let client = ClientOptions {
        client_id,
        persistent: false,
        will: status.as_ref().map(|topics| topics.status(false)),
    };
    let mut publisher = Publisher {
        spacing: endpoint
            .max_publish_rate
            .map(|rate| Duration::from_secs_f64(rate.recip())),
        dialer: Dialer::new(endpoint, client, "publishing"),
        queue: Queue {
            outbound,
            drained: false,
            deadline: None,
        },
        status,
        window: Window::default(),
        delivery,
        send_at: Instant::now(),
        backoff: Backoff::default(),
    };
    while let Some(link) = publisher.connect().await {
        let outcome = publisher.run(link).await;
        publisher
            .delivery
            .send_modify(|delivery| delivery.connected = false);
        let Err(failure) = outcome else { return };
        if matches!(
            failure,
            Failure::Closed | Failure::Disconnected(Reason::TOO_LARGE)
        ) {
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
    backoff: Backoff,
}

impl Publisher {
    async fn connect(&mut self) -> Option<Link> {
        let link = tokio::select! {
            link = self.dialer.connect() => link,
            () = self.queue.overdue(self.window.len() == 0) => return None,
        };
        self.window
            .restart(self.status.as_ref().map(|topics| topics.status(true)));
        self.delivery.send_modify(|delivery| {
            delivery.connected = true;
            delivery.connections += 1;
        });
        Some(link)
    }

    async fn run(&mut self, mut link: Link) -> Result<(), Failure> {
        let limit = link.negotiated.window.min(MAX_IN_FLIGHT);
        let mut farewell = self.status.as_ref().map(|topics| topics.status(false));
        let mut answer_by = None;
        loop {
            if self.queue.drained && self.window.len() == 0 {
                let Some(farewell) = farewell.take() else {
                    break;
                };
                self.window.push(None, farewell.into());
            }
            self.send(&mut link, limit)?;
            // Some brokers discard what is over their quota, and still answer pings.
            let patience = || Instant::now() + self.dialer.endpoint.keep_alive * 2;
            answer_by = self
                .window
                .awaits_answers()
                .then(|| answer_by.unwrap_or_else(patience));
            if self.queue.drained && self.window.len() == 0 {
                continue;
            }
            tokio::select! {
                biased;
                batch = self.queue.next(self.window.len() < limit) => match batch {
                    Some(batch) => batch.into_iter().for_each(|next| self.window.push(Some(next.number), next.message)),
                    // Leaving without DISCONNECT has the broker say `offline` for us.
                    None => return Ok(()),
                },
                outcome = link.exchange(true) => {
                    outcome?;
                    if self.take_answers(&mut link)? {
                        answer_by = None;
                    }
                }
                () = at(self.window.is_ready(limit).then_some(self.send_at)) => {}
                () = at(answer_by) => return Err(Failure::Silent),
            }
        }
        link.close().await;
        Ok(())
    }

    /// Encodes all that may go now, and reports progress.
    fn send(&mut self, link: &mut Link, limit: usize) -> Result<(), Failure> {
        let now = Instant::now();
        if self.window.is_stuck() {
            self.window.rewind();
            self.send_at = self.send_at.max(now + self.backoff.next_pause());
        }
        while self.send_at <= now && self.window.is_ready(limit) {
            match self.window.step(link.negotiated.max_packet_bytes) {
                Some(Step::Send(id, message)) => link.output.publish(id, &message)?,
                Some(Step::TooLarge(message)) => self.refused(&message, Reason::TOO_LARGE),
                None => break,
            }
            if let Some(spacing) = self.spacing {
                self.send_at = self.send_at.max(now - RATE_SLACK) + spacing;
            }
        }
        self.report();
        Ok(())
    }

    /// Says whether there were any.
    fn take_answers(&mut self, link: &mut Link) -> Result<bool, Failure> {
        let mut any = false;
        let outcome = loop {
            match link.input.next() {
                Ok(Some(Packet::PubAck { id, reason })) => {
                    any = true;
                    if let Some(message) = self.window.answer(id, reason) {
                        self.refused(&message, reason);
                    }
                }
                Ok(Some(_)) => {}
                end => break end.map(|_| any),
            }
        };
        self.report();
        outcome
    }

    fn report(&mut self) {
        let acknowledged = self.window.acknowledged;
        if acknowledged > self.delivery.borrow().acknowledged {
            self.delivery
                .send_modify(|delivery| delivery.acknowledged = acknowledged);
            self.backoff.reset();
        }
    }

    fn refused(&mut self, message: &Message, reason: Reason) {
        self.delivery.send_modify(|delivery| delivery.refused += 1);
        let topic = &message.topic;
        self.dialer.warn(match reason {
            Reason::TOO_LARGE => format!(
                "gave up a message of {} bytes on {topic:?}, which is too large for the broker: raise its packet \
                 size limit, and restart",
                packet_bytes(message)
            ),
            _ => format!(
                "the broker refused a publish on {topic:?} ({reason}): let this user publish there or, if it is a \
                 quota, set mqtt.max_publish_rate"
            ),
        });
    }
}

/// The channel of messages, and the time limit that its closing starts.
struct Queue {
    outbound: mpsc::Receiver<Vec<Outbound>>,
    drained: bool,
    deadline: Option<Instant>,
}

impl Queue {
    /// More messages if they are `wanted`, or `None` when time is up. Safe to cancel.
    async fn next(&mut self, wanted: bool) -> Option<Vec<Outbound>> {
        let draining = self.outbound.is_closed();
        if draining
            && *self
                .deadline
                .get_or_insert_with(|| Instant::now() + STOP_TIMEOUT)
                <= Instant::now()
        {
            return None;
        }
        if wanted && !self.drained {
            let batch = self.outbound.recv().await;
            self.drained = batch.is_none();
            return Some(batch.unwrap_or_default());
        }
        self.overdue(false).await;
        None
    }

    /// Waits until time is up, which is at once on closing if nothing is left here and the caller is `idle`.
    async fn overdue(&mut self, idle: bool) {
        // A receiver cannot wait for the closing without taking what is queued.
        while !self.outbound.is_closed() {
            sleep(Duration::from_millis(50)).await;
        }
        if !(idle && self.outbound.is_empty()) {
            sleep_until(
                *self
                    .deadline
                    .get_or_insert_with(|| Instant::now() + STOP_TIMEOUT),
            )
            .await;
        }
    }
}
