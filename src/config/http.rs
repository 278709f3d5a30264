//! The `[http]` section.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use url::{Host, Url};

use super::Secret;
use super::error::{SettingError, check_range};
use crate::engine::within;
use crate::model::Span;
use crate::transport::address;
use crate::transport::mqtt::anchor;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct HttpSettings {
    #[serde(deserialize_with = "address::required")]
    pub listen: SocketAddr,
    /// After `resolve`, this also holds a token that came from `token_file`.
    pub token: Option<Secret>,
    pub token_file: Option<PathBuf>,
    /// It may read everything, and change nothing.
    pub read_token: Option<Secret>,
    pub read_token_file: Option<PathBuf>,
    /// It may only post fixes.
    pub fixes_token: Option<Secret>,
    pub fixes_token_file: Option<PathBuf>,
    /// Listen beyond loopback without a token.
    pub allow_anonymous: bool,
    /// The names by which browsers reach the server, beside `localhost` and IP
    /// addresses.
    pub allowed_hosts: Vec<String>,
    /// The base map, with `{z}`, `{x}` and `{y}`.
    pub tile_url: Option<String>,
    pub tile_attribution: Option<String>,
    /// The OpenStreetMap tiles that a browser can turn on, or `off`.
    pub osm_tile_url: String,
    pub max_body_bytes: usize,
    /// The time allowed for each of a request's headers, its body, the handler,
    /// and a write that the client does not read.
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
            read_token: None,
            read_token_file: None,
            fixes_token: None,
            fixes_token_file: None,
            allow_anonymous: false,
            allowed_hosts: Vec::new(),
            tile_url: None,
            tile_attribution: None,
            osm_tile_url: "https://tile.openstreetmap.org/{z}/{x}/{y}.png".to_owned(),
            max_body_bytes: 4 << 20,
            request_timeout: Span::from_secs(10),
            max_connections: 256,
            max_streams: 64,
            max_labelled_pois: 100,
        }
    }
}

impl HttpSettings {
    /// Reads the token, and checks all that can be checked without opening a
    /// port.
    pub(super) fn resolve(&mut self, folder: &Path) -> Result<(), SettingError> {
        let tokens = [
            ("http.token", &mut self.token, &mut self.token_file),
            (
                "http.read_token",
                &mut self.read_token,
                &mut self.read_token_file,
            ),
            (
                "http.fixes_token",
                &mut self.fixes_token,
                &mut self.fixes_token_file,
            ),
        ];
        for (key, token, file) in tokens {
            anchor(folder, [&mut *file]);
            *token = Secret::given_or_read(key, token.as_ref(), file.as_deref())
                .map_err(|error| SettingError::invalid(error.key().as_str(), error))?;
        }

        self.check_tokens()?;
        self.check_access()?;
        self.normalise_hosts()?;
        self.check_tiles()?;
        self.check_limits()
    }

    fn check_tokens(&self) -> Result<(), SettingError> {
        let tokens = [
            ("http.token", &self.token),
            ("http.read_token", &self.read_token),
            ("http.fixes_token", &self.fixes_token),
        ];
        for (index, (key, token)) in tokens.into_iter().enumerate() {
            let Some(text) = token.as_ref().map(Secret::expose) else {
                continue;
            };
            let problem = if text.is_empty() || !text.bytes().all(|byte| byte.is_ascii_graphic()) {
                "must be ASCII without spaces, and not empty: `openssl rand -hex 24` makes one"
            } else if self.token.is_none() {
                "limits nothing while anyone may do everything: set http.token too"
            } else if tokens[..index].iter().any(|(_, other)| *other == token) {
                "is the same as another token: give it one of its own"
            } else {
                continue;
            };
            return Err(SettingError::invalid(key, format!("{key} {problem}")));
        }
        Ok(())
    }

    fn check_access(&self) -> Result<(), SettingError> {
        let is_open = self.token.is_none() && !self.allow_anonymous;
        if is_open && !self.listen.ip().to_canonical().is_loopback() {
            let message = format!(
                "http.listen = \"{}\" would let anyone on the network read positions and change \
                 POIs: set http.token or http.token_file, or set http.allow_anonymous = true",
                self.listen
            );
            return Err(SettingError::invalid("http.listen", message));
        }
        Ok(())
    }

