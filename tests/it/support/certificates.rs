//! A private certificate authority.

use std::path::Path;

use rcgen::{BasicConstraints, CertificateParams, DnType, IsCa, Issuer, KeyPair};

/// Writes a new authority's `ca.pem`, and a `.pem` and a `.key` that it signed for each of `server`
/// (valid for 127.0.0.1) and `client`.
pub fn write_certificates(folder: &Path) {
    std::fs::create_dir_all(folder).unwrap();
    let write = |name: String, text: String| std::fs::write(folder.join(name), text).unwrap();
    let request = |name: &str, host: &str| {
        let mut params = CertificateParams::new([host.to_owned()]).unwrap();
        params.distinguished_name.push(DnType::CommonName, name);
        (params, KeyPair::generate().unwrap())
    };
    let (mut params, key) = request("test authority", "authority.example");
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    write("ca.pem".to_owned(), params.self_signed(&key).unwrap().pem());
    let authority = Issuer::new(params, key);
    for (name, host) in [("server", "127.0.0.1"), ("client", "client.example")] {
        let (params, key) = request(name, host);
        write(
            format!("{name}.pem"),
            params.signed_by(&key, &authority).unwrap().pem(),
        );
        write(format!("{name}.key"), key.serialize_pem());
    }
}
