//! Format 2: named sections, of which format 1's state is the one called [`CORE`].
//!
//! New state gets a new section, and a model that finds none starts that part afresh. Once
//! released, a section's type is never edited: a new layout takes a new name.

use serde::{Deserialize, Serialize};

use super::v1;

pub(crate) const CORE: &str = "core";

/// Every section that this build reads. Any other comes from a newer one.
pub(crate) const SECTIONS: &[&str] = &[CORE];

#[derive(Serialize, Deserialize)]
pub(crate) struct State<'a> {
    #[serde(borrow)]
    pub sections: Vec<(&'a str, &'a [u8])>,
    pub cells: std::borrow::Cow<'a, [v1::Cell]>,
}
