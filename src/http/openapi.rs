//! The OpenAPI document and the list of routes, generated from the handlers.
//!
//! The doc comments of handlers, of query parameters and of types that derive
//! `ToSchema` end up in the document, so they are written for the API's users.

use axum::extract::State;
use axum::http::header;
use axum::response::IntoResponse;
use axum::{Json, Router};
use bytes::Bytes;
use serde::Serialize;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};
use utoipa::openapi::{Ref, RefOr};
use utoipa::{OpenApi, ToSchema};
use utoipa_axum::router::{OpenApiRouter, UtoipaMethodRouter};

use super::AppState;
use super::problem::ErrorBody;

/// The parts of the document that belong to no handler.
#[derive(OpenApi)]
#[openapi(
    info(
        description = "Geofences that learn their shape from live GPS. With http.token set, all of /api needs a token: that one, http.read_token to read, or http.fixes_token to post fixes.",
        license(name = "MIT", identifier = "MIT"),
    ),
    security(("token" = []), ()),
    components(schemas(ErrorBody)),
)]
struct Preamble;

/// What the API says about itself.
pub(super) struct ApiDescription {
    index: Index,
    /// The OpenAPI document, as JSON.
    document: Bytes,
}

#[derive(Clone, Serialize, ToSchema)]
pub(super) struct Index {
    routes: Vec<String>,
}

/// Builds a router and its description from the same handlers.
pub(super) fn describe<S: Clone + Send + Sync + 'static>(
    handlers: Vec<UtoipaMethodRouter<S>>,
) -> serde_json::Result<(Router<S>, ApiDescription)> {
    let mut router = OpenApiRouter::with_openapi(Preamble::openapi());
    // The document sorts its paths, so their order is noted on the way in.
    let mut routes = Vec::new();
    for handler in handlers {
        let (_, paths, _) = &handler;
        routes.extend(paths.paths.keys().cloned());
        router = router.routes(handler);
    }

    let (router, mut document) = router.split_for_parts();
    add_token_scheme(&mut document);
    add_error_responses(&mut document);
    let description = ApiDescription {
        index: Index { routes },
        document: serde_json::to_vec(&document)?.into(),
    };
    Ok((router, description))
}

fn add_token_scheme(document: &mut utoipa::openapi::OpenApi) {
    let bearer = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    let components = document.components.get_or_insert_default();
    components.add_security_scheme("token", bearer);
}

/// The middleware can refuse any request, so every operation gets an error as
/// its default response.
fn add_error_responses(document: &mut utoipa::openapi::OpenApi) {
    use utoipa::openapi::{Content, Response};

    let name = ErrorBody::name();
    let content = Content::new(Some(Ref::from_schema_name(name.clone())));
    let response = Response::builder()
        .description("The cause and the remedy")
        .content("application/json", content)
        .build();
    let components = document.components.get_or_insert_default();
    components
        .responses
        .insert(name.to_string(), response.into());

    for path in document.paths.paths.values_mut() {
        let operations = [
            &mut path.get,
            &mut path.put,
            &mut path.post,
            &mut path.patch,
            &mut path.delete,
        ];
        for operation in operations.into_iter().flatten() {
            let error = RefOr::Ref(Ref::from_response_name(name.clone()));
            let responses = &mut operation.responses.responses;
            responses.insert("default".to_owned(), error);
        }
    }
}

/// The routes
#[utoipa::path(
    get,
    path = "/api",
    operation_id = "listRoutes",
    responses((status = OK, description = "OK", body = inline(Index))),
)]
pub(super) async fn index(State(app): AppState) -> Json<Index> {
    Json(app.description.index.clone())
}

/// This document
#[utoipa::path(
    get,
    path = "/api/openapi.json",
    operation_id = "getOpenApi",
    responses((status = OK, description = "OK", body = Object)),
)]
pub(super) async fn document(State(app): AppState) -> impl IntoResponse {
    let headers = [(header::CONTENT_TYPE, "application/json")];
    (headers, app.description.document.clone())
}
