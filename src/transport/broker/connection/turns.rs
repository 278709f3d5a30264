//! A connection at work. Each time that it wakes, it takes one turn at the
//! router: it hands in all the packets that have come, and takes what is to go.

use std::future::{pending, ready};
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use rmqtt_codec::v5::{Disconnect, Packet, PublishAck2};
use tokio::sync::mpsc::OwnedPermit;
use tokio::sync::{Notify, oneshot};
use tokio::time::{Instant, sleep, timeout};

use super::answers::Answers;
use super::ending::Ending;
use super::reader::Reader;
use super::requests::{Effects, Handler, Peer};
use super::socket::{Progress, Socket};
use super::writer::Writer;
use crate::transport::broker::message::SessionId;
use crate::transport::broker::report::Quoted;
use crate::transport::broker::router::Outgoing;
use crate::transport::broker::shared::Shared;
use crate::transport::mqtt::Inbound;

/// More messages are taken from the queue once the output is below this.
const LOW_OUTPUT_BYTES: usize = 16 << 10;
/// Nothing is read from a client that leaves this much of its answers unread.
const MAX_UNREAD_BYTES: usize = 256 << 10;
/// How long a connection that has ended may take over its last bytes.
pub const CLOSE_TIMEOUT: Duration = Duration::from_secs(2);

/// A place among the batches that wait for the daemon. It is reserved before any
/// of a turn's packets are handled, so that none is ever left half done.
#[derive(Default)]
pub enum Place {
    #[default]
    Unwanted,
    /// The future is kept, and with it the connection's place in the line.
    Awaited(BoxFuture<'static, OwnedPermit<Inbound>>),
    Reserved(OwnedPermit<Inbound>),
}

impl Place {
    /// Says whether there is one now.
    fn reserve(&mut self, shared: &Shared) -> bool {
        if let Self::Unwanted = self {
            *self = match shared.intake.inbound.clone().try_reserve_owned() {
                Ok(permit) => Self::Reserved(permit),
                Err(refusal) => Self::Awaited(Box::pin(async {
                    match refusal.into_inner().reserve_owned().await {
                        Ok(permit) => permit,
                        // The daemon is stopping. The client still gets its last events.
                        Err(_) => pending().await,
                    }
                })),
            };
        }
        matches!(self, Self::Reserved(_))
    }

    /// Waits for ever unless one is awaited. Safe to cancel.
    async fn wait(&mut self) {
        match self {
            Self::Awaited(permit) => *self = Self::Reserved(permit.await),
            Self::Unwanted | Self::Reserved(_) => pending().await,
        }
    }
}

pub struct Connection {
    pub shared: Arc<Shared>,
    pub socket: Socket,
    pub peer: Peer,
    pub session: SessionId,
    pub wake: Arc<Notify>,
    /// The longest that the client may be silent.
    pub patience: Duration,
    pub reader: Reader,
    pub writer: Writer,
    pub answers: Answers,
    pub place: Place,
    /// The size of the output once messages were last added to it.
    pub message_bytes: usize,
    /// Another connection waits to take its session over.
    pub has_successor: bool,
}

impl Connection {
    pub async fn run(&mut self) -> Ending {
        let mut last_heard = Instant::now();
        let mut silence = pin!(sleep(self.patience));
        loop {
            if self.read_requests() && self.reader.has_own_message() {
                // Tokio runs the last woken task first, so this could overtake a SUBSCRIBE
                // that came earlier on another connection.
                tokio::task::yield_now().await;
            }
            if let Err(ending) = self.take_turn() {
                return ending;
            }
            // A turn can wake its own connection, which must not starve others.
            tokio::task::consume_budget().await;
            let is_held_back = !self.reader.requests.is_empty() || !self.answers.has_room();
            let is_reading = !is_held_back && !self.reader.has_more && !self.is_clogged();
            tokio::select! {
                biased;
                answers = self.answers.next() => match answers {
                    Ok(bytes) => self.socket.output.unsplit(bytes),
                    Err(ending) => return ending,
                },
                () = self.place.wait() => {}
                progress = self.socket.transfer(is_reading) => match progress {
                    Ok(Progress::Read) => last_heard = Instant::now(),
                    Ok(Progress::Written) => {}
                    Err(_) => return Ending::Left,
                },
                () = self.wake.notified() => {}
                // This is reached only once there is nothing more to read.
                () = ready(()), if self.has_successor && !is_held_back => return Ending::TakenOver,
                () = &mut silence, if !is_held_back => {
                    if last_heard.elapsed() >= self.patience {
                        return Ending::Silent;
                    }
                    silence.as_mut().reset(last_heard + self.patience);
                }
            }
            // The client is not to blame for the time in which it was not heard.
            if is_held_back {
                last_heard = Instant::now();
            }
        }
    }

