//! The metrics that are read off the fence view, and off the process, at each scrape.

use prometheus::proto::MetricFamily;
use prometheus::{Gauge, GaugeVec, Registry};

use crate::model::{Arrivals, Coverage, SiteReport, Time};
use crate::roles::{FenceView, Listing};
use crate::telemetry::{Register, options};

/// Totals are over all POIs. Only the first `labelled`, in the order of their
/// ids, have series of their own.
pub fn gather(view: &FenceView, is_ready: bool, labelled: usize, now: Time) -> Vec<MetricFamily> {
    let listings: Vec<Listing> = view.listings().values().cloned().collect();
    let (labelled, unlabelled) = listings.split_at(labelled.min(listings.len()));
    // A new registry each time, so that no series outlives its POI.
    let registry = Registry::new();
    let new = Register(&registry);
    #[cfg(target_os = "linux")]
    {
        use prometheus::process_collector::ProcessCollector;
        // Only a name that is taken can be refused, and the registry is empty.
        let _ = registry.register(Box::new(ProcessCollector::for_self()));
    }

    let build = family(&new, "build_info", "Always 1.", &["version"]);
    build
        .with_label_values(&[env!("CARGO_PKG_VERSION")])
        .set(1.0);
    new.gauge("ready", "1 while /readyz succeeds.")
        .set(is_ready.into());
    let help = "POIs beyond http.max_labelled_pois, which are only in the totals.";
    new.gauge("unlabelled_pois", help)
        .set(unlabelled.len() as i64);
    count_pois(&new, &listings);
    sum_up_learned_fences(&new, &listings, now);
    describe_each_poi(&new, labelled, now);
    sum_up_sites(&new, &listings);
    describe_each_site(&new, labelled);
    registry.gather()
}

fn family(new: &Register, name: &str, help: &str, labels: &[&str]) -> GaugeVec {
    new.add(GaugeVec::new(options(name, help), labels))
}

fn single(new: &Register, name: &str, help: &str) -> Gauge {
    new.add(Gauge::with_opts(options(name, help)))
}

fn age_seconds(listing: &Listing, now: Time) -> f64 {
    (now - listing.fence.time).seconds().max(0.0)
}

/// The share of each shape, or nothing before any fix was scored.
fn shares(coverage: Coverage) -> impl Iterator<Item = (&'static str, f64)> {
    let fence = coverage.fence_share().map(|share| ("fence", share));
    let circle = coverage.circle_share().map(|share| ("circle", share));
    fence.into_iter().chain(circle)
}

fn count_pois(new: &Register, listings: &[Listing]) {
    let pois = family(
        new,
        "pois",
        "POIs, by the source of their fence.",
        &["source"],
    );
    for source in ["learned", "default", "fixed"] {
        let of_source = listings
            .iter()
            .filter(|listing| listing.fence.source.name() == source);
        pois.with_label_values(&[source])
            .set(of_source.count() as f64);
    }
    let occupants = listings.iter().map(|listing| i64::from(listing.occupants));
    new.gauge("occupants", "Open visits, over all POIs.")
        .set(occupants.sum());
    let limited = listings.iter().filter(|listing| listing.fence.limited);
    let help = "Fences that borders or neighbours keep below their least area.";
    new.gauge("limited_fences", help)
        .set(limited.count() as i64);
}

fn sum_up_learned_fences(new: &Register, listings: &[Listing], now: Time) {
    let mut max_age: f64 = 0.0;
    let mut max_gap: f64 = 0.0;
    let mut coverage = Coverage::default();
    for listing in listings {
        if let Some(learned) = listing.fence.source.learned() {
            max_age = max_age.max(age_seconds(listing, now));
            max_gap = max_gap.max(learned.gap);
            // A site's coverage is of stops, and not of fixes.
            if listing.fence.source.site().is_none() {
                coverage.add(learned.coverage);
            }
        }
    }
    let help = "Age of the oldest learned shape in force.";
    single(new, "fence_max_age_seconds", help).set(max_age);
    let help = "Largest proven gap of a learned fence in force.";
    single(new, "fence_max_gap_ratio", help).set(max_gap);
    let help =
        "Share of later fixes in the learned fences in force, and in their circles of equal area.";
    let covered = family(new, "fence_coverage_ratio", help, &["shape"]);
    for (shape, share) in shares(coverage) {
        covered.with_label_values(&[shape]).set(share);
    }
}

