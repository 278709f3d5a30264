//! One machine's way to the made-up NATS, which delays, drops, reorders and fails.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use async_trait::async_trait;
use futures_util::stream::{self, BoxStream, StreamExt};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep, timeout_at};

use super::lock;
use super::streams::{Cloud, Messages, Subscriber, matches};
use super::true_time::TrueTime;
use crate::model::Span;
use crate::store::jetstream::server::{
    Consumer, Delivery, Notice, Server, Storable, Stored, Stream, StreamInfo, WriteError,
};

const PATIENCE: Duration = Duration::from_secs(2);
const PULL_EXPIRY: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub struct Connection {
    pub cloud: Arc<Mutex<Cloud>>,
    pub machine: usize,
    pub time: TrueTime,
}

impl Connection {
    fn is_cut_off(&self) -> bool {
        self.time.now() < lock(&self.cloud).cut_off[self.machine]
    }

    /// One way between the machine and the server.
    async fn travel(&self) -> Result<()> {
        let (delay, is_lost) = {
            let cloud = &mut *lock(&self.cloud);
            (
                cloud.random.u64(1..=cloud.weather.longest_delay_ms),
                cloud.is_unlucky(),
            )
        };
        sleep(Duration::from_millis(delay)).await;
        if is_lost || self.is_cut_off() {
            sleep(PATIENCE).await;
            bail!("timed out");
        }
        Ok(())
    }

    async fn call<T>(&self, action: impl FnOnce(&mut Cloud) -> T) -> Result<T> {
        self.travel().await?;
        let answer = {
            let mut cloud = lock(&self.cloud);
            ensure!(!cloud.is_unlucky(), "JetStream is unavailable for now");
            action(&mut cloud)
        };
        self.travel().await?;
        Ok(answer)
    }

    async fn on_stream<T>(
        &self,
        stream: Stream,
        action: impl FnOnce(&mut Messages) -> T,
    ) -> Result<T> {
        let answer = self
            .call(|cloud| cloud.streams.get_mut(&stream).map(action))
            .await?;
        answer.context("stream not found")
    }
}

#[async_trait]
impl Server for Connection {
    fn max_payload(&self) -> usize {
        lock(&self.cloud).max_payload
    }

    fn connections(&self) -> u64 {
        lock(&self.cloud).connections[self.machine]
    }

    async fn create(&self, stream: Stream) -> Result<()> {
        self.call(|cloud| cloud.create(stream, self.time.now()))
            .await
    }

    async fn configure(&self, stream: Stream) -> Result<()> {
        self.on_stream(stream, |_| ()).await
    }

    async fn info(&self, stream: Stream) -> Result<Option<StreamInfo>> {
        self.call(|cloud| {
            let now = cloud.stamp(self.time.now());
            Some(cloud.streams.get(&stream)?.info(now))
        })
        .await
    }

    async fn subjects(&self, stream: Stream) -> Result<Vec<String>> {
        let subjects = |messages: &mut Messages| {
            let all = messages.by_sequence.values().map(|stored| &stored.subject);
            BTreeSet::from_iter(all).into_iter().cloned().collect()
        };
        self.on_stream(stream, subjects).await
    }

    async fn store(&self, message: &Storable) -> Result<u64, WriteError> {
        let is_late = !self.is_cut_off() && lock(&self.cloud).is_unlucky();
        if is_late {
            let delay = Span::from_micros(lock(&self.cloud).random.i64(0..8_000_000));
            lock(&self.cloud)
                .stragglers
                .push((self.time.now() + delay, message.clone()));
            sleep(PATIENCE).await;
            return Err(WriteError::Failed("timed out".to_owned()));
        }
        let answer = self
            .call(|cloud| cloud.store(message, self.time.now()))
            .await;
        answer.map_err(|error| WriteError::Failed(error.to_string()))?
    }

    async fn get(&self, stream: Stream, sequence: u64) -> Result<Option<Stored>> {
        self.on_stream(stream, |messages| {
            messages.by_sequence.get(&sequence).cloned()
        })
        .await
    }

    async fn last(&self, stream: Stream, subject: &str) -> Result<Option<Stored>> {
        self.on_stream(stream, |messages| messages.last_on(subject).cloned())
            .await
    }

    async fn purge(&self, stream: Stream, subject: Option<&str>, before: u64) -> Result<()> {
        let is_kept = |message: &Stored| {
            message.sequence >= before || subject.is_some_and(|subject| subject != message.subject)
        };
        self.on_stream(stream, |messages| {
            messages.by_sequence.retain(|_, message| is_kept(message))
        })
        .await
    }

