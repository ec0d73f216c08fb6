//! The bootstrap particle filter (Gordon, Salmond and Smith 1993), with what it can keep along the way.

use super::{Ancestry, ParticleFilter, Step, Total, Weights, moments, quantiles};
use crate::error::Result;
use crate::model::{Component, Run};
use crate::random::Key;
use crate::swarm::{Swarm, live};
use std::sync::Arc;

#[derive(Clone, Debug, Default)]
pub struct Keep {
    pub shares: bool,
    pub pred_moments: bool,
    pub filter_moments: bool,
    pub pred_quantiles: Vec<f64>,
    pub filter_quantiles: Vec<f64>,
    pub trajectory: bool,
    /// The particles after each resampling.
    pub saved_states: bool,
    /// The particles before it, and their log weights.
    pub saved_predictions: bool,
}

/// The first observation at which every weight was 0.
#[derive(Clone, Debug)]
pub struct Collapse {
    pub index: usize,
    pub shares: Vec<f64>,
    /// The particles that were weighed there.
    pub swarm: Swarm,
}

/// Summaries are by time and then by state. Saved particles have a vector for each state, by time.
#[derive(Clone, Debug, Default)]
pub struct Filtered {
    pub cond_loglik: Vec<f64>,
    pub ess: Vec<f64>,
    pub shares: Vec<f64>,
    pub pred_mean: Vec<f64>,
    pub pred_var: Vec<f64>,
    pub filter_mean: Vec<f64>,
    pub filter_var: Vec<f64>,
    pub pred_quantiles: Vec<f64>,
    pub filter_quantiles: Vec<f64>,
    /// From t0 on.
    pub trajectory: Vec<f64>,
    pub saved_states: Vec<Vec<f64>>,
    /// The log weights come last.
    pub saved_predictions: Vec<Vec<f64>>,
    pub collapse: Option<Collapse>,
}

impl Filtered {
    pub fn loglik(&self) -> f64 {
        self.cond_loglik.iter().sum()
    }

    /// Notes an observation that `filter` has just weighed. `carried` are the weights before it, if unequal.
    pub fn record(
        &mut self,
        run: &Run,
        filter: &ParticleFilter,
        total: Total,
        dmeasure: &Component,
        keep: &Keep,
        carried: Option<&Weights>,
    ) -> Result<()> {
        if filter.weights.are_all_zero() && self.collapse.is_none() {
            let (index, shares) = (self.cond_loglik.len(), filter.shares(dmeasure.outputs).collect());
            self.collapse = Some(Collapse { index, shares, swarm: filter.swarm.clone() });
        }
        self.cond_loglik.push(total.log_mean);
        self.ess.push(total.ess);
        if keep.shares {
            self.shares.extend(filter.shares(dmeasure.outputs));
        }
        self.summarise(run, filter, keep, carried)
    }

    pub fn save_states(&mut self, swarm: &Swarm) {
        self.saved_states.resize(swarm.width(), Vec::new());
        save(swarm, &mut self.saved_states);
    }

    fn summarise(
        &mut self,
        run: &Run,
        filter: &ParticleFilter,
        keep: &Keep,
        carried: Option<&Weights>,
    ) -> Result<()> {
        let (control, swarm, states) = (run.control, &filter.swarm, 0..run.model.states);
        let predicted = (
            keep.pred_moments,
            &keep.pred_quantiles,
            carried,
            [&mut self.pred_mean, &mut self.pred_var, &mut self.pred_quantiles],
        );
        let outputs = [&mut self.filter_mean, &mut self.filter_var, &mut self.filter_quantiles];
        let filtered = (keep.filter_moments, &keep.filter_quantiles, Some(&filter.weights), outputs);
        for (with_moments, levels, weights, [means, variances, points]) in [predicted, filtered] {
            if with_moments {
                let moments = moments(control, swarm, states.clone(), weights, true)?;
                means.extend(moments.means);
                variances.extend(moments.variances);
            }
            if !levels.is_empty() {
                points.extend(quantiles(control, swarm, states.clone(), weights, levels)?);
            }
        }
        if keep.saved_predictions {
            self.saved_predictions.resize(states.end + 1, Vec::new());
            save(swarm, &mut self.saved_predictions[states.clone()]);
            for block in 0..swarm.block_count() {
                self.saved_predictions[states.end]
                    .extend(&filter.log_weights(block)[..live(swarm.count(), block)]);
            }
        }
        Ok(())
    }
}

fn save(swarm: &Swarm, columns: &mut [Vec<f64>]) {
    columns.iter_mut().enumerate().for_each(|(column, saved)| saved.extend(swarm.column(column)));
}

/// `counts` has the number of particles at t0 and after each observation, or one number for all.
/// `filter` is work space, which holds the final particles once settled. Progress counts observations.
pub fn pfilter(
    run: &Run,
    filter: &mut ParticleFilter,
    dmeasure: &Arc<Component>,
    counts: &[usize],
    keep: &Keep,
    key: Key,
) -> Result<Filtered> {
    let (states, times) = (run.model.states, run.timeline.len());
    let count = filter.start(run, counts, key)?;
    let mut ancestry = keep.trajectory.then(|| Ancestry::new(&filter.swarm, states));
    let mut result = Filtered::default();
    let step = Step {
        dmeasure: Some(dmeasure),
        keep_logs: keep.saved_predictions,
        keep_shares: keep.shares,
        ..Step::default()
    };
    for n in 0..times {
        let total = filter.step(run, n, key, step)?;
        result.record(run, filter, total, dmeasure, keep, None)?;
        filter.resample(run, n, key, count(n + 1))?;
        if let Some(ancestry) = &mut ancestry {
            ancestry.push(&filter.swarm, filter.ancestors());
        }
        if keep.saved_states {
            filter.settle(run)?;
            result.save_states(&filter.swarm);
        }
    }
    result.trajectory = ancestry.map_or_else(Vec::new, |tree| tree.random_path(key.child(2)));
    Ok(result)
}
