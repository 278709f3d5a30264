//! The token, other web pages, and clients that only take up a place.

use std::io::Write;
use std::net::TcpStream;
use std::time::Duration;

use super::{DEPOT, circle};
use crate::support::Daemon;

const OPEN: [&str; 3] = ["/healthz", "/readyz", "/metrics"];

#[test]
fn with_a_token_all_of_the_api_needs_it() {
    let mut daemon = Daemon::new(&format!("http.token_file = 'token'\n{DEPOT}"));
    daemon.write("token", "sesame\n");
    daemon.start().wait_until_ready();
    let owner = daemon.http().with("authorization", "bearer sesame");
    let index = owner.json("/api");
    let routes = index["routes"]
        .as_array()
        .unwrap()
        .iter()
        .map(|route| route.as_str().unwrap());
    for route in routes.filter(|route| !OPEN.contains(route)) {
        let reply = daemon
            .http()
            .get(&format!("{}?token=sesame", route.replace("{id}", "depot")));
        reply.expect_error(401, "Authorization");
        assert_eq!(reply.headers["www-authenticate"], "Bearer");
    }
    let guesser = daemon.http().with("authorization", "Bearer sesam");
    guesser
        .put("/api/pois/new", circle(50.0))
        .expect_error(401, "wrong");
    owner
        .with("host", "any.example")
        .put("/api/pois/new", circle(50.0))
        .expect(201);
    for path in OPEN.iter().chain(&["/", "/page/main.js"]) {
        assert_eq!(daemon.http().get(path).status, 200, "{path}");
    }
    assert!(!daemon.log().contains("sesam"));
}

#[test]
fn other_web_pages_can_neither_read_nor_write() {
    let daemon = Daemon::run("http.allowed_hosts = ['Fences.Example']");
    let own = format!("http://127.0.0.1:{}", daemon.http_port);
    for (header, value, status) in [
        ("host", "localhost:9883", 200),
        ("host", "[::1]:9883", 200),
        ("host", "fences.example", 200),
        ("host", "rebound.example:9883", 403),
        ("host", "127.0.0.1.rebound.example", 403),
        ("origin", &own, 200),
        ("origin", "https://fences.example", 200),
        ("origin", "http://127.0.0.1:1", 403),
        ("origin", "https://other.example", 403),
        ("origin", "null", 403),
        ("sec-fetch-site", "cross-site", 403),
    ] {
        let http = daemon.http().with(header, value);
        assert_eq!(http.get("/api/pois").status, status, "{header}: {value}");
        assert_eq!(
            http.send("DELETE", "/api/pois/x", "").status == 403,
            status == 403,
            "{header}: {value}"
        );
    }
    for path in OPEN {
        assert_eq!(
            daemon
                .http()
                .with("host", "geofenced.internal")
                .get(path)
                .status,
            200,
            "{path}"
        );
    }
    let followed_link = daemon
        .http()
        .with("sec-fetch-site", "cross-site")
        .with("sec-fetch-mode", "navigate")
        .get("/");
    assert_eq!(followed_link.status, 200);
    assert!(
        followed_link.headers["content-security-policy"]
            .as_bytes()
            .starts_with(b"default-src 'none'")
    );
}

#[test]
fn check_refuses_wrong_http_settings_by_name() {
    let check = |settings: &str| {
        let daemon = Daemon::new(&format!("[http]\n{settings}"));
        daemon
            .command("check")
            .env_remove("GEOFENCED__HTTP__LISTEN")
            .output()
            .unwrap()
    };
    for (settings, part) in [
        ("listen = '0.0.0.0:9883'", "http.allow_anonymous"),
        ("token = ''", "http.token"),
        ("token_file = 'nothing'", "http.token_file"),
        (
            "allowed_hosts = ['https://fences.example']",
            "http.allowed_hosts",
        ),
        (
            "tile_url = 'http://{s}.localhost/{z}/{x}/{y}'",
            "placeholders",
        ),
        ("tile_url = 'http://localhost/{z}/{x}'", "placeholders"),
        (
            "tile_url = 'http://localhost/{z}/{x}/{y}'",
            "http.tile_attribution",
        ),
        ("request_timeout = '0s'", "http.request_timeout"),
        ("max_connections = 10", "http.max_streams"),
    ] {
        let output = check(settings);
        assert_eq!(output.status.code(), Some(2), "{settings}");
        assert!(
            String::from_utf8_lossy(&output.stderr).contains(part),
            "{output:?}"
        );
    }
    for consent in ["allow_anonymous = true", "token = 'sesame'"] {
        assert!(
            check(&format!("listen = '0.0.0.0:9883'\n{consent}"))
                .status
                .success()
        );
    }
}

fn send_raw(daemon: &Daemon, text: &str) -> TcpStream {
    let mut socket = TcpStream::connect(("127.0.0.1", daemon.http_port)).unwrap();
    socket
        .set_read_timeout(Some(Duration::from_secs(60)))
        .unwrap();
    socket.write_all(text.as_bytes()).unwrap();
    socket
}

#[test]
fn stalled_clients_lose_their_places_to_those_who_wait() {
    let daemon =
        Daemon::run("http = { request_timeout = '1s', max_connections = 2, max_streams = 1 }");
    let [silent, half_headers, half_body, waiting] = [
        "",
        "GET /healthz HT",
        "PUT /api/pois/x HTTP/1.1\r\nContent-Length: 9\r\n\r\n{",
        "GET /metrics HTTP/1.0\r\n\r\n",
    ]
    .map(|text| send_raw(&daemon, text))
    .map(|socket| std::io::read_to_string(socket).unwrap());
    assert_eq!([silent, half_headers], ["", ""]);
    assert!(
        half_body.starts_with("HTTP/1.1 408") && half_body.contains(r#"{"error":"#),
        "{half_body}"
    );
    assert!(
        ["1", "2"]
            .iter()
            .any(|open| waiting.contains(&format!("\ngeofenced_http_connections {open}\n")))
    );
}

#[test]
fn a_client_that_reads_nothing_is_dropped() {
    let daemon = Daemon::run("http.request_timeout = '1s'");
    // More answers than the system buffers. The last, were it reached, would hold the connection for good.
    let requests = "GET /api/openapi.json HTTP/1.1\r\n\r\n".repeat(1500)
        + "GET /api/events/stream HTTP/1.1\r\n\r\n";
    let _socket = send_raw(&daemon, &requests);
    daemon.wait_for_metric("geofenced_http_connections", 1.0);
}
