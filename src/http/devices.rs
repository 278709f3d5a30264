//! Where each device is, and erasing one.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::AppState;
use super::extract::{Id, Params};
use super::paging::{page_size, parse_area, truncate_page};
use super::problem::{ApiResult, Problem};
use super::streamed::Streamed;
use crate::engine::{DeviceQuery, DeviceReport};
use crate::model::{DeviceId, PoiId, Time};

const DEFAULT_DEVICES: usize = 1000;
const MAX_DEVICES: usize = 10_000;

/// A device with its last fix
#[derive(Serialize, ToSchema)]
pub(super) struct Device {
    #[schema(value_type = String)]
    id: DeviceId,
    #[schema(value_type = String, format = DateTime)]
    time: Time,
    lat: f64,
    lon: f64,
    /// Null where the tracker gave none
    #[schema(required)]
    accuracy_m: Option<f64>,
    visits: Vec<OpenVisit>,
}

#[derive(Serialize, ToSchema)]
struct OpenVisit {
    #[schema(value_type = String)]
    poi: PoiId,
    visit: String,
    #[schema(value_type = String, format = DateTime)]
    since: Time,
}

impl From<DeviceReport> for Device {
    fn from(report: DeviceReport) -> Self {
        let visits = report.visits.into_iter().map(|(poi, start)| OpenVisit {
            poi,
            visit: start.id.to_string(),
            since: start.time,
        });
        let last = report.last;
        Self {
            id: report.id,
            time: last.time,
            lat: last.position.lat,
            lon: last.position.lon,
            accuracy_m: Some(last.accuracy.0).filter(|metres| *metres > 0.0),
            visits: visits.collect(),
        }
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct DeviceFilter {
    /// The next of the page before
    after: Option<String>,
    /// Cut down to 10,000
    #[param(minimum = 1, default = 1000)]
    limit: Option<usize>,
    /// Only devices within west,south,east,north
    bbox: Option<String>,
    /// Only devices with this in their id, in either case
    search: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct DevicePage {
    devices: Vec<Device>,
    /// The after of the next page, or null on the last
    #[schema(value_type = Option<String>, required)]
    next: Option<DeviceId>,
}

/// The devices, in the order of their ids
#[utoipa::path(
    get,
    path = "/api/devices",
    operation_id = "listDevices",
    params(DeviceFilter),
    responses((status = OK, description = "OK", body = inline(DevicePage))),
)]
pub(super) async fn list(
    State(app): AppState,
    Params(filter): Params<DeviceFilter>,
) -> ApiResult<Streamed<DevicePage>> {
    let limit = page_size(filter.limit, DEFAULT_DEVICES, MAX_DEVICES)?;
    let query = DeviceQuery {
        after: filter.after.unwrap_or_default(),
        // One more than the limit shows whether there is another page.
        limit: limit + 1,
        area: filter.bbox.as_deref().map(parse_area).transpose()?,
        search: filter.search.map(|text| text.to_lowercase()),
    };
    let mut devices = app.service.devices(query).await?;
    let envelope = DevicePage {
        devices: Vec::new(),
        next: truncate_page(&mut devices, limit).map(|last| last.id.clone()),
    };
    Streamed::new(envelope, "devices", devices.into_iter().map(Device::from))
}

/// One device
#[utoipa::path(
    get,
    path = "/api/devices/{id}",
    operation_id = "getDevice",
    params(Id),
    responses((status = OK, description = "OK", body = Device)),
)]
pub(super) async fn get(State(app): AppState, Id(id): Id) -> ApiResult<Json<Device>> {
    let report = app.service.device(id.as_str().into()).await?;
    let unknown = || {
        Problem::not_found(
            "no device with this id is known: /api/rejections says if its fixes are refused",
        )
    };
    Ok(Json(report.ok_or_else(unknown)?.into()))
}

/// Ends a device's visits, and erases all that is kept of it
#[utoipa::path(
    delete,
    path = "/api/devices/{id}",
    operation_id = "eraseDevice",
    params(Id),
    responses((status = NO_CONTENT, description = "Erased. The log outlasts a device, so it need not be known")),
)]
pub(super) async fn erase(State(app): AppState, Id(id): Id) -> ApiResult<StatusCode> {
    app.service.erase(id.as_str().into()).await?;
    Ok(StatusCode::NO_CONTENT)
}
