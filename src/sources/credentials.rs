//! A source's secrets. They are read for each connection, so a renewed one needs no restart.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::{ClientConfig, RootCertStore};

use super::settings::Settings;
use crate::error::{Context, Error, Result};
use crate::secrets;

/// Reads the file that a key names, if it is set.
pub(super) fn read<T>(
    key: &str,
    path: &Option<PathBuf>,
    read: impl FnOnce(&Path) -> Result<T>,
) -> Result<Option<T>> {
    let read = |path| read(path).context(format_args!("{key} {}", Path::display(path)));
    path.as_deref().map(read).transpose()
}

impl Settings {
    pub(super) fn password(&self) -> Result<Option<String>> {
        read("password_file", &self.password_file, secrets::read_line)
    }

    pub(super) fn has_tls_files(&self) -> bool {
        self.ca_file.is_some() || self.certificate_file.is_some()
    }

    pub(super) fn check_credentials(&self, is_encrypted: bool) -> Result<()> {
        if self.certificate_file.is_some() != self.key_file.is_some() {
            return Err(Error::invalid("certificate_file and key_file go together"));
        }
        if self.password_file.is_some() && self.username.is_none() {
            return Err(Error::invalid("password_file needs a username"));
        }
        if self.has_tls_files() && !is_encrypted {
            return Err(Error::invalid("certificates are set, but the connection is not TLS"));
        }
        let files = [&self.password_file, &self.token_file, &self.key_file];
        files.into_iter().flatten().for_each(|path| secrets::warn_if_public(path));
        self.password()?;
        self.tls_client().map(drop)
    }

    /// It trusts `ca_file` alone, or else Mozilla's authorities.
    pub(super) fn tls_client(&self) -> Result<Arc<ClientConfig>> {
        let mut roots = RootCertStore::empty();
        match read("ca_file", &self.ca_file, secrets::read_chain)? {
            None => roots.extend(webpki_roots::TLS_SERVER_ROOTS.iter().cloned()),
            Some(chain) => {
                for certificate in chain {
                    roots.add(certificate).map_err(Error::invalid).context("ca_file")?;
                }
            }
        }
        let builder = ClientConfig::builder_with_provider(secrets::cryptography());
        let builder = builder.with_safe_default_protocol_versions().map_err(Error::internal)?;
        let builder = builder.with_root_certificates(roots);
        let chain = read("certificate_file", &self.certificate_file, secrets::read_chain)?;
        let client = match chain.zip(read("key_file", &self.key_file, secrets::read_key)?) {
            None => builder.with_no_client_auth(),
            Some((chain, key)) => (builder.with_client_auth_cert(chain, key))
                .map_err(Error::invalid)
                .context("key_file does not fit certificate_file")?,
        };
        Ok(Arc::new(client))
    }
}
