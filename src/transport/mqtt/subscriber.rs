//! Receiving fixes, in a persistent session whose messages are acknowledged
//! only once they are stored.

use std::time::Duration;

use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, timeout};
use tokio_util::sync::CancellationToken;

use super::decode::{Packet, PublishId};
use super::dialer::Dialer;
use super::encode::ClientOptions;
use super::failure::{Failure, Reason};
use super::inbound::Inbound;
use super::link::Link;
use super::quiet::{Quiet, QuietWatch};
use super::receipts::Receipts;
use super::session_check::SessionCheck;
use super::stream::READ_BYTES;
use super::subscription::{Hearing, SessionTask, Subscription};
use super::timer::sleep_until_some;
use super::{Backoff, Endpoint};

/// How long a stop waits for the store.
const STOP_TIMEOUT: Duration = Duration::from_secs(1);
/// After a small batch, messages are left to gather in the socket for this
/// long, because waking up costs more than handling many of them.
const GATHER_TIME: Duration = Duration::from_millis(3);
/// A batch below this is small, and gathering ends early once this much waits.
const GATHER_BYTES: usize = READ_BYTES / 2;
/// QoS 1 messages gather only if the broker keeps this many in flight. With a
/// narrower window it would stand still meanwhile.
const MIN_WINDOW_TO_GATHER: usize = 512;

/// Feeds `inbound` until `stop`, reconnecting as needed, and reads nothing
/// while `inbound` is full. It ends sooner if its task is done.
pub async fn subscribe(
    endpoint: Endpoint,
    mut subscription: Subscription,
    mut check: SessionCheck,
    inbound: mpsc::Sender<Inbound>,
    hearing: watch::Sender<Hearing>,
    stop: CancellationToken,
) {
    subscription.filters.sort();
    subscription.filters.dedup();
    let client = ClientOptions {
        client_id: subscription.client_id.clone(),
        persistent: true,
        will: None,
    };
    let mut dialer = Dialer::new(endpoint, client, "fixes");

    while let Some(mut link) = stop.run_until_cancelled(dialer.connect()).await {
        check.look_at(&link, &mut dialer);
        link.input.max_payload = subscription.max_bytes;
        let mut session = Session::new(link, &mut dialer, &subscription, &hearing);
        let outcome = stop.run_until_cancelled(session.run(&inbound)).await;
        hearing.send_replace(Hearing::Away);
        match outcome {
            Some(Err(Failure::NotStored)) => {
                // Closing in good order sends the acknowledgements of what was
                // stored before.
                session.link.close().await;
                dialer.lost(&Failure::NotStored);
            }
            Some(Err(failure)) => dialer.lost(&failure),
            None | Some(Ok(Ending::Unwanted)) => return session.finish().await,
            Some(Ok(Ending::Done)) => {
                session.finish().await;
                if subscription.task == SessionTask::Drain {
                    stop.run_until_cancelled(dialer.delete_session()).await;
                }
                return;
            }
        }
    }
}

enum Ending {
    /// Nobody takes the messages any more.
    Unwanted,
    Done,
}

/// The state of one connection. Its packet ids mean nothing on the next.
struct Session<'a> {
    link: Link,
    dialer: &'a mut Dialer,
    ungranted: Vec<PendingFilter<'a>>,
    /// The filters that the broker has not dropped yet.
    stale: Vec<PendingFilter<'a>>,
    task: SessionTask,
    hearing: &'a watch::Sender<Hearing>,
    quiet: QuietWatch,
    /// When to ask again for filters that were refused.
    resubscribe_at: Option<Instant>,
    backoff: Backoff,
    receipts: Receipts,
    /// Set while messages are left to gather.
    gather_until: Option<Instant>,
}

/// A filter that the broker has yet to answer about.
struct PendingFilter<'a> {
    /// The packet id of its SUBSCRIBE or UNSUBSCRIBE.
    id: u16,
    filter: &'a str,
}

