//! A cluster in virtual time, with faults at random.
//!
//! The nodes run the real supervisor, roles, links and store. Only NATS, the MQTT
//! broker and the clocks are made up. A seed decides everything, so a run that
//! fails can be repeated. `docs/cluster.md` has the commands.

mod broker;
mod faults;
mod fleet;
mod machine;
mod seeding;
mod server;
mod streams;
mod true_time;
mod verdict;
mod world;

use std::panic::catch_unwind;
use std::sync::{Mutex, MutexGuard, PoisonError};

use self::world::World;

const SEEDS_IN_CI: u64 = 300;

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn number_in(variable: &str) -> Option<u64> {
    Some(std::env::var(variable).ok()?.parse().expect(variable))
}

#[test]
fn no_mix_of_faults_loses_or_invents_an_event() {
    if let Some(seed) = number_in("GEOFENCED_TEST_SEED") {
        let log = tracing_subscriber::fmt()
            .without_time()
            .with_target(false)
            .with_ansi(false)
            .with_test_writer();
        return tracing::subscriber::with_default(log.finish(), || {
            verdict::judge(&mut World::run(seed))
        });
    }
    let seeds = 0..number_in("GEOFENCED_TEST_SEEDS").unwrap_or(SEEDS_IN_CI);
    let threads = std::thread::available_parallelism().unwrap().get();
    let fails = |seed: &u64| catch_unwind(|| verdict::judge(&mut World::run(*seed))).is_err();
    let failed: Vec<u64> = std::thread::scope(|scope| {
        let share = |thread| {
            let seeds = seeds.clone().skip(thread).step_by(threads);
            scope.spawn(move || seeds.filter(fails).collect::<Vec<_>>())
        };
        let shares: Vec<_> = (0..threads).map(share).collect();
        shares
            .into_iter()
            .flat_map(|share| share.join().unwrap())
            .collect()
    });
    assert!(
        failed.is_empty(),
        "{} seeds fail: run one of {failed:?} with GEOFENCED_TEST_SEED",
        failed.len()
    );
}

#[test]
fn a_seed_gives_the_same_run_each_time() {
    let events = |seed| lock(&World::run(seed).broker).events.clone();
    for seed in 0..3 {
        assert_eq!(events(seed), events(seed));
    }
}
