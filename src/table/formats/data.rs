//! The files that a command was given.

use std::path::{Path, PathBuf};

pub(crate) struct Data(Vec<PathBuf>);

impl Data {
    pub fn new(paths: &[impl AsRef<Path>]) -> Self {
        Self(paths.iter().map(|path| path.as_ref().to_owned()).collect())
    }

    pub fn first(&self) -> &Path {
        &self.0[0]
    }
}
