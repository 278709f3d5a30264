//! Requests and answers in parts, so that they can be larger than NATS's `max_payload`.

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

use crate::store::jetstream::Nats;
use crate::store::jetstream::server::Notice;

#[derive(Serialize, Deserialize)]
struct Header {
    /// The number of bytes before this part.
    offset: u64,
    is_last: bool,
}

pub(super) async fn send(
    nats: &Nats,
    subject: &str,
    reply: Option<&str>,
    bytes: &[u8],
) -> Result<()> {
    let frame_bytes = nats.frame_bytes();
    for offset in (0..bytes.len().max(1)).step_by(frame_bytes) {
        let end = bytes.len().min(offset + frame_bytes);
        let header = Header {
            offset: offset as u64,
            is_last: end == bytes.len(),
        };
        let mut payload = postcard::to_stdvec(&header)?;
        payload.extend(&bytes[offset..end]);
        let notice = Notice {
            reply: reply.map(str::to_owned),
            payload: payload.into(),
        };
        nats.server.publish(subject.to_owned(), notice).await?;
    }
    Ok(())
}

/// Adds a part to those before it, and says whether it was the last.
pub(super) fn gather(bytes: &mut Vec<u8>, part: &[u8]) -> Result<bool> {
    let (header, content): (Header, _) = postcard::take_from_bytes(part)?;
    ensure!(
        header.offset == bytes.len() as u64,
        "a part was lost on the way"
    );
    bytes.extend(content);
    Ok(header.is_last)
}
