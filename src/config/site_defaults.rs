//! What a site starts from, and the keys that only suit one purpose.

use serde_json::Value;

use super::error::SettingError;
use super::poi_keys::KEYS;
use super::table::{Table, overridden, take};
use crate::engine::{EventRules, Learning, Purpose};
use crate::solver::Tuning;

/// A site's size and rewards follow from its stops, and its fence is one piece
/// that need not hold the POI.
const NOT_FOR_SITES: [&str; 7] = [
    "max_area",
    "min_area",
    "area_weight",
    "cover",
    "alpha",
    "pin_poi",
    "connected",
];

/// The defaults for one purpose, with `[events]` and `[learning]` written over
/// them.
#[derive(Clone, Debug, serde::Serialize)]
pub(super) struct PurposeDefaults {
    pub rules: EventRules,
    pub learning: Learning,
    pub tuning: Tuning,
}

impl PurposeDefaults {
    /// `catchment` has been read from the same `events` and `learning`.
    ///
    /// A value in `[learning]` that only repeats a catchment's default is not
    /// meant for sites, since many settings files spell those out.
    pub fn for_sites(
        events: &Table,
        learning: &Table,
        catchment: &Self,
    ) -> Result<Self, SettingError> {
        let standard = as_table(&Learning::default(), &Tuning::default());
        let mut changed = as_table(&catchment.learning, &catchment.tuning);
        changed.retain(|key, value| learning.contains_key(key) && standard.get(key) != Some(value));
        take(&mut changed, &NOT_FOR_SITES);
        Ok(Self {
            rules: overridden(&EventRules::for_sites(), events.clone())?,
            learning: overridden(&Learning::for_sites(), take(&mut changed, &KEYS.counting))?,
            tuning: overridden(&Tuning::for_sites(), take(&mut changed, &KEYS.tuning))?,
        })
    }
}

fn as_table(learning: &Learning, tuning: &Tuning) -> Table {
    let mut table = Table::new();
    for part in [serde_json::to_value(learning), serde_json::to_value(tuning)] {
        if let Ok(Value::Object(keys)) = part {
            table.extend(keys);
        }
    }
    table
}

/// Refuses a POI's own keys of `[learning]` that mean nothing for its purpose.
pub(super) fn refuse_foreign_keys(keys: &Table, purpose: Purpose) -> Result<(), SettingError> {
    let (foreign, remedy) = match purpose {
        Purpose::Site => (
            &NOT_FOR_SITES[..],
            "means nothing for a site, whose fence follows its stops: \
             remove it, or set purpose = \"catchment\"",
        ),
        Purpose::Catchment => (
            &["min_stops"][..],
            "is for sites: remove it, or set purpose = \"site\"",
        ),
    };
    match foreign.iter().find(|key| keys.contains_key(**key)) {
        Some(key) => Err(SettingError::invalid(*key, format!("{key} {remedy}"))),
        None => Ok(()),
    }
}
