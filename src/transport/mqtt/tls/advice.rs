//! What is wrong with a certificate that was refused, and how to mend it.

use std::fmt;
use std::net::IpAddr;

use rustls::{CertificateError, Error};

/// The bash command that has the authority sign a certificate anew, with an
/// extension. The file names are those of `man mosquitto-tls`.
pub fn sign_again(extension: &str) -> String {
    format!(
        "`openssl x509 -x509toreq -in NAME.crt -signkey NAME.key -out NAME.csr && openssl x509 -req \
         -in NAME.csr -CA ca.crt -CAkey ca.key -CAcreateserial -days 365 -out NAME.crt -extfile \
         <(echo {extension})`"
    )
}

/// How to replace a certificate, whoever signed it.
pub fn remedy(extension: &str) -> String {
    format!(
        "have its authority sign it again, in bash with {}. If it is self-signed, make it anew with \
         `openssl req -x509 -key NAME.key -subj /CN=NAME -days 365 -addext {extension} -out NAME.crt`, \
         and replace the copy that the other side trusts",
        sign_again(extension)
    )
}

pub const CLIENT_EXTENSION: &str = "extendedKeyUsage=clientAuth";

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

/// Whether the error is that no trusted authority vouches for the certificate.
pub fn is_untrusted(error: &Error) -> bool {
    use CertificateError::{BadEncoding, BadSignature, UnknownIssuer};
    // A root whose key was taken away gives a bad encoding.
    matches!(
        error,
        Error::InvalidCertificate(UnknownIssuer | BadSignature | BadEncoding)
    ) || matches!(webpki_error(error), Some(webpki::Error::CaUsedAsEndEntity))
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
        use CertificateError::{ExpiredContext, NotValidYetContext};
        let cause = match (&self.error, webpki_error(&self.error)) {
            (_, Some(webpki::Error::UnsupportedCertVersion)) => {
                "is of X.509 version 1, which has no extensions"
            }
            (_, Some(webpki::Error::CaUsedAsEndEntity)) => {
                "is self-signed, or is marked as an authority's"
            }
            (error, _) if lacks_names(error) => {
                "has no subjectAltName, and a common name does not count"
            }
            // These two would otherwise give the time, and so never repeat.
            (Error::InvalidCertificate(ExpiredContext { .. }), _) => "has expired",
            (Error::InvalidCertificate(NotValidYetContext { .. }), _) => {
                "is not valid yet, by this machine's clock"
            }
            (Error::InvalidCertificate(CertificateError::BadSignature), _) => {
                "is not signed by a trusted authority, or has a key that is too weak or is not the sender's"
            }
            (error, _) if is_untrusted(error) => "is not signed by a trusted authority",
            (Error::NoCertificatesPresented, _) => "is missing",
            (Error::InvalidCertificate(error), _) => {
                return format!("is not valid ({:?})", error.to_string());
            }
            (error, _) => return format!("is not valid ({error})"),
        };
        cause.to_owned()
    }

    fn is_untrusted(&self) -> bool {
        let is_old = matches!(
            webpki_error(&self.error),
            Some(webpki::Error::UnsupportedCertVersion)
        );
        is_old || is_untrusted(&self.error) || self.error == Error::NoCertificatesPresented
    }
}

impl fmt::Display for CertificateFault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cause = self.cause();
        let Holder::Broker { host, port } = &self.holder else {
            return match self.is_untrusted() {
                true => write!(
                    f,
                    "its certificate {cause}: add the certificate to broker.client_ca_file, or have \
                     an authority there sign it, in bash with {}",
                    sign_again(CLIENT_EXTENSION)
                ),
                false => write!(f, "its certificate {cause}: {}", remedy(CLIENT_EXTENSION)),
            };
        };
        let kind = if host.parse::<IpAddr>().is_ok() {
            "IP"
        } else {
            "DNS"
        };
        let extension = format!("subjectAltName={kind}:{host}");
        if !self.is_untrusted() {
            return write!(
                f,
                "the broker's certificate {cause}: {}",
                remedy(&extension)
            );
        }
        let host = if host.contains(':') {
            &format!("[{host}]")
        } else {
            host
        };
        write!(
            f,
            "the broker's certificate {cause}: set mqtt.ca_file to the certificate itself, which \
             `openssl s_client -connect {host}:{port} </dev/null | openssl x509 -out broker.pem` \
             fetches for you to compare with the broker's copy. Or set it to an authority's, and if \
             need be have that sign it again, in bash with {}",
            sign_again(&extension)
        )
    }
}
