//! Bounds on a request's size and time.

use axum::body::{Body, HttpBody};
use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::middleware::Next;
use axum::response::Response;
use futures_util::StreamExt;
use tokio::time::timeout;

use super::AppState;
use super::problem::{ApiResult, Problem};
use crate::roles::Refusal;

/// How much of a body beyond the limit is read and dropped before it is
/// refused. A client that is still sending would not see the refusal.
const DRAINED_BYTES: u64 = 32 << 20;

/// Middleware that reads the whole body and then runs the handler, and gives
/// each of the two `http.request_timeout`.
pub(super) async fn enforce(
    State(app): AppState,
    request: Request,
    next: Next,
) -> ApiResult<Response> {
    let time_limit = app.settings.request_timeout;
    let (parts, body) = request.into_parts();

    let reading = read_body(body, app.settings.max_body_bytes as u64);
    let Ok(body) = timeout(time_limit.to_std(), reading).await else {
        let message = format!(
            "the body took over {time_limit}: send it faster, or raise http.request_timeout"
        );
        return Err(Problem::new(StatusCode::REQUEST_TIMEOUT, message));
    };

    let request = Request::from_parts(parts, body?);
    let Ok(response) = timeout(time_limit.to_std(), next.run(request)).await else {
        let cause = format!("the daemon gave no answer in {time_limit}");
        return Err(Refusal::Unavailable(cause).into());
    };
    Ok(response)
}

async fn read_body(body: Body, limit: u64) -> ApiResult<Body> {
    let declared = body.size_hint().lower();
    let mut chunks = body.into_data_stream();
    let mut kept = Vec::new();
    let mut received = 0;
    while declared.max(received) <= limit + DRAINED_BYTES {
        let Some(chunk) = chunks.next().await else {
            break;
        };
        let chunk = chunk.map_err(|_| Problem::bad_request("the body broke off: send it again"))?;
        received += chunk.len() as u64;
        if received <= limit {
            kept.extend_from_slice(&chunk);
        }
    }

    if declared.max(received) > limit {
        let message =
            format!("the body is over {limit} bytes: send less, or raise http.max_body_bytes");
        return Err(Problem::new(StatusCode::PAYLOAD_TOO_LARGE, message));
    }
    Ok(kept.into())
}
