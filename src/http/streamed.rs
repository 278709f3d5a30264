//! JSON with long lists, which are serialised while they are sent and so are
//! never in memory whole.

use std::iter;
use std::marker::PhantomData;

use axum::body::Body;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use futures_util::stream;
use serde::Serialize;

use super::problem::{ApiResult, Problem};

const CHUNK_BYTES: usize = 32 << 10;

/// A response that reads as `Json<T>` would.
pub(super) struct Streamed<T> {
    body: Body,
    content: PhantomData<T>,
}

impl<T: Serialize> Streamed<T> {
    /// Sends `envelope` with `items` in its list named `member`, which the
    /// caller leaves empty.
    pub fn new<I>(envelope: T, member: &str, items: I) -> ApiResult<Self>
    where
        I: Iterator<Item: Serialize> + Send + 'static,
    {
        Self::with_lists(envelope, vec![(member, items)])
    }

    /// The same for several lists, each with its member's name.
    pub fn with_lists<I>(envelope: T, mut lists: Vec<(&str, I)>) -> ApiResult<Self>
    where
        I: Iterator<Item: Serialize> + Send + 'static,
    {
        // Going through a `Value` sorts the members by name.
        let envelope = serde_json::to_value(envelope).map_err(Problem::internal)?;
        lists.sort_by_key(|(member, _)| *member);

        let mut rest = envelope.to_string();
        let mut parts = Vec::new();
        for (member, items) in lists {
            // This cannot match inside a string, where the quotes would be escaped.
            let opening = format!("\"{member}\":[");
            let list_start = rest.find(&opening).map_or(0, |start| start + opening.len());
            let head: String = rest.drain(..list_start).collect();
            let list = Chunks {
                items,
                needs_comma: false,
            };
            parts.push(iter::once(Ok(head.into_bytes())).chain(list));
        }
        let tail = iter::once(Ok(rest.into_bytes()));
        let chunks = parts.into_iter().flatten().chain(tail);
        Ok(Self {
            body: Body::from_stream(stream::iter(chunks)),
            content: PhantomData,
        })
    }
}

impl<T> IntoResponse for Streamed<T> {
    fn into_response(self) -> Response {
        ([(header::CONTENT_TYPE, "application/json")], self.body).into_response()
    }
}

/// The items with commas between them, in pieces of about [`CHUNK_BYTES`].
struct Chunks<I> {
    items: I,
    needs_comma: bool,
}

impl<I: Iterator<Item: Serialize>> Iterator for Chunks<I> {
    type Item = serde_json::Result<Vec<u8>>;

    fn next(&mut self) -> Option<Self::Item> {
        let mut chunk = Vec::new();
        for item in &mut self.items {
            if self.needs_comma {
                chunk.push(b',');
            }
            self.needs_comma = true;
            if let Err(error) = serde_json::to_writer(&mut chunk, &item) {
                return Some(Err(error));
            }
            if chunk.len() >= CHUNK_BYTES {
                break;
            }
        }
        if chunk.is_empty() {
            return None;
        }
        Some(Ok(chunk))
    }
}
