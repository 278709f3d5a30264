//! What the made-up NATS holds.

use std::collections::BTreeMap;

use tokio::sync::{mpsc, watch};

use crate::model::{Span, Time};
use crate::store::jetstream::server::{Notice, Storable, Stored, Stream, StreamInfo, WriteError};

const DUPLICATE_WINDOW: Span = Span::from_mins(2);

#[derive(Clone, Default)]
pub struct Messages {
    origin: u64,
    last: u64,
    pub by_sequence: BTreeMap<u64, Stored>,
    ids: BTreeMap<String, (u64, Time)>,
}

pub fn matches(filter: &str, subject: &str) -> bool {
    filter
        .strip_suffix('*')
        .map_or(filter == subject, |stem| subject.starts_with(stem))
}

impl Messages {
    pub fn last_on(&self, filter: &str) -> Option<&Stored> {
        self.by_sequence
            .values()
            .rfind(|message| matches(filter, &message.subject))
    }

    pub fn info(&self, now: Time) -> StreamInfo {
        let all = || self.by_sequence.values();
        StreamInfo {
            now,
            origin: self.origin,
            first: all().next().map_or(self.last + 1, |first| first.sequence),
            last: self.last,
            first_time: all().next().map_or(Time::MIN, |first| first.time),
            last_time: all().next_back().map_or(Time::MIN, |last| last.time),
            messages: self.by_sequence.len() as u64,
            bytes: 300 * self.by_sequence.len() as u64,
            max_bytes: None,
        }
    }
}

pub struct Subscriber {
    pub machine: usize,
    pub subject: String,
    pub sender: mpsc::UnboundedSender<Notice>,
}

/// How the network and the servers are doing.
#[derive(Clone, Copy, Debug)]
pub struct Weather {
    pub longest_delay_ms: u64,
    /// The share of messages that go wrong.
    pub failures: f64,
}

impl Weather {
    pub const FAIR: Self = Self {
        longest_delay_ms: 3,
        failures: 0.0,
    };
}

pub struct Cloud {
    pub random: fastrand::Rng,
    pub weather: Weather,
    pub max_payload: usize,
    /// Until when each machine cannot reach NATS.
    pub cut_off: Vec<Time>,
    /// How often each machine has connected.
    pub connections: Vec<u64>,
    /// Consumers end when this grows.
    pub restarts: u64,
    pub streams: BTreeMap<Stream, Messages>,
    pub subscribers: Vec<Subscriber>,
    /// Writes whose senders have given up, and which arrive at these times all the same.
    pub stragglers: Vec<(Time, Storable)>,
    pub grown: BTreeMap<Stream, watch::Sender<()>>,
    pub inboxes: u64,
    time: Time,
}

impl Cloud {
    pub fn new(mut random: fastrand::Rng, machines: usize) -> Self {
        Self {
            max_payload: if random.bool() { 1 << 20 } else { 32 << 10 },
            random,
            weather: Weather::FAIR,
            cut_off: vec![Time::MIN; machines],
            connections: vec![0; machines],
            restarts: 0,
            streams: BTreeMap::new(),
            subscribers: Vec::new(),
            stragglers: Vec::new(),
            grown: BTreeMap::new(),
            inboxes: 0,
            time: Time::MIN,
        }
    }

    /// The machines take turns, so one may be a little behind another.
    pub fn stamp(&mut self, now: Time) -> Time {
        self.time = now.max(self.time + Span::from_micros(1));
        self.time
    }

    pub fn is_unlucky(&mut self) -> bool {
        self.weather.failures > 0.0 && self.random.f64() < self.weather.failures
    }

    pub fn cut(&mut self, machine: usize, until: Time) {
        self.cut_off[machine] = until.max(self.cut_off[machine]);
        self.connections[machine] += 1;
    }

    pub fn restart(&mut self, back_at: Time) {
        self.restarts += 1;
        self.stragglers.clear();
        for machine in 0..self.cut_off.len() {
            self.cut(machine, back_at);
        }
    }

    pub fn create(&mut self, stream: Stream, now: Time) {
        let origin = if stream == Stream::Events {
            now.micros() as u64 / 1000
        } else {
            1
        };
        self.streams.entry(stream).or_insert(Messages {
            origin,
            last: origin - 1,
            ..Messages::default()
        });
    }

    pub fn store(&mut self, message: &Storable, now: Time) -> Result<u64, WriteError> {
        let failed = |cause: &str| WriteError::Failed(cause.to_owned());
        if message.payload.len() + 200 > self.max_payload {
            return Err(failed("max payload size exceeded"));
        }
        let kind = message.subject.split('.').nth(1);
        let stream = Stream::OF_DATA
            .into_iter()
            .find(|stream| Some(stream.kind()) == kind);
        let stream = stream.unwrap_or(Stream::Leases);
        let time = self.stamp(now);
        let messages = self
            .streams
            .get_mut(&stream)
            .ok_or_else(|| failed("no stream"))?;
        if let Some((sequence, first)) = messages.ids.get(&message.id)
            && time - *first < DUPLICATE_WINDOW
        {
            return Ok(*sequence);
        }
        if let Some(after) = message.after
            && after
                != messages
                    .last_on(&message.subject)
                    .map_or(0, |last| last.sequence)
        {
            return Err(WriteError::Overtaken);
        }
        messages.last += 1;
        let sequence = messages.last;
        messages.ids.insert(message.id.clone(), (sequence, time));
        let stored = Stored {
            sequence,
            time,
            subject: message.subject.clone(),
            id: message.id.clone(),
            payload: message.payload.clone(),
        };
        messages.by_sequence.insert(sequence, stored);
        self.grown.entry(stream).or_default().send_replace(());
        Ok(sequence)
    }

    pub fn land_stragglers(&mut self, now: Time) {
        let due: Vec<_> = self
            .stragglers
            .extract_if(.., |(time, _)| *time <= now)
            .collect();
        for (_, message) in due {
            let _ = self.store(&message, now);
        }
    }

    /// Says whether anybody is subscribed.
    pub fn publish(&mut self, subject: &str, notice: &Notice, now: Time) -> bool {
        self.subscribers
            .retain(|subscriber| !subscriber.sender.is_closed());
        let mut is_wanted = false;
        for index in 0..self.subscribers.len() {
            let subscriber = &self.subscribers[index];
            if subscriber.subject != subject || now < self.cut_off[subscriber.machine] {
                continue;
            }
            is_wanted = true;
            if !self.is_unlucky() {
                let _ = self.subscribers[index].sender.send(notice.clone());
            }
        }
        is_wanted
    }
}
