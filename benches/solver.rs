//! Cold and warm solves with the default settings, on a POI of the simulated city.

use std::collections::BTreeMap;
use std::hint::black_box;
use std::time::Duration;

use criterion::{BenchmarkId, Criterion, criterion_group, criterion_main};
use geofenced::internals::{
    City, CityPlan, Grid, Metres, Position, Span, Task, Time, Tracks, Tuning,
};

const USERS: usize = 400;

fn solves(criterion: &mut Criterion) {
    // The warm solve follows one in which 1% of the users were others.
    let changed = USERS / 100;
    let city = City::new(&CityPlan {
        vehicles: (USERS + changed) as u32,
        ..CityPlan::default()
    });
    let (start, mut users) = (
        Time::from_secs(1_790_000_000),
        BTreeMap::<_, Vec<Position>>::new(),
    );
    for (device, reading) in city
        .fixes(start)
        .take_while(|(_, fix)| fix.time < start + Span::from_hours(24))
    {
        users.entry(device).or_default().push(reading.position);
    }

    let (mut group, tuning) = (criterion.benchmark_group("solve"), Tuning::default());
    group
        .sample_size(10)
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(1));
    for resolution in 4..=8 {
        let grid = Grid::new(city.pois()[0].1, Metres(500.0), resolution)
            .expect("the city is far from the poles");
        let [before, after] = [0, changed].map(|first| {
            Tracks::new(&grid, users.values().skip(first).take(USERS).cloned()).counts(&grid, 1)
        });
        let cold = Task {
            grid: &grid,
            tuning: &tuning,
            counts: after.view(),
            allowed: None,
            warm: None,
        };
        let last = Task {
            counts: before.view(),
            ..cold
        }
        .solve();
        let warm = Task {
            warm: Some(&last.warm),
            ..cold
        };

        let (from_cold, from_warm) = (cold.solve(), warm.solve());
        let excess = 100.0 * (from_warm.energy - from_cold.energy) / from_cold.scale;
        println!(
            "d = {resolution}: cold gap {:.3}%, warm energy {excess:+.3}% from cold",
            100.0 * from_cold.gap()
        );
        for (name, task) in [("cold", cold), ("warm", warm)] {
            group.bench_function(BenchmarkId::new(name, resolution), |bencher| {
                bencher.iter_custom(|runs| {
                    let start = processor_time();
                    (0..runs).for_each(|_| drop(black_box(task.solve())));
                    processor_time() - start
                })
            });
        }
    }
    group.finish();
}

/// This thread's, which other work on the machine does not inflate.
fn processor_time() -> Duration {
    let mut time = libc::timespec {
        tv_sec: 0,
        tv_nsec: 0,
    };
    // SAFETY: the call only writes to `time`, which outlives it.
    assert_eq!(
        unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &raw mut time) },
        0
    );
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

criterion_group!(benches, solves);
criterion_main!(benches);
