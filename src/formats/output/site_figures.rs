//! A site's figures, as its fence and the lists of POIs give them.

use serde::Serialize;
use utoipa::ToSchema;

use super::rounding::rounded;
use crate::model::Fence;

/// Only a site has these. They repeat its fence's properties, and a PUT ignores them
#[derive(Serialize, ToSchema)]
pub struct SiteFigures {
    stops: u32,
    enter_stop_s: f64,
    #[schema(required)]
    precision: Option<f64>,
    #[schema(required)]
    recall: Option<f64>,
    calls: u64,
    /// Why the fence is still a circle
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    note: Option<String>,
}

impl SiteFigures {
    /// `None` for a POI that is no site.
    pub fn of(fence: &Fence) -> Option<Self> {
        let site = fence.source.site()?;
        let round_share = |share| rounded(share, 4);
        Some(Self {
            stops: site.stops,
            enter_stop_s: rounded(site.enter_stop.seconds(), 3),
            precision: site.arrivals.precision().map(round_share),
            recall: site.arrivals.recall().map(round_share),
            calls: site.arrivals.calls.round() as u64,
            note: site.note(),
        })
    }
}
