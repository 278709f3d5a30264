//! Reading one subject of a stream in order, through any number of server failures.

use std::time::Duration;

use anyhow::{Result, ensure};
use futures_util::StreamExt;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep, timeout};

use super::nats::Nats;
use super::positions::Standing;
use super::server::{Consumer, Delivery, Stored, Stream};
use crate::store::StreamPosition;
use crate::telemetry::{Flag, Trouble};
use crate::transport::mqtt::LogThrottle;

const WAITING_MESSAGES: usize = 16;
/// A pull ends by itself in half of this.
const PULL_PATIENCE: Duration = Duration::from_secs(2);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_millis(200);
/// Failures that last this long are more than an election among the servers.
const LONG_FAILURE: Duration = Duration::from_secs(5);

pub struct Read {
    /// `None` where only the position has moved, back to the end of a rewound stream.
    pub message: Option<Stored>,
    pub position: StreamPosition,
    /// How many more the subject holds.
    pub behind: u64,
}

pub struct Reader {
    nats: Nats,
    stream: Stream,
    subject: String,
    position: StreamPosition,
    /// With this, it ends at that sequence number or at the subject's end.
    until: Option<u64>,
    reports_losses: bool,
    is_stalled: Option<Flag>,
    cannot_read: Flag,
    failing_since: Option<Instant>,
    /// How many messages the present consumer has delivered.
    delivered: u64,
}

#[derive(PartialEq)]
enum Progress {
    More,
    Done,
}

impl Reader {
    /// Reads from the start, and without end.
    pub fn new(nats: &Nats, stream: Stream, subject: String) -> Self {
        Self {
            nats: nats.clone(),
            stream,
            subject,
            position: StreamPosition::default(),
            until: None,
            reports_losses: true,
            is_stalled: None,
            cannot_read: nats.telemetry.health.lowered_flag(Trouble::CannotRead),
            failing_since: None,
            delivered: 0,
        }
    }

    pub fn after(self, position: StreamPosition) -> Self {
        Self { position, ..self }
    }

    pub fn until(self, last: u64) -> Self {
        Self {
            until: Some(last),
            ..self
        }
    }

    /// It ends without a word where the stream has been rewound.
    pub fn quietly(self) -> Self {
        Self {
            reports_losses: false,
            ..self
        }
    }

    /// Raises this trouble whenever messages could be waiting unseen.
    pub fn stalling(self, trouble: Trouble) -> Self {
        let is_stalled = Some(self.nats.telemetry.health.raised_flag(trouble));
        Self { is_stalled, ..self }
    }

    /// Gives what `each` makes of the messages, until the receiver is dropped.
    pub fn spawn<T: Send + 'static>(
        mut self,
        each: impl FnMut(Read) -> T + Send + 'static,
    ) -> mpsc::Receiver<T> {
        let (sender, receiver) = mpsc::channel(WAITING_MESSAGES);
        tokio::spawn(async move {
            let mut output = Output {
                sender: sender.clone(),
                each,
            };
            tokio::select! {
                () = self.run(&mut output) => {}
                () = sender.closed() => {}
            }
        });
        receiver
    }

    async fn run<T>(&mut self, output: &mut Output<T, impl FnMut(Read) -> T>) {
        let mut warnings = LogThrottle::default();
        while let Err(error) = self.consume(output).await {
            self.set_stalled(true);
            if self
                .failing_since
                .get_or_insert_with(Instant::now)
                .elapsed()
                >= LONG_FAILURE
            {
                self.cannot_read.set(true);
                warnings.warn(format!("cannot read {} from NATS: {error:#}", self.subject));
            }
            sleep(PAUSE_AFTER_FAILURE).await;
        }
    }

    fn set_stalled(&mut self, is_stalled: bool) {
        if let Some(flag) = &mut self.is_stalled {
            flag.set(is_stalled);
        }
    }

    fn note_contact(&mut self) {
        self.failing_since = None;
        self.cannot_read.set(false);
    }

    /// The consumer is a throwaway. Where the reader stands is kept here, and in
    /// the commits.
    async fn consume<T>(&mut self, output: &mut Output<T, impl FnMut(Read) -> T>) -> Result<()> {
        let standing = self.nats.standing(self.stream, self.position).await?;
        if let Standing::Rewound { last } = standing {
            if !self.may_go_back() {
                return Ok(());
            }
            if last < self.position.sequence {
                self.position.sequence = last;
                output.send(None, self.position, 0).await;
            }
        }
        // Only a look at every message tells the old from the new.
        let from = if standing == Standing::Holds {
            self.position.sequence + 1
        } else {
            1
        };
        let consumer = self
            .nats
            .server
            .consume(self.stream, &self.subject, from)
            .await?;
        self.delivered = 0;
        let mut is_quiet = true;
        loop {
            // A message that was lost on the way shows at the next one. In a
            // quiet spell there is no next one, so the server is asked.
            if is_quiet {
                let (sent, left) = consumer.progress().await?;
                ensure!(sent == self.delivered, "a message was lost on the way");
                if left == 0 {
                    self.note_contact();
                    self.set_stalled(false);
                    if self.until.is_some() {
                        return Ok(());
                    }
                }
            }
            let before = self.delivered;
            if self.pull(&*consumer, output).await? == Progress::Done {
                return Ok(());
            }
            is_quiet = self.delivered == before;
        }
    }

    /// Reports that the stream has been rewound, and says whether reading can go on.
    /// The readers of the others keep what they have read, and must start anew.
    fn may_go_back(&self) -> bool {
        match self.stream {
            _ if !self.reports_losses => {}
            Stream::Fixes => self.nats.losses.report(self.stream),
            _ => self.nats.losses.upset(self.stream),
        }
        self.stream == Stream::Fixes
    }

    async fn pull<T>(
        &mut self,
        consumer: &dyn Consumer,
        output: &mut Output<T, impl FnMut(Read) -> T>,
    ) -> Result<Progress> {
        let mut deliveries = consumer.pull().await?;
        while let Some(delivery) = timeout(PULL_PATIENCE, deliveries.next()).await? {
            let Delivery {
                message,
                number,
                behind,
            } = delivery?;
            self.delivered += 1;
            ensure!(number == self.delivered, "a message was lost on the way");
            self.note_contact();
            if self.until.is_some_and(|last| message.sequence > last) {
                return Ok(Progress::Done);
            }
            if !self.position.covers(message.sequence, message.time) {
                if message.sequence <= self.position.sequence && !self.may_go_back() {
                    return Ok(Progress::Done);
                }
                self.position.advance(&message);
                output.send(Some(message), self.position, behind).await;
            }
            // A flood of fixes may never let the reader reach the end.
            if behind == 0 || self.stream == Stream::Fixes {
                self.set_stalled(false);
            }
            if behind == 0 && self.until.is_some() {
                return Ok(Progress::Done);
            }
        }
        Ok(Progress::More)
    }
}

struct Output<T, F> {
    sender: mpsc::Sender<T>,
    each: F,
}

impl<T, F: FnMut(Read) -> T> Output<T, F> {
    async fn send(&mut self, message: Option<Stored>, position: StreamPosition, behind: u64) {
        let converted = (self.each)(Read {
            message,
            position,
            behind,
        });
        // This fails only once the receiver is gone, which ends the reader.
        let _ = self.sender.send(converted).await;
    }
}
