//! A fleet of any size as a few thousand dots, for a map.

use axum::extract::State;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::AppState;
use super::extract::Params;
use super::paging::parse_area;
use super::problem::ApiResult;
use super::streamed::Streamed;
use crate::engine::DeviceGroup;
use crate::formats::output::rounded;
use crate::model::{DeviceId, Time};

/// Six decimals of a degree are about 0.1 m.
const DECIMALS: i32 = 6;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct FleetQuery {
    /// Only devices within west,south,east,north
    bbox: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct Dots {
    /// How many the dots stand for
    devices: u64,
    dots: Vec<Dot>,
}

/// One device, or several that are close together
#[derive(Serialize, ToSchema)]
struct Dot {
    lat: f64,
    lon: f64,
    devices: u32,
    /// Those with an open visit
    visiting: u32,
    /// The one with the latest fix
    #[schema(value_type = String)]
    id: DeviceId,
    #[schema(value_type = String, format = DateTime)]
    time: Time,
}

impl From<DeviceGroup> for Dot {
    fn from(group: DeviceGroup) -> Self {
        let centre = group.centre();
        let (time, id) = group.latest;
        Self {
            lat: rounded(centre.lat, DECIMALS),
            lon: rounded(centre.lon, DECIMALS),
            devices: group.devices,
            visiting: group.visiting,
            id,
            time,
        }
    }
}

/// All devices, as at most 4,000 dots
#[utoipa::path(
    get,
    path = "/api/fleet",
    operation_id = "getFleet",
    params(FleetQuery),
    responses((status = OK, description = "OK", body = inline(Dots))),
)]
pub(super) async fn get(
    State(app): AppState,
    Params(query): Params<FleetQuery>,
) -> ApiResult<Streamed<Dots>> {
    let area = query.bbox.as_deref().map(parse_area).transpose()?;
    let groups = app.service.fleet(area).await?.into_groups();
    let envelope = Dots {
        devices: groups.iter().map(|group| u64::from(group.devices)).sum(),
        dots: Vec::new(),
    };
    Streamed::new(envelope, "dots", groups.into_iter().map(Dot::from))
}
