//! Fixes in: a persistent session whose messages are acknowledged once they are stored.

use std::collections::VecDeque;
use std::future::pending;
use std::time::Duration;

use bytes::Bytes;
use bytestring::ByteString;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::{Instant, sleep_until, timeout};
use tokio_util::sync::CancellationToken;

use super::decode::Packet;
use super::dialer::Dialer;
use super::encode::ClientOptions;
use super::failure::{Failure, Reason};
use super::link::{Link, READ_BYTES};
use super::{Backoff, Endpoint};

/// How long a stop waits for the store.
const STOP_TIMEOUT: Duration = Duration::from_secs(1);
/// How long messages may gather after a small batch. Waking costs more than many messages do.
const GATHERING: Duration = Duration::from_millis(3);
/// A broker with a narrower window than this would stand still while QoS 1 messages gather.
const WIDE_WINDOW: usize = 512;

#[derive(Clone, Debug, PartialEq)]
pub struct Received {
    pub topic: ByteString,
    pub payload: Bytes,
    /// Whether the broker replayed it from its store, on subscribing.
    pub retained: bool,
}

/// Messages that arrived together.
#[derive(Debug, Default)]
pub struct Inbound {
    pub messages: Vec<Received>,
    /// The topics of messages that were skipped for their size.
    pub oversized: Vec<String>,
    /// Present where the sender awaits an acknowledgement. Send on it once the batch's effects are
    /// stored. Dropping it has the batch delivered again.
    pub receipt: Option<oneshot::Sender<()>>,
}

#[derive(Clone)]
pub struct Subscription {
    pub client_id: String,
    pub filters: Vec<String>,
    /// The largest payload that is read.
    pub max_bytes: usize,
}

/// Feeds `inbound` until `stop`, reconnecting as needed, and reads nothing while `inbound` is full.
/// `subscribed` is true while every filter is granted.
pub async fn subscribe(
    endpoint: Endpoint,
    mut subscription: Subscription,
    inbound: mpsc::Sender<Inbound>,
    subscribed: watch::Sender<bool>,
    stop: CancellationToken,
) {
    subscription.filters.sort();
    subscription.filters.dedup();
    let client = ClientOptions {
        client_id: subscription.client_id,
        persistent: true,
        will: None,
    };
    let mut dialer = Dialer::new(endpoint, client, "fixes");
    while let Some(mut link) = stop.run_until_cancelled(dialer.connect()).await {
        link.input.max_payload = subscription.max_bytes;
        let mut session = Session {
            link,
            dialer: &mut dialer,
            ungranted: (1..=u16::MAX).zip(&subscription.filters).collect(),
            subscribed: &subscribed,
            ask_at: Some(Instant::now()),
            backoff: Backoff::default(),
            receipts: Receipts::default(),
        };
        let outcome = stop.run_until_cancelled(session.run(&inbound)).await;
        subscribed.send_replace(false);
        match outcome {
            Some(Err(Failure::NotStored)) => {
                // What was stored before is still acknowledged.
                session.link.close().await;
                dialer.lost(&Failure::NotStored);
            }
            Some(Err(failure)) => dialer.lost(&failure),
            None | Some(Ok(())) => return session.finish().await,
        }
    }
}

/// The state of one connection. Its packet ids mean nothing on the next.
struct Session<'a> {
    link: Link,
    dialer: &'a mut Dialer,
    /// Filters, each with the packet id of its SUBSCRIBE.
    ungranted: Vec<(u16, &'a String)>,
    subscribed: &'a watch::Sender<bool>,
    ask_at: Option<Instant>,
    backoff: Backoff,
    receipts: Receipts,
}

