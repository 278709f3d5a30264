//! The event log as a stream, in which each message is a batch of events.

use std::fmt::Display;
use std::ops::Range;
use std::sync::Arc;

use anyhow::Result;
use futures_util::{StreamExt, stream};
use tokio::sync::{mpsc, watch};

use super::nats::Nats;
use super::positions::Standing;
use super::reader::{Read, Reader};
use super::server::{Storable, Stored, Stream, StreamInfo};
use crate::config::StoreSettings;
use crate::model::{Span, Time, stable_hash};
use crate::store::{
    Cursor, EventPage, Excerpt, LoggedEvent, Retention, StreamPosition, is_erasure,
};

/// A cursor is the batch's sequence number, and then this many bits for the
/// event's place in the batch.
const PLACE_BITS: u32 = 10;
const READ_AHEAD: usize = 16;
/// The last token of the subject that has the notes of erasure.
pub const ERASURES: &str = "erasures";
/// A stream counts bytes and not events, so `store.log_events` is kept as this
/// many bytes for each.
const EVENT_BYTES: u64 = 300;
const LEAST_BYTES: u64 = 1 << 20;

#[derive(Clone)]
pub struct EventLog {
    nats: Nats,
    settings: StoreSettings,
    /// No batch that a sink has had was stored later than this.
    followed_until: Arc<watch::Sender<Option<Time>>>,
}

/// The cursor of the last event in a batch.
pub fn end_of(sequence: u64) -> Cursor {
    match sequence {
        0 => Cursor(0),
        _ => Cursor(((sequence + 1) << PLACE_BITS) - 1),
    }
}

/// The first batch that can have events after the cursor.
fn batch_after(cursor: Cursor) -> u64 {
    (cursor.0.saturating_add(1) >> PLACE_BITS).max(1)
}

/// Those of a batch's events that come after the cursor. Holding a damaged batch
/// back would stop all later ones, so it has none.
pub fn unpack(batch: &Stored, after: Cursor) -> Vec<(Cursor, String)> {
    let events: Vec<String> = postcard::from_bytes(&batch.payload).unwrap_or_else(|error| {
        tracing::error!(
            batch.sequence,
            "a batch of the event log is damaged, and is passed over: {error}"
        );
        Vec::new()
    });
    // Places count back from the end, so that the cursor of the log's last event
    // is known without reading it.
    let first = (end_of(batch.sequence).0 + 1).saturating_sub(events.len() as u64);
    let numbered = (first..).map(Cursor).zip(events);
    numbered.filter(|(cursor, _)| *cursor > after).collect()
}

/// The sequence number of the commit that a batch came from.
pub fn commit_of(batch: &Stored) -> Option<u64> {
    batch.id.split('-').next()?.parse().ok()
}

fn id_without_commit() -> String {
    format!("0-{}", Nats::writer_id())
}

impl EventLog {
    pub fn new(nats: Nats, settings: StoreSettings) -> Self {
        Self {
            nats,
            settings,
            followed_until: Arc::default(),
        }
    }

    /// The events of a log's commit, as messages. A successor makes the same ones,
    /// and NATS takes none twice within two minutes.
    pub(super) fn batches(
        &self,
        log: impl Display,
        commit: u64,
        events: &[impl AsRef<str>],
    ) -> Result<Vec<Storable>> {
        let texts = events.iter().map(AsRef::as_ref);
        let (erasures, others): (Vec<&str>, Vec<&str>) = texts.partition(|json| is_erasure(json));
        let mut batches = self.batches_on(log, commit, &others)?;
        batches.extend(self.batches_on(ERASURES, commit, &erasures)?);
        Ok(batches)
    }

    fn batches_on(&self, log: impl Display, commit: u64, events: &[&str]) -> Result<Vec<Storable>> {
        let lengths = events.iter().map(|event| event.len());
        let longest = lengths.max().unwrap_or(0).max(1);
        let batch_size = (self.nats.frame_bytes() / longest).clamp(1, 1 << PLACE_BITS);
        let batches = events.chunks(batch_size);
        batches
            .map(|batch| self.batch(&log, commit, batch))
            .collect()
    }

    fn batch(
        &self,
        log: impl Display,
        commit: u64,
        events: &[impl serde::Serialize],
    ) -> Result<Storable> {
        let payload = postcard::to_stdvec(events)?;
        Ok(Storable {
            subject: self.nats.subject_in(Stream::Events, log),
            // A state that was rewound gives its numbers to other commits.
            id: format!("{commit}-{:x}", stable_hash(&payload)),
            after: None,
            payload: payload.into(),
        })
    }

