//! The HTTP server.

use anyhow::{Context, Result};
use axum::Router;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use axum::routing::get;
use prometheus::{TEXT_FORMAT, TextEncoder};
use tokio::net::TcpListener;

use super::Shared;
use crate::config::HttpSettings;

/// Binds, and serves until the process ends. Returns the address, which matters for port 0.
pub async fn start(settings: &HttpSettings, shared: Shared) -> Result<std::net::SocketAddr> {
    let listener = TcpListener::bind(settings.listen).await.with_context(|| {
        format!(
            "cannot listen on {}: stop what uses that port, or set http.listen to another",
            settings.listen
        )
    })?;
    let address = listener.local_addr()?;
    let routes = Router::new()
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(ready))
        .route("/metrics", get(metrics))
        .with_state(shared);
    tokio::spawn(axum::serve(listener, routes).into_future());
    tracing::info!(%address, "serving HTTP");
    Ok(address)
}

async fn ready(State(shared): State<Shared>) -> impl IntoResponse {
    match *shared.board.trouble.borrow() {
        None => (StatusCode::OK, "ready\n".to_owned()),
        Some(trouble) => (StatusCode::SERVICE_UNAVAILABLE, format!("{trouble}\n")),
    }
}

async fn metrics(State(shared): State<Shared>) -> impl IntoResponse {
    let text = TextEncoder::new().encode_to_string(&shared.metrics.registry.gather());
    text.map(|text| ([(header::CONTENT_TYPE, TEXT_FORMAT)], text))
        .map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)
}
