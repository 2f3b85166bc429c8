//! Every `krigd_*` metric. Callers record plain numbers, and [`render`] writes Prometheus text.
//!
//! A process is one rank of one daemon, so the metrics are process-wide. What is the same on all
//! ranks is exported by rank 0 alone: scraping every rank then counts nothing twice.

mod group;
mod model;
mod quality;
mod ranks;
mod service;
mod source;

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use prometheus::TextEncoder;
use prometheus::proto::MetricFamily;

pub(crate) use model::{ModelMetrics, ModelState, ModelStorage, Queue, SensorState};
pub(crate) use model::{add_model, remove_model};
pub(crate) use quality::{Quality, Score};
pub(crate) use ranks::{RankLoad, record_rank};
pub(crate) use service::{Stage, declare_route, record_request, record_stage};
pub(crate) use service::{record_storage_failure, set_unloaded_models, start};
pub(crate) use source::{SourceMetrics, SourceStatus, sources};

/// The media type of what [`render`] writes.
pub(crate) const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

/// The body of `/metrics`. It asks the file system for its free space, so it may block.
pub(crate) fn render() -> String {
    let mut families = service::collect();
    families.extend(model::collect(service::is_first_rank()));
    families.extend(ranks::collect());
    families.extend(source::collect());
    TextEncoder::new()
        .encode_to_string(&merge(families))
        .expect("merged families have a name and a series")
}

/// The text format wants all series of one name together.
fn merge(families: Vec<MetricFamily>) -> Vec<MetricFamily> {
    let mut by_name = BTreeMap::new();
    for mut family in families {
        if family.get_metric().is_empty() {
            continue;
        }
        match by_name.entry(family.name().to_owned()) {
            Entry::Vacant(entry) => {
                entry.insert(family);
            }
            Entry::Occupied(entry) => entry.into_mut().mut_metric().extend(family.take_metric()),
        }
    }
    by_name.into_values().collect()
}
