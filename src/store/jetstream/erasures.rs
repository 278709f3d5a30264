//! The notes of erasure. They have a subject of their own in the event log, so a
//! node finds them without reading the rest.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use tokio::time::timeout;

use super::event_log::{ERASURES, end_of, unpack};
use super::nats::Nats;
use super::reader::Reader;
use super::server::{Stored, Stream};
use crate::store::erasures::Erased;
use crate::store::{Cursor, Erasures, LoggedEvent, StreamPosition};

const PATIENCE: Duration = Duration::from_secs(5);

/// What a node has read of them.
#[derive(Default)]
pub(super) struct KnownErasures {
    position: StreamPosition,
    erasures: Arc<Erasures>,
}

impl KnownErasures {
    pub async fn refresh(&mut self, nats: &Nats) -> Result<Arc<Erasures>> {
        let subject = nats.subject_in(Stream::Events, ERASURES);
        match nats.server.last(Stream::Events, &subject).await? {
            None => *self = Self::default(),
            Some(last) if self.position.covers(last.sequence, last.time) => {}
            Some(last) => self.read_until(nats, &last).await?,
        }
        Ok(self.erasures.clone())
    }

    async fn read_until(&mut self, nats: &Nats, last: &Stored) -> Result<()> {
        if nats.is_rewound(Stream::Events, self.position).await? {
            *self = Self::default();
        }
        // A note follows its device's events, so it outlasts them.
        let first = nats.info(Stream::Events).await?.first;
        let trimmed = end_of(first.saturating_sub(1));
        let erasures = &mut Arc::make_mut(&mut self.erasures).0;
        erasures.retain(|_, erased| erased.cursor > trimmed);

        let reader = Reader::new(nats, Stream::Events, last.subject.clone());
        let reader = reader.after(self.position).until(last.sequence).quietly();
        let mut batches = reader.spawn(|read| read);
        while let Some(read) = timeout(PATIENCE, batches.recv())
            .await
            .context("the erasures cannot be read")?
        {
            if let Some(batch) = &read.message {
                self.add(batch);
            }
            self.position = read.position;
        }
        Ok(())
    }

    fn add(&mut self, batch: &Stored) {
        for (cursor, json) in unpack(batch, Cursor::default()) {
            if let Some((user, seq)) = LoggedEvent::parse(cursor, json).text.erasure() {
                Arc::make_mut(&mut self.erasures).add(user, Erased { seq, cursor });
            }
        }
    }
}
