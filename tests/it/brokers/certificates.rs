//! Certificates as people make them with openssl, and the advice for those that
//! are refused. Its commands are run as they stand in the log.

use std::process::Command;

use super::{assert_events_flow, behind};
use crate::support::{Daemon, Login, Mosquitto, free_port, wait_for};

const NEW_KEY: &str = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";

fn bash(folder: &std::path::Path, script: &str) {
    let output = Command::new("bash")
        .current_dir(folder)
        .args(["-ec", script])
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
}

fn self_signed(name: &str, more: &str) -> String {
    format!(
        "openssl req -x509 {NEW_KEY} -keyout {name}.key -out {name}.crt -subj /CN={name} {more}\n"
    )
}

/// With the authority `ca`, as `man mosquitto-tls` says.
fn signed_without_extensions(name: &str) -> String {
    format!(
        "openssl req -new {NEW_KEY} -keyout {name}.key -out {name}.csr -subj /CN={name}\n\
         openssl x509 -req -in {name}.csr -CA ca.crt -CAkey ca.key -CAcreateserial -out {name}.crt\n"
    )
}

/// The command that the log gives for signing a certificate again.
fn advised_command(daemon: &Daemon, name: &str) -> String {
    let log = wait_for("advice", || {
        Some(daemon.log()).filter(|log| log.contains("`openssl x509 -x509toreq"))
    });
    let command = log
        .split('`')
        .find(|part| part.starts_with("openssl x509 -x509toreq"));
    command.unwrap().replace("NAME", name)
}

struct TlsMosquitto {
    broker: Mosquitto,
    port: u16,
}

impl TlsMosquitto {
    /// `script` makes `server.crt` and `server.key`.
    fn run(script: &str) -> Self {
        let port = free_port();
        let mut broker = Mosquitto::new(&format!(
            "listener {port} 127.0.0.1\ncertfile server.crt\nkeyfile server.key"
        ));
        bash(&broker.path(""), script);
        broker.start();
        Self { broker, port }
    }

    fn daemon_trusting(&self, file: &str) -> Daemon {
        let trust = format!("mqtt.ca_file = '{}'", self.broker.path(file).display());
        let mut daemon = Daemon::new(&behind(&format!("mqtts://127.0.0.1:{}", self.port), &trust));
        daemon.start();
        daemon
    }
}

#[test]
#[ignore = "needs Mosquitto and openssl: run scripts/test"]
fn a_certificate_that_is_itself_the_ca_file_is_accepted_and_no_other() {
    for names in ["", "-addext subjectAltName=IP:127.0.0.1"] {
        let rig = TlsMosquitto::run(&(self_signed("server", names) + &self_signed("other", names)));
        rig.daemon_trusting("other.crt")
            .wait_for_log("is self-signed");
        let mut daemon = rig.daemon_trusting("server.crt");
        daemon.wait_until_ready();
        assert_events_flow(rig.broker.port, Login::default());
    }
}

#[test]
#[ignore = "needs Mosquitto and openssl: run scripts/test"]
fn so_is_one_of_version_1_while_it_is_current() {
    let version_one = |name: &str, days: i32| {
        format!(
            "openssl req -new {NEW_KEY} -keyout {name}.key -out {name}.csr -subj /CN=server\n\
             openssl x509 -req -in {name}.csr -signkey {name}.key -days {days} -out {name}.crt\n"
        )
    };
    let rig = TlsMosquitto::run(&(version_one("server", 9) + &version_one("other", 9)));
    rig.daemon_trusting("other.crt")
        .wait_for_log("the broker's certificate");
    rig.daemon_trusting("server.crt").wait_until_ready();
    TlsMosquitto::run(&version_one("server", -1))
        .daemon_trusting("server.crt")
        .wait_for_log("has expired");
}

#[test]
#[ignore = "needs Mosquitto and openssl: run scripts/test"]
fn such_a_certificate_must_still_be_current_and_name_no_other_host() {
    let elsewhere = self_signed("server", "-addext subjectAltName=DNS:elsewhere.example");
    TlsMosquitto::run(&elsewhere)
        .daemon_trusting("server.crt")
        .wait_for_log("not valid for name");

    let mut params = rcgen::CertificateParams::new(["127.0.0.1".to_owned()]).unwrap();
    params.is_ca = rcgen::IsCa::Ca(rcgen::BasicConstraints::Unconstrained);
    params.not_after = rcgen::date_time_ymd(2020, 1, 1);
    let key = rcgen::KeyPair::generate().unwrap();
    let certificate = params.self_signed(&key).unwrap().pem();
    let expired = format!(
        "echo '{certificate}' >server.crt; echo '{}' >server.key",
        key.serialize_pem()
    );
    TlsMosquitto::run(&expired)
        .daemon_trusting("server.crt")
        .wait_for_log("has expired");
}

