//! Dropping a partition's fixes from the stream once their effects are stored.
//!
//! The last message that was judged stays, as a bookmark. If it goes, somebody else
//! has purged the stream, and perhaps fixes with it that were not yet judged.

use std::convert::Infallible;
use std::time::Duration;

use anyhow::Result;
use bytes::Bytes;
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use super::fixes::subject;
use crate::store::StreamPosition;
use crate::store::jetstream::Nats;
use crate::store::jetstream::server::{Storable, Stored, Stream};
use crate::transport::mqtt::LogThrottle;

const INTERVAL: Duration = Duration::from_secs(2);
const LAST_LOOK: Duration = Duration::from_secs(1);

pub struct Purging<'a> {
    nats: &'a Nats,
    subject: String,
    /// The place up to which the partition has stored the fixes' effects.
    stored: watch::Receiver<StreamPosition>,
    bookmark: Option<StreamPosition>,
    purged_to: Option<StreamPosition>,
    /// The bookmark is missing or holds fixes, so an empty message is to follow it.
    wants_blank: bool,
}

impl<'a> Purging<'a> {
    pub fn new(nats: &'a Nats, partition: u8, stored: watch::Receiver<StreamPosition>) -> Self {
        let opened_at = *stored.borrow();
        Self {
            nats,
            subject: subject(nats, partition),
            stored,
            // Format 1 kept no bookmark, and its positions have no time.
            bookmark: opened_at.time.map(|_| opened_at),
            purged_to: None,
            wants_blank: true,
        }
    }

    pub async fn run(&mut self) -> Infallible {
        let mut warnings = LogThrottle::default();
        loop {
            let position = *self.stored.borrow();
            if let Err(error) = self.take_turn(position).await {
                self.nats.telemetry.metrics.store_errors.inc();
                warnings.warn(format!(
                    "fixes that were judged stay in NATS for now: {error:#}"
                ));
            }
            sleep(INTERVAL).await;
        }
    }

    /// A successor knows only the last position, which may lie beyond a purge.
    pub async fn finish(mut self) {
        let _ = timeout(LAST_LOOK, self.check_bookmark()).await;
    }

    async fn take_turn(&mut self, position: StreamPosition) -> Result<()> {
        self.check_bookmark().await?;
        if self.purged_to != Some(position) {
            self.purge_before(position).await
        } else if self.wants_blank {
            self.store_blank().await
        } else {
            Ok(())
        }
    }

    async fn check_bookmark(&mut self) -> Result<()> {
        let Some(bookmark) = self.bookmark else {
            return Ok(());
        };
        // Without its lease, the node may be seeing a successor's purge.
        if self.nats.is_gone(Stream::Fixes, bookmark).await? && self.nats.has_leases() {
            self.nats.losses.report(Stream::Fixes);
            self.bookmark = None;
            self.wants_blank = true;
        }
        Ok(())
    }

    async fn purge_before(&mut self, position: StreamPosition) -> Result<()> {
        let message = self.nats.message_at(Stream::Fixes, position).await?;
        // In a rewound stream, the same numbers are those of fixes that are not yet judged.
        let message = message.filter(|message| message.subject == self.subject);
        self.wants_blank = message.as_ref().is_none_or(holds_fixes);
        if message.is_some() {
            // A purge that seems to fail may have been made all the same.
            self.bookmark = Some(position);
            let server = &self.nats.server;
            server
                .purge(Stream::Fixes, Some(&self.subject), position.sequence)
                .await?;
        }
        self.purged_to = Some(position);
        Ok(())
    }

    /// Positions are personal, so a quiet partition must not keep its last ones.
    async fn store_blank(&mut self) -> Result<()> {
        let blank = Storable {
            subject: self.subject.clone(),
            id: Nats::writer_id(),
            after: None,
            payload: Bytes::new(),
        };
        self.nats.store(&blank).await?;
        self.wants_blank = false;
        Ok(())
    }
}

fn holds_fixes(message: &Stored) -> bool {
    !message.payload.is_empty()
}
