//! Passwords and certificates on an external broker.

use std::process::Command;

use super::{assert_events_flow, behind};
use crate::support::{Daemon, Login, Mosquitto, free_port, write_certificates};

#[test]
#[ignore = "needs Mosquitto: run scripts/test"]
fn a_wrong_password_is_named_as_the_cause_and_no_password_is_logged() {
    let mut broker = Mosquitto::new("password_file passwords");
    let mut add_user = Command::new("mosquitto_passwd");
    add_user
        .args(["-c", "-b"])
        .arg(broker.path("passwords"))
        .args(["geo", "sesame/right"]);
    assert!(add_user.status().unwrap().success());
    broker.start();
    let url = |login: &str| format!("mqtt://{login}127.0.0.1:{}", broker.port);
    for (settings, admitted) in [
        (behind(&url("geo:sesame-wrong@"), ""), false),
        (
            behind(
                &url("geo@"),
                "mqtt.password = 'sesame-wrong'\nmqtt.protocol = '3.1.1'",
            ),
            false,
        ),
        (behind(&url("geo:sesame%2Fright@"), ""), true),
        (
            behind(
                &url(""),
                "mqtt.username = 'geo'\nmqtt.password_file = 'password'",
            ),
            true,
        ),
    ] {
        let mut daemon = Daemon::new(&settings);
        daemon.write("password", "sesame/right\n");
        daemon.env("GEOFENCED__LOG__LEVEL", "debug").start();
        if admitted {
            daemon.wait_until_ready();
        } else {
            daemon.wait_for_log("check mqtt.username and mqtt.password");
            assert!(!daemon.is_ready());
        }
        assert!(!daemon.log().contains("sesame"));
    }
}

#[test]
#[ignore = "needs Mosquitto: run scripts/test"]
fn tls_needs_the_right_authority_name_and_client_certificate() {
    let port = free_port();
    let mut broker = Mosquitto::new(&format!(
        "listener {port} 127.0.0.1\ncafile own/ca.pem\ncertfile own/server.pem\nkeyfile own/server.key\n\
         require_certificate true"
    ));
    let [own, other] = ["own", "other"].map(|name| broker.path(name));
    write_certificates(&own);
    write_certificates(&other);
    broker.start();
    let (own, other) = (own.display(), other.display());
    let start = |host: &str, files: &[&String]| {
        let files: String = files.iter().map(|file| file.as_str()).collect();
        let mut daemon = Daemon::new(&behind(&format!("mqtts://{host}:{port}"), &files));
        daemon.start();
        daemon
    };
    let [trust, mistrust] =
        [&own, &other].map(|folder| format!("mqtt.ca_file = '{folder}/ca.pem'\n"));
    let identity =
        format!("mqtt.cert_file = '{own}/client.pem'\nmqtt.key_file = '{own}/client.key'\n");

    start("127.0.0.1", &[&mistrust, &identity])
        .wait_for_log("is not signed by a trusted authority");
    start("localhost", &[&trust, &identity]).wait_for_log("not valid for name");
    start("127.0.0.1", &[&trust]).wait_for_log("mqtt.cert_file");
    let mut daemon = start("127.0.0.1", &[&trust, &identity]);
    daemon.wait_until_ready();
    assert_events_flow(broker.port, Login::default());
}
