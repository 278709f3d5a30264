//! The map's files, built into the binary.

use axum::Router;
use axum::http::header;
use axum::routing::get;

const HTML: &str = "text/html; charset=utf-8";
const CSS: &str = "text/css; charset=utf-8";
const SCRIPT: &str = "text/javascript; charset=utf-8";

struct File {
    path: &'static str,
    content_type: &'static str,
    text: &'static str,
}

/// Embeds files of the `web` folder, given as `content type => [names]`.
macro_rules! files {
    ($($content_type:expr => [$($name:literal),*],)*) => {
        [$($(File {
            path: concat!("/page/", $name),
            content_type: $content_type,
            text: include_str!(concat!("../web/", $name)),
        },)*)*]
    };
}

pub(super) fn router<S: Clone + Send + Sync + 'static>() -> Router<S> {
    let files = files! {
        "image/svg+xml" => ["icon.svg"],
        CSS => ["theme.css", "layout.css", "panel.css", "fleet.css"],
        SCRIPT => ["main.js", "api.js", "live.js", "state.js", "loader.js", "dom.js", "words.js"],
        SCRIPT => ["camera.js", "gestures.js", "map.js", "painter.js", "paths.js", "pulses.js", "tiles.js"],
        SCRIPT => ["list.js", "detail.js", "sites.js", "feed.js", "editor.js", "status.js"],
        SCRIPT => ["fleet.js", "dots.js", "device.js", "visits.js", "rejections.js"],
        SCRIPT => ["outline.js", "removal.js", "new-site.js", "streets.js"],
    };
    let index = File {
        path: "/",
        content_type: HTML,
        text: include_str!("../web/index.html"),
    };

    let mut router = Router::new();
    for file in files.into_iter().chain([index]) {
        let response = ([(header::CONTENT_TYPE, file.content_type)], file.text);
        router = router.route(file.path, get(response));
    }
    router
}
