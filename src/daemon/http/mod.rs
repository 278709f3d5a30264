//! The HTTP server: the map, the API, probes and metrics.

mod access;
mod connections;
mod events;
mod fences;
mod limits;
mod listing;
mod overview;
mod page;
mod pois;
mod probes;
mod problem;
mod stream;

use std::net::SocketAddr;
use std::sync::Arc;

use anyhow::{Context, Result};
use axum::extract::{DefaultBodyLimit, Request, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, get};
use axum::{Json, Router};
use prometheus::{IntCounterVec, IntGauge};
use serde_json::{Value, json};
use tokio::net::TcpListener;

use self::limits::Quota;
use self::problem::Problem;
use super::Shared;
use super::fence_view::{FenceView, Listing, Listings};
use super::metrics::{Metrics, Register, options};
use super::service::{Refusal, Service};
use crate::config::HttpSettings;

/// What every handler holds.
struct App {
    settings: HttpSettings,
    view: Arc<FenceView>,
    service: Service,
    metrics: Arc<Metrics>,
    streams: Quota,
    responses: IntCounterVec,
    /// On every response.
    headers: HeaderMap,
}

type AppState = State<Arc<App>>;

impl App {
    /// Copies something off the view. An empty view at the start must not pass for having no POIs.
    fn with_listings<T>(&self, copy: impl FnOnce(&Listings) -> T) -> Result<T, Refusal> {
        if !self.view.is_filled() {
            let trouble = self.view.trouble.borrow().unwrap_or("starting");
            return Err(Refusal::Unavailable(format!(
                "the POIs are not known yet ({trouble})"
            )));
        }
        Ok(copy(&self.view.listings()))
    }

    fn listing(&self, id: &str) -> Result<Listing, Refusal> {
        self.with_listings(|listings| listings.get(id).cloned())?
            .ok_or(Refusal::NotFound)
    }
}

/// Binds, and serves until the process ends. Returns the address, which matters for port 0.
pub async fn start(settings: &HttpSettings, shared: Shared) -> Result<SocketAddr> {
    let listener = TcpListener::bind(settings.listen).await.with_context(|| {
        format!(
            "cannot listen on {}: stop what uses that port, or set http.listen to another",
            settings.listen
        )
    })?;
    let address = listener.local_addr()?;
    let new = Register(&shared.metrics.registry);
    let open: IntGauge = new.gauge("http_connections", "Open HTTP connections.");
    let connections = Quota::new(settings.max_connections, open);
    let responses = options("http_responses_total", "HTTP responses, by status.");
    let app = App {
        streams: Quota::new(
            settings.max_streams,
            new.gauge("http_streams", "Open event streams."),
        ),
        responses: new.add(IntCounterVec::new(responses, &["code"])),
        headers: access::response_headers(settings)?,
        settings: settings.clone(),
        view: shared.view,
        service: shared.service,
        metrics: shared.metrics,
    };
    app.responses.with_label_values(&["200"]);
    let time_limit = settings.request_timeout.to_std();
    tokio::spawn(connections::serve(
        listener,
        router(Arc::new(app)),
        connections,
        time_limit,
    ));
    tracing::info!(%address, "serving HTTP");
    Ok(address)
}

/// All that `openapi.json` describes.
fn routes() -> Vec<(&'static str, MethodRouter<Arc<App>>)> {
    vec![
        ("/healthz", get(async || "ok\n")),
        ("/readyz", get(probes::ready)),
        ("/metrics", get(probes::metrics)),
        ("/api", get(index)),
        ("/api/status", get(probes::status)),
        ("/api/openapi.json", get(openapi)),
        ("/api/overview", get(overview::list)),
        ("/api/pois", get(pois::list)),
        (
            "/api/pois/{id}",
            get(pois::get).put(pois::put).delete(pois::delete),
        ),
        ("/api/pois/{id}/fence", get(fences::get)),
        ("/api/pois/{id}/schedule", get(fences::schedule)),
        ("/api/pois/{id}/occupants", get(pois::occupants)),
        ("/api/pois/{id}/counts", get(pois::counts)),
        ("/api/fences", get(fences::list)),
        ("/api/gbfs/geofencing_zones.json", get(fences::gbfs)),
        ("/api/events", get(events::list)),
        ("/api/events/stream", get(stream::follow)),
    ]
}

fn router(app: Arc<App>) -> Router {
    let routes = routes().into_iter().chain(page::routes());
    routes
        .fold(Router::new(), |router, (path, methods)| {
            router.route(path, methods)
        })
        .fallback(async || {
            Problem::new(
                StatusCode::NOT_FOUND,
                "there is no such route: /api lists them",
            )
        })
        .method_not_allowed_fallback(async || {
            Problem::new(
                StatusCode::METHOD_NOT_ALLOWED,
                "this route has other methods: see the Allow header",
            )
        })
        .layer(DefaultBodyLimit::disable())
        .layer(from_fn_with_state(app.clone(), limits::enforce))
        .layer(from_fn_with_state(app.clone(), access::admit))
        .layer(from_fn_with_state(app.clone(), finish))
        .with_state(app)
}

async fn finish(State(app): AppState, request: Request, next: Next) -> Response {
    let mut response = next.run(request).await;
    app.responses
        .with_label_values(&[response.status().as_str()])
        .inc();
    response.headers_mut().extend(app.headers.clone());
    response
}

async fn index() -> Json<Value> {
    Json(json!({"routes": routes().into_iter().map(|(path, _)| path).collect::<Vec<_>>()}))
}

async fn openapi() -> impl IntoResponse {
    let document = include_str!("openapi.json").replace("{version}", env!("CARGO_PKG_VERSION"));
    ([(header::CONTENT_TYPE, "application/json")], document)
}
