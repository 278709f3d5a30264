//! Bounds on a request's size and time, and on how many of a thing are open.

use std::sync::Arc;

use axum::body::{Body, HttpBody};
use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::middleware::Next;
use axum::response::Response;
use futures_util::StreamExt;
use prometheus::IntGauge;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::timeout;

use super::AppState;
use super::problem::{ApiResult, Problem};
use crate::daemon::service::Refusal;

/// So much beyond the limit is read and dropped, because a client that is still sending hears no answer.
const DRAINED_BYTES: u64 = 32 << 20;

pub async fn enforce(State(app): AppState, request: Request, next: Next) -> ApiResult<Response> {
    let (time_limit, (parts, body)) = (app.settings.request_timeout, request.into_parts());
    let body = timeout(time_limit.to_std(), read(body, app.settings.max_body_bytes))
        .await
        .map_err(|_| {
            let message = format!(
                "the body took over {time_limit}: send it faster, or raise http.request_timeout"
            );
            Problem::new(StatusCode::REQUEST_TIMEOUT, message)
        })??;
    let answer = timeout(
        time_limit.to_std(),
        next.run(Request::from_parts(parts, body)),
    )
    .await;
    answer.map_err(|_| {
        Refusal::Unavailable(format!("the daemon gave no answer in {time_limit}")).into()
    })
}

async fn read(body: Body, limit: usize) -> ApiResult<Body> {
    let too_large = || {
        let message =
            format!("the body is over {limit} bytes: send less, or raise http.max_body_bytes");
        Problem::new(StatusCode::PAYLOAD_TOO_LARGE, message)
    };
    let (declared, mut chunks) = (body.size_hint().lower(), body.into_data_stream());
    let (mut kept, mut length) = (Vec::new(), 0);
    while declared.max(length) <= limit as u64 + DRAINED_BYTES {
        let Some(chunk) = chunks.next().await else {
            break;
        };
        let chunk = chunk.map_err(|_| Problem::bad_request("the body broke off: send it again"))?;
        length += chunk.len() as u64;
        if length <= limit as u64 {
            kept.extend_from_slice(&chunk);
        }
    }
    if declared.max(length) > limit as u64 {
        Err(too_large())
    } else {
        Ok(kept.into())
    }
}

/// A number of places, and the gauge of how many are taken.
pub struct Quota {
    permits: Arc<Semaphore>,
    taken: IntGauge,
}

/// Given back when dropped.
pub struct Permit {
    _permit: OwnedSemaphorePermit,
    taken: IntGauge,
}

impl Quota {
    pub fn new(permits: usize, taken: IntGauge) -> Self {
        Self {
            permits: Arc::new(Semaphore::new(permits)),
            taken,
        }
    }

    pub fn try_take(&self) -> Option<Permit> {
        self.permits
            .clone()
            .try_acquire_owned()
            .ok()
            .map(|permit| self.permit(permit))
    }

    pub async fn take(&self) -> Option<Permit> {
        self.permits
            .clone()
            .acquire_owned()
            .await
            .ok()
            .map(|permit| self.permit(permit))
    }

    fn permit(&self, permit: OwnedSemaphorePermit) -> Permit {
        self.taken.inc();
        Permit {
            _permit: permit,
            taken: self.taken.clone(),
        }
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        self.taken.dec();
    }
}
