//! TLS for the link to a broker, for NATS, and for the embedded broker.
//!
//! A `section` is the table of the settings that holds the files' keys, such
//! as `mqtt`. Errors name the keys with it.

mod advice;
mod error;
mod files;
mod pinning;
mod version_one;

use std::path::Path;
use std::sync::Arc;

use rustls::client::WebPkiServerVerifier;
use rustls::crypto::CryptoProvider;
use rustls::crypto::aws_lc_rs::default_provider;
use rustls::server::WebPkiClientVerifier;
use rustls::{ClientConfig, ServerConfig};

pub use self::advice::{CertificateFault, Holder};
pub use self::error::TlsError;
use self::files::{Identity, Trust, identity};
use self::pinning::Pinning;

/// Makes aws-lc the process's default provider.
///
/// Where a build also has rustls's `ring` feature on, rustls will not choose, and
/// a library that relies on the default panics unless this has been called.
pub fn install_provider() {
    // It fails only where one is installed already.
    let _ = default_provider().install_default();
}

fn provider() -> Arc<CryptoProvider> {
    Arc::new(default_provider())
}

/// tokio-rustls wraps its errors in I/O errors.
pub fn error_in(error: &std::io::Error) -> Option<&rustls::Error> {
    error.get_ref()?.downcast_ref()
}

/// What a TLS client trusts and presents.
pub fn client_config(
    section: &'static str,
    ca_file: Option<&Path>,
    cert_file: Option<&Path>,
    key_file: Option<&Path>,
) -> Result<ClientConfig, TlsError> {
    install_provider();
    let Trust { roots, pinned } = match ca_file {
        Some(file) => Trust::of_file(&format!("{section}.ca_file"), file)?,
        None => Trust::of_system(section)?,
    };
    let usual = WebPkiServerVerifier::builder_with_provider(roots.into(), provider()).build();
    let usual = usual.map_err(|cause| TlsError::Verifier { section, cause })?;
    let builder = ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .map_err(|cause| TlsError::Provider { section, cause })?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(Pinning { usual, pinned }));
    match identity(section, cert_file, key_file)? {
        Some(Identity { chain, key }) => builder
            .with_client_auth_cert(chain, key)
            .map_err(|cause| TlsError::Certificate { section, cause }),
        None => Ok(builder.with_no_client_auth()),
    }
}

/// For a client that needs a configuration, but will never speak TLS.
pub fn trusting_nobody(section: &'static str) -> Result<ClientConfig, TlsError> {
    let builder = ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .map_err(|cause| TlsError::Provider { section, cause })?;
    let builder = builder.with_root_certificates(rustls::RootCertStore::empty());
    Ok(builder.with_no_client_auth())
}

/// What the embedded broker presents and demands. `None` without a certificate.
pub fn server_config(
    cert_file: Option<&Path>,
    key_file: Option<&Path>,
    client_ca_file: Option<&Path>,
) -> Result<Option<ServerConfig>, TlsError> {
    let section = "broker";
    let identity = identity(section, cert_file, key_file)?;
    let builder = ServerConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .map_err(|cause| TlsError::Provider { section, cause })?;
    let builder = match client_ca_file {
        Some(file) => {
            let Trust { roots, pinned } = Trust::of_file("broker.client_ca_file", file)?;
            let usual =
                WebPkiClientVerifier::builder_with_provider(roots.into(), provider()).build();
            let usual = usual.map_err(|cause| TlsError::Verifier { section, cause })?;
            builder.with_client_cert_verifier(Arc::new(Pinning { usual, pinned }))
        }
        None => builder.with_no_client_auth(),
    };
    let config = identity.map(|Identity { chain, key }| builder.with_single_cert(chain, key));
    config
        .transpose()
        .map_err(|cause| TlsError::Certificate { section, cause })
}
