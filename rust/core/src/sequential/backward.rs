//! Forward filtering and backward sampling (Godsill, Doucet and West 2004).

use super::weighted::selected;
use crate::block::{self, Arg, Block, LANES, map, padded};
use crate::error::{Error, Result, allocate};
use crate::filter::{ParticleFilter, Step, Weights};
use crate::model::{Call, Component, Moment, Process, Run, Variable, Worker};
use crate::random::{Key, Stream};
use crate::swarm::{Swarm, live};
use crate::team::Team;
use crate::vectorized;
use std::sync::Arc;

/// Why a transition density does not cover the interval before some observation.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Obstacle {
    Pulse,
    Steps(u64),
}

#[derive(Clone, Debug, Default)]
pub struct BackwardSample {
    /// By draw, then observation, then state. Empty after a collapse.
    pub paths: Vec<f64>,
    /// For each observation, the number of different particles that the paths pass through.
    pub distinct: Vec<usize>,
    /// The first observation at which every weight was 0.
    pub collapse: Option<usize>,
}

/// The different particles that survived one resampling, and the log of each one's number of copies.
struct Survivors {
    swarm: Swarm,
    log_copies: Vec<Block>,
    /// The states that no particle changed on its way here.
    unchanged: Vec<usize>,
}

impl Survivors {
    fn of(filter: &ParticleFilter, unchanged: Vec<usize>) -> Result<Self> {
        let families = || filter.ancestors().chunk_by(|a, b| a == b);
        let swarm = selected(&filter.swarm, &families().map(|family| family[0]).collect::<Vec<_>>())?;
        let mut log_copies = allocate(swarm.block_count(), Block::default())?;
        for (k, family) in families().enumerate() {
            log_copies[k / LANES][k % LANES] = libm::log(family.len() as f64);
        }
        Ok(Self { swarm, log_copies, unchanged })
    }
}

/// The first observation, after the very first, that the density cannot reach from the one before, and why.
/// A density covers one step, or with `any_span` any number but none.
pub fn obstacle(run: &Run, any_span: bool) -> Option<(usize, Obstacle)> {
    (1..run.timeline.len()).find_map(|n| {
        let (start, end) = run.timeline.interval(n);
        let steps = match &run.model.process {
            Some(Process::Steps(_, scheme)) => scheme.steps(run.timeline.origin, start, end).count,
            _ => u64::from(end > start),
        };
        if !run.model.pulses_between(start, end).is_empty() {
            return Some((n, Obstacle::Pulse));
        }
        (steps == 0 || steps > 1 && !any_span).then_some((n, Obstacle::Steps(steps)))
    })
}

/// The time and `dt` that a transition density sees on the way to observation `n`.
fn departure<'a>(run: &Run<'a>, n: usize) -> Moment<'a> {
    let (start, end) = run.timeline.interval(n);
    match &run.model.process {
        Some(Process::Steps(_, scheme)) => {
            let steps = scheme.steps(run.timeline.origin, start, end);
            run.moment(steps.time(0), steps.dt * steps.count as f64)
        }
        _ => run.moment(start, end - start),
    }
}

/// The particle at which the running total of the weights passes `u`. `masses` are the blocks' totals.
fn pick(weights: &Weights, masses: &[f64], mut u: f64) -> u32 {
    // Rounding can leave a little of `u` over, which goes to the last that has any weight.
    let mut passing = |shares: &mut dyn Iterator<Item = f64>| {
        let (mut chosen, mut before) = (0, u);
        for (k, share) in shares.enumerate().filter(|(_, share)| *share > 0.0) {
            (chosen, before) = (k, u);
            u -= share;
            if u < 0.0 {
                break;
            }
        }
        u = before;
        chosen
    };
    let block = passing(&mut masses.iter().copied());
    let (lanes, scale) = weights.block(block);
    (block * LANES + passing(&mut lanes[..live(weights.count(), block)].iter().map(|weight| weight * scale)))
        as u32
}

/// Gives each of `draws`, a pair (particle, draw), a particle drawn by `weights`.
fn draw_from(weights: &Weights, draws: &mut [(u32, u32)], uniforms: &[f64]) {
    let mass = |index: usize| {
        let (lanes, scale) = weights.block(index);
        scale * block::sum(&lanes[..live(weights.count(), index)])
    };
    let masses: Vec<f64> = (0..weights.count().div_ceil(LANES)).map(mass).collect();
    draws
        .iter_mut()
        .for_each(|(particle, draw)| *particle = pick(weights, &masses, uniforms[*draw as usize]));
}

