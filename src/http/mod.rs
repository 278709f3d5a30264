//! The HTTP server: the map, the API, probes and metrics.

mod access;
mod connections;
mod counts;
mod devices;
mod events;
mod extract;
mod fence_metrics;
mod fences;
mod fixes;
mod fleet;
mod limits;
mod occupants;
mod openapi;
mod overview;
mod page;
mod paging;
mod pois;
mod probes;
mod problem;
mod quota;
mod rejections;
mod schemas;
mod stream;
mod streamed;
mod streets;
mod tokens;
mod visits;

use std::net::SocketAddr;
use std::sync::Arc;

use anyhow::{Context, Result};
use axum::Router;
use axum::extract::{DefaultBodyLimit, Request, State};
use axum::http::{HeaderMap, StatusCode};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::Response;
use prometheus::{IntCounterVec, IntGauge};
use tokio::net::TcpListener;
use utoipa_axum::router::UtoipaMethodRouter;
use utoipa_axum::routes;

use self::openapi::ApiDescription;
use self::problem::Problem;
use self::quota::Quota;
use crate::config::HttpSettings;
use crate::roles::{FenceView, Listing, Listings, Refusal, Service};
use crate::telemetry::{Health, Metrics, Register, Telemetry, Trouble, options};

/// The state that all handlers share.
struct App {
    settings: HttpSettings,
    view: Arc<FenceView>,
    service: Service,
    metrics: Arc<Metrics>,
    health: Health,
    description: ApiDescription,
    /// Limits how many event streams are open.
    streams: Quota,
    /// Counts responses by their status.
    responses: IntCounterVec,
    /// Added to every response.
    headers: HeaderMap,
}

type AppState = State<Arc<App>>;

impl App {
    /// Calls `copy` while the view is locked, so it should only copy what is
    /// needed. Refuses until the view is filled, because a client would take
    /// an empty view for a daemon without POIs.
    fn with_listings<T>(&self, copy: impl FnOnce(&Listings) -> T) -> Result<T, Refusal> {
        if !self.view.is_filled() {
            let trouble = self.why_unready().unwrap_or(Trouble::Starting);
            return Err(Refusal::Unavailable(format!(
                "the POIs are not known yet ({trouble})"
            )));
        }
        Ok(copy(&self.view.listings()))
    }

    fn why_unready(&self) -> Option<Trouble> {
        self.health.troubles().why_unready()
    }

    fn listing(&self, id: &str) -> Result<Listing, Refusal> {
        let listing = self.with_listings(|listings| listings.get(id).cloned())?;
        listing.ok_or(Refusal::NotFound)
    }
}

/// Binds, and serves until the process ends. Returns the address, which the
/// system chooses if the port is 0.
pub async fn start(
    settings: &HttpSettings,
    view: Arc<FenceView>,
    service: Service,
    telemetry: Telemetry,
) -> Result<SocketAddr> {
    let listener = TcpListener::bind(settings.listen).await.with_context(|| {
        format!(
            "cannot listen on {}: stop what uses that port, or set http.listen to another",
            settings.listen
        )
    })?;
    let address = listener.local_addr()?;

    let register = Register(&telemetry.metrics.registry);
    let open_connections: IntGauge = register.gauge("http_connections", "Open HTTP connections.");
    let open_streams: IntGauge = register.gauge("http_streams", "Open event streams.");
    let responses = options("http_responses_total", "HTTP responses, by status.");
    let responses = register.add(IntCounterVec::new(responses, &["code"]));
    // A labelled metric is not exported until it has a series.
    responses.with_label_values(&["200"]);

    let (api, description) = openapi::describe(api_routes())?;
    let app = App {
        settings: settings.clone(),
        view,
        service,
        metrics: telemetry.metrics,
        health: telemetry.health,
        description,
        streams: Quota::new(settings.max_streams, open_streams),
        responses,
        headers: access::response_headers(settings)?,
    };
    tokio::spawn(connections::serve(
        listener,
        router(api, Arc::new(app)),
        Quota::new(settings.max_connections, open_connections),
        settings.request_timeout.to_std(),
    ));
    tracing::info!(%address, "serving HTTP");
    Ok(address)
}

/// The handlers of each path, in the order in which `/api` lists them. Paths
/// and methods come from the handlers' `#[utoipa::path]` attributes.
fn api_routes() -> Vec<UtoipaMethodRouter<Arc<App>>> {
    vec![
        routes!(probes::alive),
        routes!(probes::ready),
        routes!(probes::metrics),
        routes!(openapi::index),
        routes!(probes::status),
        routes!(openapi::document),
        routes!(overview::list),
        routes!(pois::list),
        routes!(pois::get, pois::put, pois::delete),
        routes!(fences::get),
        routes!(fences::schedule),
        routes!(occupants::list),
        routes!(counts::get),
        routes!(fences::list),
        routes!(fences::gbfs_zones),
        routes!(streets::get),
        routes!(events::list),
        routes!(stream::follow),
        routes!(visits::list),
        routes!(devices::list),
        routes!(devices::get, devices::erase),
        routes!(fleet::get),
        routes!(fixes::post),
        routes!(rejections::list),
    ]
}

fn router(api: Router<Arc<App>>, app: Arc<App>) -> Router {
    // A request passes through the layers from the last to the first.
    api.merge(page::router())
        .fallback(no_such_route)
        .method_not_allowed_fallback(no_such_method)
        .layer(DefaultBodyLimit::disable())
        .layer(from_fn_with_state(app.clone(), limits::enforce))
        .layer(from_fn_with_state(app.clone(), access::admit))
        .layer(from_fn_with_state(app.clone(), count_and_add_headers))
        .with_state(app)
}

async fn no_such_route() -> Problem {
    Problem::not_found("there is no such route: /api lists them")
}

async fn no_such_method() -> Problem {
    Problem::new(
        StatusCode::METHOD_NOT_ALLOWED,
        "this route has other methods: see the Allow header",
    )
}

async fn count_and_add_headers(State(app): AppState, request: Request, next: Next) -> Response {
    let mut response = next.run(request).await;
    let status = response.status();
    app.responses.with_label_values(&[status.as_str()]).inc();
    response.headers_mut().extend(app.headers.clone());
    response
}
