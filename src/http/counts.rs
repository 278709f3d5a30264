//! The grid of counts from which a POI's fence is learned.

use axum::extract::State;
use ndarray::Array2;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::extract::{Id, Params};
use super::problem::{ApiResult, Problem};
use super::streamed::Streamed;
use super::{AppState, schemas};
use crate::engine::{CountsSnapshot, Learner, Purpose};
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
    /// Rows from north to south, each from west to east. For a site, the users who stopped
    counts: Vec<Vec<u32>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = schemas::SitePurpose, required = false)]
    purpose: Option<Purpose>,
    /// Only for a site: the stops that its first shape needs
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    min_stops: Option<u32>,
    /// Only for a site: the stops that touched each cell
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    stops: Option<Vec<Vec<u32>>>,
    /// Only for a site: about how many devices lately drove through each cell, at any time of day. All 0 if min_cell_users is over 1
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    passing: Option<Vec<Vec<u32>>>,
}

/// Distinct users in each cell, and a site's stops and passing traffic. 404 for a fixed POI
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
    let Some(snapshot) = snapshot.filter(|snapshot| snapshot.fits(learner)) else {
        return Err(Refusal::Unavailable("the POI is being changed".to_owned()).into());
    };
    // A busy site's stops take some milliseconds to add up.
    let settings = learner.clone();
    let tally = tokio::task::spawn_blocking(move || Tally::of(snapshot, &settings, index));
    let Tally { users, matrices } = tally.await.map_err(Problem::internal)?;

    let is_site = learner.is_site();
    let south_west = grid.bounds().min();
    let north_east = grid.bounds().max();
    let envelope = Counts {
        poi: id,
        slot,
        slots: slots.to_vec(),
        window: learner.learning.window,
        users,
        min_users: learner.learning.min_users,
        min_cell_users: learner.learning.min_cell_users,
        radius_m: grid.radius(),
        cell_m: grid.cell_size(),
        bbox: [south_west.x, south_west.y, north_east.x, north_east.y],
        counts: Vec::new(),
        purpose: is_site.then_some(Purpose::Site),
        min_stops: is_site.then_some(learner.learning.min_stops),
        stops: is_site.then(Vec::new),
        passing: is_site.then(Vec::new),
    };
    let lists = matrices.into_iter();
    let lists = lists.map(|(member, matrix)| (member, rows_of(matrix)));
    Streamed::with_lists(envelope, lists.collect())
}

/// As much of one layer as may be shown. Small counts could identify people,
/// and so could a small total.
struct Tally {
    users: u32,
    /// Each with its member's name in [`Counts`].
    matrices: Vec<(&'static str, Array2<f32>)>,
}

impl Tally {
    fn of(mut snapshot: CountsSnapshot, learner: &Learner, index: usize) -> Self {
        let grid = &learner.grid;
        let floor = learner.learning.min_cell_users;
        snapshot.tally_stops(&learner.schedule);
        let layer = &snapshot.layers[index];
        let counts = layer.matrix(grid, floor);

        let mut matrices = Vec::new();
        if let Some(site) = &snapshot.site {
            // However often one device stops, it is one user.
            let is_shown = counts.mapv(|users| f32::from(users > 0.0));
            let stops = site.stop_matrix(grid, &learner.schedule, index) * is_shown;
            // Passing is estimated from a sample, in which one fix can read as
            // many devices. So no number proves that a cell had several users.
            let passing = if floor > 1 {
                Array2::zeros(counts.dim())
            } else {
                site.passing_matrix(grid)
            };
            matrices.extend([("stops", stops), ("passing", passing)]);
        }
        matrices.push(("counts", counts));
        let users = if layer.users < floor { 0 } else { layer.users };
        Self { users, matrices }
    }
}

fn rows_of(matrix: Array2<f32>) -> impl Iterator<Item = Vec<u32>> {
    let whole = |count: &f32| count.round() as u32;
    (0..matrix.nrows()).map(move |row| matrix.row(row).iter().map(whole).collect())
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
