//! The cost of one fix on one core, stage by stage, with 100,000 devices.

#[expect(dead_code, reason = "memory is measured by the other benchmarks")]
mod common;

use std::convert::Infallible;
use std::time::{Duration, Instant};

use common::{COUNTING, FIXED, LEARNING, Town};
use criterion::{Criterion, SamplingMode, Throughput, criterion_group, criterion_main};
use geofenced::internals::{
    Engine, Fix, FixBatch, Folder, OfflineNode, Output, Reading, Settings, Span, SqliteStore, Time,
    Tracker, VirtualTime, from_text,
};

const DEVICES: u32 = 100_000;
const BATCH: u64 = 500;
const START: Time = Time::from_secs(1_790_000_000);

/// A town, and what takes a batch of its traffic and says how many events that raised.
type Stage<T> = (Town, Box<dyn FnMut(&[T], Time) -> u64>);

/// Times a stage on batch after batch. Its events are checked where the town can
/// foretell them.
fn measure<T>(
    criterion: &mut Criterion,
    name: &str,
    next: impl Fn(&mut Town, Time) -> T,
    set_up: impl Fn() -> Stage<T>,
) {
    let mut now = START;
    let mut events = 0;
    let mut run = |(town, take): &mut Stage<T>, batches: u64| {
        let mut spent = Duration::ZERO;
        for _ in 0..batches {
            now = now + Span::from_micros(1000);
            let batch: Vec<T> = (0..BATCH).map(|_| next(town, now)).collect();
            let began = Instant::now();
            events += take(&batch, now);
            spent += began.elapsed();
        }
        assert!(events > 0 && (town.is_dense() || events == town.events));
        spent
    };
    let mut group = criterion.benchmark_group("fix");
    group
        .throughput(Throughput::Elements(BATCH))
        .sampling_mode(SamplingMode::Flat)
        .sample_size(10);
    group
        .warm_up_time(Duration::from_millis(500))
        .measurement_time(Duration::from_secs(3));
    // A stage that was not asked for is never set up.
    let mut stage = None;
    group.bench_function(name, |bencher| {
        let stage = stage.get_or_insert_with(|| {
            let mut stage = set_up();
            // Until every device is known.
            run(&mut stage, u64::from(DEVICES) / BATCH);
            stage
        });
        bencher.iter_custom(|batches| run(stage, batches));
    });
}

fn engine_of(settings: &Settings, now: Time) -> Engine {
    let mut engine = Engine::new(settings.filter, settings.capacity, now);
    engine.set_pois(&settings.pois, now);
    engine
}

fn count_events(engine: &mut Engine) -> u64 {
    let outputs = std::iter::from_fn(|| engine.poll_output());
    outputs
        .filter(|output| matches!(output, Output::Event(_)))
        .count() as u64
}

fn decode_into(tracker: &mut Tracker, settings: &Settings, messages: &[String], now: Time) {
    let mut fixes = FixBatch::default();
    for message in messages {
        settings.decoder.decode(
            &mut Default::default(),
            "gps/fleet",
            message.as_bytes(),
            false,
            now,
            |fix| fixes.push(fix.unwrap()),
        );
    }
    tracker.handle_fixes(fixes.iter(), None, now, Result::unwrap);
}

fn from_messages(town: Town, settings: Settings, mut engine: Engine) -> Stage<String> {
    let take = move |messages: &[String], now| {
        decode_into(&mut engine.tracker, &settings, messages, now);
        count_events(&mut engine)
    };
    (town, Box::new(take))
}

fn stages(criterion: &mut Criterion) {
    for (name, keys) in [("membership", FIXED), ("counting and membership", COUNTING)] {
        measure(criterion, name, Town::next_fix, || {
            let town = Town::new(10_000, DEVICES);
            let mut engine = engine_of(&from_text(&town.pois(keys), None).unwrap(), START);
            let take = move |fixes: &[(String, Reading)], now| {
                let fixes = fixes.iter().map(|(device, reading)| Fix {
                    device,
                    reading: *reading,
                });
                engine
                    .tracker
                    .handle_fixes(fixes, None, now, Result::unwrap);
                count_events(&mut engine)
            };
            (town, Box::new(take))
        });
    }
}

fn whole(criterion: &mut Criterion) {
    for pois in [100, 1024, 10_000] {
        let name = format!("decoding, counting and membership/{pois} POIs");
        measure(criterion, &name, Town::next_message, || {
            let town = Town::new(pois, DEVICES);
            let settings = from_text(&town.pois(COUNTING), None).unwrap();
            let engine = engine_of(&settings, START);
            from_messages(town, settings, engine)
        });
    }
}

/// POIs with the default settings, 300 m apart, that have learned their fences.
fn overlapping(criterion: &mut Criterion) {
    let name = "decoding, counting and membership/1024 learned POIs that overlap";
    measure(criterion, name, Town::next_message, || {
        let mut town = Town::dense(1024, DEVICES);
        let settings = from_text(&town.pois(LEARNING), None).unwrap();
        let began = START - Span::from_mins(2);
        let mut engine = engine_of(&settings, began);
        let history: Vec<String> = (0..DEVICES).map(|_| town.next_message(began)).collect();
        decode_into(&mut engine.tracker, &settings, &history, began);
        let mut clock = VirtualTime::new(engine, began);
        let Ok(()) = clock.advance(START, |_, _| Ok::<_, Infallible>(()));
        from_messages(town, settings, clock.engine)
    });
}

fn storing(criterion: &mut Criterion) {
    let folder = tempfile::tempdir().unwrap();
    measure(
        criterion,
        "all that, and storing each 500",
        Town::next_message,
        || {
            let town = Town::new(10_000, DEVICES);
            let settings = from_text(&town.pois(COUNTING), None).unwrap();
            let locked = Folder::lock(folder.path()).unwrap();
            let store = SqliteStore::open(locked, settings.store, Default::default()).unwrap();
            let runtime = tokio::runtime::Runtime::new().unwrap();
            let mut node = runtime
                .block_on(OfflineNode::open(&store, &settings, START))
                .unwrap();
            runtime.block_on(node.save(START)).unwrap();
            let take = move |messages: &[String], now| {
                decode_into(node.tracker(), &settings, messages, now);
                runtime.block_on(node.save(now)).unwrap() as u64
            };
            (town, Box::new(take))
        },
    );
}

criterion_group!(benches, stages, whole, overlapping, storing);
criterion_main!(benches);
