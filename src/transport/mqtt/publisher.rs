//! Publishing fences and events: at QoS 1, in order, and again until the broker
//! has acknowledged them, or it is clear that it will not.

use std::time::Duration;

use tokio::sync::{mpsc, watch};
use tokio::time::Instant;

use super::decode::Packet;
use super::dialer::Dialer;
use super::encode::ClientOptions;
use super::failure::Failure;
use super::link::Link;
use super::queue::{Outbound, Queue};
use super::refusal::{Refusal, Suspicion};
use super::status::Status;
use super::timer::sleep_until_some;
use super::window::{Answer, Step, Window};
use super::{Backoff, Endpoint};
use crate::formats::output::Topics;

const MAX_IN_FLIGHT: usize = 1024;
/// Brokers answer in order, or nearly so. A message is given up once a later one
/// was answered this long ago.
const OVERTAKEN_TIMEOUT: Duration = Duration::from_secs(5);
/// Stands in for the usual time to answer, where refusals are expected.
const SHORT_ANSWER_TIMEOUT: Duration = Duration::from_secs(10);
/// Timers wake late. Under a rate limit, this much lost time is made up for.
const RATE_SLACK: Duration = Duration::from_millis(5);

/// How far the publisher has come.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Delivery {
    pub connected: bool,
    /// How often the broker has accepted a connection.
    pub connections: u64,
    /// Every message up to this number was acknowledged, or is part of a
    /// [`Refusal`] that has been reported.
    pub acknowledged: u64,
    /// How often a message was refused.
    pub refused: u64,
}

pub struct Publication {
    pub client_id: String,
    /// Where to publish `online` and `offline`. The last will is `offline` too.
    pub status: Option<Topics>,
    /// It holds at most one for each message that was handed over.
    pub refusals: Option<mpsc::UnboundedSender<Refusal>>,
    /// `None` for a publisher of messages that have been refused before. It
    /// sends every one, and gives it up at its first failure.
    pub suspicion: Option<Suspicion>,
}

impl Publication {
    /// It has no status, and only logs and counts what is refused.
    pub fn plain(client_id: String) -> Self {
        Self {
            client_id,
            status: None,
            refusals: None,
            suspicion: Some(Suspicion::default()),
        }
    }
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
        match outcome {
            Ok(()) => return,
            Err(failure) => publisher.note_failure(&failure),
        }
    }
}

struct Publisher {
    dialer: Dialer,
    queue: Queue,
    status: Option<Status>,
    window: Window,
    delivery: watch::Sender<Delivery>,
    refusals: Option<mpsc::UnboundedSender<Refusal>>,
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
        let status = publication.status.map(Status::new);
        let will = status.as_ref().filter(|_| endpoint.will);
        let mut will = will.map(|status| status.message(false));
        if let Some(will) = &mut will {
            will.retain = endpoint.retain;
        }
        let client = ClientOptions {
            client_id: publication.client_id,
            persistent: false,
            will,
        };
        let purpose = match publication.suspicion {
            Some(_) => "publishing",
            None => "messages that were set aside",
        };
        let rate = endpoint.max_publish_rate;
        Self {
            dialer: Dialer::new(endpoint, client, purpose),
            queue: Queue::new(outbound),
            status,
            window: Window::new(publication.suspicion),
            delivery,
            refusals: publication.refusals,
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
        self.window
            .restart(self.status.as_mut().and_then(Status::greet));
        self.delivery.send_modify(|delivery| {
            delivery.connected = true;
            delivery.connections += 1;
        });
        Some(link)
    }