    async fn consume(&self, stream: Stream, subject: &str, from: u64) -> Result<Box<dyn Consumer>> {
        let restarts = self
            .call(|cloud| {
                cloud
                    .streams
                    .contains_key(&stream)
                    .then_some(cloud.restarts)
            })
            .await?;
        Ok(Box::new(Pulling {
            connection: self.clone(),
            stream,
            subject: subject.into(),
            restarts: restarts.context("stream not found")?,
            progress: Arc::new(Mutex::new((from, 0))),
        }))
    }

    async fn publish(&self, subject: String, notice: Notice) -> Result<()> {
        if self.is_cut_off() {
            return Ok(());
        }
        let mut cloud = lock(&self.cloud);
        ensure!(
            notice.payload.len() <= cloud.max_payload,
            "max payload size exceeded"
        );
        let now = self.time.now();
        if !cloud.publish(&subject, &notice, now)
            && let Some(reply) = &notice.reply
        {
            let nobody = Notice {
                reply: None,
                payload: Default::default(),
            };
            cloud.publish(reply, &nobody, now);
        }
        Ok(())
    }

    async fn subscribe(&self, subject: String) -> Result<BoxStream<'static, Notice>> {
        let (sender, mut notices) = mpsc::unbounded_channel();
        lock(&self.cloud).subscribers.push(Subscriber {
            machine: self.machine,
            subject,
            sender,
        });
        Ok(stream::poll_fn(move |cx| notices.poll_recv(cx)).boxed())
    }

    fn new_inbox(&self) -> String {
        let mut cloud = lock(&self.cloud);
        cloud.inboxes += 1;
        cloud.inboxes.to_string()
    }
}

#[derive(Clone)]
struct Pulling {
    connection: Connection,
    stream: Stream,
    subject: Arc<str>,
    restarts: u64,
    /// The next sequence number, and how many have been sent.
    progress: Arc<Mutex<(u64, u64)>>,
}

impl Pulling {
    fn waiting<'a>(&'a self, cloud: &'a Cloud) -> Result<impl Iterator<Item = &'a Stored>> {
        let messages = cloud
            .streams
            .get(&self.stream)
            .filter(|_| cloud.restarts == self.restarts);
        let rest = messages
            .context("consumer not found")?
            .by_sequence
            .range(lock(&self.progress).0..);
        Ok(rest
            .map(|(_, message)| message)
            .filter(|message| matches(&self.subject, &message.subject)))
    }

    /// The server sends a message, which may not arrive.
    fn send(&self) -> Result<Option<Delivery>> {
        let is_cut_off = self.connection.is_cut_off();
        let mut cloud = lock(&self.connection.cloud);
        loop {
            let mut waiting = self.waiting(&cloud)?;
            let Some(message) = waiting.next().cloned() else {
                return Ok(None);
            };
            let behind = waiting.take(9).count() as u64;
            let mut progress = lock(&self.progress);
            *progress = (message.sequence + 1, progress.1 + 1);
            if !is_cut_off && !cloud.is_unlucky() {
                let number = progress.1;
                return Ok(Some(Delivery {
                    message,
                    number,
                    behind,
                }));
            }
        }
    }

    async fn next(&self, expiry: Instant) -> Result<Option<Delivery>> {
        loop {
            let mut grown = lock(&self.connection.cloud)
                .grown
                .entry(self.stream)
                .or_default()
                .subscribe();
            if let Some(delivery) = self.send()? {
                return Ok(Some(delivery));
            }
            if timeout_at(expiry, grown.changed()).await.is_err() {
                return Ok(None);
            }
        }
    }
}

#[async_trait]
impl Consumer for Pulling {
    async fn pull(&self) -> Result<BoxStream<'static, Result<Delivery>>> {
        self.connection.travel().await?;
        let expiry = Instant::now() + PULL_EXPIRY;
        let next = move |pulling: Self| async move {
            Some((pulling.next(expiry).await.transpose()?, pulling))
        };
        Ok(stream::unfold(self.clone(), next).boxed())
    }

    async fn progress(&self) -> Result<(u64, u64)> {
        let progress = |cloud: &mut Cloud| {
            let left = self.waiting(cloud)?.count() as u64;
            Ok((lock(&self.progress).1, left))
        };
        self.connection.call(progress).await?
    }
}
