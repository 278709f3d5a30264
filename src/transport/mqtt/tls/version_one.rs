//! Certificates of X.509 version 1, which `openssl x509 -req -signkey` makes and
//! webpki does not read. One is accepted only where it is pinned.

use rustls::client::danger::HandshakeSignatureValid;
use rustls::crypto::aws_lc_rs::default_provider;
use rustls::crypto::verify_tls13_signature_with_raw_key;
use rustls::pki_types::{CertificateDer, SubjectPublicKeyInfoDer, UnixTime};
use rustls::{CertificateError, DigitallySignedStruct, Error};
use x509_cert::der::{Decode, Encode};
use x509_cert::time::Validity;
use x509_cert::{Certificate, Version};

pub struct VersionOne {
    validity: Validity,
    key: SubjectPublicKeyInfoDer<'static>,
}

impl VersionOne {
    /// `None` for any other certificate.
    pub fn read(certificate: &CertificateDer) -> Option<Self> {
        let signed = Certificate::from_der(certificate).ok()?.tbs_certificate;
        if signed.version != Version::V1 {
            return None;
        }
        Some(Self {
            validity: signed.validity,
            key: signed.subject_public_key_info.to_der().ok()?.into(),
        })
    }

    pub fn check_dates(&self, time: UnixTime) -> Result<(), Error> {
        let not_before = UnixTime::since_unix_epoch(self.validity.not_before.to_unix_duration());
        let not_after = UnixTime::since_unix_epoch(self.validity.not_after.to_unix_duration());
        if time < not_before {
            return Err(CertificateError::NotValidYetContext { time, not_before }.into());
        }
        if time > not_after {
            return Err(CertificateError::ExpiredContext { time, not_after }.into());
        }
        Ok(())
    }

    /// In TLS 1.2 a scheme does not name the curve, so it can mean several algorithms.
    pub fn verify_tls12(
        &self,
        message: &[u8],
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let key = webpki::RawPublicKeyEntity::try_from(&self.key)
            .map_err(|_| CertificateError::BadEncoding)?;
        let schemes = default_provider().signature_verification_algorithms.mapping;
        let is_valid = schemes
            .iter()
            .filter(|(scheme, _)| *scheme == signature.scheme)
            .flat_map(|(_, algorithms)| *algorithms)
            .any(|algorithm| {
                key.verify_signature(*algorithm, message, signature.signature())
                    .is_ok()
            });
        if !is_valid {
            return Err(CertificateError::BadSignature.into());
        }
        Ok(HandshakeSignatureValid::assertion())
    }

    pub fn verify_tls13(
        &self,
        message: &[u8],
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let algorithms = default_provider().signature_verification_algorithms;
        verify_tls13_signature_with_raw_key(message, &self.key, signature, &algorithms)
    }
}
