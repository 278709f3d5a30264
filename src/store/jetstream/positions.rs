//! Checking a position against its stream before it is trusted.

use std::time::Duration;

use anyhow::Result;
use tokio::time::sleep;

use super::nats::Nats;
use super::server::{Stored, Stream};
use crate::model::Time;
use crate::store::StreamPosition;

/// A new leader of a stream may take a moment to have all of it.
const SECOND_LOOK: Duration = Duration::from_millis(300);

/// What has become of the place in a stream that a position names.
#[derive(Debug, PartialEq)]
pub(super) enum Standing {
    Holds,
    /// Its message has been purged, which is usual.
    Purged,
    /// The stream has lost that message, and now ends at `last`.
    Rewound {
        last: u64,
    },
}

impl StreamPosition {
    /// Whether a reader at this position has had the message with this number and time.
    pub fn covers(&self, sequence: u64, stored: Time) -> bool {
        sequence <= self.sequence && self.time.is_none_or(|time| stored <= time)
    }

    /// The time never goes back, though the clocks of a stream's leaders may differ.
    pub(super) fn advance(&mut self, message: &Stored) {
        self.sequence = message.sequence;
        self.time = self.time.max(Some(message.time));
    }
}

impl Nats {
    /// The very message that the position names, if the stream still has it.
    pub async fn message_at(
        &self,
        stream: Stream,
        position: StreamPosition,
    ) -> Result<Option<Stored>> {
        if position.sequence == 0 {
            return Ok(None);
        }
        let message = self.server.get(stream, position.sequence).await?;
        Ok(message.filter(|message| position.covers(message.sequence, message.time)))
    }

    /// Whether that message has been purged or lost.
    pub async fn is_gone(&self, stream: Stream, position: StreamPosition) -> Result<bool> {
        Ok(self.standing(stream, position).await? != Standing::Holds)
    }

    pub async fn is_rewound(&self, stream: Stream, position: StreamPosition) -> Result<bool> {
        let standing = self.standing(stream, position).await?;
        Ok(matches!(standing, Standing::Rewound { .. }))
    }

    pub(super) async fn standing(
        &self,
        stream: Stream,
        position: StreamPosition,
    ) -> Result<Standing> {
        let first = self.look_at(stream, position).await?;
        if !matches!(first, Standing::Rewound { .. }) {
            return Ok(first);
        }
        sleep(SECOND_LOOK).await;
        Ok(match self.look_at(stream, position).await? {
            Standing::Holds if position.time.is_some() => Standing::Holds,
            _ => first,
        })
    }

    async fn look_at(&self, stream: Stream, position: StreamPosition) -> Result<Standing> {
        if position.sequence == 0 {
            return Ok(Standing::Holds);
        }
        let message = self.server.get(stream, position.sequence).await?;
        if message
            .as_ref()
            .is_some_and(|message| position.covers(message.sequence, message.time))
        {
            return Ok(Standing::Holds);
        }
        let last = self.info(stream).await?.last;
        if message.is_none() && last >= position.sequence {
            return Ok(Standing::Purged);
        }
        Ok(Standing::Rewound { last })
    }
}
