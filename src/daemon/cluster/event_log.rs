//! The cluster's log of recent events: batches of payloads on one stream.

use anyhow::Result;
use futures_util::{StreamExt, stream};

use super::nats::{FRAME_BYTES, Nats};
use crate::daemon::service::{Cursor, EventPage};

/// A cursor is the batch's sequence number, then this many bits for the place in it.
const PLACE_BITS: u32 = 10;
const READ_AHEAD: usize = 16;

impl Nats {
    /// Logging the events of the same `commit` again, as a successor does, adds nothing.
    pub async fn log_events(&self, commit: u64, payloads: &[&str]) -> Result<()> {
        let longest = payloads
            .iter()
            .map(|payload| payload.len())
            .max()
            .unwrap_or(0);
        for (number, batch) in payloads
            .chunks((FRAME_BYTES / longest.max(1)).clamp(1, 1 << PLACE_BITS))
            .enumerate()
        {
            self.store(
                &self.subject("events", "all"),
                &format!("{commit}-{number}"),
                None,
                postcard::to_stdvec(batch)?,
            )
            .await?;
        }
        Ok(())
    }

    pub async fn read_events(&self, after: Cursor, limit: usize) -> Result<EventPage> {
        let log = self.events.get_info().await?.state;
        let end_of = |sequence: u64| {
            Cursor(if sequence == 0 {
                0
            } else {
                ((sequence + 1) << PLACE_BITS) - 1
            })
        };
        let wanted = after.0.saturating_add(1) >> PLACE_BITS;
        let mut page = EventPage {
            events: Vec::new(),
            missed: log.first_sequence > wanted.max(1),
            latest: end_of(log.last_sequence),
        };
        let sequences = stream::iter(wanted.max(log.first_sequence).max(1)..=log.last_sequence);
        let mut batches = sequences
            .map(|sequence| self.events.get_raw_message(sequence))
            .buffered(READ_AHEAD);
        while page.events.len() < limit {
            let Some(batch) = batches.next().await.transpose()? else {
                break;
            };
            let payloads: Vec<String> = postcard::from_bytes(&batch.payload)?;
            // Places count back from the end, so that a batch's last event has the cursor of `latest`.
            let cursors = (end_of(batch.sequence).0 + 1 - payloads.len() as u64..).map(Cursor);
            page.events
                .extend(cursors.zip(payloads).filter(|(cursor, _)| *cursor > after));
        }
        page.events.truncate(limit);
        Ok(page)
    }
}
