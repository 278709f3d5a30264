//! One short row for each POI, without geometry, so that ten thousand can be listed and kept up.

use std::sync::Arc;

use axum::extract::State;
use axum::response::Response;
use geo::Area;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::AppState;
use super::listing::{PoiQuery, streamed};
use super::problem::{ApiResult, Params};
use crate::config::{Definition, Origin};
use crate::daemon::fence_view::{Listing, Listings};
use crate::formats::output::feature::rounded;
use crate::model::{FenceVersion, PoiId, Position};

#[derive(Serialize)]
struct Row {
    id: PoiId,
    name: Option<String>,
    origin: Origin,
    lat: f64,
    lon: f64,
    /// No part of the fence is further from `lat` and `lon`.
    reach_m: f64,
    source: &'static str,
    version: FenceVersion,
    occupants: u32,
}

impl From<&Listing> for Row {
    fn from(
        Listing {
            definition,
            fence,
            occupants,
            ..
        }: &Listing,
    ) -> Self {
        let middle = || {
            let largest = fence
                .shape
                .bounds()
                .max_by(|a, b| a.unsigned_area().total_cmp(&b.unsigned_area()));
            largest
                .map(|part| Position {
                    lat: part.center().y,
                    lon: part.center().x,
                })
                .unwrap_or_default()
        };
        let at = definition
            .poi
            .learner()
            .map_or_else(middle, |learner| learner.grid.centre());
        let corners = fence
            .shape
            .bounds()
            .flat_map(|part| part.to_lines())
            .map(|side| side.start);
        let distances = corners.map(|corner| {
            at.distance(Position {
                lat: corner.y,
                lon: corner.x,
            })
            .0
        });
        Self {
            id: fence.poi.clone(),
            name: name_of(definition),
            origin: definition.origin,
            lat: rounded(at.lat, 7),
            lon: rounded(at.lon, 7),
            reach_m: distances.fold(0.0, f64::max).ceil(),
            source: fence.source.name(),
            version: fence.version,
            occupants: *occupants,
        }
    }
}

pub fn name_of(definition: &Definition) -> Option<String> {
    #[derive(Deserialize)]
    struct Named {
        name: Option<Value>,
    }
    let name = serde_json::from_str::<Named>(&definition.keys).ok()?.name?;
    Some(
        name.as_str()
            .map_or_else(|| name.to_string(), str::to_owned),
    )
}

pub async fn list(
    State(app): AppState,
    Params(selection): Params<PoiQuery>,
) -> ApiResult<Response> {
    let (listings, next) = selection.page(&app)?;
    let rows = listings.into_iter().map(|listing| Row::from(&listing));
    Ok(streamed(&json!({"pois": [], "next": next}), "pois", rows))
}

/// What a client that was told `before` must be told now.
#[derive(Serialize)]
pub struct Changes {
    /// `changed` is every POI.
    complete: bool,
    changed: Vec<Row>,
    removed: Vec<PoiId>,
}

impl Changes {
    /// `None` where there is nothing to tell.
    pub fn between(before: Option<&Listings>, now: &Listings) -> Option<Self> {
        let is_known = |new: &Listing| {
            before
                .and_then(|before| before.get(&new.fence.poi))
                .is_some_and(|old| {
                    (
                        old.occupants,
                        old.fence.version,
                        old.fence.source.name(),
                        old.definition.origin,
                    ) == (
                        new.occupants,
                        new.fence.version,
                        new.fence.source.name(),
                        new.definition.origin,
                    ) && Arc::ptr_eq(&old.definition.keys, &new.definition.keys)
                })
        };
        let gone = before
            .into_iter()
            .flat_map(Listings::keys)
            .filter(|id| !now.contains_key(*id));
        let changes = Self {
            complete: before.is_none(),
            changed: now
                .values()
                .filter(|listing| !is_known(listing))
                .map(Row::from)
                .collect(),
            removed: gone.cloned().collect(),
        };
        (changes.complete || !changes.changed.is_empty() || !changes.removed.is_empty())
            .then_some(changes)
    }
}
