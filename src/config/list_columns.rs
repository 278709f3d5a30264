//! Which columns of a POI list are settings, and which are the list's own.

use super::poi_keys::KEYS;
use super::pois::LEARNING_KEYS_OF_FIXED;
use super::table::Table;

/// These say what and where a POI is, so a bad value in one is always an error.
const ESSENTIAL: [&str; 5] = ["id", "name", "lat", "lon", "polygon"];
const COMMON_PHRASES: [&str; 9] = [
    "time_zone",
    "max_area",
    "min_area",
    "area_weight",
    "min_stop",
    "min_stops",
    "min_users",
    "buffer_m",
    "walk_m",
];

/// Whether a list could well have a column of its own by this name, as with `border`.
pub(super) fn is_common_word(key: &str) -> bool {
    (!key.contains('_') || COMMON_PHRASES.contains(&key)) && !ESSENTIAL.contains(&key)
}

/// A misspelt key such as `exit_margn_m` counts too, so that it is refused.
pub(super) fn is_setting(column: &str) -> bool {
    let is_meant = |key: &String| {
        let is_distinctive = key.contains('_') && !is_common_word(key) && key.len() > 8;
        let is_near = || {
            strsim::damerau_levenshtein(key, column) == 1 || key.strip_suffix("_m") == Some(column)
        };
        key == column || (is_distinctive && column.contains('_') && column.len() < 40 && is_near())
    };
    KEYS.all.iter().any(is_meant)
}

pub(super) fn is_fixed(keys: &Table) -> bool {
    keys.contains_key("circle_m") || keys.contains_key("polygon")
}

pub(super) fn is_for_learned_only(key: &str) -> bool {
    KEYS.learning.iter().any(|known| known == key) && !LEARNING_KEYS_OF_FIXED.contains(&key)
}
