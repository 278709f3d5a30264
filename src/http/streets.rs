//! The streets of the POIs' maps, for the page to draw.

use std::collections::BTreeSet;
use std::io;
use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use geo::Rect;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::AppState;
use super::extract::Params;
use super::paging::parse_bbox;
use super::problem::{ApiResult, Problem};
use crate::formats::streets::StreetMap;
use crate::model::{Metres, Position};

const MAX_SEGMENTS: usize = 40_000;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct StreetQuery {
    /// West,south,east,north. The default is the whole world
    bbox: Option<String>,
}

#[derive(Default, Serialize, ToSchema)]
pub(super) struct Streets {
    /// Each is a list of longitudes and latitudes
    #[schema(value_type = Vec<Vec<Vec<f64>>>)]
    lines: Vec<[[f64; 2]; 2]>,
    /// To be shown with them
    #[schema(value_type = Vec<String>)]
    credits: BTreeSet<String>,
    /// The box has more than 40,000 lines, so none is given
    too_many: bool,
}

fn streets_in(areas: &[Rect], maps: &[Arc<StreetMap>]) -> io::Result<Streets> {
    let pairs = maps
        .iter()
        .flat_map(|map| areas.iter().map(move |area| (map, *area)));
    let count: usize = pairs.clone().map(|(map, area)| map.count_near(area)).sum();
    let mut streets = Streets {
        too_many: count > MAX_SEGMENTS,
        ..Streets::default()
    };
    if streets.too_many {
        return Ok(streets);
    }
    for (map, area) in pairs {
        let segments = map.segments_near(area, Metres(0.0))?;
        let line = |ends: [Position; 2]| ends.map(|end| [end.lon, end.lat]);
        streets
            .lines
            .extend(segments.iter().map(|it| line(it.ends)));
        streets
            .credits
            .extend(segments.first().map(|_| map.credit.clone()));
    }
    Ok(streets)
}

/// The walkable ways of the street maps that POIs have
#[utoipa::path(
    get,
    path = "/api/streets",
    operation_id = "getStreets",
    params(StreetQuery),
    responses((status = OK, description = "OK", body = Streets)),
)]
pub(super) async fn get(
    State(app): AppState,
    Params(query): Params<StreetQuery>,
) -> ApiResult<Json<Streets>> {
    let areas = parse_bbox(query.bbox.as_deref().unwrap_or("-180,-90,180,90"))?;
    let maps = app.with_listings(|listings| {
        let all = listings
            .values()
            .filter_map(|it| it.definition.streets.as_ref());
        let mut seen = BTreeSet::new();
        Vec::from_iter(all.filter(|map| seen.insert(map.checksum)).cloned())
    })?;
    let streets = tokio::task::spawn_blocking(move || streets_in(&areas, &maps)).await;
    let streets = streets.map_err(Problem::internal)?;
    Ok(Json(streets.map_err(Problem::internal)?))
}