impl<'a> Session<'a> {
    fn new(
        link: Link,
        dialer: &'a mut Dialer,
        subscription: &'a Subscription,
        hearing: &'a watch::Sender<Hearing>,
    ) -> Self {
        let mut ids = 1..=u16::MAX;
        let mut number = |filters: &'a [String]| {
            let numbered = filters.iter().zip(&mut ids);
            numbered
                .map(|(filter, id)| PendingFilter { id, filter })
                .collect()
        };
        Self {
            link,
            dialer,
            ungranted: number(&subscription.filters),
            stale: number(&subscription.stale),
            task: subscription.task,
            hearing,
            quiet: QuietWatch::new(),
            resubscribe_at: None,
            backoff: Backoff::default(),
            receipts: Receipts::default(),
            gather_until: None,
        }
    }

    async fn run(&mut self, inbound: &mpsc::Sender<Inbound>) -> Result<Ending, Failure> {
        self.send_subscriptions()?;
        if self.ungranted.is_empty() {
            self.drop_stale_filters()?;
        }
        // A place in `inbound` is reserved before reading, so that nothing that
        // was read is ever left waiting here.
        let mut permit = None;
        loop {
            let mut has_input = false;
            tokio::select! {
                biased;
                stored = self.receipts.next() => self.acknowledge(stored?)?,
                () = sleep_until_some(self.resubscribe_at) => self.send_subscriptions()?,
                reserved = inbound.reserve(), if permit.is_none() => {
                    let Ok(reserved) = reserved else { return Ok(Ending::Unwanted) };
                    permit = Some(reserved);
                    has_input = !self.link.input.bytes.is_empty();
                }
                outcome = self.link.exchange(permit.is_some()) => {
                    outcome?;
                    has_input = true;
                }
                () = sleep_until_some(self.gather_until) => self.stop_gathering(),
                quiet = self.quiet.tick(), if permit.is_some() => match quiet {
                    Quiet::Answering => {}
                    Quiet::Doubtful => self.link.output.ping()?,
                    Quiet::Stalled => self.report(Hearing::Stalled),
                },
            }
            if !has_input {
                continue;
            }

            let is_small = self.link.input.bytes.len() < GATHER_BYTES;
            let mut batch = Inbound::default();
            let outcome = self.fill_batch(&mut batch);
            self.quiet.note_input(!batch.is_empty());
            self.report(Hearing::Listening);
            if is_small && self.may_gather_after(&batch) {
                self.start_gathering();
            }
            if !batch.is_empty()
                && let Some(permit) = permit.take()
            {
                permit.send(batch);
            }
            // Messages that came before a failure have been handed over.
            outcome?;
            if self.is_done() {
                return Ok(Ending::Done);
            }
        }
    }

    fn is_subscribed(&self) -> bool {
        self.ungranted.is_empty() && self.stale.is_empty()
    }

    fn is_done(&self) -> bool {
        match self.task {
            SessionTask::Receive => false,
            SessionTask::Prepare => self.is_subscribed(),
            SessionTask::Drain => {
                self.is_subscribed() && self.receipts.is_empty() && self.quiet.is_empty()
            }
        }
    }

    fn report(&self, hearing: Hearing) {
        if self.is_subscribed() && *self.hearing.borrow() != hearing {
            self.hearing.send_replace(hearing);
        }
    }

    /// Moves every whole message from the input into `batch`, up to any
    /// failure.
    fn fill_batch(&mut self, batch: &mut Inbound) -> Result<(), Failure> {
        let mut ids = Vec::new();
        let outcome = loop {
            let id = match self.link.input.next() {
                // These stay with the broker, since they are not acknowledged.
                Ok(Some(Packet::Publish { .. } | Packet::Oversized { .. }))
                    if self.task == SessionTask::Prepare =>
                {
                    continue;
                }
                Ok(Some(Packet::Publish { message, id })) => {
                    batch.messages.push(message);
                    id
                }
                Ok(Some(Packet::Oversized { topic, id })) => {
                    batch.oversized.push(topic);
                    id
                }
                Ok(Some(Packet::SubAck { id, reason })) => {
                    self.take_suback(id, reason)?;
                    continue;
                }
                Ok(Some(Packet::UnsubAck { id })) => {
                    self.stale.retain(|pending| pending.id != id);
                    continue;
                }
                Ok(Some(Packet::PubRel { id })) => {
                    self.link.output.complete(id)?;
                    continue;
                }
                Ok(Some(_)) => continue,
                Ok(None) => break Ok(()),
                Err(failure) => break Err(failure),
            };
            if let Some(id) = id {
                ids.push(id);
            }
        };
        if !ids.is_empty() {
            batch.receipt = Some(self.receipts.push(ids));
        }
        outcome
    }

    fn may_gather_after(&self, batch: &Inbound) -> bool {
        let broker_goes_on =
            batch.receipt.is_none() || self.receipts.most_awaited >= MIN_WINDOW_TO_GATHER;
        broker_goes_on && !batch.messages.is_empty() && self.gather_until.is_none()
    }

    fn start_gathering(&mut self) {
        self.gather_until = Some(Instant::now() + GATHER_TIME);
        self.link.set_low_water_mark(GATHER_BYTES);
    }

    fn stop_gathering(&mut self) {
        self.gather_until = None;
        self.link.set_low_water_mark(1);
    }

    fn send_subscriptions(&mut self) -> Result<(), Failure> {
        self.resubscribe_at = None;
        let qos = self.dialer.endpoint.subscribe_qos;
        for pending in &self.ungranted {
            self.link
                .output
                .subscribe(pending.id, pending.filter, qos)?;
        }
        Ok(())
    }

    /// Call it only once the new filters are granted, so that no fix falls between.
    fn drop_stale_filters(&mut self) -> Result<(), Failure> {
        for pending in &self.stale {
            self.link.output.unsubscribe(pending.id, pending.filter)?;
        }
        Ok(())
    }

    fn take_suback(&mut self, id: u16, reason: Reason) -> Result<(), Failure> {
        let Some(index) = self.ungranted.iter().position(|pending| pending.id == id) else {
            return Ok(());
        };
        let filter = self.ungranted[index].filter;
        if reason.is_refusal() {
            self.dialer.warn(format!(
                "the broker refused the subscription to {filter:?} ({reason}): let this user \
                 subscribe to it, or change the topic in [[inputs]]"
            ));
            if self.resubscribe_at.is_none() {
                self.resubscribe_at = Some(Instant::now() + self.backoff.next_pause());
            }
            return Ok(());
        }

        // The code of a granted subscription is its QoS.
        if reason.0 < self.dialer.endpoint.subscribe_qos {
            self.dialer.warn(format!(
                "the broker grants only QoS 0 on {filter:?}, so fixes can be lost: \
                 set mqtt.subscribe_qos = 0 to accept that"
            ));
        }
        self.ungranted.remove(index);
        if self.ungranted.is_empty() {
            self.drop_stale_filters()?;
        }
        Ok(())
    }

    fn acknowledge(&mut self, ids: Vec<PublishId>) -> Result<(), Failure> {
        for id in ids {
            self.link.output.acknowledge(id)?;
        }
        Ok(())
    }

    /// Acknowledges what is stored in time, and disconnects. The broker sends
    /// the rest again in the next session.
    async fn finish(mut self) {
        let _ = timeout(STOP_TIMEOUT, self.acknowledge_remaining()).await;
        self.link.close().await;
    }

    async fn acknowledge_remaining(&mut self) -> Result<(), Failure> {
        while !self.receipts.is_empty() {
            let ids = self.receipts.next().await?;
            self.acknowledge(ids)?;
        }
        Ok(())
    }
}
