//! Fences, as GeoJSON and as GBFS zones.

use axum::Json;
use axum::extract::State;
use axum::response::IntoResponse;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::extract::{Id, Params};
use super::overview::name_of;
use super::paging::PoiQuery;
use super::problem::{ApiResult, Problem};
use super::schemas::CollectionType;
use super::streamed::Streamed;
use super::{AppState, schemas};
use crate::clock;
use crate::formats::output::feature::{self, Feature};
use crate::formats::output::gbfs::{self, Meaning, Zone};
use crate::model::PoiId;
use crate::roles::Listing;

#[derive(Serialize, ToSchema)]
pub(super) struct FencePage {
    #[schema(inline)]
    r#type: CollectionType,
    #[schema(value_type = Vec<schemas::Fence>)]
    features: Vec<Feature>,
    /// The after of the next page, or null on the last
    #[schema(value_type = Option<String>, required)]
    next: Option<PoiId>,
}

/// The fences in force
#[utoipa::path(
    get,
    path = "/api/fences",
    operation_id = "listFences",
    params(PoiQuery),
    responses((status = OK, description = "OK", body = inline(FencePage))),
)]
pub(super) async fn list(
    State(app): AppState,
    Params(query): Params<PoiQuery>,
) -> ApiResult<Streamed<FencePage>> {
    let page = query.page(&app)?;
    let envelope = FencePage {
        r#type: CollectionType::FeatureCollection,
        features: Vec::new(),
        next: page.next,
    };
    let listings = page.listings.into_iter();
    let features = listings.map(|listing| Feature::from(&*listing.fence));
    Streamed::new(envelope, "features", features)
}

/// The fence in force
#[utoipa::path(
    get,
    path = "/api/pois/{id}/fence",
    operation_id = "getFence",
    params(Id),
    responses((status = OK, description = "OK", body = schemas::Fence)),
)]
pub(super) async fn get(State(app): AppState, Id(id): Id) -> ApiResult<Json<Feature>> {
    let listing = app.listing(id.as_str())?;
    Ok(Json(Feature::from(&*listing.fence)))
}

/// The fence of each slot. 404 without slots
#[utoipa::path(
    get,
    path = "/api/pois/{id}/schedule",
    operation_id = "getSchedule",
    params(Id),
    responses((status = OK, description = "OK", body = schemas::Schedule)),
)]
pub(super) async fn schedule(State(app): AppState, Id(id): Id) -> ApiResult<impl IntoResponse> {
    let Some(timetable) = app.listing(id.as_str())?.timetable else {
        return Err(Problem::not_found(
            "this POI has one fence all day: only learned POIs under [[slots]] have a schedule",
        ));
    };
    Ok(Json(feature::timetable(&timetable)).into_response())
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct ZoneQuery {
    /// What the fences mean to riders
    #[serde(default)]
    #[param(value_type = schemas::ZoneMeaning, inline)]
    zones: Meaning,
    /// Of the names
    #[param(pattern = "^[a-z]{2,3}(-[A-Z]{2})?$", default = "en")]
    language: Option<String>,
}

/// The fences as GBFS 3.0 zones
#[utoipa::path(
    get,
    path = "/api/gbfs/geofencing_zones.json",
    operation_id = "getGbfsZones",
    params(ZoneQuery),
    responses((status = OK, description = "OK", body = inline(schemas::GbfsZones))),
)]
pub(super) async fn gbfs_zones(
    State(app): AppState,
    Params(query): Params<ZoneQuery>,
) -> ApiResult<impl IntoResponse> {
    let meaning = query.zones;
    let language = query.language.unwrap_or_else(|| "en".to_owned());
    if !gbfs::is_language(&language) {
        return Err(Problem::bad_request(
            "language is wrong: write it like en or pt-BR",
        ));
    }

    // In GBFS the earlier of two overlapping zones wins, so the order must not
    // vary. It is that of the ids.
    let listings: Vec<Listing> = app.with_listings(|all| all.values().cloned().collect())?;
    let zones = listings.into_iter().map(move |listing| {
        let fence = &listing.fence;
        let name = name_of(&listing.definition).unwrap_or_else(|| fence.poi.to_string());
        Zone::new(&fence.shape, &name, &language, meaning)
    });
    let envelope = gbfs::without_zones(clock::now(), meaning);
    Streamed::new(envelope, "features", zones)
}
