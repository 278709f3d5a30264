//! Certificates and keys from PEM files.
//!
//! A `section` is the table of the settings that holds the files' keys, such
//! as `mqtt`. Errors name the keys with it.

use std::path::{Path, PathBuf};

use rustls::crypto::aws_lc_rs::default_provider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;
use rustls::{ClientConfig, RootCertStore};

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
         give an X.509 v3 certificate and its own key"
    )]
    KeyMismatch {
        section: &'static str,
        cause: rustls::Error,
    },
    #[error("{section}.cert_file: {cause}")]
    ClientCertificate {
        section: &'static str,
        cause: rustls::Error,
    },
    #[error("{cause}")]
    Provider {
        section: &'static str,
        cause: rustls::Error,
    },
}

impl TlsError {
    /// The setting to correct, or its section if no one key is at fault.
    pub fn key(&self) -> String {
        match self {
            Self::UnusableFile { key, .. } => key.clone(),
            Self::NoSystemRoots { section } => format!("{section}.ca_file"),
            Self::KeyMismatch { section, .. } => format!("{section}.key_file"),
            Self::ClientCertificate { section, .. } => format!("{section}.cert_file"),
            Self::HalfAnIdentity { section } | Self::Provider { section, .. } => {
                (*section).to_owned()
            }
        }
    }

    fn unusable(key: &str, file: &Path, wanted: &'static str, cause: impl ToString) -> Self {
        Self::UnusableFile {
            key: key.to_owned(),
            file: file.to_owned(),
            wanted,
            cause: cause.to_string(),
        }
    }
}

/// Makes aws-lc the process's default provider.
///
/// All TLS here uses aws-lc, but rmqtt also switches on rustls's `ring`
/// feature. With both features on, rustls will not choose, and a library that
/// relies on the default panics unless this has been called.
pub fn install_provider() {
    // It fails only where one is installed already.
    let _ = default_provider().install_default();
}

/// What a TLS client trusts and presents.
pub fn client_config(
    section: &'static str,
    ca_file: Option<&Path>,
    cert_file: Option<&Path>,
    key_file: Option<&Path>,
) -> Result<ClientConfig, TlsError> {
    install_provider();
    let roots = match ca_file {
        Some(file) => roots(&format!("{section}.ca_file"), file)?,
        None => system_roots(section)?,
    };
    let builder = ClientConfig::builder_with_provider(default_provider().into())
        .with_safe_default_protocol_versions()
        .map_err(|cause| TlsError::Provider { section, cause })?
        .with_root_certificates(roots);
    match identity(section, cert_file, key_file)? {
        Some(Identity { chain, key }) => builder
            .with_client_auth_cert(chain, key)
            .map_err(|cause| TlsError::ClientCertificate { section, cause }),
        None => Ok(builder.with_no_client_auth()),
    }
}

/// The authorities in the file that the setting `key` names.
pub fn roots(key: &str, file: &Path) -> Result<RootCertStore, TlsError> {
    let mut roots = RootCertStore::empty();
    for certificate in certificates(key, file)? {
        roots
            .add(certificate)
            .map_err(|error| TlsError::unusable(key, file, "certificate", error))?;
    }
    Ok(roots)
}

fn system_roots(section: &'static str) -> Result<RootCertStore, TlsError> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    if roots.is_empty() {
        return Err(TlsError::NoSystemRoots { section });
    }
    Ok(roots)
}

/// A certificate chain and its private key.
pub struct Identity {
    pub chain: Vec<CertificateDer<'static>>,
    pub key: PrivateKeyDer<'static>,
}

/// Reads the `cert_file` and `key_file` of `section`, and checks that they
/// belong together.
pub fn identity(
    section: &'static str,
    cert_file: Option<&Path>,
    key_file: Option<&Path>,
) -> Result<Option<Identity>, TlsError> {
    let (cert_file, key_file) = match (cert_file, key_file) {
        (Some(cert_file), Some(key_file)) => (cert_file, key_file),
        (None, None) => return Ok(None),
        _ => return Err(TlsError::HalfAnIdentity { section }),
    };
    let chain = certificates(&format!("{section}.cert_file"), cert_file)?;
    let key = private_key(&format!("{section}.key_file"), key_file)?;
    CertifiedKey::from_der(chain.clone(), key.clone_key(), &default_provider())
        .map_err(|cause| TlsError::KeyMismatch { section, cause })?;
    Ok(Some(Identity { chain, key }))
}

fn private_key(key: &str, file: &Path) -> Result<PrivateKeyDer<'static>, TlsError> {
    PrivateKeyDer::from_pem_file(file)
        .map_err(|error| TlsError::unusable(key, file, "unencrypted private key", error))
}

fn certificates(key: &str, file: &Path) -> Result<Vec<CertificateDer<'static>>, TlsError> {
    let unusable = |error| TlsError::unusable(key, file, "certificate", error);
    let mut certificates = Vec::new();
    for certificate in CertificateDer::pem_file_iter(file).map_err(unusable)? {
        certificates.push(certificate.map_err(unusable)?);
    }
    if certificates.is_empty() {
        return Err(TlsError::unusable(
            key,
            file,
            "certificate",
            "there is none",
        ));
    }
    Ok(certificates)
}
