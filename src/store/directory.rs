//! An open data directory, which finds and adds models.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::acknowledged::AcknowledgedFile;
use super::database::Database;
use super::files;
use super::head::{self, Head};
use super::layout::{self, FormatFile, Lock, Names, UNUSED, build_model_folder, model_folders};
use super::model::{ModelStore, Tenancy};
use super::retention::Retention;
use crate::error::{Context, Error, ErrorKind, Result};

pub(crate) struct DataDir {
    path: PathBuf,
    tenancy: Arc<Tenancy>,
}

impl DataDir {
    /// Opens a data directory for this process alone, making it if need be.
    pub fn open(path: &Path, retention: Retention) -> Result<Self> {
        let path = std::path::absolute(path).context("the data directory")?;
        let lock = Lock::take(&path)?;
        let format = FormatFile::open(&path)?;
        layout::discard_unused(&path)?;
        Ok(Self { path, tenancy: Arc::new(Tenancy { retention, format, lock }) })
    }

    /// Returns once the disk has taken a write, or refused it.
    pub fn wait_for_disk(&self) {
        self.tenancy.lock.write_through();
    }

    /// Opens and checks every model. Called once, at the start.
    pub fn models(&self) -> Result<Vec<ModelStore>> {
        let advise = |error: Error| match error.kind() {
            ErrorKind::Damaged => {
                let advice = "Restore a backup, or save what is intact with \
                              `krigd restore --salvage`";
                Error::new(ErrorKind::Damaged, format_args!("{error}. {advice}"))
            }
            _ => error,
        };
        let mut names = Names::default();
        let mut models = Vec::new();
        for folder in model_folders(&self.path)? {
            let model = self.open_model(&folder).map_err(advise)?;
            names.claim(model.name(), &folder)?;
            models.push(model);
        }
        models.sort_by(|a, b| a.name().cmp(b.name()));
        Ok(models)
    }

    /// Adds a model, whose name the caller knows to be free.
    pub fn create(&self, name: &str, spec: &[u8]) -> Result<ModelStore> {
        self.tenancy.format.upgrade()?;
        let folder = build_model_folder(&self.path, |folder| {
            Database::create(folder, |database| {
                head::write_model(database, name, spec)?;
                Head::EMPTY.write(database)
            })?;
            AcknowledgedFile::create(folder, &Head::EMPTY)
        })?;
        self.open_model(&folder).inspect_err(|_| {
            let unused = folder.with_extension(UNUSED);
            let _ = fs::rename(&folder, &unused);
            files::discard(&unused);
        })
    }

    fn open_model(&self, folder: &Path) -> Result<ModelStore> {
        ModelStore::open(folder, self.tenancy.clone())
    }
}
