//! The ways out. A sink is one file that implements [`Sink`].
//!
//! Each sink follows the event log from its own stored cursor, so it delivers
//! every event at least once and in order. The log keeps whatever any sink has
//! yet to deliver. That is bounded, because no more fixes are taken while a sink
//! is `limits.outbox` events behind.
//!
//! [`Webhooks`] have cursors too, but neither the log nor the fixes wait for them.

mod cursor_log;
#[cfg(feature = "broker")]
mod embedded;
mod entry;
mod feed;
mod fence_link;
mod mqtt;
mod presence;
mod runner;
#[cfg(test)]
mod tests;
mod webhooks;

use async_trait::async_trait;
use tokio_util::sync::CancellationToken;

#[cfg(feature = "broker")]
pub use self::embedded::EmbeddedSink;
pub use self::feed::Feed;
pub use self::fence_link::FenceLink;
#[cfg(all(test, feature = "cluster"))]
pub use self::fence_link::{FenceInbox, fence_link};
pub use self::mqtt::{BrokerAccess, MqttSink};
pub use self::presence::{PresenceRound, PresenceSource};
pub use self::runner::Sinks;
pub use self::webhooks::Webhooks;
use crate::store::{LogName, StoreError};

#[async_trait]
pub trait Sink: Send + Sync {
    /// Where its cursor is stored. A sink that has none yet starts with the
    /// oldest event in the log.
    fn log_name(&self) -> LogName;

    /// Delivers the feed's events until `stop`, and acknowledges each to the
    /// feed once it has arrived. An error ends all the sinks.
    async fn run(self: Box<Self>, feed: Feed, stop: CancellationToken) -> Result<(), StoreError>;
}
