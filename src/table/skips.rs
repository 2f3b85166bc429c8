//! The account of rows that were left out.

use std::fmt;

use serde::{Deserialize, Serialize};

const EXAMPLES: usize = 3;

/// Counts by reason, in order of first occurrence. Serialises as an array of [`Skip`].
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Skips(Vec<Skip>);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Skip {
    /// A short fixed phrase.
    pub reason: String,
    pub count: u64,
    /// The first few cases, each starting with its row.
    pub examples: Vec<String>,
}

impl Skips {
    /// Counts one row. `detail` runs only for the first few of a reason.
    pub fn add(&mut self, reason: &str, detail: impl FnOnce() -> String) {
        let skip = self.entry(reason);
        skip.count += 1;
        if skip.examples.len() < EXAMPLES {
            skip.examples.push(detail());
        }
    }

    pub fn merge(&mut self, other: &Self) {
        other.0.iter().for_each(|skip| self.include(skip));
    }

    pub fn include(&mut self, theirs: &Skip) {
        let ours = self.entry(&theirs.reason);
        ours.count += theirs.count;
        let room = EXAMPLES.saturating_sub(ours.examples.len());
        ours.examples.extend(theirs.examples.iter().take(room).cloned());
    }

    /// Says in each example which of several files it is from.
    pub(super) fn name_file(&mut self, name: &str) {
        let examples = self.0.iter_mut().flat_map(|skip| &mut skip.examples);
        examples.for_each(|example| *example = format!("{example} (in {name})"));
    }

    pub fn total(&self) -> u64 {
        self.0.iter().map(|skip| skip.count).sum()
    }

    pub fn reasons(&self) -> &[Skip] {
        &self.0
    }

    fn entry(&mut self, reason: &str) -> &mut Skip {
        let index = self.0.iter().position(|skip| skip.reason == reason);
        let index = index.unwrap_or_else(|| {
            self.0.push(Skip { reason: reason.to_owned(), count: 0, examples: Vec::new() });
            self.0.len() - 1
        });
        &mut self.0[index]
    }
}

/// An indented line per reason and per example, each ended by a newline. Empty without skips.
impl fmt::Display for Skips {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        for skip in &self.0 {
            writeln!(f, "  {} skipped: {}", skip.count, skip.reason)?;
            for example in &skip.examples {
                writeln!(f, "    {example}")?;
            }
        }
        Ok(())
    }
}
