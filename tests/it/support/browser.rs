//! Headless Chromium, through ChromeDriver.

use std::process::Command;

use serde_json::{Value, json};
use tempfile::TempDir;

use super::{Http, Process, free_port, wait_for, wait_until};

/// WebDriver's key for a reference to an element.
const ELEMENT: &str = "element-6066-11e4-a52e-4f735466cecf";

pub struct Browser {
    http: Http,
    session: String,
    _driver: Process,
    _folder: TempDir,
}

impl Browser {
    pub fn open(port: u16) -> Self {
        let (driver_port, folder) = (free_port(), tempfile::tempdir().unwrap());
        let mut command = Command::new("chromedriver");
        command
            .arg(format!("--port={driver_port}"))
            .env("TMPDIR", folder.path());
        let driver = Process::start(&mut command, &folder.path().join("chromedriver.log"));
        let http = Http::new(driver_port);
        wait_until("ChromeDriver", || {
            http.try_send("GET", "/status", "").is_ok()
        });
        let mut flags: Vec<&str> =
            "--headless --window-size=1280,900 --disable-gpu --disable-quic --no-first-run \
             --disable-background-networking --disable-component-update --disable-sync --no-proxy-server"
                .split(' ')
                .collect();
        // No name resolves, so a request to another host is logged and goes nowhere.
        flags.push("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1");
        // SAFETY: `geteuid` takes no arguments and cannot fail.
        flags.extend((unsafe { libc::geteuid() } == 0).then_some("--no-sandbox"));
        let wishes = json!({"capabilities": {"alwaysMatch": {
            "goog:chromeOptions": {"args": flags},
            "goog:loggingPrefs": {"browser": "WARNING", "performance": "ALL"},
        }}});
        let made = http
            .send("POST", "/session", &wishes.to_string())
            .expect(200);
        let session = format!("/session/{}", made["value"]["sessionId"].as_str().unwrap());
        let browser = Self {
            http,
            session,
            _driver: driver,
            _folder: folder,
        };
        browser
            .order("url", json!({"url": format!("http://127.0.0.1:{port}/")}))
            .unwrap();
        browser
    }

    fn order(&self, path: &str, body: Value) -> Result<Value, String> {
        let reply = self.http.send(
            "POST",
            &format!("{}/{path}", self.session),
            &body.to_string(),
        );
        if reply.status == 200 {
            Ok(reply.expect(200)["value"].take())
        } else {
            Err(reply.text)
        }
    }

    /// Tries until the element is there and takes the action.
    #[track_caller]
    fn act(&self, selector: &str, action: &str, body: Value) {
        wait_for(&format!("{selector} to take a {action}"), || {
            let found = self
                .order(
                    "element",
                    json!({"using": "css selector", "value": selector}),
                )
                .ok()?;
            self.order(
                &format!("element/{}/{action}", found[ELEMENT].as_str()?),
                body.clone(),
            )
            .ok()
        });
    }

    #[track_caller]
    pub fn click(&self, selector: &str) {
        self.act(selector, "click", json!({}));
    }

    #[track_caller]
    pub fn press(&self, selector: &str, keys: &str) {
        self.act(selector, "value", json!({"text": keys}));
    }

    #[track_caller]
    pub fn fill(&self, selector: &str, text: &str) {
        self.act(selector, "clear", json!({}));
        self.press(selector, text);
    }

    /// Presses on the map at the first of these pixels from its middle, and lets go at the last.
    #[track_caller]
    pub fn drag(&self, pixels: &[(i32, i32)]) {
        let map = self
            .order(
                "element",
                json!({"using": "css selector", "value": "#surface"}),
            )
            .unwrap();
        let moves = pixels
            .iter()
            .map(|(x, y)| json!({"type": "pointerMove", "origin": map, "x": x, "y": y}));
        let mut actions = Vec::from_iter(moves);
        actions.insert(1, json!({"type": "pointerDown", "button": 0}));
        actions.push(json!({"type": "pointerUp", "button": 0}));
        let mouse = json!({"type": "pointer", "id": "mouse", "actions": actions});
        self.order("actions", json!({"actions": [mouse]})).unwrap();
    }

    pub fn narrow_to_a_phone(&self) {
        let metrics = json!({"width": 360, "height": 740, "deviceScaleFactor": 1, "mobile": false});
        let command = json!({"cmd": "Emulation.setDeviceMetricsOverride", "params": metrics});
        self.order("goog/cdp/execute", command).unwrap();
    }

    #[track_caller]
    pub fn evaluate(&self, expression: &str) -> Value {
        self.order(
            "execute/sync",
            json!({"script": format!("return {expression}"), "args": []}),
        )
        .unwrap()
    }

    /// Waits until the element is shown with this among its text.
    #[track_caller]
    pub fn wait_for_text(&self, selector: &str, text: &str) {
        let shown = format!(
            "[...document.querySelectorAll({selector:?})].filter(e => e.checkVisibility())"
        );
        wait_until(&format!("{text:?} in {selector}"), || {
            self.evaluate(&format!(
                "{shown}.some(e => e.textContent.includes({}))",
                json!(text)
            )) == true
        });
    }

    fn log(&self, kind: &str) -> Vec<String> {
        let entries = self.order("se/log", json!({"type": kind})).unwrap();
        entries
            .as_array()
            .unwrap()
            .iter()
            .map(|entry| entry["message"].as_str().unwrap().to_owned())
            .collect()
    }

    /// The console's warnings and errors since the last call.
    pub fn complaints(&self) -> Vec<String> {
        self.log("browser")
    }

    /// The HTTP URLs that were asked for since the last call.
    pub fn requests(&self) -> Vec<String> {
        let url = |entry: &String| {
            let entry: Value = serde_json::from_str(entry).unwrap();
            entry
                .pointer("/message/params/request/url")?
                .as_str()
                .map(str::to_owned)
        };
        self.log("performance")
            .iter()
            .filter_map(url)
            .filter(|url| url.starts_with("http"))
            .collect()
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!(
                "--- console\n{:?}",
                self.order("se/log", json!({"type": "browser"}))
            );
        }
        let _ = self.http.try_send("DELETE", &self.session, "");
    }
}
