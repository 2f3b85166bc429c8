//! Asking other ranks.

use serde::de::DeserializeOwned;

use super::messages::Request;
use crate::cluster::{Cluster, decode};
use crate::engine::threads::off_runtime_if;
use crate::error::Result;

/// Decoding more would hold up the other tasks of a runtime thread.
const QUICK_DECODE_BYTES: usize = 128 << 10;

#[derive(Clone)]
pub(in crate::engine) struct Caller(pub Cluster);

impl Caller {
    /// Sends at once; the future only waits for the reply.
    pub fn ask<T: DeserializeOwned + Send + 'static>(
        &self,
        rank: usize,
        request: &Request,
        payload: Vec<u8>,
    ) -> impl Future<Output = Result<T>> + Send + use<T> {
        let reply = request.pack(payload).map(|bytes| self.0.call(rank, bytes));
        async move { decode_large::<Result<T>>(reply?.await?).await? }
    }

    /// In rank order.
    pub fn ask_others<T: DeserializeOwned + Send + 'static>(
        &self,
        request: &Request,
    ) -> Vec<impl Future<Output = Result<T>> + Send + use<T>> {
        self.0.share().others().map(|rank| self.ask(rank, request, Vec::new())).collect()
    }

    /// Sends at once; the future only waits until all have done it.
    pub fn tell_others(
        &self,
        request: &Request,
    ) -> impl Future<Output = Result<()>> + Send + use<> {
        let replies = self.ask_others::<()>(request);
        async move {
            for reply in replies {
                reply.await?;
            }
            Ok(())
        }
    }
}

pub(in crate::engine) async fn decode_large<T: DeserializeOwned + Send + 'static>(
    bytes: Vec<u8>,
) -> Result<T> {
    off_runtime_if(bytes.len() > QUICK_DECODE_BYTES, move || decode(&bytes)).await
}
