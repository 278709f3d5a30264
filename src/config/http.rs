//! `[http]`

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use url::{Host, Url};

use super::Secret;
use crate::engine::within;
use crate::model::Span;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct HttpSettings {
    pub listen: SocketAddr,
    /// Once resolved, also what `token_file` holds.
    pub token: Option<Secret>,
    pub token_file: Option<PathBuf>,
    /// Listen beyond loopback without a token.
    pub allow_anonymous: bool,
    /// The names by which browsers reach the server, beside `localhost` and IP addresses.
    pub allowed_hosts: Vec<String>,
    /// The base map, with `{z}`, `{x}` and `{y}`.
    pub tile_url: Option<String>,
    pub tile_attribution: Option<String>,
    pub max_body_bytes: usize,
    /// For each of: a request's headers, its body, the answer, and a write that the client does not take.
    pub request_timeout: Span,
    pub max_connections: usize,
    pub max_streams: usize,
    /// How many POIs have metrics of their own.
    pub max_labelled_pois: usize,
}

impl Default for HttpSettings {
    fn default() -> Self {
        Self {
            listen: ([127, 0, 0, 1], 9883).into(),
            token: None,
            token_file: None,
            allow_anonymous: false,
            allowed_hosts: Vec::new(),
            tile_url: None,
            tile_attribution: None,
            max_body_bytes: 4 << 20,
            request_timeout: Span::from_secs(10),
            max_connections: 256,
            max_streams: 64,
            max_labelled_pois: 100,
        }
    }
}

impl HttpSettings {
    /// Reads the token, and checks all that can be checked without opening a port.
    pub(super) fn resolve(&mut self, folder: &Path) -> Result<(), String> {
        self.resolve_token(folder)?;
        for host in &mut self.allowed_hosts {
            let parsed = Host::parse(host).ok().filter(|_| !host.contains('*'));
            *host = parsed.map(|parsed| parsed.to_string()).ok_or_else(|| {
                format!(
                    "http.allowed_hosts has {host:?}: write a whole name, without scheme, port or *"
                )
            })?;
        }
        if self.tile_url.is_some() && self.tile_origin().is_none() {
            // The URL is not quoted, because it may hold a key.
            return Err(
                "http.tile_url: write it like \"https://tiles.example/{z}/{x}/{y}.png\", with \
                        those three placeholders and no other"
                    .to_owned(),
            );
        }
        if self.tile_url.is_some() && self.tile_attribution.is_none() {
            return Err(
                "http.tile_url needs http.tile_attribution: set it to the credit that the \
                        tiles' provider asks for"
                    .to_owned(),
            );
        }
        within(
            "http.max_body_bytes",
            self.max_body_bytes as f64,
            1024.0,
            67_108_864.0,
        )?;
        within(
            "http.request_timeout in seconds",
            self.request_timeout.seconds(),
            0.1,
            3600.0,
        )?;
        within(
            "http.max_connections",
            self.max_connections as f64,
            2.0,
            1e6,
        )?;
        within(
            "http.max_labelled_pois",
            self.max_labelled_pois as f64,
            0.0,
            1e6,
        )?;
        if self.max_streams >= self.max_connections {
            return Err(format!(
                "http.max_streams is {}: keep it below http.max_connections ({}), so that probes get through",
                self.max_streams, self.max_connections
            ));
        }
        Ok(())
    }

    fn resolve_token(&mut self, folder: &Path) -> Result<(), String> {
        self.token_file = self.token_file.as_ref().map(|file| folder.join(file));
        self.token = Secret::given_or_read(
            "http.token",
            self.token.as_ref(),
            self.token_file.as_deref(),
        )
        .map_err(|error| error.to_string())?;
        match self.token.as_ref().map(Secret::expose) {
            Some(token) if token.is_empty() || !token.bytes().all(|byte| byte.is_ascii_graphic()) => Err(
                "http.token must be ASCII without spaces, and not empty: `openssl rand -hex 24` makes one"
                    .to_owned(),
            ),
            None if !self.allow_anonymous && !self.listen.ip().to_canonical().is_loopback() => Err(format!(
                "http.listen = \"{}\" would let anyone on the network read positions and change POIs: set \
                 http.token or http.token_file, or set http.allow_anonymous = true",
                self.listen
            )),
            _ => Ok(()),
        }
    }

    /// The one other origin that the map may load from. `None` without a valid `tile_url`.
    pub fn tile_origin(&self) -> Option<String> {
        let template = self.tile_url.as_ref()?;
        let origin_at = |number: &str| {
            let filled = ["{z}", "{x}", "{y}"]
                .iter()
                .try_fold(template.clone(), |url, part| {
                    url.contains(part).then(|| url.replace(part, number))
                })?;
            let url = Url::parse(&filled)
                .ok()
                .filter(|_| !filled.contains(['{', '}']))?;
            ["http", "https"]
                .contains(&url.scheme())
                .then(|| url.origin().ascii_serialization())
        };
        let plain = |letter: char| letter.is_ascii_alphanumeric() || ":/.-_[]".contains(letter);
        origin_at("0")
            .filter(|origin| origin.chars().all(plain) && Some(origin) == origin_at("1").as_ref())
    }
}
