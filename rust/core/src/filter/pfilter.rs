//! The bootstrap particle filter (Gordon, Salmond and Smith 1993), with what it can keep along the way.

use super::{Ancestry, ParticleFilter, Step, moments, quantiles};
use crate::error::{Error, Result};
use crate::model::{Component, Run, Worker};
use crate::random::{Key, Stream};
use crate::swarm::{Swarm, live};
use crate::team::Team;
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

    fn summarise(&mut self, run: &Run, filter: &ParticleFilter, keep: &Keep) -> Result<()> {
        let (control, swarm, states) = (run.control, &filter.swarm, 0..run.model.states);
        let predicted = (
            keep.pred_moments,
            &keep.pred_quantiles,
            None,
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
    if counts.contains(&0) || ![1, times + 1].contains(&counts.len()) {
        return Err(Error::invalid("A filter needs at least one particle at t0 and at each time."));
    }
    let count = |n: usize| counts[n.min(counts.len() - 1)];
    if filter.swarm.width() != states {
        filter.swarm = Swarm::new(0, states)?;
    }
    filter.restart(count(0))?;
    let whole = run.model.start_calls_back();
    Team::<Worker>::default().for_each(
        run.control,
        !whole && count(0) > 4096,
        filter.swarm.batches(whole),
        |worker, mut batch| run.start(worker, &mut batch, key.child(0)),
    )?;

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
        result.cond_loglik.push(total.log_mean);
        result.ess.push(total.ess);
        if keep.shares {
            result.shares.extend(filter.shares(dmeasure.outputs));
        }
        if filter.weights.are_all_zero() && result.collapse.is_none() {
            let shares = filter.shares(dmeasure.outputs).collect();
            result.collapse = Some(Collapse { index: n, shares, swarm: filter.swarm.clone() });
        }
        result.summarise(run, filter, keep)?;
        filter.resample(run, n, key, count(n + 1))?;
        if let Some(ancestry) = &mut ancestry {
            ancestry.push(&filter.swarm, filter.ancestors());
        }
        if keep.saved_states {
            filter.settle(run)?;
            result.saved_states.resize(states, Vec::new());
            save(&filter.swarm, &mut result.saved_states);
        }
    }
    if let Some(ancestry) = ancestry {
        let pick = Stream::new(key.child(2)).uniform() * count(times) as f64;
        result.trajectory = ancestry.path((pick as usize).min(count(times) - 1));
    }
    Ok(result)
}
