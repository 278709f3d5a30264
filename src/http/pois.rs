//! Reading, adding, replacing and removing POIs.

use axum::Json;
use axum::body::Bytes;
use axum::extract::State;
use axum::http::StatusCode;
use serde::Serialize;
use serde_json::value::RawValue;
use utoipa::ToSchema;

use super::extract::{Id, Params};
use super::paging::PoiQuery;
use super::problem::{ApiResult, ErrorBody, Problem};
use super::streamed::Streamed;
use super::{AppState, schemas};
use crate::config::Table;
use crate::formats::output::site_figures::SiteFigures;
use crate::model::PoiId;
use crate::roles::Edited;
use crate::roles::Listing;

/// The one member of a POI that is not among its keys.
const FIGURES: &str = "site";

#[derive(Serialize, ToSchema)]
pub(super) struct PoiPage {
    #[schema(value_type = Vec<schemas::Poi>)]
    pois: Vec<Box<RawValue>>,
    /// The after of the next page, or null on the last
    #[schema(value_type = Option<String>, required)]
    next: Option<PoiId>,
}

/// The POI's keys, which are kept as JSON and sent as they are. A site's figures
/// come after them.
fn keys_of(listing: &Listing) -> serde_json::Result<Box<RawValue>> {
    let mut object = listing.definition.keys.to_string();
    if let Some(figures) = SiteFigures::of(&listing.fence) {
        // This reopens the object, which is not empty since every POI has an id.
        object.pop();
        let figures = serde_json::to_string(&figures)?;
        object = format!("{object},\"{FIGURES}\":{figures}}}");
    }
    RawValue::from_string(object)
}

/// The keys of each POI, and each site's figures
#[utoipa::path(
    get,
    path = "/api/pois",
    operation_id = "listPois",
    params(PoiQuery),
    responses((status = OK, description = "OK", body = inline(PoiPage))),
)]
pub(super) async fn list(
    State(app): AppState,
    Params(query): Params<PoiQuery>,
) -> ApiResult<Streamed<PoiPage>> {
    let page = query.page(&app)?;
    let envelope = PoiPage {
        pois: Vec::new(),
        next: page.next,
    };
    let listings = page.listings.into_iter();
    let pois = listings.map(|listing| keys_of(&listing).ok());
    Streamed::new(envelope, "pois", pois)
}

/// The keys of one POI, and its figures if it is a site
#[utoipa::path(
    get,
    path = "/api/pois/{id}",
    operation_id = "getPoi",
    params(Id),
    responses((status = OK, description = "OK", body = schemas::Poi)),
)]
pub(super) async fn get(State(app): AppState, Id(id): Id) -> ApiResult<Json<Box<RawValue>>> {
    let listing = app.listing(id.as_str())?;
    let keys = keys_of(&listing).map_err(Problem::internal)?;
    Ok(Json(keys))
}

/// Add or replace a POI, and store it
#[utoipa::path(
    put,
    path = "/api/pois/{id}",
    operation_id = "putPoi",
    params(Id),
    request_body(content = schemas::Poi, example = json!({"lat": 37.7764, "lon": -122.3943})),
    responses(
        (status = OK, description = "Replaced", body = schemas::Poi),
        (status = CREATED, description = "Added", body = schemas::Poi),
        (status = CONFLICT, description = "It is in the settings file", body = ErrorBody),
    ),
)]
pub(super) async fn put(
    State(app): AppState,
    Id(id): Id,
    body: Bytes,
) -> ApiResult<(StatusCode, Json<Table>)> {
    // The `Json` extractor would insist on a Content-Type, which `curl -d` does
    // not send.
    let mut keys: Table = serde_json::from_slice(&body).map_err(|error| {
        Problem::bad_request(format!(
            "the body is not a JSON object ({error}): send the keys of [[pois]], \
             such as {{\"lat\":52.5,\"lon\":13.4}}"
        ))
    })?;
    keys.retain(|_, value| !value.is_null());
    // What a GET gave can be sent back as it is.
    keys.retain(|key, value| !(key == FIGURES && value.is_object()));

    let edited = app.service.edit(id.clone(), Some(keys.clone())).await?;
    let status = if edited == Edited::Created {
        StatusCode::CREATED
    } else {
        StatusCode::OK
    };
    keys.entry("id").or_insert_with(|| id.as_str().into());
    Ok((status, Json(keys)))
}

/// Remove a POI, exit its occupants and clear its retained fence
#[utoipa::path(
    delete,
    path = "/api/pois/{id}",
    operation_id = "deletePoi",
    params(Id),
    responses(
        (status = NO_CONTENT, description = "Removed"),
        (status = CONFLICT, description = "It is in the settings file", body = ErrorBody),
    ),
)]
pub(super) async fn delete(State(app): AppState, Id(id): Id) -> ApiResult<StatusCode> {
    app.service.edit(id, None).await?;
    Ok(StatusCode::NO_CONTENT)
}
