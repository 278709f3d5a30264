//! The flags that only a site has, and those that it does not have.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::cli::Usage;
use crate::cli::design::flags::{Flags, to_table};
use crate::cli::design::given::Given;
use crate::engine::{EnterStop, EventRules, Learning};
use crate::model::Span;

/// The fields of [`SiteFlags`].
const ONLY_FOR_SITES: [&str; 3] = ["min_stops", "window", "enter_stop"];

/// The flags that mean nothing for a site, with the reason and the remedy.
const ONLY_FOR_CATCHMENTS: [(&[&str], &str); 7] = [
    (
        &["max_area", "min_area", "area_weight", "cover", "alpha"],
        "whose size and rewards follow from its stops: remove it",
    ),
    (
        &["pin_poi", "connected"],
        "whose fence is one piece that need not hold the POI: remove it",
    ),
    (
        &["shape", "circle_ucr", "circle_penalty"],
        "which has no circle but its default one: remove it",
    ),
    (
        &["min_fixes"],
        "which counts stops and not fixes: use --min-stop or --min-stops",
    ),
    (
        &["test"],
        "which is always scored on traffic that it has not yet learned from: \
         give the later trace as one more FILE",
    ),
    (
        &["sweep"],
        "which is designed by a replay of the whole trace: run design once for each value",
    ),
    (&["tune"], "which finds its own size and wait: remove it"),
];

#[derive(clap::Args)]
#[command(next_help_heading = "Only for --purpose site", about = None, long_about = None)]
pub(in crate::cli::design) struct SiteFlags {
    /// With fewer stops, the fence is the default circle
    #[arg(long, value_name = "N", default_value_t = Learning::for_sites().min_stops)]
    pub min_stops: u32,
    /// A stop is forgotten after this long
    #[arg(long, value_name = "DURATION", default_value_t = Learning::for_sites().window)]
    pub window: Span,
    /// How long a device must stand inside before it enters: auto, off or a
    /// duration
    #[arg(long, value_name = "DURATION", default_value_t = EventRules::for_sites().enter_stop)]
    pub enter_stop: EnterStop,
}

/// The help for `--purpose`. The other flags show a catchment's defaults.
pub(in crate::cli::design) fn purpose_help() -> String {
    let site = Learning::for_sites();
    format!(
        "What the fence is for: catchment, the busiest ground near the POI, or site, the place \
         where vehicles stop. A site has its own defaults: --radius {} --min-users {} \
         --min-stop {} --stop-radius {}",
        site.radius_m.0, site.min_users, site.min_stop, site.stop_radius_m.0
    )
}

pub(in crate::cli::design) fn refuse_site_flags(given: &Given) -> Result<(), Usage> {
    match given.first_of(&ONLY_FOR_SITES) {
        Some(flag) => Err(Usage(format!(
            "{flag} is for sites: remove it, or add --purpose site"
        ))),
        None => Ok(()),
    }
}

pub(super) fn refuse_catchment_flags(given: &Given) -> Result<(), Usage> {
    for (fields, reason) in ONLY_FOR_CATCHMENTS {
        if let Some(flag) = given.first_of(fields) {
            return Err(Usage(format!(
                "{flag} means nothing for a site, {reason}, or use --purpose catchment"
            )));
        }
    }
    Ok(())
}

/// `defaults`, with those of its fields replaced that were given as flags.
pub(super) fn overridden<T: Serialize + DeserializeOwned>(
    defaults: &T,
    flags: &Flags,
    given: &Given,
) -> Result<T, Usage> {
    let mut table = to_table(defaults);
    for (key, value) in to_table(flags) {
        if !given.has(&key) || !table.contains_key(&key) {
            continue;
        }
        // JSON has null in place of NaN and infinity.
        if value.is_null() {
            return Err(Usage(format!("{key} is not finite: use a plain number")));
        }
        table.insert(key, value);
    }
    serde_json::from_value(table.into()).map_err(Usage::new)
}
