//! The map's devices, visits, rejections, polygons and street map.

use serde_json::json;

use super::{MARKUP, serve_tiles};
use crate::support::{Browser, Daemon, wait_for, wait_until};

#[track_caller]
fn assert_fits(browser: &Browser) {
    let panel = "document.getElementById('panel')";
    let fits = format!(
        "{panel}.scrollWidth <= {panel}.clientWidth && document.body.scrollWidth <= innerWidth"
    );
    assert_eq!(browser.evaluate(&fits), true);
    assert_eq!(
        browser.evaluate("document.images.length"),
        1,
        "only the logo is an image"
    );
}

#[test]
#[ignore = "needs Chromium: run scripts/test"]
fn a_newcomer_on_a_phone_finds_a_device_its_rejections_and_its_visits() {
    let daemon = Daemon::run("");
    let (http, browser) = (daemon.http(), Browser::open(daemon.http_port));
    browser.narrow_to_a_phone();
    browser.wait_for_text(
        "#first-command",
        &format!("curl http://127.0.0.1:{}/api/fixes", daemon.http_port),
    );
    assert_fits(&browser);

    let id = MARKUP.repeat(4);
    daemon.post_fixes([(&id, 50.0), (&id, 95.0)]);
    browser.wait_for_text("#devices", MARKUP);
    browser.click("#rejected");
    browser.wait_for_text("#reasons", "lat and lon are swapped");
    browser.wait_for_text("#reasons", MARKUP);
    assert_fits(&browser);

    // The map has opened on the only device, so the site lands beside it.
    browser.wait_for_text("#scale", "00 m");
    browser.click("#add-site");
    browser.drag(&[(0, 0)]);
    browser.wait_for_text("#purpose", "Site");
    let site = &http.json("/api/pois")["pois"][0];
    assert!(
        (site["lat"].as_f64().unwrap() - 50.0).abs() < 0.002,
        "{site}"
    );

    let yard = json!({"lat": 50.0, "lon": 8.0, "circle_m": 50, "tags": {MARKUP: id}});
    http.put("/api/pois/yard", yard).expect(201);
    browser.click("#back");
    browser.fill("#search", "ONERROR");
    browser.wait_for_text("#device-tally", "1 of 1");
    browser.click("#devices button");
    browser.wait_for_text("#last-fix", "At yard");
    browser.wait_for_text("#device-visits", "so far");
    assert_fits(&browser);
    browser.click("#device-visits button");
    browser.wait_for_text("#tags", MARKUP);
    browser.wait_for_text("#poi-visits", MARKUP);
    assert_fits(&browser);

    browser.click("#poi-visits button");
    browser.click("#erase");
    browser.click("#confirm-removal");
    browser.wait_for_text("#no-fixes", "No fixes yet");
    assert_eq!(http.json("/api/devices")["devices"], json!([]));
    assert_eq!(browser.complaints(), [""; 0]);
}

#[test]
#[ignore = "needs Chromium: run scripts/test"]
fn a_polygon_is_drawn_and_edited_over_a_street_map_that_loads_only_when_asked() {
    let tiles = format!("http://127.0.0.1:{}/", serve_tiles());
    let daemon = Daemon::run(&format!("http.osm_tile_url = '{tiles}{{z}}/{{x}}/{{y}}'"));
    daemon.post_fixes([("van", 50.0)]);
    let (http, browser) = (daemon.http(), Browser::open(daemon.http_port));
    browser.wait_for_text("#scale", "0 m");
    let has_loaded_tiles = || browser.requests().iter().any(|url| url.starts_with(&tiles));
    assert!(!has_loaded_tiles());
    browser.click("#osm");
    browser.wait_for_text("#osm-credit", "OpenStreetMap contributors");
    wait_until("a tile", has_loaded_tiles);

    browser.click("#draw");
    browser.fill("#field-id", "lot");
    browser.click("#save");
    browser.wait_for_text("#editor-error", "three corners");
    for corner in [
        (-100, -100),
        (100, -100),
        (100, 100),
        (-100, 100),
        (-200, 0),
    ] {
        browser.drag(&[corner]);
    }
    browser.click("#remove-corner");
    browser.drag(&[(100, 100), (120, 120), (150, 150)]);
    browser.wait_for_text("#corners", "4 corners");
    browser.click("#save");
    browser.wait_for_text("#occupants", "van");
    let ring = || http.json("/api/pois/lot")["polygon"]["coordinates"][0].take();
    let drawn = ring();
    assert!(drawn[2][0].as_f64() > drawn[1][0].as_f64(), "{drawn}");

    browser.click("#edit");
    browser.wait_for_text("#corners", "4 corners");
    browser.drag(&[(0, -200)]);
    browser.click("#save");
    let corners = wait_for("the edit", || Some(ring()).filter(|ring| *ring != drawn));
    assert_eq!(corners.as_array().unwrap().len(), 6);
    assert_eq!(browser.complaints(), [""; 0]);
}