    pub(super) async fn append_batches(&self, batches: &[Storable]) -> Result<()> {
        for batch in batches {
            self.nats.check_leases()?;
            self.nats.store(batch).await?;
        }
        Ok(())
    }

    pub(super) async fn append(
        &self,
        log: impl Display,
        commit: u64,
        events: &[impl AsRef<str> + Sync],
    ) -> Result<()> {
        self.append_batches(&self.batches(log, commit, events)?)
            .await
    }

    /// For events that belong to no commit. An earlier try may have logged the same ones.
    pub async fn append_restored(&self, events: &[String]) -> Result<()> {
        let mut batches = self.batches("all", 0, events)?;
        for batch in &mut batches {
            batch.id = id_without_commit();
        }
        self.append_batches(&batches).await
    }

    /// Whether the last events came from a commit that the state no longer has.
    /// That is found only once, since an empty batch is then logged.
    pub async fn is_ahead_of_state(&self) -> Result<bool> {
        let all = self.nats.subject_in(Stream::Events, "*");
        let last = self.nats.server.last(Stream::Events, &all).await?;
        let Some(commit) = last.as_ref().and_then(commit_of) else {
            return Ok(false);
        };
        let position = StreamPosition {
            sequence: commit,
            time: None,
        };
        if !self.nats.is_rewound(Stream::State, position).await? {
            return Ok(false);
        }
        let empty = Storable {
            id: id_without_commit(),
            ..self.batch("all", 0, &[""; 0])?
        };
        self.nats.store(&empty).await?;
        Ok(true)
    }

    pub(super) async fn read(&self, after: Cursor, limit: usize) -> Result<EventPage> {
        let log = self.nats.info(Stream::Events).await?;
        let wanted = batch_after(after);
        let is_from_the_start = wanted == 1;
        let mut page = EventPage {
            events: Vec::new(),
            missed: log.first
                > if is_from_the_start {
                    log.origin
                } else {
                    wanted
                },
            trimmed: end_of(log.first.saturating_sub(1)),
            latest: end_of(log.last),
        };
        let sequences = stream::iter(wanted.max(log.first)..=log.last);
        let mut batches = sequences
            .map(|sequence| self.nats.server.get(Stream::Events, sequence))
            .buffered(READ_AHEAD);
        while page.events.len() < limit {
            match batches.next().await.transpose()? {
                Some(Some(batch)) => page.events.extend(unpack(&batch, after)),
                // The log was trimmed while it was being read.
                Some(None) => page.missed = true,
                None => break,
            }
        }
        page.events.truncate(limit);
        Ok(page)
    }

    /// The cursor that lies this many batches before the end of the log.
    pub(super) async fn before_the_end(&self, batches: u64) -> Result<Cursor> {
        let log = self.nats.info(Stream::Events).await?;
        Ok(end_of(log.last.saturating_sub(batches)))
    }

    /// The cursor before the events that were logged within this time of the last.
    pub(super) async fn before_the_last(&self, span: Span) -> Result<Cursor> {
        let log = self.nats.info(Stream::Events).await?;
        let first = log.first.max(1);
        for sequence in (first..=log.last).rev() {
            let batch = self.nats.server.get(Stream::Events, sequence).await?;
            // An empty one is logged when a loss is found, which may be much later.
            if let Some(batch) = batch.filter(|batch| !unpack(batch, Cursor(0)).is_empty()) {
                let first_within = self.first_after(batch.time - span, first..sequence).await?;
                return Ok(end_of(first_within - 1));
            }
        }
        Ok(end_of(log.last))
    }

    pub(super) fn position_of(&self, cursor: Cursor) -> StreamPosition {
        StreamPosition {
            sequence: cursor.0,
            time: *self.followed_until.borrow(),
        }
    }

    fn note_followed(&self, time: Option<Time>) {
        self.followed_until
            .send_modify(|until| *until = time.max(*until));
    }

    /// Where a log has been rewound, a sink goes back to what was logged since.
    pub(super) async fn resume(
        &self,
        stored: StreamPosition,
        retention: Retention,
    ) -> Result<Cursor> {
        self.note_followed(stored.time);
        let batch = StreamPosition {
            sequence: stored.sequence >> PLACE_BITS,
            ..stored
        };
        let Standing::Rewound { last } = self.nats.standing(Stream::Events, batch).await? else {
            return match retention {
                Retention::UntilDelivered => self.skip_purged(Cursor(stored.sequence)).await,
                Retention::WithinLimits => Ok(Cursor(stored.sequence)),
            };
        };
        self.nats.losses.report(Stream::Events);
        let first = self.nats.info(Stream::Events).await?.first.max(1);
        let batches = first..last.min(batch.sequence) + 1;
        let first_new = self
            .first_after(stored.time.unwrap_or(Time::MAX), batches)
            .await?;
        Ok(end_of(first_new - 1))
    }