    fn is_clogged(&self) -> bool {
        self.socket.output.len() >= self.message_bytes + MAX_UNREAD_BYTES
    }

    /// Says whether there was room for more.
    fn read_requests(&mut self) -> bool {
        let has_room =
            self.reader.requests.is_empty() && self.answers.has_room() && !self.is_clogged();
        if has_room {
            self.reader.read(&mut self.socket.input, &self.shared);
        }
        has_room
    }

    fn take_turn(&mut self) -> Result<(), Ending> {
        let shared = self.shared.clone();
        let mut requests = Vec::new();
        if !self.reader.has_fixes() || self.place.reserve(&shared) {
            requests = std::mem::take(&mut self.reader.requests);
        }
        if self.reader.has_more && !requests.is_empty() {
            self.wake.notify_one();
        }

        let now = Instant::now();
        let mut router = shared.router();
        if router.is_closed() {
            return Err(Ending::Stopping);
        }
        if !router.is_attached(self.session, &self.wake) {
            return Err(Ending::TakenOver);
        }
        self.has_successor = router.has_successor(self.session);
        let mut effects = Effects::default();
        let mut handler = Handler {
            shared: &shared,
            router: &mut router,
            session: self.session,
            peer: &self.peer,
            writer: &self.writer,
            output: &mut self.socket.output,
            effects: &mut effects,
            now,
        };
        let outcome = requests
            .into_iter()
            .try_for_each(|request| handler.handle(request));
        // Under the lock, so that a connection that takes over cannot overtake.
        self.hand_over(effects);
        if outcome.is_err() {
            router.detach(self.session, now);
        }
        outcome?;

        let may_send = self.socket.output.len() < LOW_OUTPUT_BYTES
            && !self.socket.is_broken
            && !self.has_successor
            && !self.answers.holds_suback();
        if may_send {
            let outgoing = router.take_outgoing(self.session, now);
            drop(router);
            self.send(outgoing, now);
        }
        Ok(())
    }

    fn hand_over(&mut self, mut effects: Effects) {
        if effects.awaits_fixes {
            let (receipt, stored) = oneshot::channel();
            effects.fixes.receipt = Some(receipt);
            effects.answers.fixes_stored = Some(stored);
        }
        if self.reader.requests.is_empty()
            && let Place::Reserved(permit) = std::mem::take(&mut self.place)
            && (effects.awaits_fixes || !effects.fixes.is_empty())
        {
            permit.send(effects.fixes);
        }
        self.answers.push(effects.answers, &mut self.socket.output);
    }

    fn send(&mut self, outgoing: Vec<Outgoing>, now: Instant) {
        let output = &mut self.socket.output;
        for packet in outgoing {
            match packet {
                Outgoing::Release(packet_id) => {
                    let release = PublishAck2 {
                        packet_id,
                        ..PublishAck2::default()
                    };
                    self.writer.write(Packet::PublishRelease(release), output);
                }
                Outgoing::Publish {
                    delivery,
                    id,
                    is_duplicate,
                } => {
                    if self
                        .writer
                        .publish(&delivery, id, is_duplicate, now, output)
                    {
                        continue;
                    }
                    // The standard says to go on as if it had been sent.
                    self.shared.report.dropped(format_args!(
                        "a message on {} is too large for {}: raise that client's Maximum Packet Size",
                        Quoted(&delivery.message.topic),
                        self.peer
                    ));
                    if let Some(id) = id {
                        self.shared.router().acknowledge(self.session, id);
                    }
                    self.wake.notify_one();
                }
            }
        }
        self.message_bytes = output.len();
    }

    pub async fn close(mut self: Box<Self>, ending: Ending) {
        self.place = Place::Unwanted;
        {
            let mut router = self.shared.router();
            if !router.is_closed() && router.is_attached(self.session, &self.wake) {
                router.detach(self.session, Instant::now());
            }
        }
        if let Ending::Violation(violation) = &ending {
            let report = &self.shared.report;
            report.refused(format_args!("{} was disconnected: {violation}", self.peer));
        }
        let _ = timeout(CLOSE_TIMEOUT, self.say_goodbye(ending)).await;
    }

    async fn say_goodbye(mut self: Box<Self>, ending: Ending) {
        // Fixes that are about to be stored need not be sent again.
        while !self.answers.is_empty()
            && let Ok(bytes) = self.answers.next().await
        {
            self.socket.output.unsplit(bytes);
            self.socket.flush().await;
        }
        if let Some(code) = ending.code() {
            let disconnect = Packet::Disconnect(Disconnect::new(code));
            self.writer.write(disconnect, &mut self.socket.output);
        }
        self.socket.close().await;
    }
}
