//! The usual checks of a certificate, with one addition: a peer may present a
//! certificate that is itself among the trusted ones.
//!
//! `openssl req -x509` marks a self-signed certificate as an authority, and webpki
//! takes no authority as a peer. Such a certificate must still be current, the
//! peer must still prove that it has the key, and any names in it must match.

use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{WebPkiServerVerifier, verify_server_name};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{DigitallySignedStruct, DistinguishedName, Error, SignatureScheme};

use super::advice::{is_untrusted, lacks_names};
use super::version_one::VersionOne;

#[derive(Debug)]
pub struct Pinning<Usual: ?Sized> {
    pub usual: Arc<Usual>,
    pub pinned: Vec<CertificateDer<'static>>,
}

impl<Usual: ?Sized> Pinning<Usual> {
    /// Whether the certificate is pinned, and that makes up for this error.
    /// webpki checks the dates before it comes to any of these.
    fn excuses(&self, certificate: &CertificateDer, error: &Error) -> bool {
        (is_untrusted(error) || lacks_names(error)) && self.pinned.contains(certificate)
    }

    fn pinned_version_one(&self, certificate: &CertificateDer) -> Option<VersionOne> {
        VersionOne::read(certificate).filter(|_| self.pinned.contains(certificate))
    }
}

impl ServerCertVerifier for Pinning<WebPkiServerVerifier> {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        if let Some(old) = self.pinned_version_one(certificate) {
            old.check_dates(now)?;
            return Ok(ServerCertVerified::assertion());
        }
        match self
            .usual
            .verify_server_cert(certificate, intermediates, name, ocsp, now)
        {
            Err(error) if self.excuses(certificate, &error) => {}
            verdict => return verdict,
        }
        match verify_server_name(&ParsedCertificate::try_from(certificate)?, name) {
            Err(error) if !lacks_names(&error) => Err(error),
            _ => Ok(ServerCertVerified::assertion()),
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        match self.pinned_version_one(certificate) {
            Some(old) => old.verify_tls12(message, signature),
            None => self
                .usual
                .verify_tls12_signature(message, certificate, signature),
        }
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        match self.pinned_version_one(certificate) {
            Some(old) => old.verify_tls13(message, signature),
            None => self
                .usual
                .verify_tls13_signature(message, certificate, signature),
        }
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.usual.supported_verify_schemes()
    }
}

impl ClientCertVerifier for Pinning<dyn ClientCertVerifier> {
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        self.usual.root_hint_subjects()
    }

    fn verify_client_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        if let Some(old) = self.pinned_version_one(certificate) {
            old.check_dates(now)?;
            return Ok(ClientCertVerified::assertion());
        }
        match self
            .usual
            .verify_client_cert(certificate, intermediates, now)
        {
            Err(error) if self.excuses(certificate, &error) => Ok(ClientCertVerified::assertion()),
            verdict => verdict,
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        match self.pinned_version_one(certificate) {
            Some(old) => old.verify_tls12(message, signature),
            None => self
                .usual
                .verify_tls12_signature(message, certificate, signature),
        }
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        match self.pinned_version_one(certificate) {
            Some(old) => old.verify_tls13(message, signature),
            None => self
                .usual
                .verify_tls13_signature(message, certificate, signature),
        }
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.usual.supported_verify_schemes()
    }
}
