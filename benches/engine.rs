//! The cost of one fix on one core, stage by stage, with 100,000 devices.

#[expect(dead_code, reason = "memory is measured by the other benchmarks")]
mod common;

use std::convert::Infallible;
use std::time::{Duration, Instant};

use common::{COUNTING, FIXED, LEARNING, Town};
use criterion::{Criterion, SamplingMode, Throughput, criterion_group, criterion_main};
use geofenced::internals::{
    Engine, Fix, FixBatch, Folder, OfflineNode, Output, Settings, Span, SqliteStore, Time, Tracker,
    VirtualTime, from_text,
};

const DEVICES: u32 = 100_000;
const BATCH: u64 = 500;
const START: Time = Time::from_secs(1_790_000_000);

/// Times `take` on batch after batch of the town's traffic. It returns how many
/// events it raised, which is checked where the town can foretell that.
fn measure<T>(
    criterion: &mut Criterion,
    name: &str,
    mut town: Town,
    next: impl Fn(&mut Town, Time) -> T,
    mut take: impl FnMut(&[T], Time) -> u64,
) {
    let mut now = START;
    let mut events = 0;
    let mut run = |batches: u64| {
        let mut spent = Duration::ZERO;
        for _ in 0..batches {
            now = now + Span::from_micros(1000);
            let batch: Vec<T> = (0..BATCH).map(|_| next(&mut town, now)).collect();
            let began = Instant::now();
            events += take(&batch, now);
            spent += began.elapsed();
        }
        assert!(events > 0 && (town.is_dense() || events == town.events));
        spent
    };
    run(u64::from(DEVICES) / BATCH);
    let mut group = criterion.benchmark_group("fix");
    group
        .throughput(Throughput::Elements(BATCH))
        .sampling_mode(SamplingMode::Flat)
        .sample_size(10);
    group
        .warm_up_time(Duration::from_millis(500))
        .measurement_time(Duration::from_secs(3));
    group.bench_function(name, |bencher| bencher.iter_custom(&mut run));
}

fn town(pois: u32, keys: &str) -> (Town, Settings, Engine) {
    let town = Town::new(pois, DEVICES);
    let settings = from_text(&town.pois(keys), None).unwrap();
    let mut engine = Engine::new(settings.filter, settings.capacity, START);
    engine.set_pois(&settings.pois, START);
    (town, settings, engine)
}

fn count_events(engine: &mut Engine) -> u64 {
    std::iter::from_fn(|| engine.poll_output())
        .filter(|output| matches!(output, Output::Event(_)))
        .count() as u64
}

fn decode_into(tracker: &mut Tracker, settings: &Settings, messages: &[String], now: Time) {
    let mut fixes = FixBatch::default();
    for message in messages {
        settings
            .decoder
            .decode("gps/fleet", message.as_bytes(), false, now, |fix| {
                fixes.push(fix.unwrap())
            });
    }
    tracker.handle_fixes(fixes.iter(), now, Result::unwrap);
}

fn stages(criterion: &mut Criterion) {
    for (name, keys) in [("membership", FIXED), ("counting and membership", COUNTING)] {
        let (town, _, mut engine) = town(10_000, keys);
        measure(criterion, name, town, Town::next_fix, |fixes, now| {
            let fixes = fixes.iter().map(|(device, reading)| Fix {
                device,
                reading: *reading,
            });
            engine.tracker.handle_fixes(fixes, now, Result::unwrap);
            count_events(&mut engine)
        });
    }
}

fn whole(criterion: &mut Criterion) {
    for pois in [100, 1024, 10_000] {
        let (town, settings, mut engine) = town(pois, COUNTING);
        measure(
            criterion,
            &format!("decoding, counting and membership/{pois} POIs"),
            town,
            Town::next_message,
            |messages, now| {
                decode_into(&mut engine.tracker, &settings, messages, now);
                count_events(&mut engine)
            },
        );
    }
}

/// POIs with the default settings, 300 m apart, that have learned their fences.
fn overlapping(criterion: &mut Criterion) {
    let mut town = Town::dense(1024, DEVICES);
    let settings = from_text(&town.pois(LEARNING), None).unwrap();
    let began = START - Span::from_mins(2);
    let mut engine = Engine::new(settings.filter, settings.capacity, began);
    engine.set_pois(&settings.pois, began);
    let history: Vec<String> = (0..DEVICES).map(|_| town.next_message(began)).collect();
    decode_into(&mut engine.tracker, &settings, &history, began);
    let mut clock = VirtualTime::new(engine, began);
    let Ok(()) = clock.advance(START, |_, _| Ok::<_, Infallible>(()));
    let name = "decoding, counting and membership/1024 learned POIs that overlap";
    measure(
        criterion,
        name,
        town,
        Town::next_message,
        |messages, now| {
            decode_into(&mut clock.engine.tracker, &settings, messages, now);
            count_events(&mut clock.engine)
        },
    );
}

fn storing(criterion: &mut Criterion) {
    let (town, settings, _) = town(10_000, COUNTING);
    let folder = tempfile::tempdir().unwrap();
    let locked = Folder::lock(folder.path()).unwrap();
    let store = SqliteStore::open(locked, settings.store, Default::default()).unwrap();
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let mut node = runtime
        .block_on(OfflineNode::open(&store, &settings, START))
        .unwrap();
    runtime.block_on(node.save(START)).unwrap();
    measure(
        criterion,
        "all that, and storing each 500",
        town,
        Town::next_message,
        |messages, now| {
            decode_into(node.tracker(), &settings, messages, now);
            runtime.block_on(node.save(now)).unwrap() as u64
        },
    );
}

criterion_group!(benches, stages, whole, overlapping, storing);
criterion_main!(benches);