#[test]
#[ignore = "needs Mosquitto and openssl: run scripts/test"]
fn a_trusted_certificate_that_is_no_authority_vouches_for_itself_alone() {
    let leaf = "-addext basicConstraints=critical,CA:FALSE -addext subjectAltName=IP:127.0.0.1";
    let mut itself = TlsMosquitto::run(&self_signed("server", leaf));
    itself.daemon_trusting("server.crt").wait_until_ready();
    itself.broker.stop();

    let signed_by_it = self_signed("server", &format!("-CA other.crt -CAkey other.key {leaf}"));
    let other = TlsMosquitto::run(&(self_signed("other", leaf) + &signed_by_it));
    other
        .daemon_trusting("other.crt")
        .wait_for_log("is not signed by a trusted authority");
}

#[test]
#[ignore = "needs Mosquitto and openssl: run scripts/test"]
fn the_advice_mends_a_brokers_certificate_that_has_no_extensions() {
    let mut rig =
        TlsMosquitto::run(&(self_signed("ca", "") + &signed_without_extensions("server")));
    let mut daemon = rig.daemon_trusting("ca.crt");
    bash(&rig.broker.path(""), &advised_command(&daemon, "server"));
    rig.broker.stop();
    rig.broker.start();
    daemon.wait_until_ready();
}

#[test]
#[cfg(feature = "broker")]
#[ignore = "needs Mosquitto and openssl: run scripts/test"]
fn the_embedded_broker_logs_why_it_refuses_a_clients_certificate() {
    let port = free_port().to_string();
    let mut daemon = Daemon::new(&format!(
        "[broker]\ntls_listen = '127.0.0.1:{port}'\ncert_file = 'server.crt'\nkey_file = 'server.key'\n\
         client_ca_file = 'trusted.crt'"
    ));
    let folder = daemon.path("");
    let script = [
        self_signed("server", "-addext subjectAltName=IP:127.0.0.1"),
        self_signed("ca", ""),
        self_signed("pinned", ""),
        self_signed("stranger", ""),
        "cat ca.crt pinned.crt >trusted.crt\n".to_owned(),
    ];
    bash(&folder, &script.concat());
    daemon.start().wait_until_ready();
    let is_admitted = |name: &str| {
        let mut command = Command::new("mosquitto_pub");
        command.current_dir(&folder).args([
            "-h",
            "127.0.0.1",
            "-p",
            &port,
            "-q",
            "1",
            "-t",
            "a",
            "-n",
        ]);
        command.args([
            "--cafile",
            "server.crt",
            "--cert",
            &format!("{name}.crt"),
            "--key",
            &format!("{name}.key"),
        ]);
        command.output().unwrap().status.success()
    };
    assert!(is_admitted("pinned") && !is_admitted("stranger"));
    daemon.wait_for_log("its certificate is self-signed");

    bash(&folder, &signed_without_extensions("van"));
    bash(&folder, &advised_command(&daemon, "van"));
    assert!(is_admitted("van"));
}

#[test]
fn the_protocol_in_mqtt_alpn_is_offered_in_the_handshake() {
    use std::io::Read;
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("mqtts://{}", listener.local_addr().unwrap());
    let mut daemon = Daemon::new(&behind(
        &url,
        "mqtt.ca_file = 'ca.pem'\nmqtt.alpn = 'x-amzn-mqtt-ca'",
    ));
    crate::support::write_certificates(&daemon.path(""));
    daemon.start();
    let (mut socket, _) = listener.accept().unwrap();
    let mut header = [0; 5];
    socket.read_exact(&mut header).unwrap();
    let mut hello = vec![0; u16::from_be_bytes([header[3], header[4]]).into()];
    socket.read_exact(&mut hello).unwrap();
    assert!(String::from_utf8_lossy(&hello).contains("\x0ex-amzn-mqtt-ca"));
}
