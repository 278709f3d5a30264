//! The grid of counts from which a POI's fence is learned.

use axum::extract::State;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::AppState;
use super::extract::{Id, Params};
use super::problem::{ApiResult, Problem};
use super::streamed::Streamed;
use crate::model::{Metres, PoiId, SlotName, Span};
use crate::roles::Refusal;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct CountsQuery {
    /// Whose counts
    #[param(value_type = Option<String>, default = "all_day")]
    slot: Option<SlotName>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct Counts {
    #[schema(value_type = String)]
    poi: PoiId,
    #[schema(value_type = String)]
    slot: SlotName,
    #[schema(value_type = Vec<String>)]
    slots: Vec<SlotName>,
    #[schema(value_type = String)]
    window: Span,
    users: u32,
    min_users: u32,
    /// Smaller counts read as 0
    min_cell_users: u32,
    #[schema(value_type = f64)]
    radius_m: Metres,
    #[schema(value_type = f64)]
    cell_m: Metres,
    /// West, south, east, north
    bbox: [f64; 4],
    /// Rows from north to south, each from west to east
    counts: Vec<Vec<u32>>,
}

/// Distinct users in each cell. 404 for a fixed POI
#[utoipa::path(
    get,
    path = "/api/pois/{id}/counts",
    operation_id = "getCounts",
    params(Id, CountsQuery),
    responses((status = OK, description = "OK", body = Counts)),
)]
pub(super) async fn get(
    State(app): AppState,
    Id(id): Id,
    Params(query): Params<CountsQuery>,
) -> ApiResult<Streamed<Counts>> {
    let poi = app.listing(id.as_str())?.definition.poi;
    let Some(learner) = poi.learner() else {
        return Err(Problem::not_found(
            "this POI has a fixed shape: only learned POIs have counts",
        ));
    };
    let grid = &learner.grid;
    let slots = learner.schedule.layers();
    let slot = query.slot.unwrap_or_else(SlotName::all_day);
    let index = layer_index(slots, &slot)?;

    // The POI may have been replaced since it was looked up above.
    let snapshot = app.service.counts(id.clone()).await?;
    let Some(mut snapshot) = snapshot.filter(|snapshot| snapshot.fits(learner)) else {
        return Err(Refusal::Unavailable("the POI is being changed".to_owned()).into());
    };
    snapshot.tally_stops(&learner.schedule);
    let layer = &snapshot.layers[index];

    // Small counts could identify people, and so could a small total.
    let min_cell_users = learner.learning.min_cell_users;
    let matrix = layer.matrix(grid, min_cell_users);
    let users = if layer.users < min_cell_users {
        0
    } else {
        layer.users
    };

    let south_west = grid.bounds().min();
    let north_east = grid.bounds().max();
    let envelope = Counts {
        poi: id,
        slot,
        slots: slots.to_vec(),
        window: learner.learning.window,
        users,
        min_users: learner.learning.min_users,
        min_cell_users,
        radius_m: grid.radius(),
        cell_m: grid.cell_size(),
        bbox: [south_west.x, south_west.y, north_east.x, north_east.y],
        counts: Vec::new(),
    };
    let rows = (0..grid.side()).map(move |row| -> Vec<u32> {
        matrix.row(row).iter().map(|users| *users as u32).collect()
    });
    Streamed::new(envelope, "counts", rows)
}

fn layer_index(slots: &[SlotName], slot: &SlotName) -> ApiResult<usize> {
    if let Some(index) = slots.iter().position(|known| known == slot) {
        return Ok(index);
    }
    let known = serde_json::to_string(slots).map_err(Problem::internal)?;
    Err(Problem::bad_request(format!(
        "there is no slot {:?}: use one of {known}",
        slot.as_str(),
    )))
}
