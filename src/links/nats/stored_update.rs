//! A fence update as NATS holds it.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::config::Origin;
use crate::model::{Fence, FenceVersion, PoiId};
use crate::roles::Listing;

/// The last token of the log's subject, as every release has stored it.
pub const LOG: &str = "bulletins";

#[derive(Serialize, Deserialize)]
pub(super) struct StoredUpdate {
    /// Of the settings that it was written under. It comes first, so that an
    /// update of another generation need not be read any further.
    pub generation: u64,
    pub is_complete: bool,
    pub removed: Vec<PoiId>,
    pub changed: Vec<StoredListing>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct StoredListing {
    /// `None` for a POI of the settings file, which is the same on every node.
    pub api_keys: Option<Arc<str>>,
    pub fence: Arc<Fence>,
    pub first_version: FenceVersion,
    pub timetable: Option<Vec<Fence>>,
}

impl From<&Listing> for StoredListing {
    fn from(listing: &Listing) -> Self {
        let definition = &listing.definition;
        Self {
            api_keys: (definition.origin == Origin::Api).then(|| definition.keys.clone()),
            fence: listing.fence.clone(),
            first_version: listing.first_version,
            timetable: listing
                .timetable
                .as_ref()
                .map(|timetable| timetable.fences.clone()),
        }
    }
}
