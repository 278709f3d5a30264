//! Fences, as GeoJSON and as GBFS zones.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::Response;
use serde::Deserialize;
use serde_json::{Value, json};

use super::AppState;
use super::listing::{PoiQuery, streamed};
use super::overview::name_of;
use super::problem::{ApiResult, Id, Params, Problem};
use crate::daemon::clock;
use crate::daemon::fence_view::Listing;
use crate::formats::output::feature::{self, Feature};
use crate::formats::output::gbfs::{self, Meaning, Zone};

pub async fn list(
    State(app): AppState,
    Params(selection): Params<PoiQuery>,
) -> ApiResult<Response> {
    let (listings, next) = selection.page(&app)?;
    let features = listings
        .into_iter()
        .map(|listing| Feature::from(&*listing.fence));
    Ok(streamed(
        &json!({"type": "FeatureCollection", "features": [], "next": next}),
        "features",
        features,
    ))
}

pub async fn get(State(app): AppState, Id(id): Id) -> ApiResult<Json<Feature>> {
    Ok(Json(Feature::from(&*app.listing(id.as_str())?.fence)))
}

pub async fn schedule(State(app): AppState, Id(id): Id) -> ApiResult<Json<Value>> {
    let timetable = app.listing(id.as_str())?.timetable.ok_or_else(|| {
        let message =
            "this POI has one fence all day: only learned POIs under [[slots]] have a schedule";
        Problem::new(StatusCode::NOT_FOUND, message)
    })?;
    Ok(Json(feature::timetable(&timetable)))
}

#[derive(Deserialize)]
pub struct ZoneQuery {
    #[serde(default)]
    zones: Meaning,
    language: Option<String>,
}

/// The earlier of two overlapping zones wins, so they are always in the order of their ids.
pub async fn gbfs(State(app): AppState, Params(choice): Params<ZoneQuery>) -> ApiResult<Response> {
    let (meaning, language) = (
        choice.zones,
        choice.language.unwrap_or_else(|| "en".to_owned()),
    );
    if !gbfs::is_language(&language) {
        return Err(Problem::bad_request(
            "language is wrong: write it like en or pt-BR",
        ));
    }
    let listings: Vec<Listing> =
        app.with_listings(|listings| listings.values().cloned().collect())?;
    let zones = listings.into_iter().map(
        move |Listing {
                  definition, fence, ..
              }| {
            let name = name_of(&definition).unwrap_or_else(|| fence.poi.to_string());
            Zone::new(&fence.shape, &name, &language, meaning)
        },
    );
    Ok(streamed(
        &gbfs::without_zones(clock::now(), meaning),
        "features",
        zones,
    ))
}