/// Weighs `from`, the survivors at observation `n`, by their chance of reaching `next`.
fn weigh_parents(
    run: &Run,
    (worker, weights): &mut (Worker, Weights),
    dprocess: &Arc<Component>,
    (n, from): (usize, &Survivors),
    (next, unchanged): (&[f64], &[usize]),
    key: Key,
) -> Result<()> {
    let (count, moment) = (from.swarm.count(), departure(run, n + 1));
    let call = Call { count, first_block: 0, key, lenient: false, control: run.control };
    let evaluator = worker.evaluator(dprocess);
    let read = |block, variable| match variable {
        Variable::Next(state) => Arg::Shared(next[state]),
        Variable::State(state) if run.model.accumulators.contains(&state) => Arg::Shared(0.0),
        _ => run.read(from.swarm.block(block), &moment, variable),
    };
    evaluator.evaluate(&call, &read).map_err(|mut error| {
        if let Error::Fault(fault) = &mut error {
            fault.time = Some(moment.time);
        }
        error
    })?;
    weights.set_logs(count, |block, logs| {
        *logs = from.log_copies[block];
        // A density need not mention a state that the process holds still, but a path must keep its value.
        for &state in unchanged {
            for (log, &x) in logs.iter_mut().zip(from.swarm.block(block)[state].iter()) {
                *log = if x == next[state] { *log } else { f64::NEG_INFINITY };
            }
        }
        for term in 0..dprocess.outputs {
            let addends = [Arg::Each(&{ *logs }), evaluator.output(block, term)];
            vectorized!(map(
                addends,
                padded(live(count, block)),
                logs,
                #[inline(always)]
                |[a, b]| a + b
            ));
        }
    })?;
    if weights.are_all_zero() {
        return Err(Error::Numerical(format!(
            "dprocess gives no chance to a move that rprocess made from time {}. Check that the two describe \
             the same process, or smooth with method=\"ancestry\".",
            moment.time
        )));
    }
    Ok(())
}

/// There must be no [`obstacle`]. Progress counts one for each draw and observation.
pub fn backward_sample(
    run: &Run,
    dmeasure: &Arc<Component>,
    dprocess: &Arc<Component>,
    particles: usize,
    draws: u32,
    key: Key,
) -> Result<BackwardSample> {
    let (states, times) = (run.model.states, run.timeline.len());
    let mut paths = allocate((draws as usize).saturating_mul(times * states), 0.0)?;
    let (mut filter, mut history) = (ParticleFilter::new(Swarm::new(particles, states)?), Vec::new());
    filter.draw_states(run, key)?;
    for n in 0..times {
        filter.settle(run)?;
        let before = filter.swarm.clone();
        if filter.step(run, n, key, Step { dmeasure: Some(dmeasure), ..Step::default() })?.ess == 0.0 {
            return Ok(BackwardSample { collapse: Some(n), ..BackwardSample::default() });
        }
        filter.resample(run, n, key, particles)?;
        let is_unchanged = |state: &usize| {
            !run.model.accumulators.contains(state)
                && (0..particles).all(|k| before.get(k, *state) == filter.swarm.get(k, *state))
        };
        history.push(Survivors::of(&filter, (0..states).filter(is_unchanged).collect())?);
    }

    // Pairs (particle, draw), in order, so that draws which meet in a particle share its parents' weights.
    let mut places: Vec<(u32, u32)> = (0..draws).map(|draw| (0, draw)).collect();
    let (mut distinct, mut team) = (vec![0; times], Team::<(Worker, Weights)>::default());
    let mut uniforms = vec![0.0; padded(places.len())];
    for (n, from) in history.iter().enumerate().rev() {
        Stream::new(key.child(4).child(n as u64)).uniforms(&mut uniforms);
        if let Some(later) = history.get(n + 1) {
            let groups: Vec<_> = places.chunk_by_mut(|a, b| a.0 == b.0).collect();
            team.for_each(run.control, !dprocess.calls_back(), groups.into_iter(), |work, group| {
                let next: Vec<f64> =
                    (0..states).map(|state| later.swarm.get(group[0].0 as usize, state)).collect();
                weigh_parents(run, work, dprocess, (n, from), (&next, &later.unchanged), key.child(5))?;
                draw_from(&work.1, group, &uniforms);
                Ok(())
            })?;
        } else {
            let weights = &mut team.worker().1;
            weights.set_logs(from.swarm.count(), |block, logs| *logs = from.log_copies[block])?;
            draw_from(weights, &mut places, &uniforms);
        }
        places.sort_unstable();
        distinct[n] = places.chunk_by(|a, b| a.0 == b.0).count();
        for &(particle, draw) in &places {
            let row = &mut paths[(draw as usize * times + n) * states..][..states];
            row.iter_mut().enumerate().for_each(|(state, x)| *x = from.swarm.get(particle as usize, state));
        }
        run.control.advance(u64::from(draws) - 1);
    }
    Ok(BackwardSample { paths, distinct, collapse: None })
}
