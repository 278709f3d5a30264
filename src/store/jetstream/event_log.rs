//! The event log as a stream, in which each message is a batch of events.

use std::ops::Range;

use anyhow::Result;
use async_nats::jetstream::message::StreamMessage;
use async_nats::jetstream::stream::{RawMessageErrorKind, State};
use futures_util::{StreamExt, stream};
use tokio::sync::mpsc;

use super::nats::{FRAME_BYTES, Nats};
use super::reader;
use crate::config::StoreSettings;
use crate::model::Time;
use crate::store::{Cursor, EventPage, LoggedEvent};

/// A cursor is the batch's sequence number, and then this many bits for the
/// event's place in the batch.
const PLACE_BITS: u32 = 10;
const READ_AHEAD: usize = 16;
/// A stream counts bytes and not events, so `store.log_events` is kept as this
/// many bytes for each.
const EVENT_BYTES: u64 = 300;
const LEAST_BYTES: u64 = 1 << 20;

#[derive(Clone)]
pub(super) struct EventLog {
    pub nats: Nats,
    pub settings: StoreSettings,
}

/// The cursor of the last event in a batch.
fn end_of(sequence: u64) -> Cursor {
    match sequence {
        0 => Cursor(0),
        _ => Cursor(((sequence + 1) << PLACE_BITS) - 1),
    }
}

/// The first batch that can have events after the cursor.
fn batch_after(cursor: Cursor) -> u64 {
    (cursor.0.saturating_add(1) >> PLACE_BITS).max(1)
}

/// Those of a batch's events that come after the cursor.
fn unpack(sequence: u64, batch: &[u8], after: Cursor) -> Result<Vec<(Cursor, String)>> {
    let events: Vec<String> = postcard::from_bytes(batch)?;
    // Places count back from the end, so that the cursor of the log's last event
    // is known without reading it.
    let first = (end_of(sequence).0 + 1).saturating_sub(events.len() as u64);
    let numbered = (first..).map(Cursor).zip(events);
    Ok(numbered.filter(|(cursor, _)| *cursor > after).collect())
}

impl EventLog {
    fn subject(&self) -> String {
        self.nats.subject("events", "all")
    }

    /// Logging the events of the same `commit` again, as a successor does, adds
    /// nothing within NATS's two minutes for duplicates.
    pub async fn append(
        &self,
        commit: u64,
        events: &[impl AsRef<str> + serde::Serialize + Sync],
    ) -> Result<()> {
        let longest = events
            .iter()
            .map(|event| event.as_ref().len())
            .max()
            .unwrap_or(0);
        let batch_size = (FRAME_BYTES / longest.max(1)).clamp(1, 1 << PLACE_BITS);
        for (number, batch) in events.chunks(batch_size).enumerate() {
            let id = format!("{commit}-{number}");
            self.nats
                .store(
                    &self.subject(),
                    &id,
                    None,
                    postcard::to_stdvec(batch)?.into(),
                )
                .await?;
        }
        Ok(())
    }

    pub async fn read(&self, after: Cursor, limit: usize) -> Result<EventPage> {
        let log = self.nats.events.get_info().await?.state;
        let wanted = batch_after(after);
        let mut page = EventPage {
            events: Vec::new(),
            missed: log.first_sequence > wanted,
            trimmed: end_of(log.first_sequence.saturating_sub(1)),
            latest: end_of(log.last_sequence),
        };
        let sequences = stream::iter(wanted.max(log.first_sequence)..=log.last_sequence);
        let mut batches = sequences
            .map(|sequence| self.batch(sequence))
            .buffered(READ_AHEAD);
        while page.events.len() < limit {
            match batches.next().await.transpose()? {
                Some(Some(batch)) => {
                    page.events
                        .extend(unpack(batch.sequence, &batch.payload, after)?)
                }
                // The log was trimmed while it was being read.
                Some(None) => page.missed = true,
                None => break,
            }
        }
        page.events.truncate(limit);
        Ok(page)
    }

    /// The cursor that lies this many batches before the end of the log.
    pub async fn before_the_end(&self, batches: u64) -> Result<Cursor> {
        let log = self.nats.events.get_info().await?.state;
        Ok(end_of(log.last_sequence.saturating_sub(batches)))
    }

    /// `None` where it has left the log.
    async fn batch(&self, sequence: u64) -> Result<Option<StreamMessage>> {
        match self.nats.events.get_raw_message(sequence).await {
            Ok(batch) => Ok(Some(batch)),
            Err(error) if error.kind() == RawMessageErrorKind::NoMessageFound => Ok(None),
            Err(error) => Err(error.into()),
        }
    }

    pub fn follow(&self, after: Cursor) -> mpsc::Receiver<Vec<LoggedEvent>> {
        let batches = reader::read(
            self.nats.events.clone(),
            self.subject(),
            batch_after(after) - 1,
        );
        reader::convert(batches, move |batch| {
            if batch.payload.is_empty() {
                return None;
            }
            let events = unpack(batch.sequence, &batch.payload, after).unwrap_or_else(|error| {
                tracing::error!(
                    batch.sequence,
                    "a batch of the event log is damaged, and is passed over: {error}"
                );
                Vec::new()
            });
            Some(
                events
                    .into_iter()
                    .map(|(cursor, json)| LoggedEvent::parse(cursor, json))
                    .collect(),
            )
        })
    }

    pub async fn trim(&self, delivered: Cursor, now: Time) -> Result<()> {
        let log = self.nats.events.get_info().await?.state;
        let droppable = log.first_sequence..batch_after(delivered).min(log.last_sequence + 1);
        if log.messages == 0 || droppable.is_empty() {
            return Ok(());
        }
        let horizon = now - self.settings.log_age;
        let mut first_kept = self.first_within_size(&log).min(droppable.end);
        if time_of(log.first_timestamp.unix_timestamp_nanos()) <= horizon {
            first_kept = self.first_after(horizon, first_kept..droppable.end).await?;
        }
        if first_kept > log.first_sequence {
            self.nats.events.purge().sequence(first_kept).await?;
        }
        Ok(())
    }

    /// An estimate from the mean size of a batch. The next trim corrects it.
    fn first_within_size(&self, log: &State) -> u64 {
        let most_bytes = (u64::from(self.settings.log_events) * EVENT_BYTES).max(LEAST_BYTES);
        let surplus = log.bytes.saturating_sub(most_bytes);
        log.first_sequence + surplus / (log.bytes / log.messages).max(1)
    }

    /// The first of the batches that was stored after `horizon`, by binary search.
    async fn first_after(&self, horizon: Time, mut batches: Range<u64>) -> Result<u64> {
        while !batches.is_empty() {
            let middle = batches.start + (batches.end - batches.start) / 2;
            let batch = self.batch(middle).await?;
            if batch.is_some_and(|batch| time_of(batch.time.unix_timestamp_nanos()) > horizon) {
                batches.end = middle;
            } else {
                batches.start = middle + 1;
            }
        }
        Ok(batches.start)
    }
}

fn time_of(unix_nanoseconds: i128) -> Time {
    Time::from_micros((unix_nanoseconds / 1000) as i64)
}
