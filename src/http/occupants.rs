//! The devices that are inside a POI's fence.

use axum::extract::State;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::AppState;
use super::extract::{Id, Params};
use super::paging::{page_size, truncate_page};
use super::problem::ApiResult;
use super::streamed::Streamed;
use crate::engine;
use crate::model::{DeviceId, PoiId, Time};

const MAX_OCCUPANTS: usize = 10_000;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct OccupantQuery {
    /// The next of the page before
    after: Option<String>,
    /// Cut down to 10,000
    #[param(minimum = 1, default = 10_000)]
    limit: Option<usize>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct OccupantPage {
    #[schema(value_type = String)]
    poi: PoiId,
    occupants: Vec<Occupant>,
    /// The after of the next page, or null on the last
    #[schema(value_type = Option<String>, required)]
    next: Option<DeviceId>,
}

#[derive(Serialize, ToSchema)]
struct Occupant {
    #[schema(value_type = String)]
    device: DeviceId,
    visit: String,
    #[schema(value_type = String, format = DateTime)]
    since: Time,
    /// Of its last fix
    #[schema(value_type = String, format = DateTime)]
    time: Time,
    lat: f64,
    lon: f64,
}

impl From<engine::Occupant> for Occupant {
    fn from(occupant: engine::Occupant) -> Self {
        Self {
            device: occupant.device,
            visit: occupant.visit.to_string(),
            since: occupant.since,
            time: occupant.last_time,
            lat: occupant.last_position.lat,
            lon: occupant.last_position.lon,
        }
    }
}

/// The devices inside, in the order of their ids
#[utoipa::path(
    get,
    path = "/api/pois/{id}/occupants",
    operation_id = "listOccupants",
    params(Id, OccupantQuery),
    responses((status = OK, description = "OK", body = inline(OccupantPage))),
)]
pub(super) async fn list(
    State(app): AppState,
    Id(id): Id,
    Params(query): Params<OccupantQuery>,
) -> ApiResult<Streamed<OccupantPage>> {
    // An unknown POI is a 404, and not an empty list.
    app.listing(id.as_str())?;
    let limit = page_size(query.limit, MAX_OCCUPANTS, MAX_OCCUPANTS)?;
    let after = query.after.unwrap_or_default();

    // One more than the limit shows whether there is another page.
    let mut occupants = app.service.occupants(id.clone(), after, limit + 1).await?;
    let next = truncate_page(&mut occupants, limit).map(|last| last.device.clone());
    let envelope = OccupantPage {
        poi: id,
        occupants: Vec::new(),
        next,
    };
    let occupants = occupants.into_iter().map(Occupant::from);
    Streamed::new(envelope, "occupants", occupants)
}
