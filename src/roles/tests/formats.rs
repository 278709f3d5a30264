//! A single node's state of every format opens, whole.
//!
//! `tests/states/N.db` is what [`write_sample`] stored under format N. Once a
//! format is released, its file never changes.

use std::path::Path;
use std::sync::Arc;

use serde_json::json;

use super::*;
use crate::config::{self, Settings, StoreSettings};
use crate::engine::CountsScan;
use crate::model::Span;
use crate::store::format::{Body, FORMAT_VERSION, OutboxItem};
use crate::store::sqlite::{Folder, SqliteStore};
use crate::store::{Cursor, LogName, Store};

const START: Time = Time::from_secs(1_790_000_040);
const SITE: Position = Position {
    lat: 47.3,
    lon: 8.6,
};
const RANK: Position = Position { lon: 8.7, ..SITE };
const DOCK: Position = Position { lon: 8.5, ..SITE };
const SETTINGS: &str = r#"
slots = "commute"
filter.max_speed_kmh = 300
learning.resolution = 4
pois = [
  {id = "site", lat = 47.3, lon = 8.6},
  {id = "rank", lat = 47.3, lon = 8.7, min_stop = "1m", enter_delay = "1m"},
  {id = "yard", reorder = "1m", polygon = {type = "Polygon", coordinates = [[[8.8, 47.2], [8.9, 47.2], [8.85, 47.4], [8.8, 47.2]]]}},
]"#;

fn at(seconds: i64) -> Time {
    START + Span::from_secs(seconds)
}

fn open_store(folder: &Path) -> SqliteStore {
    SqliteStore::open(
        Folder::lock(folder).unwrap(),
        StoreSettings::default(),
        Arc::default(),
    )
    .unwrap()
}

/// Uses every kind of record.
async fn write_sample(folder: &Path, settings: &Settings) {
    let store = open_store(folder);
    let node = &mut OfflineNode::open(&store, settings, START).await.unwrap();
    edit(
        node,
        "api",
        Some(json!({"lat": 47, "lon": 9, "circle_m": 50})),
        START,
    );
    edit(
        node,
        "removed",
        Some(json!({"lat": 47, "lon": 10, "circle_m": 50})),
        START,
    );
    node.save(START).await.unwrap();
    edit(node, "removed", None, START);
    for user in 0..9 {
        assert!(send(node, &format!("user{user}"), at(1), SITE));
    }
    let dock =
        json!({"lat": 47.3, "lon": 8.5, "purpose": "site", "min_stop": "10s", "enter_stop": "1h"});
    edit(node, "dock", Some(dock), at(1));
    node.save(at(1)).await.unwrap();
    for (second, east) in [(2, 200.0), (8, 0.0), (20, 0.0)] {
        for van in ["van1", "van2", "van3"] {
            assert!(send(node, van, at(second), DOCK.moved(east, 0.0)));
        }
    }
    let tracker = &mut node.partition.state.tracker;
    let planner = &mut node.planner.state.engine;
    planner.handle_tick(at(60), tracker.news());
    while let Some(request) = planner.poll_request(at(60)) {
        let scans = request
            .pois()
            .map(|poi| CountsScan::for_learning(poi.clone(), at(60)));
        let snapshots = scans.map(|scan| scan.finish(tracker)).collect();
        planner.handle_outcome(request.into_job(snapshots).run(), at(60));
    }
    node.save(at(60)).await.unwrap();
    assert!(send(node, "waiting", at(61), RANK));
    assert!(send(node, "held", at(61), Position { lon: 8.85, ..SITE }));
    assert!(!send(node, "user0", at(61), Position { lon: 20.0, ..SITE }));
    node.save(at(61)).await.unwrap();
}

