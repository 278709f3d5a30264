//! Passwords and tokens, which never print.

use std::path::{Path, PathBuf};
use std::{fmt, fs, io};

use serde::{Deserialize, Serialize, Serializer};
use subtle::ConstantTimeEq;

const HIDDEN: &str = "***";

/// Text that shows as `***` in debug output and when serialised.
#[derive(Clone, PartialEq, Eq, Deserialize)]
#[serde(from = "String")]
pub struct Secret(String);

/// Why the file of a secret is of no use. `key` is the secret's own setting,
/// such as `mqtt.password`.
#[derive(Debug, thiserror::Error)]
pub enum SecretError {
    #[error("{key} and {key}_file are both set: remove one")]
    BothSet { key: String },
    #[error(
        "{key}_file: cannot read {}: {cause}: check the path and its permissions",
        file.display()
    )]
    Unreadable {
        key: String,
        file: PathBuf,
        cause: io::Error,
    },
    #[error("{key}_file: {} is empty: write the secret into it", file.display())]
    Empty { key: String, file: PathBuf },
}

impl SecretError {
    /// The setting to correct.
    pub fn key(&self) -> String {
        let (Self::BothSet { key } | Self::Unreadable { key, .. } | Self::Empty { key, .. }) = self;
        format!("{key}_file")
    }
}

impl Secret {
    /// 128 bits from the operating system, in hexadecimal.
    pub fn random() -> Self {
        let mut bytes = [0; 16];
        getrandom::fill(&mut bytes).expect("the operating system supplies random bytes");
        Self(format!("{:032x}", u128::from_ne_bytes(bytes)))
    }

    /// The secret that the setting `key` gives, or else the text of the file
    /// that `{key}_file` names, without its final line break.
    pub fn given_or_read(
        key: &str,
        given: Option<&Self>,
        file: Option<&Path>,
    ) -> Result<Option<Self>, SecretError> {
        let Some(file) = file else {
            return Ok(given.cloned());
        };
        let key = key.to_owned();
        let file = file.to_owned();
        if given.is_some() {
            return Err(SecretError::BothSet { key });
        }
        let text = match fs::read_to_string(&file) {
            Ok(text) => text,
            Err(cause) => return Err(SecretError::Unreadable { key, file, cause }),
        };
        match text.trim_end_matches(['\r', '\n']) {
            "" => Err(SecretError::Empty { key, file }),
            secret => Ok(Some(secret.into())),
        }
    }

    pub fn expose(&self) -> &str {
        &self.0
    }

    /// Compares in constant time, which reveals only the secret's length.
    pub fn matches(&self, offered: &[u8]) -> bool {
        self.0.as_bytes().ct_eq(offered).into()
    }
}

impl From<String> for Secret {
    fn from(text: String) -> Self {
        Self(text)
    }
}

impl From<&str> for Secret {
    fn from(text: &str) -> Self {
        Self(text.to_owned())
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(HIDDEN)
    }
}

impl Serialize for Secret {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(HIDDEN)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_secret_matches_only_itself_and_never_prints() {
        let secret: Secret = serde_json::from_str(r#""sesame""#).unwrap();
        assert!(
            secret.matches(b"sesame") && !secret.matches(b"sesam") && !secret.matches(b"sesamE")
        );
        assert_eq!(
            format!("{secret:?} {}", serde_json::json!(secret)),
            r#"*** "***""#
        );
        assert_ne!(Secret::random(), Secret::random());
    }

    #[test]
    fn a_file_gives_its_text_without_the_line_ending() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let read = |given| Secret::given_or_read("mqtt.password", given, Some(file.path()));
        assert!(read(None).unwrap_err().to_string().contains("is empty"));
        std::fs::write(&file, " open sesame\r\n").unwrap();
        assert_eq!(read(None).unwrap().unwrap().expose(), " open sesame");
        assert!(
            read(Some(&"other".into()))
                .unwrap_err()
                .to_string()
                .contains("both set")
        );
    }
}
