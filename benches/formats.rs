//! Decoding one message, and reading a CSV trace on one thread.

use std::hint::black_box;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use geofenced::internals::payloads::{Decoder, Format, Input, PayloadLimits};
use geofenced::internals::traces::{self, Options, TraceFile};
use geofenced::internals::{City, CityPlan, Time};

const MESSAGES: [(&str, Format, &str, &str); 3] = [
    (
        "generic",
        Format::Generic,
        "gps/fleet",
        r#"{"id":"van7","lat":52.379189,"lon":4.899431,"time":"2026-03-02T08:59:58Z","accuracy":9}"#,
    ),
    (
        "owntracks",
        Format::Owntracks,
        "owntracks/crew/phone",
        r#"{"_type":"location","acc":12,"alt":3,"batt":81,"conn":"m","lat":52.379189,"lon":4.899431,"tid":"ph","tst":1772441990,"vel":14}"#,
    ),
    (
        "hfp",
        Format::Hfp,
        "/hfp/v2/journey/ongoing/vp/tram/0040/00601/1004/1/Harbour/08:41/1020455/4/60;24/19/74/03",
        r#"{"VP":{"desi":"4","dir":"1","oper":40,"veh":601,"tst":"2026-03-02T08:59:59.250Z","tsi":1772441999,"spd":6.21,"hdg":97,"lat":60.170213,"long":24.943377,"acc":0.41,"dl":-12,"odo":4410,"drst":0,"oday":"2026-03-02","jrn":88,"line":32,"start":"08:41","loc":"GPS","stop":null,"route":"1004","occu":0}}"#,
    ),
];
const ROWS: usize = 200_000;

fn decoding(criterion: &mut Criterion) {
    for (name, format, topic, payload) in MESSAGES {
        let input = Input {
            topic: "#".into(),
            format,
            ..Input::default()
        };
        let decoder = Decoder::new(&[input], PayloadLimits::default(), "geofenced").unwrap();
        criterion.bench_function(&format!("decode/{name}"), |bencher| {
            let mut memory = Default::default();
            bencher.iter(|| {
                decoder.decode(
                    &mut memory,
                    black_box(topic),
                    black_box(payload.as_bytes()),
                    false,
                    Time::default(),
                    |fix| {
                        black_box(fix.unwrap());
                    },
                );
            });
        });
    }
}

/// The start of the simulated city's trace, as a table with semicolons.
fn table(header: &str, time_format: &str, decimal_mark: &str) -> String {
    let city = City::new(&CityPlan::default());
    let mut table = header.to_owned();
    for (id, reading) in city.fixes(Time::from_secs(1_774_166_400)).take(ROWS) {
        let time = reading.time.timestamp().strftime(time_format);
        let position = format!("{};{}", reading.position.lat, reading.position.lon);
        let position = position.replace('.', decimal_mark);
        table += &format!("\n{id};{time};{position}");
    }
    table
}

fn reading(criterion: &mut Criterion) {
    let file = TraceFile {
        path: "city.csv".into(),
        device: "city".into(),
        bytes: 0,
    };
    let options = Options::default();
    let decoder = Decoder::default();
    let mut discard = |_: Time, arrived: traces::Arrived| {
        black_box(arrived);
        Ok(())
    };
    let tables = [
        ("plain", table("id;time;lat;lon", "%FT%TZ", ".")),
        (
            "european",
            table("id;date;time;lat;lon", "%d.%m.%Y;%T", ","),
        ),
    ];

    let mut group = criterion.benchmark_group("csv");
    group.throughput(Throughput::Elements(ROWS as u64));
    group.sample_size(20);
    for (name, table) in tables {
        group.bench_function(name, |bencher| {
            bencher.iter(|| {
                let report =
                    traces::read(&file, table.as_bytes(), &options, &decoder, &mut discard);
                assert_eq!(report.unwrap().fixes, ROWS as u64);
            });
        });
    }
}

criterion_group!(benches, decoding, reading);
criterion_main!(benches);
