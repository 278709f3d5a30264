//! What every store promises.

use super::testing::{TestStore, commit_of_events, test_on_both_stores};
use super::*;
use crate::clock;
use crate::model::Span;

test_on_both_stores!(
    each_log_replays_its_own_commits_since_its_last_whole_compaction,
    a_follower_gets_every_event_once_however_far_it_falls_behind,
    old_events_go_unless_a_sink_still_needs_them,
    the_log_is_kept_to_its_size,
);

async fn claim(store: &dyn Store, name: LogName) -> (Box<dyn CommitLog>, Vec<Vec<u8>>) {
    let mut commits = Vec::new();
    let mut replay = |commit: &[u8]| {
        commits.push(commit.to_vec());
        Ok(())
    };
    let log = store.claim(&name, &mut replay).await.unwrap();
    (log, commits)
}

async fn each_log_replays_its_own_commits_since_its_last_whole_compaction(test: TestStore) {
    let settings = test.settings("");
    let store = test.open(&settings).await;
    let (mut planner, _) = claim(&*store, LogName::Planner).await;
    let (mut partition, _) = claim(&*store, LogName::Partition(0)).await;
    partition
        .append(&Arc::new(Commit::of(vec![9])))
        .await
        .unwrap();
    // Larger than any one message of NATS.
    let large = |number: u8| vec![number; 1_500_000];
    for (number, begins, ends) in [
        (1, false, false),
        (2, true, false),
        (3, false, true),
        (4, true, false),
    ] {
        let commit = Commit {
            begins_compaction: begins,
            ends_compaction: ends,
            ..Commit::of(large(number))
        };
        planner.append(&Arc::new(commit)).await.unwrap();
    }
    drop((planner, partition, store));

    let store = test.open(&settings).await;
    assert!(claim(&*store, LogName::Planner).await.1 == [2, 3, 4].map(large));
    assert_eq!(claim(&*store, LogName::Partition(0)).await.1, [[9]]);
}

async fn a_follower_gets_every_event_once_however_far_it_falls_behind(test: TestStore) {
    let store = test.open(&test.settings("")).await;
    let (mut log, _) = claim(&*store, LogName::Partition(0)).await;
    log.append(&commit_of_events(1..11)).await.unwrap();
    let page = store.read_events(Cursor::default(), 4).await.unwrap();
    let mut follower = store.follow_events(page.events[3].0);
    let mut devices = Vec::new();
    let mut cursor = Cursor::default();
    let mut next = 11;
    for commits in [1, 400, 3] {
        for _ in 0..commits {
            log.append(&commit_of_events(next..next + 3)).await.unwrap();
            next += 3;
        }
        let latest = store.latest_event().await.unwrap();
        while cursor < latest {
            for event in follower.recv().await.unwrap() {
                devices.push(event.text.device.as_str().parse::<u64>().unwrap());
                cursor = event.cursor;
            }
        }
    }
    assert_eq!(devices, (5..next).collect::<Vec<_>>());
}

async fn old_events_go_unless_a_sink_still_needs_them(test: TestStore) {
    let store = test.open(&test.settings("store.log_age = '1h'")).await;
    let (mut log, _) = claim(&*store, LogName::Partition(0)).await;
    let mut cursors = Vec::new();
    for first in [1, 11, 21] {
        log.append(&commit_of_events(first..first + 10))
            .await
            .unwrap();
        cursors.push(store.latest_event().await.unwrap());
    }
    let later = clock::now() + Span::from_hours(2);
    for (delivered, now, kept) in [
        (cursors[2], clock::now(), 30),
        (cursors[0], later, 20),
        (cursors[2], later, 0),
    ] {
        store.trim_events(delivered, now).await.unwrap();
        let page = store.read_events(Cursor::default(), 100).await.unwrap();
        assert_eq!(
            (page.events.len(), page.missed, page.latest),
            (kept, kept < 30, cursors[2])
        );
        assert!(!store.read_events(delivered, 100).await.unwrap().missed);
    }
}

async fn the_log_is_kept_to_its_size(test: TestStore) {
    let store = test.open(&test.settings("store.log_events = 5000")).await;
    let (mut log, _) = claim(&*store, LogName::Partition(0)).await;
    for hundred in 0..100 {
        log.append(&commit_of_events(100 * hundred + 1..100 * hundred + 101))
            .await
            .unwrap();
    }
    let kept = async |delivered: Cursor| {
        store.trim_events(delivered, clock::now()).await.unwrap();
        store
            .read_events(Cursor::default(), 20_000)
            .await
            .unwrap()
            .events
            .len()
    };
    assert_eq!(kept(Cursor::default()).await, 10_000);
    // JetStream goes by bytes, and by whole commits.
    let kept = kept(store.latest_event().await.unwrap()).await;
    assert!((4700..=5000).contains(&kept), "{kept}");
}

#[cfg(feature = "cluster")]
#[tokio::test]
#[ignore = "needs NATS: run scripts/test"]
async fn a_former_owner_of_a_log_in_jetstream_can_store_nothing() {
    let test = TestStore::jetstream();
    let store = test.open(&test.settings("")).await;
    let (mut former, _) = claim(&*store, LogName::Partition(0)).await;
    former.append(&commit_of_events(1..3)).await.unwrap();
    let (mut successor, _) = claim(&*store, LogName::Partition(0)).await;
    let refused = former.append(&commit_of_events(3..9)).await;
    assert!(matches!(refused, Err(StoreError::Interrupted(_))));
    successor.append(&commit_of_events(3..4)).await.unwrap();
    assert_eq!(
        store
            .read_events(Cursor::default(), 99)
            .await
            .unwrap()
            .events
            .len(),
        3
    );
}
