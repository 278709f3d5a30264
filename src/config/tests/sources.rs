//! How the file and the variables are merged, and how errors point into them.

use super::read;
use crate::config::Settings;
use crate::model::Span;

/// The error, without the temporary folder before the file's name.
fn error(text: &str, variables: &[(&str, &str)]) -> String {
    let message = read(text, &[], variables).expect_err(text);
    match message.split_once("site.toml: ") {
        Some((_, rest)) => rest.to_owned(),
        None => message,
    }
}

fn load(text: &str, variables: &[(&str, &str)]) -> Settings {
    read(text, &[], variables).unwrap()
}

#[test]
fn an_error_names_the_line_of_its_key() {
    let first_poi = "[[pois]]\nid = 'a'\nlat = 1\nlon = 1\n";
    let second_poi = |keys: &str| format!("{first_poi}[[pois]]\nid = 'b'\n{keys}");
    let sections = [
        (
            "\n[mqtt]\nprefix = 'a'\nurll = 'x'",
            "line 4: unknown key \"mqtt.urll\"",
        ),
        ("[MQTT]\nprefix = 'a'", "line 1: unknown key \"MQTT\""),
        (
            "[mqtt]\nprefix = 'a'\nsubscribe_qos = 2",
            "line 3: mqtt.subscribe_qos must",
        ),
        (
            "[mqtt]\nurl = 'mqtts://h'\nca_file = 'gone'",
            "line 3: mqtt.ca_file: ",
        ),
        ("\n'mqtt.prefix' = '#'", "line 2: mqtt.prefix must"),
        (
            "[log]\n\nlevel = 'loud'",
            "line 3: log.level: \"loud\" is not a choice",
        ),
        (
            "[[log]]\nlevel = 'info'",
            "line 1: log: invalid type: a list, expected a [section]",
        ),
        (
            "[learning]\nalpha = 1\nresolution = 300",
            "line 3: learning.resolution: invalid value: 300, expected a whole number from 0 to 255",
        ),
        (
            "[learning]\nalpha = 1\nresolution = 9\nseed = 1",
            "line 3: [learning] resolution is 9",
        ),
        (
            "[limits]\ndevices = 5\noutbox = 0",
            "line 3: [limits] outbox is 0",
        ),
        (
            "[learning]\n\nseed = 99999999999999999999",
            "line 3: the number is too large",
        ),
        (
            "[http]\nlisten = 'localhost:1'",
            "line 2: http.listen: not an IP address",
        ),
        // The key at fault has its default, so the section's line is given.
        (
            "\n[http]\nmax_connections = 10",
            "line 2: http.max_streams is 64",
        ),
        (
            "[[inputs]]\ntopic = 'a'\n[[inputs]]\nformat = 'hfp'",
            "line 3: inputs[1]: the key \"topic\" is missing",
        ),
        (
            "[[inputs]]\ntopic = 'a'\n[[inputs]]\ntopic = 'b/#/c'",
            "line 3: ",
        ),
        (
            "[[broker.users]]\nname = 'a'\npassword = 'b'\n[[broker.users]]\nname = 'c'",
            "line 4: broker.users[1] needs",
        ),
        ("\n\nstate_dir = \"C:\\state\"", "line 3, column "),
    ];
    for (text, expected) in sections {
        let message = error(text, &[]);
        assert!(message.starts_with(expected), "{text}\n{message}");
    }
    for (keys, line) in [
        ("lat = 1", 5),
        ("lat = 1\nlon = 'east'", 8),
        ("lat = 1\nlon = 200", 8),
        ("lat = 1\nlon = 1\ncross = true\nexit_margin_m = -1", 10),
        ("lat = 1\nlon = 1\nmax_area = 2\nseed = 1", 9),
    ] {
        let message = error(&second_poi(keys), &[]);
        let expected = format!("line {line}: POI \"b\" ([[pois]] number 2): ");
        assert!(message.starts_with(&expected), "{keys}\n{message}");
    }
    assert!(error("state_dir = \"C:\\state\"", &[]).contains("'single quotes'"));
}

