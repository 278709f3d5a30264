//! The map's files, built into the binary.

use axum::http::header;
use axum::routing::{MethodRouter, get};

const HTML: &str = "text/html; charset=utf-8";
const CSS: &str = "text/css; charset=utf-8";
const SCRIPT: &str = "text/javascript; charset=utf-8";

macro_rules! files {
    ($($kind:expr => [$($name:literal),*],)*) => {
        [$($((concat!("/page/", $name), $kind, include_str!(concat!("page/", $name))),)*)*]
    };
}

pub fn routes<S: Clone + Send + Sync + 'static>()
-> impl Iterator<Item = (&'static str, MethodRouter<S>)> {
    let files = files! {
        "image/svg+xml" => ["icon.svg"],
        CSS => ["theme.css", "layout.css", "panel.css"],
        SCRIPT => ["main.js", "api.js", "live.js", "state.js", "loader.js", "dom.js", "words.js"],
        SCRIPT => ["camera.js", "gestures.js", "map.js", "painter.js", "paths.js", "pulses.js", "tiles.js"],
        SCRIPT => ["list.js", "detail.js", "feed.js", "editor.js", "status.js"],
    };
    let index = ("/", HTML, include_str!("page/index.html"));
    files.into_iter().chain([index]).map(|(path, kind, text)| {
        (
            path,
            get(async move || ([(header::CONTENT_TYPE, kind)], text)),
        )
    })
}
