//! The map, in headless Chromium.

mod fleet;

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

use serde_json::json;

use crate::api::sites::{call, pass};
use crate::api::{DEPOT, report};
use crate::support::{Browser, Client, Daemon, wait_until};

const MARKUP: &str = "<img src=x onerror=alert(1)>";
/// WebDriver's codes.
const ENTER: &str = "\u{e007}";
const ESCAPE: &str = "\u{e00c}";
const UP: &str = "\u{e013}";

/// Waits until the canvas has more of the fence's colour than a POI's dot accounts for.
fn wait_for_learned_fence(browser: &Browser) {
    let count = "((canvas, colour) => {
        const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext('2d');
        copy.drawImage(canvas, 0, 0);
        Object.assign(copy, {fillStyle: colour}).fillRect(0, 0, 1, 1);
        const pixels = new Uint32Array(copy.getImageData(0, 0, canvas.width, canvas.height).data.buffer);
        return pixels.filter((pixel) => pixel === pixels[0]).length;
    })(document.getElementById('ground'), getComputedStyle(document.body).getPropertyValue('--fence'))";
    wait_until("the fence on the map", || {
        browser.evaluate(count).as_u64() > Some(400)
    });
}

#[test]
#[ignore = "needs Chromium: run scripts/test"]
fn an_operator_adds_a_poi_watches_it_learn_moves_it_and_removes_it() {
    let daemon = Daemon::run(
        "slots = 'commute'\nlearning = { every = '200ms', min_users = 2, resolution = 5 }",
    );
    let (browser, client) = (
        Browser::open(daemon.http_port),
        Client::connect(daemon.mqtt_port),
    );
    browser.wait_for_text("#empty", "No POIs yet");
    browser.click("#add");
    for (field, text) in [
        ("id", "a/b"),
        ("name", MARKUP),
        ("lat", "89.9"),
        ("lon", "8"),
    ] {
        browser.fill(&format!("#field-{field}"), text);
    }
    browser.click("#save");
    browser.wait_for_text("#editor-error", "near a pole");
    assert_eq!(
        browser.complaints().len(),
        1,
        "the console has only the refused request"
    );
    browser.fill("#field-lat", &format!("50{ENTER}"));
    browser.wait_for_text("#title", MARKUP);
    browser.wait_for_text("#why", "A circle for now: 0 devices");

    [MARKUP, "van"]
        .iter()
        .for_each(|device| report(&client, device, 50.0));
    browser.wait_for_text("#feed [data-type=enter]", MARKUP);
    browser.wait_for_text("#occupants", MARKUP);
    browser.wait_for_text(
        "#why",
        "2 devices came within 500 m in the last 7 days. The fence",
    );
    wait_for_learned_fence(&browser);
    report(&client, "van", 50.0);
    browser.wait_for_text("#fence-share", "100%");
    browser.click("#slots [data-key=night]");
    browser.wait_for_text("#why", "This slot uses the all-day fence");

    browser.click("#edit");
    browser.wait_for_text("#editor-title", "Edit");
    browser.press("#surface", &format!("{UP}{ENTER}"));
    browser.click("#save");
    wait_until("the POI to move north", || {
        daemon.http().json("/api/pois/a%2Fb")["lat"].as_f64() > Some(50.0005)
    });

    browser.press("#back", ESCAPE);
    browser.fill("#search", "nothing");
    browser.wait_for_text("#no-match", "nothing");
    browser.fill("#search", &format!("ONERROR{ENTER}"));
    browser.wait_for_text("#title", MARKUP);
    assert_eq!(
        browser.evaluate("document.images.length"),
        1,
        "only the logo is an image"
    );
    browser.click("#remove");
    browser.click("#confirm-removal");
    browser.wait_for_text("#empty", "No POIs yet");
    assert_eq!(daemon.http().json("/api/pois")["pois"], json!([]));

    assert_eq!(browser.complaints(), [""; 0]);
    let (requests, own) = (
        browser.requests(),
        format!("http://127.0.0.1:{}/", daemon.http_port),
    );
    assert!(
        requests.len() > 20 && requests.iter().all(|url| url.starts_with(&own)),
        "{requests:?}"
    );
}