impl Session<'_> {
    /// Returns `Ok` when nobody takes from `inbound` any more.
    async fn run(&mut self, inbound: &mpsc::Sender<Inbound>) -> Result<(), Failure> {
        self.subscribed.send_replace(self.ungranted.is_empty());
        self.ask()?;
        // Room is reserved before reading, so that nothing that was read is ever left waiting here.
        let (mut room, mut gather_until) = (None, None);
        loop {
            let mut has_input = false;
            tokio::select! {
                biased;
                stored = self.receipts.next() => self.acknowledge(stored)?,
                () = at(self.ask_at) => self.ask()?,
                permit = inbound.reserve(), if room.is_none() => {
                    let Ok(permit) = permit else { return Ok(()) };
                    room = Some(permit);
                    has_input = !self.link.input.bytes.is_empty();
                }
                outcome = self.link.exchange(room.is_some()) => has_input = outcome.map(|()| true)?,
                () = at(gather_until) => {
                    gather_until = None;
                    self.link.set_low_water_mark(1);
                }
            }
            if !has_input {
                continue;
            }
            let small = self.link.input.bytes.len() < READ_BYTES / 2;
            let (batch, outcome) = self.take_batch();
            let may_wait = batch.receipt.is_none() || self.receipts.most_awaited >= WIDE_WINDOW;
            if small && may_wait && !batch.messages.is_empty() && gather_until.is_none() {
                gather_until = Some(Instant::now() + GATHERING);
                self.link.set_low_water_mark(READ_BYTES / 2);
            }
            if let Some(room) =
                room.take_if(|_| !(batch.messages.is_empty() && batch.oversized.is_empty()))
            {
                room.send(batch);
            }
            outcome?;
        }
    }

    /// The whole messages in the input, and the failure that follows them, if any.
    fn take_batch(&mut self) -> (Inbound, Result<(), Failure>) {
        let (mut batch, mut ids) = (Inbound::default(), Vec::new());
        let outcome = loop {
            match self.link.input.next() {
                Ok(Some(Packet::Publish { message, id })) => {
                    batch.messages.push(message);
                    ids.extend(id);
                }
                Ok(Some(Packet::Oversized { topic, id })) => {
                    batch.oversized.push(topic);
                    ids.extend(id);
                }
                Ok(Some(Packet::SubAck { id, reason })) => self.answered(id, reason),
                Ok(Some(_)) => {}
                end => break end.map(drop),
            }
        };
        batch.receipt = (!ids.is_empty()).then(|| self.receipts.expect(ids));
        (batch, outcome)
    }

    fn ask(&mut self) -> Result<(), Failure> {
        self.ask_at = None;
        let qos = self.dialer.endpoint.subscribe_qos;
        self.ungranted
            .iter()
            .try_for_each(|(id, filter)| self.link.output.subscribe(*id, filter, qos))
    }

    fn answered(&mut self, id: u16, reason: Reason) {
        let Some(index) = self.ungranted.iter().position(|(asked, _)| *asked == id) else {
            return;
        };
        let filter = self.ungranted[index].1;
        if reason.is_refusal() {
            self.dialer.warn(format!(
                "the broker refused the subscription to {filter:?} ({reason}): let this user subscribe to it, or \
                 change the topic in [[inputs]]"
            ));
            self.ask_at
                .get_or_insert_with(|| Instant::now() + self.backoff.next_pause());
            return;
        }
        if reason.0 < self.dialer.endpoint.subscribe_qos {
            self.dialer.warn(format!(
                "the broker grants only QoS 0 on {filter:?}, so fixes can be lost: set mqtt.subscribe_qos = 0 to accept that"
            ));
        }
        self.ungranted.remove(index);
        if self.ungranted.is_empty() {
            self.subscribed.send_replace(true);
        }
    }

    fn acknowledge(&mut self, stored: Option<Vec<u16>>) -> Result<(), Failure> {
        stored
            .ok_or(Failure::NotStored)?
            .into_iter()
            .try_for_each(|id| self.link.output.acknowledge(id))
    }

    async fn finish(mut self) {
        let last_receipts = async {
            while !self.receipts.batches.is_empty() {
                let stored = self.receipts.next().await;
                self.acknowledge(stored)?;
            }
            Ok::<(), Failure>(())
        };
        let _ = timeout(STOP_TIMEOUT, last_receipts).await;
        self.link.close().await;
    }
}

/// The packet ids of batches that are being stored, oldest first. The broker's window bounds them.
#[derive(Default)]
struct Receipts {
    batches: VecDeque<(oneshot::Receiver<()>, Vec<u16>)>,
    awaited: usize,
    /// No broker states its window, but it is at least this.
    most_awaited: usize,
}

impl Receipts {
    fn expect(&mut self, ids: Vec<u16>) -> oneshot::Sender<()> {
        let (sender, receiver) = oneshot::channel();
        self.awaited += ids.len();
        self.most_awaited = self.most_awaited.max(self.awaited);
        self.batches.push_back((receiver, ids));
        sender
    }

    /// The ids of the oldest batch once it is stored, or `None` if it never will be. Safe to cancel.
    async fn next(&mut self) -> Option<Vec<u16>> {
        let Some((receipt, _)) = self.batches.front_mut() else {
            return pending().await;
        };
        let stored = receipt.await.is_ok();
        let (_, ids) = self.batches.pop_front()?;
        self.awaited -= ids.len();
        stored.then_some(ids)
    }
}

/// Sleeps until `time`, or for ever.
pub(super) async fn at(time: Option<Instant>) {
    match time {
        Some(time) => sleep_until(time).await,
        None => pending().await,
    }
}
