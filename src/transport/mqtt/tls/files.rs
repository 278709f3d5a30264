//! Certificates and keys from PEM files.

use std::path::Path;

use rustls::RootCertStore;
use rustls::crypto::aws_lc_rs::default_provider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, Der, PrivateKeyDer, UnixTime};
use rustls::sign::CertifiedKey;

use super::advice::webpki_error;
use super::error::TlsError;

/// The certificates that one side trusts.
pub struct Trust {
    pub roots: RootCertStore,
    /// Those that the user has named. A peer may present one of these itself.
    pub pinned: Vec<CertificateDer<'static>>,
}

impl Trust {
    /// The certificates in the file that the setting `key` names.
    pub fn of_file(key: &str, file: &Path) -> Result<Self, TlsError> {
        let pinned = certificates(key, file)?;
        let mut roots = RootCertStore::empty();
        for certificate in &pinned {
            roots
                .add(certificate.clone())
                .map_err(|error| TlsError::unusable(key, file, "certificate", error))?;
            // webpki lets any root sign others. Without a key, this one signs nothing,
            // but its name is still offered to clients.
            if is_no_authority(certificate, UnixTime::now())
                && let Some(root) = roots.roots.last_mut()
            {
                root.subject_public_key_info = Der::from_slice(&[]);
            }
        }
        Ok(Self { roots, pinned })
    }

    pub fn of_system(section: &'static str) -> Result<Self, TlsError> {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        if roots.is_empty() {
            return Err(TlsError::NoSystemRoots { section });
        }
        Ok(Self {
            roots,
            pinned: Vec::new(),
        })
    }
}

/// Whether a certificate is of version 3, and is not marked as an authority.
///
/// webpki shows that only by how it refuses the certificate when nothing is trusted.
fn is_no_authority(certificate: &CertificateDer, time: UnixTime) -> bool {
    let Ok(parsed) = webpki::EndEntityCert::try_from(certificate) else {
        return false;
    };
    let usage = webpki::KeyUsage::server_auth();
    match parsed.verify_for_usage(&[], &[], &[], time, usage, None, None) {
        Err(
            webpki::Error::CertExpired {
                not_after: valid, ..
            }
            | webpki::Error::CertNotValidYet {
                not_before: valid, ..
            },
        ) => valid != time && is_no_authority(certificate, valid),
        Err(webpki::Error::UnknownIssuer | webpki::Error::RequiredEkuNotFoundContext(_)) => true,
        _ => false,
    }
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
    CertifiedKey::from_der(chain.clone(), key.clone_key(), &default_provider()).map_err(
        |cause| match webpki_error(&cause) {
            Some(webpki::Error::UnsupportedCertVersion) => TlsError::OldVersion { section },
            _ => TlsError::KeyMismatch { section, cause },
        },
    )?;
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
