//! Borrowing parts of other ranks' sensors for the length of a query.

use std::sync::Arc;

use super::caller::decode_large;
use super::messages::Request;
use super::rank::Rank;
use crate::cluster::encode;
use crate::engine::catalog::{Published, Stamp};
use crate::engine::threads::off_runtime_if;
use crate::error::Result;
use crate::model::sensor::{Loan, SensorModel, Wants};

/// Lending more sensors would hold up the other tasks of a runtime thread.
const QUICK_SENSORS: usize = 16;

impl Rank {
    /// That version or a later one, with what `wants` names of it.
    pub async fn borrow(
        self: &Arc<Self>,
        published: &Arc<Published>,
        wants: impl Fn(&SensorModel) -> Result<Wants> + Clone + Send + Sync + 'static,
    ) -> Result<Arc<Published>> {
        self.on_common_version(published, |version| self.borrow_in(version, true, wants.clone()))
            .await
    }

    /// Nothing if a lender has let this version go. `is_long` is said of finding what is wanted.
    pub async fn borrow_in(
        &self,
        version: Arc<Published>,
        is_long: bool,
        wants: impl FnOnce(&SensorModel) -> Result<Wants> + Send + 'static,
    ) -> Result<Option<Arc<Published>>> {
        if self.cluster.share().ranks == 1 || version.model.sensors().is_none() {
            return Ok(Some(version));
        }
        let asking = version.clone();
        let by_rank = move || {
            let by_rank = |model| Ok(wants(model)?.by_rank(&model.network));
            asking.model.sensors().map_or(Ok(Default::default()), by_rank)
        };
        let (mut asked, mut sensors) = (Vec::new(), 0);
        for (rank, wants) in off_runtime_if(is_long, by_rank).await? {
            sensors += wants.len();
            asked.push(self.caller.ask(rank, &Request::Lend(version.stamp), encode(&wants)?));
        }
        if asked.is_empty() {
            return Ok(Some(version));
        }
        let mut loans = Vec::new();
        for reply in asked {
            let Some(loan) = reply.await? else { return Ok(None) };
            loans.push(loan);
        }
        let with_loans = move || {
            Ok(Published { model: version.model.with_loans(loans), ..Published::clone(&version) })
        };
        off_runtime_if(sensors > QUICK_SENSORS, with_loans).await.map(Arc::new).map(Some)
    }

    /// The encoded reply to [`Request::Lend`].
    pub async fn lend(&self, stamp: Stamp, wants: Vec<u8>) -> Result<Vec<u8>> {
        let (version, wants) = (self.catalog.find(stamp), decode_large::<Wants>(wants).await?);
        off_runtime_if(wants.len() > QUICK_SENSORS, move || {
            let loan = version.and_then(|it| Some(it.model.sensors()?.network.lend(&wants)));
            encode(&Result::<Option<Loan>>::Ok(loan))
        })
        .await
    }
}
