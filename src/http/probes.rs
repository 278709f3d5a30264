//! How the daemon is doing, for orchestrators, Prometheus and the map.

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use axum::{Extension, Json};
use prometheus::{TEXT_FORMAT, TextEncoder};
use serde::Serialize;
use utoipa::ToSchema;

use super::fence_metrics;
use super::problem::{ApiResult, Problem};
use super::tokens::Scope;
use super::{AppState, events};
use crate::clock;
use crate::model::Time;
use crate::store::Cursor;
use crate::telemetry::Trouble;

/// Whether the process is alive
#[utoipa::path(
    get,
    path = "/healthz",
    security(),
    responses((status = OK, description = "Alive", body = String)),
)]
pub(super) async fn alive() -> &'static str {
    "ok\n"
}

/// Whether it is connected and able to store
#[utoipa::path(
    get,
    path = "/readyz",
    security(),
    responses(
        (status = OK, description = "Ready", body = String),
        (status = SERVICE_UNAVAILABLE, description = "Why it is not", body = String),
    ),
)]
pub(super) async fn ready(State(app): AppState) -> (StatusCode, String) {
    match app.why_unready() {
        None => (StatusCode::OK, "ready\n".to_owned()),
        Some(trouble) => (StatusCode::SERVICE_UNAVAILABLE, format!("{trouble}\n")),
    }
}

/// Prometheus metrics
#[utoipa::path(
    get,
    path = "/metrics",
    security(),
    responses((status = OK, description = "The text format", body = String)),
)]
pub(super) async fn metrics(State(app): AppState) -> ApiResult<impl IntoResponse> {
    let mut families = app.metrics.registry.gather();
    let max_pois = app.settings.max_labelled_pois;
    let is_ready = app.why_unready().is_none();
    families.extend(fence_metrics::gather(
        &app.view,
        is_ready,
        max_pois,
        clock::now(),
    ));
    let text = TextEncoder::new()
        .encode_to_string(&families)
        .map_err(Problem::internal)?;
    Ok(([(header::CONTENT_TYPE, TEXT_FORMAT)], text))
}

#[derive(Serialize, ToSchema)]
pub(super) struct Status {
    version: &'static str,
    #[schema(value_type = String, format = DateTime)]
    time: Time,
    ready: bool,
    /// Why it is not ready
    #[schema(required)]
    trouble: Option<&'static str>,
    /// Accepted since the start
    fixes: u64,
    rejected: u64,
    /// The end of the event log
    #[schema(value_type = Option<u64>, required)]
    cursor: Option<Cursor>,
    #[schema(required, inline)]
    tiles: Option<Tiles>,
    /// The OpenStreetMap tiles that a browser may turn on
    #[schema(required)]
    osm_tile_url: Option<String>,
    /// Whether this request's token may change POIs
    may_write: bool,
}

#[derive(Serialize, ToSchema)]
struct Tiles {
    url: String,
    attribution: String,
}

/// How this node is doing
#[utoipa::path(
    get,
    path = "/api/status",
    operation_id = "getStatus",
    responses((status = OK, description = "OK", body = Status)),
)]
pub(super) async fn status(
    State(app): AppState,
    Extension(scope): Extension<Scope>,
) -> Json<Status> {
    let trouble = app.why_unready();
    // An engine in trouble may not answer, and that is when this route is
    // needed most.
    let cursor = match trouble {
        None => events::latest(&app.service).await.ok(),
        Some(_) => None,
    };
    let tiles = app.settings.tile_url.clone().map(|url| Tiles {
        url,
        attribution: app.settings.tile_attribution.clone().unwrap_or_default(),
    });
    Json(Status {
        version: env!("CARGO_PKG_VERSION"),
        time: clock::now(),
        ready: trouble.is_none(),
        trouble: trouble.map(Trouble::text),
        fixes: app.metrics.fixes.get(),
        rejected: app.metrics.rejected.total(),
        cursor,
        tiles,
        osm_tile_url: app.settings.optional_tiles().cloned(),
        may_write: scope == Scope::Everything,
    })
}