/// The events that the broker is still to get, from the planner's outbox and
/// from the event log.
async fn undelivered_events(node: &mut OfflineNode, store: &SqliteStore) -> usize {
    let mut cursor = Cursor::default();
    let mut restore = |commit: &[u8]| {
        cursor = Cursor(Body::read(commit)?.position().unwrap().sequence);
        Ok(())
    };
    store
        .claim(&LogName::mqtt_sink(), &mut restore)
        .await
        .unwrap();
    let outbox = node.planner.state.outbox.take_unsent();
    let is_event = |item: &OutboxItem| matches!(item, OutboxItem::Text(message) if !message.retain);
    let in_outbox = outbox.iter().filter(|(_, item)| is_event(item)).count();
    in_outbox + store.read_events(cursor, 99).await.unwrap().events.len()
}

fn assert_has_site(node: &mut OfflineNode) {
    let fence = &node.planner.state.listings["dock"].fence;
    let site = fence.source.site().unwrap();
    assert_eq!((site.stops, fence.source.name()), (3, "learned"));

    // The vans still stand there, so these fixes are no new stops.
    for second in [65, 80] {
        assert!(send(node, "van1", at(second), DOCK));
    }
    let counts = node.tracker().counts(&"dock".into(), START).unwrap();
    let schedule = crate::model::Schedule::new(&[]).unwrap();
    let stops = counts.site.unwrap().stop_matrix(&counts.grid, &schedule, 0);
    assert_eq!(stops.sum(), 3.0);
}

async fn assert_whole(folder: &Path, settings: &Settings, version: u32) {
    let store = open_store(folder);
    let node = &mut OfflineNode::open(&store, settings, at(70)).await.unwrap();
    node.tracker().set_listening(true, at(70));
    assert_eq!(
        store.read_events(Cursor(0), 99).await.unwrap().events.len(),
        9
    );
    assert_eq!(undelivered_events(node, &store).await, 9);
    let counts = node.tracker().counts(&"site".into(), START).unwrap();
    let users: Vec<u32> = counts.layers.iter().map(|layer| layer.users).collect();
    assert_eq!(users, [9, 0, 9, 0, 0, 0]);

    if version >= 2 {
        assert_has_site(node);
    }

    let listings = node.planner.state.listings.values();
    let listings = listings.filter(|listing| listing.id().as_str() != "dock");
    let fences = listings.map(|listing| {
        (
            listing.id().as_str(),
            listing.fence.version.0,
            listing.fence.source.name(),
        )
    });
    let expected = [
        ("api", 1, "fixed"),
        ("rank", 1, "default"),
        ("site", 2, "learned"),
        ("yard", 1, "fixed"),
    ];
    assert_eq!(fences.collect::<Vec<_>>(), expected);

    assert!(send(node, "user1", at(130), SITE.moved(900.0, 0.0)));
    assert!(send(node, "waiting", at(130), RANK));
    node.tracker().handle_tick(at(130));
    assert_eq!(
        node.tracker().counts(&"rank".into(), START).unwrap().layers[0].users,
        1
    );
    let events = std::iter::from_fn(|| node.tracker().poll_event());
    let told = events.map(|event| {
        format!(
            "{} {} {:?}",
            event.kind.name(),
            event.device,
            event.duration.map(Span::seconds)
        )
    });
    assert_eq!(
        told.collect::<Vec<_>>(),
        [
            "exit user1 Some(129.0)",
            "enter waiting None",
            "enter held None"
        ]
    );
}

#[tokio::test]
async fn a_state_of_each_format_opens_whole() {
    let settings = config::from_text(SETTINGS, None).unwrap();
    for version in 1..=FORMAT_VERSION {
        let fixture = format!("{}/tests/states/{version}.db", env!("CARGO_MANIFEST_DIR"));
        let folder = tempfile::tempdir().unwrap();
        let database = folder.path().join("state.db");
        if std::fs::copy(&fixture, &database).is_err() {
            assert_eq!(version, FORMAT_VERSION, "{fixture} is missing");
            write_sample(folder.path(), &settings).await;
            std::fs::copy(database, &fixture).unwrap();
            panic!("{fixture} has just been written for the new format: commit it");
        }
        // The second time, it has today's format.
        assert_whole(folder.path(), &settings, version).await;
        assert_whole(folder.path(), &settings, version).await;
    }
}