#[test]
fn an_error_names_the_variable_only_if_that_set_the_key() {
    let text = "[learning]\nresolution = 5\nalpha = 1";
    for (name, value) in [
        ("LEARNING__RESOLUTION", "fine"),
        ("LEARNING__RESOLUTION", "9"),
        ("LERNING__SEED", "1"),
        ("HTTP__LISTEN", "0.0.0.0:1"),
        ("BROKER__USERS", r#"[{"name": "a", "role": "king"}]"#),
        ("POIS[99999999999]__ID", "a"),
        (&"A__".repeat(50_000), "a"),
        (&format!("{}A", "A__".repeat(50_000)), "a"),
    ] {
        let message = error(text, &[(name, value), ("LEARNING__SEED", "1")]);
        assert!(
            message.starts_with(&format!("GEOFENCED__{name}: ")),
            "{message}"
        );
    }
    let message = error("learning.resolution = 9", &[("LEARNING__SEED", "1")]);
    assert!(message.starts_with("line 1: [learning]"), "{message}");
}

#[test]
fn no_error_repeats_what_may_be_a_password() {
    for text in [
        "mqtt = 'mqtt://van:sesame@h'",
        "mqtt.url = 'http://van:sesame@h'",
        "mqtt.password = sesame",
        "mqtt.password = ['sesame']",
        "mqtt.pasword = 'sesame'",
        "broker.users = ['van:sesame']",
        "cluster.url = 'van:sesame@h'",
        "http.allowed_hosts = ['https://van:sesame@h']",
    ] {
        assert!(!error(text, &[]).contains("sesame"), "{text}");
    }
    let cut_short = [("BROKER__USERS", r#"[{"name": "a", "password": "sesame""#)];
    assert!(!error("", &cut_short).contains("sesame"));
}

#[test]
fn a_variable_is_read_as_what_it_spells() {
    let text = "filter.max_speed_kmh = 90\nmqtt.prefix = 'file'\n\
                pois = [{id = 'a', lat = 1, lon = 1}, {id = 'b', lat = 2, lon = 2}]";
    let variables = [
        ("FILTER__MAX_SPEED_KMH", "null"),
        ("Filter__correct_week_rollover", "TRUE"),
        ("MQTT__PREFIX", ""),
        ("MQTT__CLIENT_ID", "null"),
        ("HTTP__ALLOWED_HOSTS", r#"["A.example", "b.example"]"#),
        ("STORE", r#"{"log_age": "1d", "log_events": "7"}"#),
        ("BROKER__USERS[0]__NAME", "007"),
        ("BROKER__USERS[0]__PASSWORD", "1e3"),
        ("POIS[-1]__ID", "c"),
    ];
    let settings = load(text, &variables);
    assert_eq!(settings.filter.max_speed_kmh, None);
    assert!(settings.filter.correct_week_rollover);
    assert_eq!(settings.mqtt.prefix, "file");
    assert_eq!(settings.mqtt.client_id.as_deref(), Some("null"));
    assert_eq!(settings.http.allowed_hosts, ["a.example", "b.example"]);
    assert_eq!(settings.store.log_age, Span::from_days(1));
    assert_eq!(settings.store.log_events, 7);
    assert_eq!(settings.broker.users[0].name, "007");
    assert_eq!(settings.broker.users[0].password, Some("1e3".into()));
    assert_eq!(settings.definitions[1].poi.id.as_str(), "c");
}

#[test]
fn the_file_may_give_text_as_a_number_a_date_or_a_time() {
    let text = "'mqtt.prefix' = 0x10\nmqtt.protocol = 5\nmqtt.max_publish_rate = inf\n\
                slots = [{name = 'day', from = 06:00, to = '18:00'}]\n\
                pois = [{id = 2026-01-31, lat = '1.5', lon = 1}]";
    let settings = load(text, &[]);
    assert_eq!(settings.mqtt.prefix, "16");
    assert_eq!(settings.mqtt.max_publish_rate, None);
    assert_eq!(settings.behaviour()["slots"][0]["from"], "06:00");
    let keys = r#"{"id":"2026-01-31","lat":"1.5","lon":1}"#;
    assert_eq!(&*settings.definitions[0].keys, keys);
}
