//! Messages as real trackers send them.

use super::*;
use crate::model::Span;

/// What a series of messages gives, each with its second of arrival, and then the doubts.
fn series(input: Value, messages: &[(i64, &str, &str)]) -> Vec<String> {
    let decoder = decoder(input).unwrap();
    let mut memory = Memory::default();
    let mut found = Vec::new();
    let mut note = |fix: Result<Fix, Rejected>| {
        found.push(match fix {
            Ok(fix) => testing::row(&fix).replace("2026-03-02T09:", ""),
            Err(rejected) => rejected.cause.label().to_owned(),
        })
    };
    for (second, topic, payload) in messages {
        let arrival = ARRIVAL + Span::from_secs(second.abs());
        memory.release_due(arrival, &mut note);
        let is_retained = *second < 0;
        decoder.decode(
            &mut memory,
            topic,
            payload.as_bytes(),
            is_retained,
            arrival,
            &mut note,
        );
    }
    memory.release_due(Time::MAX, &mut note);
    decoder.finish(&mut memory);
    found.extend(memory.doubts.iter().map(Doubt::to_string));
    found
}

#[test]
fn a_message_is_read_as_its_sender_means_it() {
    let custom = |keys: Value| {
        let mut input = any_topic("custom");
        input
            .as_object_mut()
            .unwrap()
            .extend(keys.as_object().unwrap().clone());
        input
    };
    let batch = custom(json!({"fixes": "/all", "lat": "/y", "lon": "/x", "time": "/t"}));
    let point = r#"{"at":{"type":"Point","coordinates":[2.5,1.5]}}"#;
    let cases = [
        (
            any_topic("generic"),
            r#"{"lat":1,"lon":2,"Fix":0}"#,
            "no_fix",
        ),
        (
            any_topic("generic"),
            r#"{"lat":1,"lon":2,"fix":3,"valid":true,"ts":0}"#,
            "a,00:00Z,1,2",
        ),
        (
            any_topic("generic"),
            r#"{"lat":1,"lon":2,"time":"20260302090105.250"}"#,
            "a,01:05.25Z,1,2",
        ),
        (any_topic("generic"), r#"{"lat":91,"lon":181}"#, "no_fix"),
        (any_topic("generic"), "-1.5, 2\r\n", "a,00:00Z,-1.5,2"),
        (any_topic("generic"), "21,5", "malformed"),
        (
            any_topic("gpsd"),
            r#"{"class":"TPV","mode":2,"lat":1,"lon":2,"epx":3,"epy":4}"#,
            "a,00:00Z,1,2 ±5",
        ),
        (
            batch,
            r#"{"t":1772442060,"all":[{"y":1,"x":2},{"y":3,"x":4},{"y":5,"x":6,"t":1772442070}]}"#,
            "a,01:00Z,1,2 a,01:00.000001Z,3,4 a,01:10Z,5,6",
        ),
        (custom(json!({"lat_lon": "/at"})), point, "a,00:00Z,1.5,2.5"),
        (
            custom(json!({"lat_lon": "/at/coordinates"})),
            point,
            "a,00:00Z,1.5,2.5",
        ),
        (
            any_topic("meshtastic"),
            r#"{"from":7,"type":"position","payload":{"name":"camp","latitude_i":1,"longitude_i":2}}"#,
            "ignored",
        ),
        (
            any_topic("nmea"),
            "$GPRMC,090003,A,0130.000,S,00230.000,W,0,0,020326,,\r\n$GPGGA,090003,0130.000,S,00230.000,W,1",
            "a,00:03Z,-1.5,-2.5",
        ),
        (
            any_topic("nmea"),
            "$GPGLL,0130.000,N,00230.000,E,220000,A",
            "a,2026-03-01T22:00:00Z,1.5,2.5",
        ),
        (
            any_topic("nmea"),
            "$GPGLL,0130.000,N,00230.000,E,090000,A*00",
            "malformed",
        ),
        (
            any_topic("nmea"),
            "$GPRMC,090003,V,,,,,,,020326,,",
            "no_fix",
        ),
    ];
    for (input, payload, expected) in cases {
        assert_eq!(
            series(input, &[(0, "gps/a", payload)]).join(" "),
            expected,
            "{payload}"
        );
    }
}

#[test]
fn presets_keep_their_devices_apart() {
    let shadow = r#"{"state":{"reported":{"latlng":"1.5,2.5"}}}"#;
    let things = json!({"topic": "$aws/things/#", "format": "teltonika"});
    assert_devices(things, &[("$aws/things/81/shadow/update", shadow, "81")]);
    let location = r#"{"_type":"location",HERE}"#;
    let owntracks = [
        ("owntracks/acme/north/van", location, "acme/north/van"),
        ("owntracks/acme/van/event", location, "acme/van"),
        ("bridge/owntracks/acme/van", location, "acme/van"),
    ];
    assert_devices(any_topic("owntracks"), &owntracks);
}

#[test]
fn a_half_waits_for_the_other_and_then_takes_the_last_known() {
    let [lat, lon] = ["latitude", "longitude"].map(|axis| format!("ovms/u/car/metric/v/p/{axis}"));
    let messages = [
        (-1, &*lon, "9"),
        (5, &lat, "1"),
        (20, &lat, "2"),
        (21, &lon, "3"),
        (30, &lon, "4"),
        (31, &lon, "5"),
        (40, "ovms/u/car/metric/v/b/soc", "80"),
    ];
    let expected =
        "retained u/car,00:05Z,1,9 u/car,00:21Z,2,3 u/car,00:30Z,2,4 u/car,00:31Z,2,5 ignored";
    assert_eq!(series(any_topic("ovms"), &messages).join(" "), expected);

    let custom =
        json!({"topic": "#", "format": "custom", "lat_topic": "gps/y", "lon_topic": "gps/x"});
    let messages = [
        (0, "f/a/gps/y", "1"),
        (0, "f/b/gps/x", "7"),
        (1, "f/a/gps/x", "2"),
    ];
    assert_eq!(
        series(custom, &messages),
        ["not_a_position", "a,00:01Z,1,2"]
    );
}

#[test]
fn a_car_that_sends_whole_positions_is_not_read_twice() {
    let messages = [
        (0, "teslamate/cars/1/latitude", "1"),
        (
            0,
            "teslamate/cars/1/location",
            r#"{"latitude":1,"longitude":2}"#,
        ),
        (0, "teslamate/cars/1/longitude", "2"),
        (1, "teslamate/old/cars/2/latitude", "3"),
        (1, "teslamate/old/cars/2/longitude", "4"),
    ];
    assert_eq!(
        series(any_topic("teslamate"), &messages),
        ["1,00:00Z,1,2", "2,00:01Z,3,4"]
    );
}

#[test]
fn settings_that_merge_devices_or_match_nothing_are_pointed_out() {
    let warnings = |input| -> Vec<String> { decoder(input).unwrap().warnings().collect() };
    assert!(warnings(json!({"topic": "cars/+/location"}))[0].ends_with("device_levels = [2]"));
    assert!(warnings(json!({"topic": "cars/+/location", "device_levels": [2]})).is_empty());
    assert!(warnings(json!({"topic": "gps/#"})).is_empty());

    let here = r#"{"lat":1,"lon":2}"#;
    let found = series(
        any_topic("generic"),
        &[(0, "a/at", here), (1, "a/at", here), (2, "b/at", here)],
    );
    assert_eq!(found.len(), 4);
    assert!(found[3].starts_with(r#"the topic "b/at" gives the id "at""#));
    for count in [1, 30] {
        let found = series(
            json!({"topic": "#", "time": "/tiem"}),
            &vec![(0, "a", here); count],
        );
        assert_eq!(found.len(), count + 1);
        assert!(found[count].contains(r#"time = "/tiem""#));
    }
}

/// A field of protobuf that holds bytes or a message.
fn field(number: u8, parts: &[&[u8]]) -> Vec<u8> {
    let content = parts.concat();
    [&[number << 3 | 2, content.len() as u8], &content[..]].concat()
}

fn feed() -> Vec<u8> {
    let position = field(
        2,
        &[
            &[0x0d],
            &47.3_f32.to_le_bytes(),
            &[0x15],
            &8.6_f32.to_le_bytes(),
        ],
    );
    let time = |tag: u8, seconds: u64| {
        let mut bytes = vec![tag << 3];
        prost::encoding::encode_varint(seconds, &mut bytes);
        bytes
    };
    let named = field(
        4,
        &[
            &position,
            &time(5, 1_772_441_990),
            &field(8, &[&field(1, &[b"bus4"])]),
        ],
    );
    [
        field(1, &[&field(1, &[b"2.0"]), &time(3, 1_772_441_995)]),
        field(2, &[&field(1, &[b"e1"]), &named]),
        field(2, &[&field(1, &[b"alert"]), &field(5, &[])]),
        field(2, &[&field(1, &[b"e2"]), &field(4, &[&position])]),
    ]
    .concat()
}

#[test]
fn a_gtfs_realtime_feed_gives_a_fix_for_each_vehicle() {
    let decoder = decoder(any_topic("gtfs_realtime")).unwrap();
    assert_eq!(
        outcomes(&decoder, "feed", feed()),
        [
            "bus4,2026-03-02T08:59:50Z,47.3,8.6",
            "e2,2026-03-02T08:59:55Z,47.3,8.6"
        ]
    );
    assert_eq!(outcomes(&decoder, "feed", "{}"), ["rejected: malformed"]);
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn damaged_feeds_and_halves_give_sound_fixes_or_rejections(seed: u64) {
        let random = &mut fastrand::Rng::with_seed(seed);
        let mut memory = Memory::default();
        let mut outcomes = 0;
        for (format, topic, valid) in [
            ("gtfs_realtime", "feed", feed()),
            ("ovms", "ovms/u/c/metric/v/p/latitude", b"47.3".to_vec()),
            ("ovms", "ovms/u/c/metric/v/p/longitude", b"8.6".to_vec()),
        ] {
            let decoder = decoder(any_topic(format)).unwrap();
            decoder.decode(&mut memory, topic, &mutated(&valid, random), false, ARRIVAL, |fix| {
                fix.iter().for_each(testing::assert_sound);
                outcomes += 1;
            });
        }
        prop_assert!(outcomes >= 2);
    }
}

/// The positions that halves give, each with its axis and its millisecond of arrival.
fn joined(input: Value, halves: &[(i64, &str, &str)]) -> Vec<(f64, f64)> {
    let decoder = decoder(input).unwrap();
    let mut memory = Memory::default();
    let mut found = Vec::new();
    let mut note = |fix: Result<Fix, Rejected>| {
        found.extend(fix.map(|it| (it.reading.position.lat, it.reading.position.lon)))
    };
    for (index, (millis, axis, degrees)) in (0..).zip(halves) {
        let arrival = ARRIVAL + Span::from_micros(millis * 1000 + index);
        memory.release_due(arrival, &mut note);
        let topic = format!("ovms/u/car/metric/v/p/{axis}itude");
        decoder.decode(
            &mut memory,
            &topic,
            degrees.as_bytes(),
            false,
            arrival,
            &mut note,
        );
    }
    memory.release_due(Time::MAX, &mut note);
    found
}

#[test]
fn a_lone_half_puts_no_later_pair_out_of_step() {
    let custom = json!({"topic": "#", "format": "custom", "lat_topic": "latitude", "lon_topic": "longitude"});
    for (input, [first, second], times) in [
        (
            any_topic("ovms"),
            ["lat", "long"],
            [0, 1000, 1010, 2000, 2010],
        ),
        (any_topic("ovms"), ["lat", "long"], [0; 5]),
        (
            any_topic("ovms"),
            ["long", "lat"],
            [0, 1000, 1010, 2000, 2010],
        ),
        (custom, ["long", "lat"], [0, 1000, 1010, 2000, 2010]),
    ] {
        let halves = [
            (second, "9"),
            (first, "1"),
            (second, "1"),
            (first, "2"),
            (second, "2"),
        ];
        let timed = times
            .iter()
            .zip(halves)
            .map(|(time, (axis, degrees))| (*time, axis, degrees));
        assert_eq!(
            joined(input, &Vec::from_iter(timed)),
            [(1.0, 1.0), (2.0, 2.0)],
            "{first} {times:?}"
        );
    }
    let after_no_fix = [(0, "lat", "0"), (10, "long", "0"), (9000, "lat", "5")];
    assert_eq!(joined(any_topic("ovms"), &after_no_fix), []);
}

#[test]
fn devices_that_merge_by_their_halves_or_namespaces_are_doubted() {
    let input =
        json!({"topic": "fleet/+/gps/+", "format": "custom", "lat_topic": "y", "lon_topic": "x"});
    assert!(
        decoder(input.clone())
            .unwrap()
            .warnings()
            .any(|it| it.contains("device_levels = [2]"))
    );
    let whole = r#"{"latitude":1,"longitude":2}"#;
    for (input, topics, payload) in [
        (input, ["fleet/a/gps/y", "fleet/b/gps/x"], "1"),
        (
            any_topic("teslamate"),
            ["t/home/cars/1/location", "t/work/cars/1/location"],
            whole,
        ),
    ] {
        let found = series(input, &topics.map(|topic| (0, topic, payload)));
        assert!(found.last().unwrap().contains("taken for one"), "{found:?}");
    }
    let shouted = [
        (0, "a", r#"{"lat":1,"lon":2,"fix":"NO_FIX"}"#),
        (0, "a", r#"{"lat":1,"lon":2,"valid":"False"}"#),
    ];
    assert_eq!(series(any_topic("generic"), &shouted), ["no_fix"; 2]);
}
