//! Independent particle filters, each with its own parameters, that each give a path or some final states.

use crate::error::{Result, allocate};
use crate::filter::{Keep, ParticleFilter, pfilter};
use crate::model::{Component, Params, Run};
use crate::random::Key;
use crate::team::Team;
use std::sync::Arc;

#[derive(Clone, Copy, Debug)]
pub enum Wanted {
    /// The line of ancestors of one final particle.
    Path,
    /// This many particles from the last filtering distribution.
    FinalStates(usize),
}

#[derive(Clone, Debug, Default)]
pub struct Replicate {
    pub loglik: f64,
    /// The first observation at which every weight was 0.
    pub collapse: Option<usize>,
    /// By observation or by particle, and then by state.
    pub states: Vec<f64>,
}

/// Runs `filters` filters, which take the parameter vectors of `sets` in turn. Progress counts observations.
pub fn replicates(
    run: &Run,
    dmeasure: &Arc<Component>,
    sets: &[Params],
    filters: usize,
    particles: usize,
    wanted: Wanted,
    key: Key,
) -> Result<Vec<Replicate>> {
    let (states, times) = (run.model.states, run.timeline.len());
    let mut counts = vec![particles; times + 1];
    if let Wanted::FinalStates(count) = wanted {
        counts[times] = count;
    }
    let keep = Keep { trajectory: matches!(wanted, Wanted::Path), ..Keep::default() };
    let side_by_side = filters > 1
        && !(run.model.start_calls_back() || run.model.advance_calls_back() || dmeasure.calls_back());
    let serial = run.control.serial();
    let control = if side_by_side { &serial } else { run.control };

    let mut results = allocate(filters, Replicate::default())?;
    let jobs = results.iter_mut().enumerate();
    Team::<ParticleFilter>::default().for_each(
        run.control,
        side_by_side,
        jobs,
        |filter, (index, result)| {
            let run = Run { params: &sets[index % sets.len()], control, ..*run };
            let filtered = pfilter(&run, filter, dmeasure, &counts, &keep, key.child(index as u64))?;
            result.loglik = filtered.loglik();
            result.collapse = filtered.collapse.map(|collapse| collapse.index);
            result.states = match wanted {
                Wanted::Path => filtered.trajectory[states..].to_vec(),
                Wanted::FinalStates(count) => {
                    filter.settle(&run)?;
                    (0..count * states).map(|k| filter.swarm.get(k / states, k % states)).collect()
                }
            };
            Ok(())
        },
    )?;
    Ok(results)
}
