//! Values that are computed when first needed.

use std::sync::OnceLock;

/// Fills `slot` without waiting for another thread, which rayon may have stacked under this one.
pub(crate) fn cached<T>(slot: &OnceLock<T>, compute: impl FnOnce() -> T) -> &T {
    slot.get().unwrap_or_else(|| {
        let value = compute();
        slot.get_or_init(|| value)
    })
}
