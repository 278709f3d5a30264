//! Why the settings give no working TLS.

use std::path::{Path, PathBuf};

use super::advice::{CLIENT_EXTENSION, remedy};

fn extension_for(section: &str) -> &'static str {
    match section {
        "broker" => "subjectAltName=DNS:HOST",
        _ => CLIENT_EXTENSION,
    }
}

#[derive(Debug, thiserror::Error)]
pub enum TlsError {
    #[error("{key}: found no {wanted} in {} ({cause}): name a readable PEM file", file.display())]
    UnusableFile {
        key: String,
        file: PathBuf,
        wanted: &'static str,
        cause: String,
    },
    #[error(
        "this system trusts no certificate authority: install ca-certificates, \
         or set {section}.ca_file"
    )]
    NoSystemRoots { section: &'static str },
    #[error("{section}.cert_file and {section}.key_file go together: set both or neither")]
    HalfAnIdentity { section: &'static str },
    #[error(
        "{section}.key_file does not go with {section}.cert_file ({cause}): \
         give a certificate and its own key"
    )]
    KeyMismatch {
        section: &'static str,
        cause: rustls::Error,
    },
    #[error(
        "{section}.cert_file is of X.509 version 1, which cannot be used: {}",
        remedy(extension_for(section))
    )]
    OldVersion { section: &'static str },
    #[error("{section}.cert_file: {cause}")]
    Certificate {
        section: &'static str,
        cause: rustls::Error,
    },
    #[error("{cause}")]
    Provider {
        section: &'static str,
        cause: rustls::Error,
    },
    #[error("{cause}")]
    Verifier {
        section: &'static str,
        cause: rustls::client::VerifierBuilderError,
    },
}

impl TlsError {
    /// The setting to correct, or its section if no one key is at fault.
    pub fn key(&self) -> String {
        match self {
            Self::UnusableFile { key, .. } => key.clone(),
            Self::NoSystemRoots { section } => format!("{section}.ca_file"),
            Self::KeyMismatch { section, .. } => format!("{section}.key_file"),
            Self::OldVersion { section } | Self::Certificate { section, .. } => {
                format!("{section}.cert_file")
            }
            Self::HalfAnIdentity { section }
            | Self::Provider { section, .. }
            | Self::Verifier { section, .. } => (*section).to_owned(),
        }
    }

    pub(super) fn unusable(
        key: &str,
        file: &Path,
        wanted: &'static str,
        cause: impl ToString,
    ) -> Self {
        Self::UnusableFile {
            key: key.to_owned(),
            file: file.to_owned(),
            wanted,
            cause: cause.to_string(),
        }
    }
}
