//! The ways in. A source is one file that makes a [`Source`].

#[cfg(feature = "broker")]
mod embedded;
mod http;
mod mqtt;
mod session_mark;

use futures_util::future::BoxFuture;
use tokio::sync::{mpsc, watch};
use tokio_util::sync::CancellationToken;

#[cfg(feature = "broker")]
pub use self::embedded::embedded_broker;
pub use self::http::HttpIntake;
pub use self::mqtt::mqtt_session;
use crate::transport::mqtt::{Hearing, Inbound};

/// Messages from outside, for an input to decode.
pub struct Source {
    /// A batch's receipt is sent once its fixes are stored. The source has ended
    /// once this closes.
    pub batches: mpsc::Receiver<Inbound>,
    pub hearing: watch::Receiver<Hearing>,
    /// Receives until `stop`, and then passes the last receipts on.
    pub task: BoxFuture<'static, ()>,
    pub stop: CancellationToken,
}

impl Source {
    /// One whose messages a server of the daemon's own hands in.
    fn passive(batches: mpsc::Receiver<Inbound>) -> Self {
        let (_, hearing) = watch::channel(Hearing::Listening);
        Self {
            batches,
            hearing,
            task: Box::pin(std::future::ready(())),
            stop: CancellationToken::new(),
        }
    }
}
