//! When a model is fitted again without being asked.

use serde::{Deserialize, Serialize};

use super::checks::require;
use super::units;
use crate::error::Result;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub(crate) enum Refit {
    #[default]
    Never,
    Auto,
    /// Seconds of the data's time.
    Every(f64),
}

impl Refit {
    pub fn is_never(&self) -> bool {
        *self == Self::Never
    }

    /// A plain model's rows have no time.
    pub(super) fn check_for_plain(self) -> Result<()> {
        require(!matches!(self, Self::Every(_)), "refit", "a plain model takes auto or never")
    }
}

impl TryFrom<String> for Refit {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        match &*text {
            "never" => Ok(Self::Never),
            "auto" => Ok(Self::Auto),
            span => (units::seconds(span).map(|seconds| Self::Every(seconds.round())))
                .map_err(|_| "expected auto, never, or a length of time such as 30d"),
        }
    }
}

impl From<Refit> for String {
    fn from(refit: Refit) -> Self {
        match refit {
            Refit::Never => "never".into(),
            Refit::Auto => "auto".into(),
            Refit::Every(seconds) if seconds % 86_400.0 == 0.0 => {
                format!("{}d", seconds / 86_400.0)
            }
            Refit::Every(seconds) => format!("{seconds}s"),
        }
    }
}