    /// Trimming never passes a sink's cursor, so somebody else has made any gap after it.
    async fn skip_purged(&self, cursor: Cursor) -> Result<Cursor> {
        let first = self.nats.info(Stream::Events).await?.first;
        if batch_after(cursor) == 1 || batch_after(cursor) >= first {
            return Ok(cursor);
        }
        self.nats.losses.report(Stream::Events);
        Ok(end_of(first - 1))
    }

    pub(super) fn follow(&self, after: Cursor) -> mpsc::Receiver<Vec<LoggedEvent>> {
        let nats = self.nats.clone();
        let mut has_lapsed = false;
        let mut excerpt_of = self.excerpts(after);
        self.reader(after).spawn(move |read| {
            // A sink that wakes from a pause lacks the fences that later events name.
            has_lapsed |= !nats.has_leases();
            if has_lapsed {
                return Vec::new();
            }
            let excerpt = excerpt_of(read);
            // The same gap as in `skip_purged`, made while the sink runs.
            if excerpt.follows_gap {
                nats.losses.report(Stream::Events);
            }
            excerpt.into()
        })
    }

    pub(super) fn trail(&self, after: Cursor) -> mpsc::Receiver<Excerpt> {
        self.reader(after).quietly().spawn(self.excerpts(after))
    }

    fn reader(&self, after: Cursor) -> Reader {
        let position = StreamPosition {
            sequence: batch_after(after) - 1,
            time: *self.followed_until.borrow(),
        };
        let all = self.nats.subject_in(Stream::Events, "*");
        Reader::new(&self.nats, Stream::Events, all).after(position)
    }

    /// Unpacks each batch that a reader gives.
    fn excerpts(&self, after: Cursor) -> impl FnMut(Read) -> Excerpt + use<> {
        let log = self.clone();
        let mut previous = batch_after(after) - 1;
        move |read| {
            let sequence = read.position.sequence;
            let mut excerpt = Excerpt {
                events: Vec::new(),
                end: end_of(sequence),
                follows_gap: previous > 0 && sequence > previous + 1,
            };
            previous = sequence;
            log.note_followed(read.position.time);
            if let Some(batch) = read.message {
                for (cursor, json) in unpack(&batch, after) {
                    let event = LoggedEvent::parse(cursor, json);
                    excerpt.events.push((batch.time, event));
                }
            }
            excerpt
        }
    }

    pub(super) async fn trim(&self, delivered: Cursor, now: Time) -> Result<()> {
        let log = self.nats.info(Stream::Events).await?;
        let droppable = log.first..batch_after(delivered).min(log.last + 1);
        if log.messages == 0 || droppable.is_empty() {
            return Ok(());
        }
        let horizon = now - self.settings.log_age;
        let mut first_kept = self.first_within_size(&log).min(droppable.end);
        if log.first_time <= horizon {
            first_kept = self.first_after(horizon, first_kept..droppable.end).await?;
        }
        if first_kept <= log.first {
            return Ok(());
        }
        // In a log that has just been rewound, these numbers are those of new events.
        let last_dropped = StreamPosition {
            sequence: first_kept - 1,
            time: *self.followed_until.borrow(),
        };
        if !self.nats.is_rewound(Stream::Events, last_dropped).await? {
            self.nats
                .server
                .purge(Stream::Events, None, first_kept)
                .await?;
        }
        Ok(())
    }

    /// An estimate from the mean size of a batch. The next trim corrects it.
    fn first_within_size(&self, log: &StreamInfo) -> u64 {
        let most_bytes = (u64::from(self.settings.log_events) * EVENT_BYTES).max(LEAST_BYTES);
        let surplus = log.bytes.saturating_sub(most_bytes);
        log.first + surplus / (log.bytes / log.messages).max(1)
    }

    /// The first of the batches that was stored after `horizon`, by binary search.
    async fn first_after(&self, horizon: Time, mut batches: Range<u64>) -> Result<u64> {
        while !batches.is_empty() {
            let middle = batches.start + (batches.end - batches.start) / 2;
            let batch = self.nats.server.get(Stream::Events, middle).await?;
            if batch.is_some_and(|batch| batch.time > horizon) {
                batches.end = middle;
            } else {
                batches.start = middle + 1;
            }
        }
        Ok(batches.start)
    }
}
