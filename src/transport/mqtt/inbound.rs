//! Messages on their way from a broker to the daemon.

use std::collections::BTreeMap;

use bytes::Bytes;
use bytestring::ByteString;
use tokio::sync::oneshot;

use crate::formats::payloads::Posting;
use crate::model::Rejection;

/// One message.
#[derive(Clone, Debug, PartialEq)]
pub struct Received {
    pub topic: ByteString,
    pub payload: Bytes,
    /// Whether the broker replayed it from its store, on subscribing.
    pub retained: bool,
}

/// Messages that arrived together.
#[derive(Debug, Default)]
pub struct Inbound {
    pub messages: Vec<Received>,
    /// The topics of messages that were skipped for their size.
    pub oversized: Vec<String>,
    /// Present where the sender awaits an acknowledgement. Send on it once the
    /// batch's effects are stored. Dropping it has the batch delivered again.
    pub receipt: Option<oneshot::Sender<()>>,
    /// Present where it came by HTTP. The verdict is sent before the receipt.
    pub posted: Option<(Posting, oneshot::Sender<Verdict>)>,
}

/// What decoding made of a batch.
#[derive(Debug, Default)]
pub struct Verdict {
    pub accepted: usize,
    pub rejected: BTreeMap<Rejection, usize>,
}

impl Inbound {
    pub fn is_empty(&self) -> bool {
        self.messages.is_empty() && self.oversized.is_empty()
    }
}