#[test]
#[ignore = "needs Chromium: run scripts/test"]
fn a_catchment_is_made_a_site_which_shows_its_note_its_stops_and_its_figures() {
    let daemon = Daemon::run("learning.every = '100ms'");
    let (http, client) = (daemon.http(), Client::connect(daemon.mqtt_port));
    let keys = json!({"lat": 50.0, "lon": 8.0, "max_area": 0.1, "min_stop": "off", "dwell": "1h"});
    http.put("/api/pois/yard", keys).expect(201);
    let browser = Browser::open(daemon.http_port);
    let change_kind = |kind: &str| {
        browser.click("#edit");
        browser.wait_for_text("#editor-title", "Edit");
        browser.click(&format!("#field-kind [value={kind}]"));
        browser.click("#save");
    };
    browser.wait_for_text("#pois", "Catchment · waiting");
    browser.click("#pois button");
    change_kind("site");
    browser.wait_for_text("#why", "Nobody has stopped here yet");
    browser.wait_for_text("#calls", "Waiting");
    assert_eq!(http.json("/api/pois/yard")["dwell"], "1h");
    browser.click("#back");
    browser.wait_for_text("#pois", "Site · no stops yet");

    for minutes_ago in [60, 50, 40] {
        call(&client, "van", minutes_ago);
    }
    pass(&client, "car");
    browser.wait_for_text("#pois", "Site · learned from 3 stops");
    browser.click("#pois button");
    browser.wait_for_text("#why", "where vehicles stand, from 3 stops");
    browser.wait_for_text("#facts", "Wait");
    browser.wait_for_text("#legend-heat", "Stops per cell");
    browser.wait_for_text("#legend-passing", "Through traffic");
    wait_for_learned_fence(&browser);
    call(&client, "lorry", 8);
    browser.wait_for_text("#precision-share", "100%");
    browser.wait_for_text("#recall-share", "100%");
    let of_catchments = "[...document.querySelectorAll('#scores, #legend-circle')]";
    let shown = format!("{of_catchments}.some(e => e.checkVisibility())");
    assert_eq!(browser.evaluate(&shown), false);

    let keys =
        json!({"lat": 50.0, "lon": 8.0, "purpose": "site", "min_stops": 2, "enter_stop": "auto"});
    http.put("/api/pois/yard", keys).expect(200);
    change_kind("catchment");
    browser.wait_for_text("#purpose", "Catchment");

    browser.click("#back");
    browser.click("#add");
    for (field, text) in [("id", "rank"), ("lat", "51"), ("lon", "8")] {
        browser.fill(&format!("#field-{field}"), text);
    }
    browser.click("#field-kind [value=site]");
    browser.click("#save");
    browser.wait_for_text("#purpose", "Site");
    assert_eq!(http.json("/api/pois/rank")["purpose"], "site");
    assert_eq!(browser.complaints(), [""; 0]);
}

/// Answers every request with a tile, until the tests end.
fn serve_tiles() -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    let tile = "<svg xmlns='http://www.w3.org/2000/svg' width='256' height='256'><path d='M0 0h256v256H0z'/></svg>";
    std::thread::spawn(move || {
        for mut socket in listener.incoming().flatten() {
            std::thread::spawn(move || {
                BufReader::new(&socket)
                    .lines()
                    .map_while(Result::ok)
                    .find(String::is_empty);
                let _ = write!(
                    socket,
                    "HTTP/1.0 200 OK\r\nContent-Type: image/svg+xml\r\n\r\n{tile}"
                );
            });
        }
    });
    port
}

#[test]
#[ignore = "needs Chromium: run scripts/test"]
fn the_map_asks_for_the_token_shows_tiles_and_outlasts_a_restart() {
    let tiles = format!("http://127.0.0.1:{}/", serve_tiles());
    let mut daemon = Daemon::run(&format!(
        "[http]\ntoken = 'sesame'\ntile_url = '{tiles}{{z}}/{{x}}/{{y}}'\ntile_attribution = '{MARKUP}'\n{DEPOT}"
    ));
    let browser = Browser::open(daemon.http_port);
    browser.fill("#token", &format!("wrong{ENTER}"));
    browser.wait_for_text("#login-error", "wrong");
    browser.fill("#token", &format!("sesame{ENTER}"));
    browser.click("#pois button");
    browser.wait_for_text("#in-file", "settings file");
    browser.wait_for_text("#attribution", MARKUP);
    let corner = "document.getElementById('ground').getContext('2d').getImageData(0, 0, 1, 1)";
    // A canvas that holds another origin's image can no longer be read.
    wait_until("a tile on the map", || {
        browser.evaluate(&format!(
            "(() => {{ try {{ {corner} }} catch (error) {{ return error.name }} }})()"
        )) == "SecurityError"
    });

    daemon.kill();
    browser.wait_for_text("#banner", "Disconnected");
    daemon.start().wait_until_ready();
    report(&Client::connect(daemon.mqtt_port), "van", 50.0);
    browser.wait_for_text("#link", "Live");
    browser.wait_for_text("#feed", "van");
    let requests = browser.requests();
    assert!(
        requests.iter().any(|url| url.starts_with(&tiles)),
        "{requests:?}"
    );
    assert!(
        !requests.iter().any(|url| url.contains("sesame")),
        "{requests:?}"
    );
}
