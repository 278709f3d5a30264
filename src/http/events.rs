//! Reading the event log by cursor.

use std::sync::Arc;

use axum::extract::State;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use utoipa::{IntoParams, ToSchema};

use super::extract::Params;
use super::paging::page_size;
use super::problem::ApiResult;
use super::streamed::Streamed;
use super::{AppState, schemas};
use crate::engine::{Note, User};
use crate::roles::{Refusal, Service};
use crate::store::{Cursor, Erasures, is_erasure, is_note};

const DEFAULT_EVENTS: usize = 1000;
const MAX_EVENTS: usize = 10_000;

/// Keeps the events of one POI, of one device, or of both together.
pub(super) struct EventFilter {
    pub poi: Option<String>,
    pub device: Option<String>,
    /// What these cover is left out. A stream that was open before an erasure still
    /// gets the device's exits.
    pub erasures: Arc<Erasures>,
    /// An erasure up to here has taken events that the reader never got.
    pub absent_until: Cursor,
}

impl EventFilter {
    /// Whether this entry is an erasure that may have taken events which the reader wants.
    fn has_lost_to(&self, cursor: Cursor, json: &str) -> bool {
        if cursor > self.absent_until || !is_erasure(json) {
            return false;
        }
        match (&self.device, serde_json::from_str(json)) {
            (Some(device), Ok(Note::Erased { user, .. })) => user == User::of(device),
            _ => true,
        }
    }

    fn matches(&self, payload: &str) -> bool {
        #[derive(Deserialize)]
        struct Ids {
            poi: String,
            device: String,
        }

        if is_note(payload) || self.erasures.cover(payload) {
            return false;
        }
        if self.poi.is_none() && self.device.is_none() {
            return true;
        }
        let Ok(ids) = serde_json::from_str::<Ids>(payload) else {
            return false;
        };
        let poi_matches = self.poi.as_ref().is_none_or(|poi| *poi == ids.poi);
        let device_matches = self.device.as_ref().is_none_or(|id| *id == ids.device);
        poi_matches && device_matches
    }
}

/// The result of one read of the log.
pub(super) struct EventBatch {
    /// The payloads that passed the filter, each with its cursor.
    pub events: Vec<(Cursor, String)>,
    /// Where the next read begins.
    pub next: Cursor,
    /// The log goes on beyond `next`.
    pub more: bool,
    /// Events after the cursor have left the log, or the cursor is from another
    /// log.
    pub missed: bool,
}

/// Reads up to `limit` events and then filters them, so a batch may be empty
/// while there are more. Without `after`, it begins at the oldest event.
pub(super) async fn read(
    service: &Service,
    after: Option<Cursor>,
    limit: usize,
    filter: &EventFilter,
) -> Result<EventBatch, Refusal> {
    let start = after.unwrap_or_default();
    let mut page = service.events(start, limit).await?;
    let last = page.events.last().map(|(cursor, _)| *cursor);
    let next = match last {
        Some(last) => last,
        None if page.missed => page.latest,
        // A cursor from another log may lie beyond the end of this one.
        None => start.min(page.latest),
    };
    let mut entries = page.events.iter();
    page.missed |= entries.any(|(cursor, json)| filter.has_lost_to(*cursor, json));
    page.events.retain(|(_, payload)| filter.matches(payload));
    Ok(EventBatch {
        events: page.events,
        next,
        more: last.is_some_and(|last| last < page.latest),
        missed: after.is_some() && (page.missed || start > page.latest),
    })
}

/// The cursor at the end of the log.
pub(super) async fn latest(service: &Service) -> Result<Cursor, Refusal> {
    let page = service.events(Cursor::default(), 0).await?;
    Ok(page.latest)
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct EventQuery {
    /// Only events after this cursor
    #[param(value_type = Option<u64>)]
    after: Option<Cursor>,
    /// How many are looked at. Cut down to 10,000
    #[param(minimum = 1, default = 1000)]
    limit: Option<usize>,
    /// Only this POI's events
    poi: Option<String>,
    /// Only this device's events
    device: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct Events {
    #[schema(value_type = Vec<schemas::Event>)]
    events: Vec<Box<RawValue>>,
    /// The after of the next call
    #[schema(value_type = u64)]
    next: Cursor,
    /// The log goes on beyond next
    more: bool,
    /// Events after the given cursor are no longer in the log
    missed: bool,
}

/// Logged events, oldest first
#[utoipa::path(
    get,
    path = "/api/events",
    operation_id = "listEvents",
    params(EventQuery),
    responses((status = OK, description = "OK", body = Events)),
)]
pub(super) async fn list(
    State(app): AppState,
    Params(query): Params<EventQuery>,
) -> ApiResult<Streamed<Events>> {
    let limit = page_size(query.limit, DEFAULT_EVENTS, MAX_EVENTS)?;
    let filter = EventFilter {
        poi: query.poi,
        device: query.device,
        erasures: app.service.erasures().await?,
        absent_until: Cursor::MAX,
    };
    let batch = read(&app.service, query.after, limit, &filter).await?;

    let envelope = Events {
        events: Vec::new(),
        next: batch.next,
        more: batch.more,
        missed: batch.missed,
    };
    let events = batch.events.into_iter();
    let payloads = events.map(|(_, payload)| RawValue::from_string(payload).ok());
    Streamed::new(envelope, "events", payloads)
}