    /// Writes the names as browsers send them: in lower case, and in Punycode.
    fn normalise_hosts(&mut self) -> Result<(), SettingError> {
        for host in &mut self.allowed_hosts {
            match Host::parse(host) {
                Ok(parsed) if !host.contains('*') => *host = parsed.to_string(),
                _ => {
                    // A pasted URL may have a login before its host.
                    let shown = host.rsplit('@').next().unwrap_or_default();
                    let message = format!(
                        "http.allowed_hosts has {shown:?}: write a whole name, \
                         without scheme, port or *"
                    );
                    return Err(SettingError::invalid("http.allowed_hosts", message));
                }
            }
        }
        Ok(())
    }

    fn check_tiles(&self) -> Result<(), SettingError> {
        let key = match self.tile_url {
            Some(_) => "http.tile_url",
            None => "http.osm_tile_url",
        };
        if self.tile_template().is_some() && self.tile_origin().is_none() {
            // The URL is not quoted, because it may hold an API key.
            let message = format!(
                "{key}: write it like \"https://tiles.example/{{z}}/{{x}}/{{y}}.png\", \
                 with those three placeholders and no other"
            );
            return Err(SettingError::invalid(key, message));
        }
        if self.tile_url.is_some() && self.tile_attribution.is_none() {
            let message = "http.tile_url needs http.tile_attribution: set it to the credit that \
                           the tiles' provider asks for";
            return Err(SettingError::invalid("http.tile_url", message));
        }
        Ok(())
    }

    fn check_limits(&self) -> Result<(), SettingError> {
        let ranges = [
            (
                "http.max_body_bytes",
                self.max_body_bytes,
                1024.0,
                67_108_864.0,
            ),
            ("http.max_connections", self.max_connections, 2.0, 1e6),
            ("http.max_labelled_pois", self.max_labelled_pois, 0.0, 1e6),
        ];
        for (key, value, min, max) in ranges {
            check_range(key, value as f64, min, max)?;
        }
        let seconds = self.request_timeout.seconds();
        within("http.request_timeout in seconds", seconds, 0.1, 3600.0)
            .map_err(|error| SettingError::invalid("http.request_timeout", error))?;

        if self.max_streams >= self.max_connections {
            let message = format!(
                "http.max_streams is {}: keep it below http.max_connections ({}), \
                 so that probes get through",
                self.max_streams, self.max_connections
            );
            return Err(SettingError::invalid("http.max_streams", message));
        }
        Ok(())
    }

    /// The tiles that a browser may turn on. There are none beside a `tile_url`.
    pub fn optional_tiles(&self) -> Option<&String> {
        Some(&self.osm_tile_url).filter(|url| self.tile_url.is_none() && *url != "off")
    }

    fn tile_template(&self) -> Option<&String> {
        self.tile_url.as_ref().or(self.optional_tiles())
    }

    /// The one other origin that the map may load from. `None` without valid tiles.
    pub fn tile_origin(&self) -> Option<String> {
        let template = self.tile_template()?;
        let origin = origin_of_tile(template, "0")?;
        // A placeholder in the host would give each tile an origin of its own.
        let is_constant = origin == origin_of_tile(template, "1")?;
        // The origin goes into the Content-Security-Policy header unescaped.
        let is_plain = |letter: char| letter.is_ascii_alphanumeric() || ":/.-_[]".contains(letter);
        if !is_constant || !origin.chars().all(is_plain) {
            return None;
        }
        Some(origin)
    }
}

/// The origin of the tile whose three coordinates are all `number`. `None`
/// unless the template has exactly those three placeholders.
fn origin_of_tile(template: &str, number: &str) -> Option<String> {
    let mut url = template.to_owned();
    for placeholder in ["{z}", "{x}", "{y}"] {
        if !url.contains(placeholder) {
            return None;
        }
        url = url.replace(placeholder, number);
    }
    if url.contains(['{', '}']) {
        return None;
    }
    let url = Url::parse(&url).ok()?;
    match url.scheme() {
        "http" | "https" => Some(url.origin().ascii_serialization()),
        _ => None,
    }
}
