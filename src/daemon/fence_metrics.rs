//! The metrics that are read off the view, and off the process, at each scrape.

use prometheus::proto::MetricFamily;
use prometheus::{GaugeVec, Registry};

use super::fence_view::{FenceView, Listing};
use super::metrics::{Register, options};
use crate::model::{Coverage, Time};

/// Totals are over all POIs. Only the first `labelled`, in the order of their ids, have series of their own.
pub fn gather(view: &FenceView, labelled: usize, now: Time) -> Vec<MetricFamily> {
    let listings: Vec<Listing> = view.listings().values().cloned().collect();
    // A new registry each time, so that no series outlives its POI.
    let registry = Registry::new();
    let new = Register(&registry);
    #[cfg(target_os = "linux")]
    let _ = registry.register(Box::new(
        prometheus::process_collector::ProcessCollector::for_self(),
    ));
    gauges(&new, "build_info", "Always 1.", &["version"])(&[env!("CARGO_PKG_VERSION")], 1.0);
    new.gauge("ready", "1 while /readyz succeeds.")
        .set(view.trouble.borrow().is_none().into());
    new.gauge(
        "unlabelled_pois",
        "POIs beyond http.max_labelled_pois, which are only in the totals.",
    )
    .set(listings.len().saturating_sub(labelled) as i64);
    totals(&new, &listings, now);
    by_poi(&new, &listings[..labelled.min(listings.len())], now);
    registry.gather()
}

/// Gives the function that sets one series.
fn gauges(
    new: &Register,
    name: &str,
    help: &str,
    labels: &[&str],
) -> impl Fn(&[&str], f64) + use<> {
    let family = new.add(GaugeVec::new(options(name, help), labels));
    move |values, value| family.with_label_values(values).set(value)
}

fn age_seconds(listing: &Listing, now: Time) -> f64 {
    (now - listing.fence.time).seconds().max(0.0)
}

fn shares(coverage: Coverage) -> impl Iterator<Item = (&'static str, f64)> {
    ["fence", "circle"].into_iter().zip(
        coverage
            .fence_share()
            .into_iter()
            .chain(coverage.circle_share()),
    )
}

fn totals(new: &Register, listings: &[Listing], now: Time) {
    let pois = gauges(
        new,
        "pois",
        "POIs, by the source of their fence.",
        &["source"],
    );
    for source in ["learned", "default", "fixed"] {
        pois(
            &[source],
            listings
                .iter()
                .filter(|listing| listing.fence.source.name() == source)
                .count() as f64,
        );
    }
    new.gauge("occupants", "Open visits, over all POIs.").set(
        listings
            .iter()
            .map(|listing| i64::from(listing.occupants))
            .sum(),
    );
    new.gauge(
        "limited_fences",
        "Fences that borders or neighbours keep below their least area.",
    )
    .set(
        listings
            .iter()
            .filter(|listing| listing.fence.limited)
            .count() as i64,
    );

    let (mut age, mut gap, mut coverage) = (0.0_f64, 0.0_f64, Coverage::default());
    for listing in listings {
        let Some(learned) = listing.fence.source.learned() else {
            continue;
        };
        (age, gap) = (age.max(age_seconds(listing, now)), gap.max(learned.gap));
        coverage.add(learned.coverage);
    }
    gauges(
        new,
        "fence_max_age_seconds",
        "Age of the oldest learned shape in force.",
        &[],
    )(&[], age);
    gauges(
        new,
        "fence_max_gap_ratio",
        "Largest proven gap of a learned fence in force.",
        &[],
    )(&[], gap);
    let help =
        "Share of later fixes in the learned fences in force, and in their circles of equal area.";
    let covered = gauges(new, "fence_coverage_ratio", help, &["shape"]);
    shares(coverage).for_each(|(shape, share)| covered(&[shape], share));
}

fn by_poi(new: &Register, listings: &[Listing], now: Time) {
    let occupants = gauges(new, "poi_occupants", "Open visits of one POI.", &["poi"]);
    let age = gauges(
        new,
        "poi_fence_age_seconds",
        "Time since the POI's shape last changed.",
        &["poi"],
    );
    let users = gauges(
        new,
        "poi_users",
        "Users that the POI's fence was learned from.",
        &["poi"],
    );
    let gap = gauges(
        new,
        "poi_gap_ratio",
        "Proven gap of the POI's fence.",
        &["poi"],
    );
    let help = "Share of later fixes in the POI's fence, and in its circle of equal area.";
    let covered = gauges(new, "poi_coverage_ratio", help, &["poi", "shape"]);
    for listing in listings {
        let poi = listing.fence.poi.as_str();
        occupants(&[poi], listing.occupants.into());
        age(&[poi], age_seconds(listing, now));
        if let Some(learned) = listing.fence.source.learned() {
            users(&[poi], learned.users.into());
            gap(&[poi], learned.gap);
            shares(learned.coverage).for_each(|(shape, share)| covered(&[poi, shape], share));
        }
    }
}
