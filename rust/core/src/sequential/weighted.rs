//! The particle filter whose particles carry their weights from one observation to the next.

use crate::block::{Arg, Block, LANES, map};
use crate::error::{Result, allocate};
use crate::filter::{Ancestry, Filtered, Keep, ParticleFilter, Step, Weights};
use crate::math::select;
use crate::model::{Component, Run};
use crate::random::{Key, Stream};
use crate::swarm::Swarm;
use crate::team::Team;
use crate::vectorized;
use std::sync::Arc;

#[derive(Clone, Copy, Debug)]
pub struct Resampling {
    /// Resample when the effective sample size falls below this share of the particles.
    pub trigger: f64,
    /// The power of its parent's weight that a particle keeps. The rest decides the number of offspring.
    pub target: f64,
}

/// `power * logs + shift`, in which a weight of 0 stays 0.
fn temper(logs: &Block, power: f64, shift: f64, out: &mut Block) {
    vectorized! {
        map([Arg::Each(logs)], LANES, out, #[inline(always)] |[x]| select(x == f64::NEG_INFINITY, x, power * x + shift))
    }
}

/// As [`crate::filter::pfilter`]. The carried weights are scaled so that their mean has expectation 1, which
/// makes the mean of the next weights an unbiased estimate of the conditional likelihood. Saved states are
/// an equally weighted sample, drawn apart from the filter's own resampling.
pub fn wpfilter(
    run: &Run,
    dmeasure: &Arc<Component>,
    counts: &[usize],
    Resampling { trigger, target }: Resampling,
    keep: &Keep,
    key: Key,
) -> Result<Filtered> {
    let (states, times) = (run.model.states, run.timeline.len());
    let mut filter = ParticleFilter::default();
    let count = filter.start(run, counts, key)?;
    let mut ancestry = keep.trajectory.then(|| Ancestry::new(&filter.swarm, states));
    let mut carried = allocate(filter.swarm.block_count(), Block::default())?;
    let (mut result, mut predicted, mut picks) = (Filtered::default(), Weights::default(), Vec::new());
    let mut logs = Vec::new();
    for n in 0..times {
        let step = Step {
            dmeasure: Some(dmeasure),
            carried_logs: Some(&carried),
            keep_logs: true,
            keep_shares: keep.shares,
            ..Step::default()
        };
        let mut total = filter.step(run, n, key, step)?;
        let present = filter.swarm.count();
        // With no data the mean weight is only the noise of resampling, which can wait for the next datum.
        let is_blank = !run.timeline.is_observed(n) && total.ess > 0.0;
        if is_blank {
            total.log_mean = 0.0;
        }
        if keep.pred_moments || !keep.pred_quantiles.is_empty() {
            predicted.set_logs(present, |block, out| *out = carried[block])?;
        }
        result.record(run, &filter, total, dmeasure, keep, Some(&predicted))?;
        if is_blank && keep.shares {
            result.shares[n * dmeasure.outputs..].fill(0.0);
        }
        if keep.saved_states {
            let u = Stream::new(key.child(4).child(n as u64)).uniform();
            filter.weights.resample(run.control, &mut Team::default(), u, count(n + 1), &mut picks)?;
            result.save_states(&selected(&filter.swarm, &picks)?);
        }

        logs.resize(filter.swarm.block_count(), Block::default());
        for (block, out) in logs.iter_mut().enumerate() {
            temper(filter.log_weights(block), 1.0, -total.log_mean, out);
        }
        let is_last = n + 1 == times;
        if is_last || count(n + 1) != present || total.ess < trigger * present as f64 {
            // The last resampling only serves to pick a trajectory, for which the weights must end equal.
            let target = if is_last { 0.0 } else { target };
            let spent = filter
                .weights
                .set_logs(present, |block, out| temper(&logs[block], 1.0 - target, 0.0, out))?;
            filter.resample(run, n, key, count(n + 1))?;
            carried.resize(count(n + 1).div_ceil(LANES), Block::default());
            for (out, ancestors) in carried.iter_mut().zip(filter.ancestors().chunks(LANES)) {
                let mut inherited = Block::default();
                for (log, &ancestor) in inherited.iter_mut().zip(ancestors) {
                    *log = logs[ancestor as usize / LANES][ancestor as usize % LANES];
                }
                temper(&inherited, target, spent.log_mean, out);
            }
            ancestry.iter_mut().for_each(|tree| tree.push(&filter.swarm, filter.ancestors()));
        } else {
            std::mem::swap(&mut carried, &mut logs);
            ancestry.iter_mut().for_each(|tree| tree.push(&filter.swarm, &Vec::from_iter(0..present as u32)));
        }
    }
    result.trajectory = ancestry.map_or_else(Vec::new, |tree| tree.random_path(key.child(2)));
    Ok(result)
}

/// The particles with the given numbers.
pub(super) fn selected(swarm: &Swarm, picks: &[u32]) -> Result<Swarm> {
    let mut chosen = Swarm::new(picks.len(), swarm.width())?;
    for column in 0..swarm.width() {
        chosen.set_column(column, |particle| swarm.get(picks[particle] as usize, column));
    }
    Ok(chosen)
}
