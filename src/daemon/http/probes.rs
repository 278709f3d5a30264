//! How the daemon is doing, for orchestrators, Prometheus and the map.

use axum::Json;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use prometheus::{IntCounter, TEXT_FORMAT, TextEncoder};
use serde_json::{Value, json};

use super::problem::{ApiResult, Problem};
use super::{AppState, events};
use crate::daemon::{clock, fence_metrics};

pub async fn ready(State(app): AppState) -> impl IntoResponse {
    match *app.view.trouble.borrow() {
        None => (StatusCode::OK, "ready\n".to_owned()),
        Some(trouble) => (StatusCode::SERVICE_UNAVAILABLE, format!("{trouble}\n")),
    }
}

pub async fn metrics(State(app): AppState) -> ApiResult<impl IntoResponse> {
    let mut families = app.metrics.registry.gather();
    families.extend(fence_metrics::gather(
        &app.view,
        app.settings.max_labelled_pois,
        clock::now(),
    ));
    let text = TextEncoder::new().encode_to_string(&families);
    text.map(|text| ([(header::CONTENT_TYPE, TEXT_FORMAT)], text))
        .map_err(|error| Problem::new(StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))
}

pub async fn status(State(app): AppState) -> Json<Value> {
    let (settings, trouble) = (&app.settings, *app.view.trouble.borrow());
    // An engine in trouble may not answer, and that is when this route is wanted most.
    let cursor = if trouble.is_none() {
        events::latest(&app.service).await.ok()
    } else {
        None
    };
    Json(json!({
        "version": env!("CARGO_PKG_VERSION"),
        "time": clock::now(),
        "ready": trouble.is_none(),
        "trouble": trouble,
        "fixes": app.metrics.fixes.get(),
        "rejected": app.metrics.rejected.iter().map(IntCounter::get).sum::<u64>(),
        "cursor": cursor,
        "tiles": settings.tile_url.as_ref().map(|url| json!({"url": url, "attribution": settings.tile_attribution})),
    }))
}
