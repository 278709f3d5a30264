//! One short row for each POI, without geometry, so that a client can list ten
//! thousand and keep them up to date.

use std::sync::Arc;

use axum::extract::State;
use geo::{Area, Coord};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::extract::Params;
use super::paging::PoiQuery;
use super::problem::ApiResult;
use super::streamed::Streamed;
use super::{AppState, schemas};
use crate::config::{Definition, Origin};
use crate::formats::output::feature::rounded;
use crate::formats::output::site_figures::SiteFigures;
use crate::model::{FenceVersion, PoiId, Position, Shape};
use crate::roles::{Listing, Listings};

#[derive(Serialize, ToSchema)]
struct Row {
    #[schema(value_type = String)]
    id: PoiId,
    #[schema(required)]
    name: Option<String>,
    #[schema(value_type = schemas::Origin, inline)]
    origin: Origin,
    lat: f64,
    lon: f64,
    /// No part of the fence is further from lat and lon
    reach_m: f64,
    #[schema(value_type = schemas::FenceSource, inline)]
    source: &'static str,
    #[schema(value_type = u64)]
    version: FenceVersion,
    /// Up to a second old
    occupants: u32,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = SiteFigures, required = false)]
    site: Option<SiteFigures>,
    /// Its distances are on foot
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    #[schema(required = false)]
    walks: bool,
}

impl From<&Listing> for Row {
    fn from(listing: &Listing) -> Self {
        let fence = &listing.fence;
        let learner = listing.definition.poi.learner();
        let centre = match learner {
            Some(learner) => learner.grid.centre(),
            None => centre_of_largest_part(&fence.shape),
        };
        Self {
            id: fence.poi.clone(),
            name: name_of(&listing.definition),
            origin: listing.definition.origin,
            lat: rounded(centre.lat, 7),
            lon: rounded(centre.lon, 7),
            reach_m: reach_m(&fence.shape, centre).ceil(),
            source: fence.source.name(),
            version: fence.version,
            occupants: listing.occupants,
            site: SiteFigures::of(&listing.fence),
            walks: learner.is_some_and(|learner| learner.walk.is_some()),
        }
    }
}

fn centre_of_largest_part(shape: &Shape) -> Position {
    let largest = shape
        .bounds()
        .max_by(|a, b| a.unsigned_area().total_cmp(&b.unsigned_area()));
    match largest {
        Some(part) => position(part.center()),
        None => Position::default(),
    }
}

/// The distance from `centre` to the furthest corner of the shape's bounding
/// boxes.
fn reach_m(shape: &Shape, centre: Position) -> f64 {
    let sides = shape.bounds().flat_map(|part| part.to_lines());
    let distances = sides.map(|side| centre.distance(position(side.start)).0);
    distances.fold(0.0, f64::max)
}

fn position(coord: Coord) -> Position {
    Position {
        lat: coord.y,
        lon: coord.x,
    }
}

/// The POI's `name` as text. The user may have written a number.
pub(super) fn name_of(definition: &Definition) -> Option<String> {
    #[derive(Deserialize)]
    struct Named {
        name: Option<Value>,
    }

    let keys: Named = serde_json::from_str(&definition.keys).ok()?;
    match keys.name? {
        Value::String(name) => Some(name),
        other => Some(other.to_string()),
    }
}

#[derive(Serialize, ToSchema)]
pub(super) struct OverviewPage {
    pois: Vec<Row>,
    /// The after of the next page, or null on the last
    #[schema(value_type = Option<String>, required)]
    next: Option<PoiId>,
}

/// A short row for each POI, without geometry
#[utoipa::path(
    get,
    path = "/api/overview",
    operation_id = "getOverview",
    params(PoiQuery),
    responses((status = OK, description = "OK", body = inline(OverviewPage))),
)]
pub(super) async fn list(
    State(app): AppState,
    Params(query): Params<PoiQuery>,
) -> ApiResult<Streamed<OverviewPage>> {
    let page = query.page(&app)?;
    let envelope = OverviewPage {
        pois: Vec::new(),
        next: page.next,
    };
    let rows = page.listings.into_iter().map(|listing| Row::from(&listing));
    Streamed::new(envelope, "pois", rows)
}

/// The `overview` message of the event stream, which brings a client's rows up
/// to date.
#[derive(Serialize)]
pub(super) struct Changes {
    /// Whether `changed` holds every POI.
    complete: bool,
    changed: Vec<Row>,
    removed: Vec<PoiId>,
}

impl Changes {
    /// What a client that was last sent `before` lacks. `None` if nothing.
    pub fn between(before: Option<&Listings>, now: &Listings) -> Option<Self> {
        let Some(before) = before else {
            return Some(Self {
                complete: true,
                changed: now.values().map(Row::from).collect(),
                removed: Vec::new(),
            });
        };

        let mut changed = Vec::new();
        for (id, new) in now {
            if !before.get(id).is_some_and(|old| has_same_row(old, new)) {
                changed.push(Row::from(new));
            }
        }
        let removed = before.keys().filter(|id| !now.contains_key(*id));
        let removed: Vec<PoiId> = removed.cloned().collect();
        if changed.is_empty() && removed.is_empty() {
            return None;
        }
        Some(Self {
            complete: false,
            changed,
            removed,
        })
    }
}

/// Compares what rows are made from, which is cheaper than making them.
fn has_same_row(old: &Listing, new: &Listing) -> bool {
    old.occupants == new.occupants
        && old.fence.version == new.fence.version
        && old.fence.source.name() == new.fence.source.name()
        && old.fence.source.site() == new.fence.source.site()
        && old.definition.origin == new.definition.origin
        && Arc::ptr_eq(&old.definition.keys, &new.definition.keys)
}
