//! Certificates and keys from PEM files.

use std::path::Path;

use rustls::crypto::aws_lc_rs::default_provider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;
use rustls::{ClientConfig, RootCertStore};

/// Two providers are linked in, so a library that leaves the choice to rustls panics until this is called.
pub fn install_provider() {
    // It fails only where one is installed already.
    let _ = default_provider().install_default();
}

/// What a TLS client trusts and presents. `section` names the table of these keys in errors.
pub fn client_config(
    section: &str,
    ca_file: Option<&Path>,
    cert_file: Option<&Path>,
    key_file: Option<&Path>,
) -> Result<ClientConfig, String> {
    install_provider();
    let ca_key = format!("{section}.ca_file");
    let roots = ca_file.map_or_else(|| system_roots(&ca_key), |file| roots(&ca_key, file))?;
    let builder = ClientConfig::builder_with_provider(default_provider().into())
        .with_safe_default_protocol_versions()
        .map_err(|error| error.to_string())?
        .with_root_certificates(roots);
    match identity(section, cert_file, key_file)? {
        Some((chain, key)) => builder
            .with_client_auth_cert(chain, key)
            .map_err(|error| format!("{section}.cert_file: {error}")),
        None => Ok(builder.with_no_client_auth()),
    }
}

/// The authorities in the file that the setting `key` names.
pub fn roots(key: &str, file: &Path) -> Result<RootCertStore, String> {
    let mut roots = RootCertStore::empty();
    for certificate in certificates(key, file)? {
        roots
            .add(certificate)
            .map_err(|error| unusable(key, file, "certificate", error))?;
    }
    Ok(roots)
}

fn system_roots(key: &str) -> Result<RootCertStore, String> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    if roots.is_empty() {
        return Err(format!(
            "this system trusts no certificate authority: install ca-certificates, or set {key}"
        ));
    }
    Ok(roots)
}

/// A certificate chain and its private key.
pub type Identity = (Vec<CertificateDer<'static>>, PrivateKeyDer<'static>);

/// Reads the `cert_file` and `key_file` of `section`, and checks that they belong together.
pub fn identity(
    section: &str,
    cert_file: Option<&Path>,
    key_file: Option<&Path>,
) -> Result<Option<Identity>, String> {
    let (cert_file, key_file) = match (cert_file, key_file) {
        (None, None) => return Ok(None),
        (Some(cert_file), Some(key_file)) => (cert_file, key_file),
        _ => {
            return Err(format!(
                "{section}.cert_file and {section}.key_file go together: set both or neither"
            ));
        }
    };
    let chain = certificates(&format!("{section}.cert_file"), cert_file)?;
    let key = PrivateKeyDer::from_pem_file(key_file).map_err(|error| {
        unusable(
            &format!("{section}.key_file"),
            key_file,
            "unencrypted private key",
            error,
        )
    })?;
    CertifiedKey::from_der(chain.clone(), key.clone_key(), &default_provider()).map_err(|error| {
        format!("{section}.key_file does not go with {section}.cert_file ({error}): give an X.509 v3 certificate and its own key")
    })?;
    Ok(Some((chain, key)))
}

fn certificates(key: &str, file: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    match CertificateDer::pem_file_iter(file).and_then(Iterator::collect::<Result<Vec<_>, _>>) {
        Ok(chain) if chain.is_empty() => Err(unusable(key, file, "certificate", "there is none")),
        chain => chain.map_err(|error| unusable(key, file, "certificate", error)),
    }
}

fn unusable(key: &str, file: &Path, wanted: &str, cause: impl std::fmt::Display) -> String {
    format!(
        "{key}: found no {wanted} in {} ({cause}): name a readable PEM file",
        file.display()
    )
}
