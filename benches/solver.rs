//! Cold and warm solves with the default settings, on a POI of the simulated
//! city.

use std::collections::BTreeMap;
use std::hint::black_box;
use std::time::Duration;

use criterion::measurement::WallTime;
use criterion::{BenchmarkGroup, BenchmarkId, Criterion, criterion_group, criterion_main};
use geofenced::internals::{
    City, CityPlan, Goal, Grid, Metres, Position, Span, Task, Time, Tracks, Tuning,
};

const USERS: usize = 400;
/// So many users are replaced between the last solve and the warm one.
const CHANGED_USERS: usize = USERS / 100;

fn solves(criterion: &mut Criterion) {
    let city = City::new(&CityPlan {
        vehicles: (USERS + CHANGED_USERS) as u32,
        ..CityPlan::default()
    });
    let poi = city.pois()[0].1;
    let users = one_day_by_user(&city);

    let mut group = criterion.benchmark_group("solve");
    group
        .sample_size(10)
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(1));
    for resolution in 4..=8 {
        let grid =
            Grid::new(poi, Metres(500.0), resolution).expect("the city is far from the poles");
        cold_and_warm(&mut group, &grid, &users);
    }
    group.finish();
}

fn one_day_by_user(city: &City) -> Vec<Vec<Position>> {
    let start = Time::from_secs(1_790_000_000);
    let end = start + Span::from_hours(24);
    let mut users = BTreeMap::<_, Vec<Position>>::new();
    for (device, reading) in city.fixes(start) {
        if reading.time >= end {
            break;
        }
        users.entry(device).or_default().push(reading.position);
    }
    users.into_values().collect()
}

fn cold_and_warm(group: &mut BenchmarkGroup<WallTime>, grid: &Grid, users: &[Vec<Position>]) {
    let counts_from = |first: usize| {
        let users = users.iter().skip(first).take(USERS).cloned();
        Tracks::new(grid, users).counts(grid, 1)
    };
    let before = counts_from(0);
    let after = counts_from(CHANGED_USERS);

    let tuning = Tuning::default();
    let cold = Task {
        walk: None,
        grid,
        goal: Goal::Catchment,
        tuning: &tuning,
        counts: after.view(),
        allowed: None,
        warm: None,
    };
    let earlier = Task {
        counts: before.view(),
        ..cold
    };
    let last = earlier.solve();
    let warm = Task {
        warm: Some(&last.warm),
        ..cold
    };

    let resolution = grid.resolution();
    let from_cold = cold.solve();
    let gap = 100.0 * from_cold.gap();
    let excess = 100.0 * (warm.solve().energy - from_cold.energy) / from_cold.scale;
    println!("d = {resolution}: cold gap {gap:.3}%, warm energy {excess:+.3}% from cold");

    for (name, task) in [("cold", cold), ("warm", warm)] {
        group.bench_function(BenchmarkId::new(name, resolution), |bencher| {
            bencher.iter_custom(|runs| {
                let start = processor_time();
                for _ in 0..runs {
                    black_box(task.solve());
                }
                processor_time() - start
            })
        });
    }
}

/// This thread's processor time, which other work on the machine does not
/// inflate.
fn processor_time() -> Duration {
    let mut time = libc::timespec {
        tv_sec: 0,
        tv_nsec: 0,
    };
    // SAFETY: the call only writes to `time`, which outlives it.
    let status = unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &raw mut time) };
    assert_eq!(status, 0);
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

criterion_group!(benches, solves);
criterion_main!(benches);
