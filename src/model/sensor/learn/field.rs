//! The field's rows, from a reading to the blocks and the summary.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::intake::Incoming;
use crate::error::Result;
use crate::gp::{Arrivals, Observations, Peers, Summary, exchange};
use crate::model::sensor::forecast::{PRIOR_VARIANCE, Stratum};
use crate::model::sensor::model::SensorModel;
use crate::model::sensor::spec::{LONGEST_GAP, Spot};
use crate::model::sensor::state::Baseline;

/// Those of this rank's cells that wait to be merged.
pub(super) struct FieldRows {
    rows: Observations,
    cells: Vec<usize>,
    context_only: Vec<bool>,
    /// The ranks that have rows for the summary.
    counting: BTreeSet<usize>,
}

impl FieldRows {
    pub fn new(model: &SensorModel) -> Self {
        let rows = Observations::empty(model.field.prior().support().dimension());
        Self { rows, cells: Vec::new(), context_only: Vec::new(), counting: BTreeSet::new() }
    }

    /// Every rank passes every sound reading, with its departure in scales.
    pub fn add(
        &mut self,
        model: &mut SensorModel,
        reading: &Incoming,
        [departure, unknown]: [f64; 2],
    ) {
        let (&Incoming { sensor, step, time, .. }, network) = (reading, &model.network);
        let (division, teaches) = (network.division(), network.teaches(sensor, step));
        let own_cell = division.cell(sensor);
        // Only the rows that the summary counts have their blocks factored at once.
        let is_counted = own_cell.is_multiple_of(network.spec().counting_stride());
        let informed = network.site(sensor).map_or(&[][..], |site| &site.informs);
        let cells =
            [(own_cell, is_counted)].into_iter().chain(informed.iter().map(|&it| (it, false)));
        let cells = cells.filter(|&(cell, _)| division.cell_owner(cell) == division.share.rank);
        if !(teaches || is_counted || cells.clone().next().is_some()) {
            return;
        }
        // A block keeps its newest arrivals, so old readings would push the present out of it.
        let own = network.card(sensor).last_step.unwrap_or(step);
        let company =
            network.company(sensor).filter(|_| network.links(sensor).neighbours.len() > 1);
        if step < own.max(company.unwrap_or(own)) - LONGEST_GAP {
            return;
        }
        let point =
            Spot::of_sensor(network.spec(), sensor).point(time, unknown, network.calendar());
        let value = Baseline { scale: 1.0, unknown, ..Baseline::default() }.field_value(departure);
        self.counting.extend(is_counted.then(|| division.owner(sensor)));
        for (cell, is_counted) in cells {
            self.rows.x.push(&point);
            self.rows.y.push(value);
            self.cells.push(cell);
            self.context_only.push(!is_counted);
        }
        if teaches {
            let prior = model.field.prior();
            let error =
                ((prior.kernel.variance_at(&point) + prior.noise_variance) / PRIOR_VARIANCE).sqrt();
            let stratum = Stratum::new(2.0 * unknown - 1.0, 0.0);
            Arc::make_mut(&mut model.field_tails).observe(stratum, departure / error);
        }
    }

    /// Appends the rows to their blocks, and adds all ranks' summaries to the global one.
    pub fn merge(
        &mut self,
        model: &mut SensorModel,
        retained: f64,
        peers: &dyn Peers,
    ) -> Result<()> {
        let Self { rows, cells, context_only, counting } =
            std::mem::replace(self, Self::new(model));
        let arrivals = Arrivals { rows: &rows, cells: &cells, context_only: &context_only };
        let mut appended = model.field.append(arrivals, 0, 0)?;
        if peers.share().ranks > 1 {
            let support = appended.summary.support();
            let own = std::mem::replace(&mut appended.summary, Summary::zeros(support));
            for packed in exchange(peers, &Vec::from_iter(counting), own.pack())? {
                appended.summary.add_scaled(1.0, &Summary::unpack(support, &packed)?);
            }
        }
        model.field = model.field.merge(appended, retained)?;
        Ok(())
    }
}
