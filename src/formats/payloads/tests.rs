mod trackers;

use proptest::prelude::*;
use serde_json::{Value, json};

use super::*;
use crate::formats::testing::{self, code_blocks, mutated, seeded};

const ARRIVAL: Time = Time::from_secs(1_772_442_000);

fn decoder(input: Value) -> Result<Decoder, DecoderError> {
    Decoder::new(
        &[serde_json::from_value(input).unwrap()],
        PayloadLimits::default(),
        "geofenced",
    )
}

fn outcomes(decoder: &Decoder, topic: &str, payload: impl AsRef<[u8]>) -> Vec<String> {
    let mut found = Vec::new();
    decoder.decode(
        &mut Memory::default(),
        topic,
        payload.as_ref(),
        false,
        ARRIVAL,
        |fix| {
            found.push(fix.map_or_else(
                |rejected| format!("rejected: {}", rejected.cause.label()),
                |fix| testing::row(&fix),
            ));
        },
    );
    found
}

/// Each case is a topic and a payload, and the device or the reason for
/// rejecting it.
#[track_caller]
fn assert_devices(input: Value, cases: &[(&str, &str, &str)]) {
    let decoder = decoder(input).unwrap();
    for (topic, payload, expected) in cases {
        let found = outcomes(
            &decoder,
            topic,
            payload.replace("HERE", r#""lat":1.5,"lon":2.5"#),
        );
        let found: Vec<_> = found
            .iter()
            .map(|outcome| outcome.split(',').next().unwrap())
            .collect();
        assert_eq!(
            found.join(" ").replace("rejected: ", ""),
            *expected,
            "{topic} {payload}"
        );
    }
}

fn any_topic(format: &str) -> Value {
    json!({"topic": "#", "format": format})
}

/// One of the manual's messages.
struct Example {
    decoder: Decoder,
    topic: &'static str,
    payload: &'static str,
    expected: Vec<&'static str>,
}

fn manual_examples() -> Vec<Example> {
    let mut examples = Vec::<Example>::new();
    for (settings, messages) in code_blocks("toml").zip(code_blocks("text")) {
        let mut settings: toml::Table = toml::from_str(settings).unwrap();
        let inputs: Vec<Input> = settings.remove("inputs").unwrap().try_into().unwrap();
        let decoder = Decoder::new(&inputs, PayloadLimits::default(), "geofenced").unwrap();
        for line in messages.lines() {
            match line.split_once(' ').unwrap() {
                ("=>", outcome) => examples.last_mut().unwrap().expected.push(outcome),
                (topic, payload) => examples.push(Example {
                    decoder: decoder.clone(),
                    topic,
                    payload,
                    expected: Vec::new(),
                }),
            }
        }
    }
    examples
}

#[test]
fn the_manuals_messages_are_read_as_it_says() {
    let examples = manual_examples();
    assert_eq!(examples.len(), 21);
    for Example {
        decoder,
        topic,
        payload,
        expected,
    } in examples
    {
        assert_eq!(outcomes(&decoder, topic, payload), expected, "{payload}");
    }
}

#[test]
fn each_element_of_an_array_arrives_a_microsecond_after_the_last() {
    let array = r#"[{"lat":1,"lon":2},7,{"lat":3,"lon":4,"time":1772441990},{"lat":5,"lon":6}]"#;
    assert_eq!(
        outcomes(&Decoder::default(), "gps/a", array),
        [
            "a,2026-03-02T09:00:00Z,1,2",
            "rejected: not_a_position",
            "a,2026-03-02T08:59:50Z,3,4",
            "a,2026-03-02T09:00:00.000003Z,5,6",
        ]
    );
}

#[test]
fn each_fault_of_a_generic_message_has_its_reason() {
    let long_id = format!(r#"{{HERE,"id":"{}"}}"#, "x".repeat(257));
    let deep = format!(r#"{{HERE,"extra":{}{}}}"#, "[".repeat(64), "]".repeat(64));
    let cases = [
        ("", "malformed"),
        ("online", "malformed"),
        ("{HERE", "malformed"),
        ("{HERE} x", "malformed"),
        ("[{HERE},", "malformed"),
        (&deep, "malformed"),
        ("7", "not_a_position"),
        ("[]", "not_a_position"),
        ("[[],{HERE},7]", "not_a_position a not_a_position"),
        (r#"{"lat":null,"lon":null}"#, "not_a_position"),
        (r#"{"lat":"NaN","lon":2}"#, "not_a_position"),
        (r#"{"lat":true,"lon":2}"#, "not_a_position"),
        (r#"{"lat":1e999,"lon":2}"#, "not_a_position"),
        (r#"{"gateway":{HERE}}"#, "not_a_position"),
        (r#"{"lat":0.0,"lon":"-0"}"#, "null_island"),
        (r#"{"lat":90.1,"lon":2}"#, "out_of_range"),
        (r#"{HERE,"time":"soon"}"#, "bad_time"),
        (r#"{HERE,"time":"03/04/2026 10:00"}"#, "bad_time"),
        (r#"{HERE,"time":"2026-03-04"}"#, "bad_time"),
        (r#"{HERE,"time":-5}"#, "bad_time"),
        (r#"{HERE,"id":""}"#, "bad_id"),
        (r#"{HERE,"id":["b"]}"#, "bad_id"),
        (&long_id, "bad_id"),
    ];
    assert_devices(
        any_topic("generic"),
        &cases.map(|(payload, reason)| ("gps/a", payload, reason)),
    );
}

#[test]
fn generic_messages_may_be_written_in_many_ways() {
    let cases = [
        (r#"{"lat":0,"lon":2}"#, "a"),
        (r#"{"LAT":1,"Longitude":2,"DeviceID":"b"}"#, "b"),
        (r#"{HERE,"id":null,"time":null}"#, "a"),
        (r#"{"device_id":"b",HERE,"id":9}"#, "b"),
        (r#"{HERE,"\u0069d":"Zo\u00eb \"2\""}"#, "Zoë \"2\""),
        (
            r#"{HERE,"id":35209408120000012345}"#,
            "35209408120000012345",
        ),
        ("\u{feff} {HERE}\r\n\0", "a"),
    ];
    assert_devices(
        any_topic("generic"),
        &cases.map(|(payload, device)| ("gps/a", payload, device)),
    );
}

#[test]
fn presets_avoid_their_sources_traps() {
    let owntracks = [
        (
            "owntracks/u/d/event",
            r#"{"_type":"transition",HERE}"#,
            "not_a_position",
        ),
        ("owntracks/u/d", r#"{"_type":"lwt"}"#, "not_a_position"),
        ("home/owntracks/u/d", r#"{"_type":"location",HERE}"#, "u/d"),
        ("phones/u/d", r#"{"_type":"location",HERE}"#, "u/d"),
    ];
    assert_devices(any_topic("owntracks"), &owntracks);
    let moving = r#"{"VP":{"lat":60.1,"long":24.9}}"#;
    let hfp = [
        (
            "/hfp/v1/deadrun/ongoing/bus/0012/01306",
            moving,
            "0012/01306",
        ),
        (
            "/hfp/v2/journey/ongoing/vp/ferry/0060/00001/19/1/Old Fort/",
            moving,
            "0060/00001",
        ),
        (
            "/hfp/v2/journey/upcoming/vp/bus/0012/01306/",
            moving,
            "ignored",
        ),
        (
            "/hfp/v2/journey/ongoing/dep/bus/0012/01306/",
            r#"{"DEP":{"lat":60.1,"long":24.9}}"#,
            "not_a_position",
        ),
        (
            "/hfp/v1/journey/ongoing/bus/0012/01306",
            r#"{"VP":{"lat":null,"long":null}}"#,
            "not_a_position",
        ),
    ];
    assert_devices(any_topic("hfp"), &hfp);
    let traccar = [
        (
            "all",
            r#"{"position":{"valid":false,"latitude":1,"longitude":2},"device":{"uniqueId":"9"}}"#,
            "no_fix",
        ),
        (
            "all",
            r#"{"position":{"latitude":1,"longitude":2}}"#,
            "bad_id",
        ),
    ];
    assert_devices(any_topic("traccar"), &traccar);
    let invalid =
        r#"{"ident":"9","position.latitude":1,"position.longitude":2,"position.valid":false}"#;
    assert_devices(any_topic("flespi"), &[("f", invalid, "no_fix")]);
    let teltonika = [
        (
            "fleet/9/data",
            r#"{"state":{"reported":{"latlng":"1.5,2.5","sat":0}}}"#,
            "no_fix",
        ),
        ("fleet/9/data", r#"{"RSP":"OK"}"#, "not_a_position"),
        (
            "data/9/data/x",
            r#"{"state":{"reported":{"latlng":"-1.5,-2.5","sat":10}}}"#,
            "9",
        ),
    ];
    assert_devices(any_topic("teltonika"), &teltonika);
    let gpsd = [
        ("g/a", r#"{"class":"TPV","mode":1,HERE}"#, "no_fix"),
        ("g/a", r#"{"class":"GST",HERE}"#, "not_a_position"),
        (
            "g/a",
            r#"{"class":"TPV","mode":2,"device":"/dev/ttyS0",HERE}"#,
            "a",
        ),
    ];
    assert_devices(any_topic("gpsd"), &gpsd);
    assert_devices(
        any_topic("homeassistant"),
        &[("t/a", "not_home", "malformed")],
    );
    let wrapped =
        r#"{"data":[{"device_id":"a","gps":{"lat":1,"lng":2}},{"location":{"lat":1,"lng":2}}]}"#;
    assert_devices(any_topic("mds"), &[("t", wrapped, "a bad_id")]);
    let geojson = [
        ("p/a", r#"{"id":"b","geometry":null}"#, "not_a_position"),
        (
            "p/a",
            r#"{"geometry":{"coordinates":[[1,2],[3,4]]}}"#,
            "not_a_position",
        ),
        (
            "p/a",
            r#"{"id":"all","features":[{"properties":{"id":"b"},"geometry":{"coordinates":[100,2]}}]}"#,
            "b",
        ),
    ];
    assert_devices(any_topic("geojson"), &geojson);
}

#[test]
fn custom_keys_combine() {
    let input = json!({
        "topic": "#", "format": "custom", "lat": "/lat", "lon": "/lon", "device": "/a~1b", "device_levels": [-2],
        "fixes": "/log", "when": {"field": "/port", "is": [2, true]},
    });
    let cases = [
        ("x/y/z", r#"{HERE,"port":2.0}"#, "y"),
        ("z", r#"{HERE,"port":"2"}"#, "bad_id"),
        ("x/y/z", r#"{HERE,"port":3}"#, "ignored"),
        ("x/y/z", "{HERE}", "ignored"),
        (
            "x/y/z",
            r#"{"log":[{HERE},{HERE,"a/b":"own"}],"a/b":"all","port":true}"#,
            "all own",
        ),
    ];
    assert_devices(input, &cases);

    let input = json!({"topic": "#", "format": "custom", "lat": "/1", "lon": "/0", "time": "/2", "time_zone": "Asia/Tokyo"});
    let read = outcomes(
        &decoder(input).unwrap(),
        "a",
        r#"[139.7,35.6,"2026-03-02 18:00:00"]"#,
    );
    assert_eq!(read, ["a,2026-03-02T09:00:00Z,35.6,139.7"]);
}

#[test]
fn a_wrong_input_is_named_with_its_key_and_remedy() {
    let cases = [
        (json!({"topic": "gps/#/x"}), "# comes last"),
        (json!({"topic": "gps+"}), "fill a whole level"),
        (json!({"topic": "$share/gps"}), "$share/GROUP/"),
        (json!({"topic": ""}), "`topic` is empty"),
        (any_topic("custom"), "needs `lat` and `lon`"),
        (json!({"topic": "a", "lat": "/y"}), "set both"),
        (
            json!({"topic": "a", "device": "tag.id"}),
            "`device` is a JSON Pointer, which begins with a slash: write it like \"/tag/id\"",
        ),
        (json!({"topic": "a", "scale": 1e7}), "like 1e-7"),
        (json!({"topic": "a", "device_levels": [0]}), "from 1"),
        (json!({"topic": "a", "time_zone": "Mars"}), "IANA"),
        (
            json!({"topic": "a", "when": {"field": "/a", "is": []}}),
            "`when.is`",
        ),
    ];
    for (input, expected) in cases {
        let error = decoder(input).unwrap_err().to_string();
        assert!(
            error.starts_with("inputs[0]") && error.contains(expected),
            "{error}"
        );
    }
}

#[test]
fn limits_retained_messages_and_own_topics_are_kept_out() {
    let inputs = [
        json!({"topic": "$share/g/a/#", "id_prefix": "a:"}),
        json!({"topic": "+/#"}),
    ];
    let inputs = inputs.map(|input| serde_json::from_value(input).unwrap());
    let decoder = Decoder::new(
        &inputs,
        PayloadLimits {
            message_bytes: 64,
            batch_fixes: 2,
        },
        "geo/fenced",
    )
    .unwrap();
    let first = |topic, payload: &str| outcomes(&decoder, topic, payload).join(" ");
    let fix = r#"{"lat":1,"lon":2}"#;
    assert!(
        first("a/x", fix).starts_with("a:x,") && first("geo/fenced/gps/x", fix).starts_with("x,")
    );
    for own in [
        "geo/fenced/status",
        "geo/fenced/events/p/d",
        "geo/fenced/fences/p",
        "geo/fenced/schedules/p",
    ] {
        assert_eq!(first(own, fix), "");
    }
    assert_eq!(first("$SYS/x", fix), "rejected: no_input");
    assert_eq!(first("b", &format!("{fix:65}")), "rejected: too_large");
    assert_eq!(
        first("b", &format!("[{fix},{fix},{fix}]")),
        "rejected: too_many_fixes"
    );
    let mut retained = Vec::new();
    decoder.decode(
        &mut Memory::default(),
        "b",
        fix.as_bytes(),
        true,
        ARRIVAL,
        |fix| retained.push(fix.err().map(|rejected| rejected.cause)),
    );
    assert_eq!(retained, [Some(Rejection::Retained)]);
}

proptest! {
    #![proptest_config(seeded(1000))]

    #[test]
    fn filters_match_level_by_level(filter in "((a|ab|\\+|)/){0,3}(a|b|\\+|#)", topic in "((a|ab|)/){0,3}(a|b|ab|)") {
        let (wanted, levels): (Vec<_>, Vec<_>) = (filter.split('/').collect(), topic.split('/').collect());
        let fixed = wanted.strip_suffix(&["#"]).unwrap_or(&wanted);
        let fits = if fixed.len() < wanted.len() { levels.len() >= fixed.len() } else { levels.len() == fixed.len() };
        let expected = fits && fixed.iter().zip(&levels).all(|(wanted, level)| wanted == level || *wanted == "+");
        prop_assert_eq!(topic_matches(&filter, &topic), expected);
    }

    #[test]
    fn an_encoded_fix_is_decoded_unchanged(
        device in ".{1,40}", lat in 0.001..90.0, lon in -180.0..180.0, micros in 0..1_i64 << 52, accuracy in 0.0..99.0,
    ) {
        let (position, accuracy) = (crate::model::Position { lat, lon }, crate::model::Metres(accuracy));
        let fix = Fix { device: &device, reading: crate::model::Reading { time: Time::from_micros(micros), position, accuracy } };
        prop_assert_eq!(outcomes(&Decoder::default(), "gps/x", encode_generic(&fix)), [testing::row(&fix)]);
    }
}

#[test]
fn damaged_messages_give_a_sound_fix_or_a_rejection() {
    let mut rng = fastrand::Rng::with_seed(1);
    for Example {
        decoder,
        topic,
        payload,
        ..
    } in manual_examples()
    {
        for _ in 0..2000 {
            let topic = if rng.bool() {
                topic.into()
            } else {
                mutated(topic.as_bytes(), &mut rng)
            };
            let mut calls = 0;
            decoder.decode(
                &mut Memory::default(),
                &String::from_utf8_lossy(&topic),
                &mutated(payload.as_bytes(), &mut rng),
                false,
                ARRIVAL,
                |fix| {
                    calls += 1;
                    if let Ok(fix) = fix {
                        testing::assert_sound(&fix);
                    }
                },
            );
            assert!(calls > 0);
        }
    }
}

#[test]
fn a_live_message_without_a_position_is_a_sign_of_life_of_the_device_it_names() {
    let decoder = Decoder::default();
    let sign_in = |payload: &str, retained: bool| {
        let mut sign = None;
        decoder.decode(
            &mut Memory::default(),
            "gps/van",
            payload.as_bytes(),
            retained,
            ARRIVAL,
            |fix| {
                sign = fix.unwrap_err().sign_of_life.map(str::to_owned);
            },
        );
        sign
    };
    let no_fix = r#"{"lat": 0, "lon": 0}"#;
    assert_eq!(sign_in(no_fix, false).unwrap(), "van");
    assert_eq!(sign_in(r#"{"battery": 80}"#, false).unwrap(), "van");
    assert_eq!(sign_in(r#"[{"id": "bus"}]"#, false).unwrap(), "bus");
    assert_eq!(sign_in(no_fix, true), None);
    assert_eq!(sign_in("offline", false), None);
}
