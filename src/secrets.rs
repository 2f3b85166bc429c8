//! Passwords, certificates and keys, read from files. No error quotes them.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::sync::Arc;

use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use crate::error::{Error, Result};

pub(crate) fn warn_if_public(path: &Path) {
    if std::fs::metadata(path).is_ok_and(|file| file.permissions().mode() & 0o004 != 0) {
        tracing::warn!(file = %path.display(), "every user may read this secret; chmod it to 600");
    }
}

/// The file's one line. Spaces are kept, since a password may have them.
pub(crate) fn read_line(path: &Path) -> Result<String> {
    let text = std::fs::read_to_string(path)?;
    let line = text.trim_start_matches('\u{FEFF}').trim_end_matches(['\r', '\n']);
    if line.is_empty() || line.contains(char::is_control) {
        return Err(Error::invalid("must hold one line, with the secret alone"));
    }
    Ok(line.to_owned())
}

pub(crate) fn read_chain(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let chain: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(&std::fs::read(path)?).collect();
    let chain = chain.ok().filter(|chain| !chain.is_empty());
    chain.ok_or_else(|| Error::invalid("holds no certificate in PEM format"))
}

pub(crate) fn read_key(path: &Path) -> Result<PrivateKeyDer<'static>> {
    PrivateKeyDer::from_pem_slice(&std::fs::read(path)?)
        .map_err(|_| Error::invalid("holds no unencrypted private key in PEM format"))
}

#[expect(deprecated, reason = "ring lacks post-quantum key exchange, as the docs say")]
pub(crate) fn cryptography() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}
