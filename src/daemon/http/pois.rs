//! POIs: their keys, their occupants and their counts.

use axum::Json;
use axum::body::Bytes;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Value, json};

use super::AppState;
use super::listing::{PoiQuery, page_size, streamed};
use super::problem::{ApiResult, Id, Params, Problem};
use crate::config::Table;
use crate::daemon::service::{Edited, Refusal};
use crate::engine::Occupant;
use crate::model::SlotName;

pub async fn list(
    State(app): AppState,
    Params(selection): Params<PoiQuery>,
) -> ApiResult<Response> {
    let (listings, next) = selection.page(&app)?;
    let keys = listings
        .into_iter()
        .map(|listing| RawValue::from_string(listing.definition.keys.to_string()).ok());
    Ok(streamed(&json!({"pois": [], "next": next}), "pois", keys))
}

pub async fn get(State(app): AppState, Id(id): Id) -> ApiResult<impl IntoResponse> {
    Ok((
        [(header::CONTENT_TYPE, "application/json")],
        app.listing(id.as_str())?.definition.keys.to_string(),
    ))
}

pub async fn put(
    State(app): AppState,
    Id(id): Id,
    body: Bytes,
) -> ApiResult<(StatusCode, Json<Table>)> {
    let mut keys: Table = serde_json::from_slice(&body).map_err(|error| {
        Problem::bad_request(format!(
            "the body is not a JSON object ({error}): send the keys of [[pois]], such as {{\"lat\":52.5,\"lon\":13.4}}"
        ))
    })?;
    keys.retain(|_, value| !value.is_null());
    let edited = app.service.edit(id.clone(), Some(keys.clone())).await?;
    keys.entry("id").or_insert_with(|| id.as_str().into());
    Ok((
        if edited == Edited::Created {
            StatusCode::CREATED
        } else {
            StatusCode::OK
        },
        Json(keys),
    ))
}

pub async fn delete(State(app): AppState, Id(id): Id) -> ApiResult<StatusCode> {
    app.service.edit(id, None).await?;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Deserialize)]
pub struct OccupantQuery {
    #[serde(default)]
    after: String,
    limit: Option<usize>,
}

pub async fn occupants(
    State(app): AppState,
    Id(id): Id,
    Params(page): Params<OccupantQuery>,
) -> ApiResult<Response> {
    app.listing(id.as_str())?;
    let limit = page_size(page.limit, 10_000, 10_000)?;
    let occupants = app
        .service
        .occupants(id.clone(), page.after, limit + 1)
        .await?;
    let next = (occupants.len() > limit).then(|| &occupants[limit - 1].device);
    let frame = json!({"poi": id, "occupants": [], "next": next});
    let describe = |Occupant {
                        device,
                        visit,
                        since,
                        last_time,
                        last_position: at,
                    }| {
        json!({
            "device": device, "visit": visit.to_string(), "since": since,
            "time": last_time, "lat": at.lat, "lon": at.lon,
        })
    };
    Ok(streamed(
        &frame,
        "occupants",
        occupants.into_iter().take(limit).map(describe),
    ))
}

#[derive(Deserialize)]
pub struct CountsQuery {
    slot: Option<SlotName>,
}

pub async fn counts(
    State(app): AppState,
    Id(id): Id,
    Params(choice): Params<CountsQuery>,
) -> ApiResult<Response> {
    let poi = app.listing(id.as_str())?.definition.poi;
    let learner = poi.learner().ok_or_else(|| {
        Problem::new(
            StatusCode::NOT_FOUND,
            "this POI has a fixed shape: only learned POIs have counts",
        )
    })?;
    let (grid, learning, slots) = (&learner.grid, &learner.learning, learner.schedule.layers());
    let slot = choice.slot.unwrap_or_else(SlotName::all_day);
    let layer = slots
        .iter()
        .position(|known| *known == slot)
        .ok_or_else(|| {
            Problem::bad_request(format!(
                "there is no slot {:?}: use one of {}",
                slot.as_str(),
                json!(slots)
            ))
        })?;
    let snapshot = app
        .service
        .counts(id.clone())
        .await?
        .filter(|snapshot| snapshot.fits(grid, slots.len()));
    let snapshot =
        snapshot.ok_or_else(|| Refusal::Unavailable("the POI is being changed".to_owned()))?;

    let (layer, floor) = (&snapshot.layers[layer], learning.min_cell_users);
    let (matrix, bounds) = (layer.matrix(grid, floor), grid.bounds());
    let frame: Value = json!({
        "poi": id,
        "slot": slot,
        "slots": slots,
        "window": learning.window,
        "users": if layer.users < floor { 0 } else { layer.users },
        "min_users": learning.min_users,
        "min_cell_users": floor,
        "radius_m": grid.radius(),
        "cell_m": grid.cell_size(),
        "bbox": [bounds.min().x, bounds.min().y, bounds.max().x, bounds.max().y],
        "counts": [],
    });
    let row = move |row| {
        matrix
            .row(row)
            .iter()
            .map(|users| *users as u32)
            .collect::<Vec<_>>()
    };
    Ok(streamed(&frame, "counts", (0..grid.side()).map(row)))
}
