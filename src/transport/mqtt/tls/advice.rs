//! What is wrong with a certificate that was refused, and how to mend it.

use std::fmt;
use std::net::IpAddr;

use rustls::{CertificateError, Error};

/// The file names are those of `man mosquitto-tls`.
pub const SIGN_AGAIN: &str = "openssl x509 -req -in NAME.csr -CA ca.crt -CAkey ca.key \
                              -CAcreateserial -days 365 -out NAME.crt";

/// Who presented a certificate.
#[derive(Debug)]
pub enum Holder {
    Broker {
        host: String,
        port: u16,
    },
    /// A client of the embedded broker.
    #[cfg_attr(not(feature = "broker"), allow(dead_code))]
    Client,
}

#[derive(Debug)]
pub struct CertificateFault {
    holder: Holder,
    error: Error,
}

impl std::error::Error for CertificateFault {}

/// The errors that rustls has no name of its own for.
pub fn webpki_error(error: &Error) -> Option<&webpki::Error> {
    match error {
        Error::InvalidCertificate(CertificateError::Other(other)) => other.0.downcast_ref(),
        _ => None,
    }
}

/// Whether the error is that the certificate has no subjectAltName at all.
pub fn lacks_names(error: &Error) -> bool {
    matches!(
        error,
        Error::InvalidCertificate(CertificateError::NotValidForNameContext { presented, .. })
            if presented.is_empty()
    )
}

impl CertificateFault {
    /// `None` for an error that is not about the peer's certificate.
    pub fn of(error: &Error, holder: Holder) -> Option<Self> {
        matches!(
            error,
            Error::InvalidCertificate(_) | Error::NoCertificatesPresented
        )
        .then(|| Self {
            holder,
            error: error.clone(),
        })
    }

    fn cause(&self) -> String {
        use CertificateError::{BadSignature, ExpiredContext, NotValidYetContext, UnknownIssuer};
        let cause = match (&self.error, webpki_error(&self.error)) {
            (_, Some(webpki::Error::UnsupportedCertVersion)) => {
                "is of X.509 version 1, which has no extensions"
            }
            (_, Some(webpki::Error::CaUsedAsEndEntity)) => "is self-signed, or an authority's own",
            (error, _) if lacks_names(error) => {
                "has no subjectAltName, and a common name does not count"
            }
            // These two would otherwise give the time, and so never repeat.
            (Error::InvalidCertificate(ExpiredContext { .. }), _) => "has expired",
            (Error::InvalidCertificate(NotValidYetContext { .. }), _) => {
                "is not valid yet, by this machine's clock"
            }
            (Error::InvalidCertificate(UnknownIssuer | BadSignature), _) => {
                "is not signed by a trusted authority"
            }
            (Error::NoCertificatesPresented, _) => "is missing",
            (Error::InvalidCertificate(error), _) => {
                return format!("is not valid ({:?})", error.to_string());
            }
            (error, _) => return format!("is not valid ({error})"),
        };
        cause.to_owned()
    }

    fn is_untrusted(&self) -> bool {
        use CertificateError::{BadSignature, UnknownIssuer};
        matches!(
            self.error,
            Error::InvalidCertificate(UnknownIssuer | BadSignature)
                | Error::NoCertificatesPresented
        ) || matches!(
            webpki_error(&self.error),
            Some(webpki::Error::CaUsedAsEndEntity)
        )
    }
}

impl fmt::Display for CertificateFault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cause = self.cause();
        match (&self.holder, self.is_untrusted()) {
            (Holder::Broker { host, port }, true) => {
                let host = if host.contains(':') {
                    &format!("[{host}]")
                } else {
                    host
                };
                write!(
                    f,
                    "the broker's certificate {cause}: set mqtt.ca_file to its authority's, or to \
                     the certificate itself. `openssl s_client -connect {host}:{port} </dev/null | \
                     openssl x509 -out broker.pem` fetches that, and you should compare it with the \
                     broker's own copy"
                )
            }
            (Holder::Broker { host, .. }, false) => {
                let kind = if host.parse::<IpAddr>().is_ok() {
                    "IP"
                } else {
                    "DNS"
                };
                write!(
                    f,
                    "the broker's certificate {cause}: sign it again, in bash with `{SIGN_AGAIN} \
                     -extfile <(echo subjectAltName={kind}:{host})`"
                )
            }
            (Holder::Client, true) => write!(
                f,
                "its certificate {cause}: it needs one that is in broker.client_ca_file, or is signed \
                 by an authority there, in bash with `{SIGN_AGAIN} -extfile <(echo \
                 extendedKeyUsage=clientAuth)`"
            ),
            (Holder::Client, false) => write!(
                f,
                "its certificate {cause}: sign it again, in bash with `{SIGN_AGAIN} -extfile <(echo \
                 extendedKeyUsage=clientAuth)`"
            ),
        }
    }
}