    /// Publishes on one connection. Returns `Ok` when it is time to stop.
    async fn run(&mut self, mut link: Link) -> Result<(), Failure> {
        let limit = link.negotiated.window.min(MAX_IN_FLIGHT);
        let mut answer_timeout = self.dialer.endpoint.options.keep_alive * 2;
        if self.window.expects_refusals() {
            answer_timeout = answer_timeout.min(SHORT_ANSWER_TIMEOUT);
        }
        let mut offline = self.status.as_ref().map(|status| status.message(false));
        let mut answer_deadline = None;
        // A deadline for all that comes before the message with this number.
        let mut overtaking: Option<(Instant, u64)> = None;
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
            overtaking = self.window.overtaken().map(|oldest| {
                let fresh = (Instant::now() + OVERTAKEN_TIMEOUT, self.window.last_taken());
                overtaking
                    .filter(|(_, taken)| oldest < *taken)
                    .unwrap_or(fresh)
            });
            // The last message may just have been refused unsent.
            if self.is_finished() {
                continue;
            }

            let has_room = self.window.len() < limit;
            let next_send = self.window.is_ready(limit).then_some(self.send_at);
            let subscribe_at = self.status.as_ref().and_then(|status| status.subscribe_at);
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
                () = sleep_until_some(subscribe_at) => {
                    if let Some(status) = &mut self.status {
                        status.subscribe(&mut link, self.window.spare_id())?;
                    }
                }
                outcome = link.exchange(true) => {
                    outcome?;
                    if self.take_input(&mut link)? {
                        answer_deadline = None;
                    }
                }
                () = sleep_until_some(next_send) => {}
                () = sleep_until_some(overtaking.map(|(deadline, _)| deadline)) => {
                    let taken = overtaking.map_or(0, |(_, taken)| taken);
                    while let Some(refusal) = self.window.refuse_overtaken(taken) {
                        self.give_up(refusal);
                    }
                }
                () = sleep_until_some(answer_deadline) => return Err(Failure::Silent),
            }
        }
    }

    fn is_finished(&self) -> bool {
        self.queue.drained && self.window.is_empty()
    }

    fn note_failure(&mut self, failure: &Failure) {
        let reason = match failure {
            Failure::Closed | Failure::Silent => None,
            Failure::Disconnected(reason) if !reason.is_about_the_connection() => Some(*reason),
            _ => return self.dialer.lost(failure),
        };
        // A refusal also covers what is still in the channel. Otherwise each of
        // those would cost its own hang-ups.
        if self.window.len() < 2 * MAX_IN_FLIGHT {
            for outbound in self.queue.take_waiting() {
                self.window.push(Some(outbound.number), outbound.message);
            }
        }
        let had_messages = self.window.awaits_answers();
        let Some(refusal) = self.window.hung_up(reason) else {
            if had_messages {
                self.dialer.rule_out_takeover();
            }
            return self.dialer.lost(failure);
        };
        if let Some(status) = &mut self.status {
            status.is_refused = refusal.number.is_none();
        }
        self.dialer.hurry();
        self.give_up(refusal);
        self.report_progress();
    }

    /// Encodes all that may go now, with at most `limit` messages in flight.
    fn send(&mut self, link: &mut Link, limit: usize) -> Result<(), Failure> {
        let now = Instant::now();
        if self.window.is_stuck() {
            self.window.rewind();
            self.send_at = self.send_at.max(now + self.backoff.next_pause());
        }
        let may_retain = self.dialer.endpoint.retain && link.negotiated.retains;
        while self.send_at <= now && self.window.is_ready(limit) {
            match self.window.step(link.negotiated.max_packet_bytes) {
                Some(Step::Send(id, message)) => {
                    link.output
                        .publish(id, &message, message.retain && may_retain)?;
                    if let Some(spacing) = self.spacing {
                        self.send_at = self.send_at.max(now - RATE_SLACK) + spacing;
                    }
                }
                Some(Step::Refuse(refusal)) => self.give_up(refusal),
                Some(Step::Skip) => {}
                None => break,
            }
        }
        self.report_progress();
        Ok(())
    }

    /// Handles the packets in the input, and says whether any was a PUBACK.
    fn take_input(&mut self, link: &mut Link) -> Result<bool, Failure> {
        let mut answered = false;
        let outcome = loop {
            match link.input.next() {
                Ok(Some(packet)) => {
                    answered |= matches!(packet, Packet::PubAck { .. });
                    self.take_packet(packet, link)?;
                }
                Ok(None) => break Ok(answered),
                Err(failure) => break Err(failure),
            }
        };
        // Answers that came before a failure still count.
        self.report_progress();
        outcome
    }

    fn take_packet(&mut self, packet: Packet, link: &mut Link) -> Result<(), Failure> {
        match packet {
            Packet::PubAck { id, reason } => match self.window.answer(id, reason) {
                Answer::Taken => {}
                Answer::Deferred(refusal) => self.count(refusal.explain()),
                Answer::Refused(refusal) => self.give_up(refusal),
            },
            Packet::Publish { message, id } => {
                let status = self.status.as_ref().filter(|_| !self.queue.drained);
                let online = status.and_then(|status| status.answer(&message.payload));
                if let Some(online) = online.filter(|_| !self.window.has_unsent_status()) {
                    self.window.push(None, online.into());
                }
                return id.map_or(Ok(()), |id| link.output.acknowledge(id));
            }
            Packet::Oversized { id: Some(id), .. } => return link.output.acknowledge(id),
            Packet::PubRel { id } => return link.output.complete(id),
            Packet::SubAck { .. } => {
                if let Some(status) = &mut self.status {
                    status.note_suback();
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn report_progress(&mut self) {
        let acknowledged = self.window.acknowledged;
        if acknowledged > self.delivery.borrow().acknowledged {
            self.delivery
                .send_modify(|delivery| delivery.acknowledged = acknowledged);
            self.backoff.reset();
        }
    }

    fn give_up(&mut self, refusal: Refusal) {
        let mut text = refusal.explain();
        if let Some(refusals) = self.refusals.as_ref().filter(|_| refusal.number.is_some()) {
            text += ". That topic's messages are set aside, and will be tried again";
            // This fails only once nobody waits for the deliveries either.
            let _ = refusals.send(refusal);
        }
        self.count(text);
    }

    fn count(&mut self, refusal: String) {
        self.delivery.send_modify(|delivery| delivery.refused += 1);
        self.dialer.warn(refusal);
    }
}
