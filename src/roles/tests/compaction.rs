//! Compaction writes a large state once, in small commits, and loses nothing.

use serde_json::json;

use super::*;
use crate::engine::Journaled;
use crate::model::Span;
use crate::roles::durable::{Durable, Extent, RoleState};
use crate::store::testing::{TestStore, test_on_both_stores};
use crate::store::{LogName, Store};

test_on_both_stores!(
    a_busy_poi_is_written_once_and_in_slices,
    a_large_outbox_is_written_once_and_keeps_its_order,
    hourly_compaction_keeps_the_log_short,
);

const START: Time = Time::from_secs(1_790_000_000);
const YARD: Position = Position {
    lat: 47.3,
    lon: 8.6,
};

/// Commits for as long as the role would without any traffic.
async fn commit_until_idle(durable: &mut Durable<impl RoleState>, mut now: Time) {
    let deadline = now + Span::from_secs(2);
    loop {
        now = now.max(durable.next_commit(Time::MAX, now));
        if now > deadline + Span::from_mins(50) {
            return;
        }
        assert!(now < deadline, "the state is rewritten for ever");
        durable.commit(Extent::All, now).await.unwrap();
    }
}

/// The size of each commit that a restart would replay.
async fn commit_sizes(store: &dyn Store, name: LogName) -> Vec<usize> {
    let mut sizes = Vec::new();
    let mut measure = |commit: &[u8]| {
        sizes.push(commit.len());
        Ok(())
    };
    store.claim(&name, &mut measure).await.unwrap();
    sizes
}

fn assert_sliced(sizes: &[usize]) {
    assert!(
        sizes.len() > 30 && sizes.iter().all(|size| *size < 300 << 10),
        "{sizes:?}"
    );
}

async fn a_busy_poi_is_written_once_and_in_slices(test: TestStore) {
    let settings = test.settings("pois = [{id = 'busy', lat = 47.3, lon = 8.6}]");
    let store = test.open(&settings).await;
    let mut node = OfflineNode::open(&*store, &settings, START).await.unwrap();
    let mut random = fastrand::Rng::with_seed(1);
    let mut metres = || random.f64() * 680.0 - 340.0;
    for user in (0..3000).map(|user| user.to_string()) {
        for _ in 0..240 {
            assert!(send(
                &mut node,
                &user,
                START,
                YARD.moved(metres(), metres())
            ));
        }
    }
    node.save(START).await.unwrap();
    commit_until_idle(&mut node.partition, START).await;
    let counts = node.tracker().counts(&"busy".into(), START).unwrap();
    assert!(counts.layers[0].pairs() > 637_000);

    assert_sliced(&commit_sizes(&*store, LogName::Partition(0)).await);
    let mut node = OfflineNode::open(&*store, &settings, START).await.unwrap();
    assert_eq!(node.tracker().counts(&"busy".into(), START), Some(counts));
}

async fn a_large_outbox_is_written_once_and_keeps_its_order(test: TestStore) {
    let settings = test.settings("");
    let store = test.open(&settings).await;
    let mut node = OfflineNode::open(&*store, &settings, START).await.unwrap();
    let id = "yard".repeat(20);
    edit(
        &mut node,
        &id,
        Some(json!({"lat": 47.3, "lon": 8.6, "circle_m": 100})),
        START,
    );
    for _ in 1..100_000 {
        node.planner.state.republish();
    }
    node.save(START).await.unwrap();
    // This one is stored with the first slice, before most of the older ones.
    node.planner.state.republish();
    node.planner.state.outbox.acknowledge(10);
    commit_until_idle(&mut node.planner, START).await;

    assert_sliced(&commit_sizes(&*store, LogName::Planner).await);
    let mut node = OfflineNode::open(&*store, &settings, START).await.unwrap();
    let numbers = node
        .planner
        .state
        .outbox
        .take_unsent()
        .into_iter()
        .map(|(number, _)| number);
    // The last is the fence that every start announces.
    assert!(numbers.eq(11..=100_002));
    assert!(node.planner.state.listings.contains_key(id.as_str()));
}

async fn hourly_compaction_keeps_the_log_short(test: TestStore) {
    let settings = test.settings("pois = [{id = 'yard', lat = 47.3, lon = 8.6, circle_m = 100}]");
    let store = test.open(&settings).await;
    let mut node = OfflineNode::open(&*store, &settings, START).await.unwrap();
    assert!(send(&mut node, "parked", START, YARD));
    let mut now = START;
    for hour in 1..=200 {
        now = START + Span::from_hours(hour);
        assert!(send(
            &mut node,
            "shuttle",
            now,
            YARD.moved(if hour % 2 == 1 { 0.0 } else { 500.0 }, 0.0)
        ));
        node.save(now).await.unwrap();
    }
    assert_eq!(node.tracker().stats().devices, 2);
    assert!(node.tracker().changed_bytes() < 100);

    assert!(commit_sizes(&*store, LogName::Partition(0)).await.len() <= 3);
    let mut node = OfflineNode::open(&*store, &settings, now).await.unwrap();
    let occupants = node.tracker().occupants(&"yard".into(), "", 9);
    assert_eq!((occupants.len(), occupants[0].since), (1, START));
}
