//! The daemon's own broker. Where a test needs a TLS or WebSocket client, that is a second daemon.

use std::net::TcpListener;

use super::{
    DEPOT, FIXES, TOO_LARGE, assert_events_flow, assert_shuttled, assert_whole_service, behind,
    fix, shuttle,
};
use crate::support::{Client, Daemon, Login, Protocol, free_port, write_certificates};

const USERS: &str = "broker.users = [
    {name = 'van', password = 'sesame-van', role = 'tracker'},
    {name = 'app', password = 'sesame-app', role = 'reader'},
    {name = 'admin', password = 'sesame-admin'},
]\n";

fn user<'a>(name: &'a str, password: &'a str) -> Login<'a> {
    Login {
        user: Some((name, password)),
        ..Login::default()
    }
}

#[test]
fn it_carries_fixes_fences_events_and_the_status() {
    let daemon = Daemon::run(DEPOT);
    let port = daemon.mqtt_port;
    assert_whole_service(daemon, port);
}

#[test]
fn ten_thousand_events_at_once_all_arrive() {
    let daemon = Daemon::run(DEPOT);
    let client = Client::connect(daemon.mqtt_port).subscribe("geofenced/events/#");
    let arrays = shuttle("van", 10_000)
        .chunks(500)
        .map(|fixes| format!("[{}]", fixes.join(",")))
        .collect::<Vec<_>>();
    client.publish_all("gps/van", arrays, false);
    assert_shuttled(&client.wait_for_events(10_000), 10_000);
}

#[test]
fn users_need_their_passwords_and_keep_to_their_roles() {
    let mut daemon = Daemon::new(&format!("{DEPOT}{USERS}"));
    daemon
        .env("GEOFENCED__LOG__LEVEL", "debug")
        .start()
        .wait_until_ready();
    let log_in = |login| Client::log_in(daemon.mqtt_port, login);
    for protocol in [Protocol::V311, Protocol::V5] {
        for login in [
            Login::default(),
            user("van", "sesame-app"),
            user("nobody", "sesame-van"),
        ] {
            assert!(log_in(Login { protocol, ..login }).is_err());
        }
    }
    let old = |login| {
        log_in(Login {
            protocol: Protocol::V311,
            ..login
        })
        .unwrap()
    };
    let reader = old(Login {
        session: Some("dispatch"),
        ..user("app", "sesame-app")
    })
    .subscribe("#");
    let tracker = old(user("van", "sesame-van")).subscribe("#");
    assert!(
        log_in(Login {
            session: Some("dispatch"),
            ..user("van", "sesame-van")
        })
        .is_err()
    );

    reader.publish("gps/app", &fix("app", true));
    tracker.publish("chat", "hello");
    tracker.publish_all("gps/van", shuttle("van", 2), false);
    assert_shuttled(&reader.wait_for_events(2), 2);
    daemon.wait_for_metric(FIXES, 2.0);
    assert!(reader.heard("chat").is_empty() && tracker.heard("").is_empty());
    assert!(
        daemon.log().contains("match none of [[broker.users]]") && !daemon.log().contains("sesame")
    );
}

#[test]
fn no_client_can_forge_a_message_under_the_prefix() {
    let daemon = Daemon::run(DEPOT);
    let consumer = Client::connect(daemon.mqtt_port).subscribe("geofenced/#");
    for protocol in [Protocol::V311, Protocol::V5] {
        let login = Login {
            protocol,
            ..Login::default()
        };
        assert!(
            Client::log_in(
                daemon.mqtt_port,
                Login {
                    will: Some("geofenced/status"),
                    ..login
                }
            )
            .is_err()
        );
        let forger = Client::log_in(
            daemon.mqtt_port,
            Login {
                will: Some("own/status"),
                ..login
            },
        )
        .unwrap();
        for topic in [
            "geofenced/status",
            "geofenced/fences/depot",
            "geofenced/events/depot/van",
        ] {
            forger.publish_all(topic, ["forged"], true);
        }
    }
    assert_events_flow(daemon.mqtt_port, Login::default());
    consumer.wait_for("geofenced/events/", 2);
    let latecomer = Client::connect(daemon.mqtt_port).subscribe("geofenced/#");
    let heard = [consumer.heard(""), latecomer.wait_for("", 2)].concat();
    assert!(heard.iter().all(|message| message.payload != "forged"));
}

#[test]
fn a_daemon_behind_it_names_a_refused_subscription() {
    let host = Daemon::run(&format!("mqtt.prefix = 'host'\n{USERS}"));
    let mut guest = Daemon::new(&behind(
        &format!("mqtt://van:sesame-van@127.0.0.1:{}", host.mqtt_port),
        "",
    ));
    guest.start().wait_for_log("refused the subscription to");
    assert!(!guest.is_ready());
    guest.wait_for_log("grants the session an expiry of only 1d");
}

#[test]
fn it_serves_tls_with_client_certificates_and_websocket() {
    let [tls, ws, wss] = [(); 3].map(|()| format!("127.0.0.1:{}", free_port()));
    let mut host = Daemon::new(&format!(
        "mqtt.prefix = 'host'\n[broker]\ntls_listen = '{tls}'\nws_listen = '{ws}'\nwss_listen = '{wss}'\n\
         cert_file = 'server.pem'\nkey_file = 'server.key'\nclient_ca_file = 'ca.pem'"
    ));
    write_certificates(&host.path(""));
    host.start().wait_until_ready();
    let file = |key: &str, name: &str| format!("mqtt.{key} = '{}'\n", host.path(name).display());
    let trust = file("ca_file", "ca.pem");
    let identity = [
        trust.clone(),
        file("cert_file", "client.pem"),
        file("key_file", "client.key"),
    ]
    .concat();
    for (url, files) in [
        (format!("mqtts://{tls}"), &*identity),
        (format!("ws://{ws}"), ""),
        (format!("wss://{wss}/mqtt"), &identity),
    ] {
        let guest = Daemon::run(&behind(&url, files));
        Client::connect(host.mqtt_port).publish("gps/large", &"x".repeat(2 << 20));
        guest.wait_for_metric(TOO_LARGE, 1.0);
        assert_events_flow(host.mqtt_port, Login::default());
    }
    Daemon::new(&behind(&format!("mqtts://{tls}"), &trust))
        .start()
        .wait_for_log("mqtt.cert_file");
    host.wait_for_log("its certificate is missing");
}

#[test]
fn listening_beyond_loopback_without_users_is_a_wrong_setting() {
    let mut daemon = Daemon::new("");
    // `check` opens no port, whatever its verdict.
    let output = daemon
        .env("GEOFENCED__BROKER__LISTEN", "0.0.0.0:1883")
        .command("check")
        .output()
        .unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert!(String::from_utf8_lossy(&output.stderr).contains("broker.allow_anonymous"));
}

#[test]
fn a_port_in_use_stops_the_start_with_the_remedy() {
    let mut daemon = Daemon::new("");
    let occupant = TcpListener::bind(("127.0.0.1", daemon.mqtt_port)).unwrap();
    assert!(!daemon.start().process().wait().success());
    for expected in [
        &occupant.local_addr().unwrap().to_string(),
        "broker.listen",
        "mqtt.url",
    ] {
        assert!(daemon.log().contains(expected), "{}", daemon.log());
    }
}