fn describe_each_poi(new: &Register, listings: &[Listing], now: Time) {
    let by_poi = |name: &str, help: &str| family(new, name, help, &["poi"]);
    let occupants = by_poi("poi_occupants", "Open visits of one POI.");
    let age = by_poi(
        "poi_fence_age_seconds",
        "Time since the POI's shape last changed.",
    );
    let users = by_poi("poi_users", "Users that the POI's fence was learned from.");
    let gap = by_poi("poi_gap_ratio", "Proven gap of the POI's fence.");
    let help = "Share of later fixes in the POI's fence, and in its circle of equal area.";
    let covered = family(new, "poi_coverage_ratio", help, &["poi", "shape"]);
    for listing in listings {
        let poi = listing.id().as_str();
        occupants
            .with_label_values(&[poi])
            .set(listing.occupants.into());
        age.with_label_values(&[poi]).set(age_seconds(listing, now));
        let Some(learned) = listing.fence.source.learned() else {
            continue;
        };
        users.with_label_values(&[poi]).set(learned.users.into());
        gap.with_label_values(&[poi]).set(learned.gap);
        // A site's coverage is of stops, and not of fixes.
        if listing.fence.source.site().is_some() {
            continue;
        }
        for (shape, share) in shares(learned.coverage) {
            covered.with_label_values(&[poi, shape]).set(share);
        }
    }
}

fn sum_up_sites(new: &Register, listings: &[Listing]) {
    let help = "Sites, by whether they have a shape, wait for more stops, or have seen none.";
    let sites = family(new, "sites", help, &["state"]);
    let [learned, waiting, no_stops] =
        ["learned", "waiting", "no_stops"].map(|state| sites.with_label_values(&[state]));
    let mut arrivals = Arrivals::default();
    for site in listings
        .iter()
        .filter_map(|listing| listing.fence.source.site())
    {
        arrivals.add(site.arrivals);
        match site {
            SiteReport {
                learned: Some(_), ..
            } => learned.inc(),
            SiteReport { stops: 0, .. } => no_stops.inc(),
            _ => waiting.inc(),
        }
    }
    if let Some(precision) = arrivals.precision() {
        let help = "Share of the recent visits to sites that were calls.";
        single(new, "site_precision_ratio", help).set(precision);
    }
    if let Some(recall) = arrivals.recall() {
        let help = "Share of the recent calls at sites that had a visit.";
        single(new, "site_recall_ratio", help).set(recall);
    }
}

fn describe_each_site(new: &Register, listings: &[Listing]) {
    let by_poi = |name: &str, help: &str| family(new, name, help, &["poi"]);
    let stops = by_poi("poi_stops", "Stops that the site's fence was learned from.");
    let help = "How long a device must stand at the site before it enters.";
    let wait = by_poi("poi_enter_stop_seconds", help);
    let help = "Share of the site's recent visits that were calls.";
    let precision = by_poi("poi_precision_ratio", help);
    let help = "Share of the site's recent calls that had a visit.";
    let recall = by_poi("poi_recall_ratio", help);
    for listing in listings {
        let Some(site) = listing.fence.source.site() else {
            continue;
        };
        let poi = [listing.id().as_str()];
        stops.with_label_values(&poi).set(site.stops.into());
        wait.with_label_values(&poi).set(site.enter_stop.seconds());
        if let Some(share) = site.arrivals.precision() {
            precision.with_label_values(&poi).set(share);
        }
        if let Some(share) = site.arrivals.recall() {
            recall.with_label_values(&poi).set(share);
        }
    }
}
