//! An HTTP client for a server on loopback.

use std::io::{BufRead, BufReader};

use serde_json::Value;
use ureq::http::{HeaderMap, Request, Response};
use ureq::{Agent, Body, BodyReader};

use super::{Daemon, PATIENCE};

#[derive(Clone)]
pub struct Http {
    port: u16,
    headers: Vec<(String, String)>,
}

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
}

impl Daemon {
    pub fn http(&self) -> Http {
        Http::new(self.http_port)
    }
}

impl Http {
    pub fn new(port: u16) -> Self {
        Self {
            port,
            headers: Vec::new(),
        }
    }

    pub fn with(mut self, header: &str, value: &str) -> Self {
        self.headers.push((header.to_owned(), value.to_owned()));
        self
    }

    fn open(&self, method: &str, path: &str, body: &str) -> Result<Response<Body>, ureq::Error> {
        let config = Agent::config_builder()
            .proxy(None)
            .http_status_as_error(false);
        let agent = config.timeout_global(Some(PATIENCE)).build().new_agent();
        let request = Request::builder()
            .method(method)
            .uri(format!("http://127.0.0.1:{}{path}", self.port));
        let request = self.headers.iter().fold(request, |request, (name, value)| {
            request.header(name, value)
        });
        if body.is_empty() {
            agent.run(request.body(())?)
        } else {
            agent.run(request.body(body)?)
        }
    }

    pub fn try_send(&self, method: &str, path: &str, body: &str) -> Result<Reply, ureq::Error> {
        let (head, body) = self.open(method, path, body)?.into_parts();
        let text = std::io::read_to_string(body.into_reader())?;
        Ok(Reply {
            status: head.status.as_u16(),
            headers: head.headers,
            text,
        })
    }

    #[track_caller]
    pub fn send(&self, method: &str, path: &str, body: &str) -> Reply {
        self.try_send(method, path, body).unwrap()
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> Reply {
        self.send("GET", path, "")
    }

    /// The body of a GET that must succeed.
    #[track_caller]
    pub fn json(&self, path: &str) -> Value {
        self.get(path).expect(200)
    }

    #[track_caller]
    pub fn put(&self, path: &str, body: Value) -> Reply {
        self.send("PUT", path, &body.to_string())
    }

    /// Server-sent events.
    #[track_caller]
    pub fn stream(&self, path: &str) -> Stream {
        let response = self.open("GET", path, "").unwrap();
        assert_eq!(response.headers()["content-type"], "text/event-stream");
        Stream(BufReader::new(response.into_body().into_reader()))
    }
}

impl Reply {
    #[track_caller]
    pub fn expect(&self, status: u16) -> Value {
        assert_eq!(self.status, status, "{}", self.text);
        assert!(
            self.headers["content-type"]
                .as_bytes()
                .starts_with(b"application/json"),
            "{self:?}"
        );
        serde_json::from_str(&self.text).unwrap()
    }

    #[track_caller]
    pub fn expect_error(&self, status: u16, part: &str) {
        assert!(
            self.expect(status)["error"]
                .as_str()
                .unwrap()
                .contains(part),
            "{}",
            self.text
        );
    }
}

pub struct Stream(BufReader<BodyReader<'static>>);

impl Stream {
    /// The id and the data of the next message of this kind. An unnamed one is of the kind `message`.
    #[track_caller]
    pub fn wait_for(&mut self, wanted: &str) -> (String, Value) {
        loop {
            let lines = (&mut self.0).lines().map(Result::unwrap);
            let lines: Vec<String> = lines.take_while(|line| !line.is_empty()).collect();
            assert!(!lines.is_empty(), "the stream ended before a {wanted}");
            let field = |name: &str| {
                lines
                    .iter()
                    .find_map(|line| line.strip_prefix(name))
                    .map(str::trim)
            };
            if let Some(data) =
                field("data:").filter(|_| field("event:").unwrap_or("message") == wanted)
            {
                return (
                    field("id:").unwrap_or_default().to_owned(),
                    serde_json::from_str(data).unwrap(),
                );
            }
        }
    }
}
