//! What is being rejected, and what to do about it.

use axum::Json;
use axum::extract::State;
use serde::Serialize;
use utoipa::ToSchema;

use super::AppState;
use crate::model::{DeviceId, Rejection, Time};

#[derive(Serialize, ToSchema)]
pub(super) struct RejectedCount {
    reason: &'static str,
    count: u64,
    cause: String,
    remedy: &'static str,
}

impl RejectedCount {
    pub fn new(rejection: Rejection, count: u64) -> Self {
        Self {
            reason: rejection.label(),
            count,
            cause: rejection.to_string(),
            remedy: rejection.remedy(),
        }
    }
}

#[derive(Serialize, ToSchema)]
struct RejectionRow {
    reason: &'static str,
    /// Since each running node started
    count: u64,
    cause: String,
    remedy: &'static str,
    /// Of the latest case
    #[schema(value_type = String, format = DateTime)]
    time: Time,
    #[schema(required)]
    topic: Option<String>,
    #[schema(value_type = Option<String>, required)]
    device: Option<DeviceId>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct Rejections {
    rejections: Vec<RejectionRow>,
}

/// Each reason for which messages were rejected, the latest first
#[utoipa::path(
    get,
    path = "/api/rejections",
    operation_id = "listRejections",
    responses((status = OK, description = "OK", body = Rejections)),
)]
pub(super) async fn list(State(app): AppState) -> Json<Rejections> {
    let tally = app.service.rejections().await;
    let mut rejections = Vec::new();
    for (rejection, (count, latest)) in Rejection::ALL.iter().zip(tally.0) {
        rejections.extend(latest.map(|latest| RejectionRow {
            reason: rejection.label(),
            count,
            cause: rejection.to_string(),
            remedy: rejection.remedy(),
            time: latest.time,
            topic: latest.topic,
            device: latest.device,
        }));
    }
    rejections.sort_by_key(|row| std::cmp::Reverse(row.time));
    Json(Rejections { rejections })
}
