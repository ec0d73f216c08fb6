//! Whole paths for many particles. Each block runs from the first time to the last on one thread.

use crate::block::{Arg, LANES};
use crate::error::{Result, allocate};
use crate::model::{Component, Run, Worker};
use crate::random::Key;
use crate::swarm::{Batch, Swarm};
use crate::team::Team;
use std::sync::Arc;

/// What to do, and what to record at each time.
#[derive(Clone, Copy)]
pub struct Recipe<'a> {
    /// Draw the first states from rinit, rather than take the swarm's own.
    pub draw_start: bool,
    pub keep_states: bool,
    /// A component whose outputs to record, such as rmeasure.
    pub observe: Option<&'a Arc<Component>>,
}

/// One vector for each state kept and then each output observed, indexed by particle and then by time.
/// The swarm is left at the last time. Progress counts one unit for each particle and time.
pub fn simulate(run: &Run, swarm: &mut Swarm, recipe: Recipe, key: Key) -> Result<Vec<Vec<f64>>> {
    let (model, times) = (run.model, run.timeline.len());
    let kept = if recipe.keep_states { model.states } else { 0 };
    let width = kept + recipe.observe.map_or(0, |component| component.outputs);
    let length = swarm.count().saturating_mul(times);
    let mut paths = (0..width).map(|_| allocate(length, 0.0)).collect::<Result<Vec<_>>>()?;
    if recipe.draw_start {
        let whole = model.start_calls_back();
        Team::<Worker>::default().for_each(
            run.control,
            !whole,
            swarm.batches(whole),
            |worker, mut batch| run.start(worker, &mut batch, key.child(0)),
        )?;
    }

    let whole = model.advance_calls_back() || recipe.observe.is_some_and(|component| component.calls_back());
    let rows = (swarm.blocks_per_batch(whole) * LANES * times).max(1);
    let mut pieces: Vec<_> = paths.iter_mut().map(|path| path.chunks_mut(rows)).collect();
    let jobs =
        swarm.batches(whole).map(|batch| (batch, pieces.iter_mut().filter_map(Iterator::next).collect()));
    Team::<Worker>::default().for_each(
        run.control,
        !whole,
        jobs,
        |worker, (mut batch, mut out): (Batch, Vec<_>)| {
            for n in 0..times {
                run.control.check()?;
                worker.carry_on(n > 0 && !whole);
                run.advance(worker, &mut batch, n, key.child(1).child(n as u64))?;
                let (states, observed) = out.split_at_mut(kept);
                record(&batch, n, times, states, |block, state| Arg::Each(&batch.block(block)[state]));
                if let Some(component) = recipe.observe {
                    let key = key.child(2).child(n as u64);
                    let evaluator = run.evaluate(worker, component, &batch, &run.observation(n), key)?;
                    record(&batch, n, times, observed, |block, output| evaluator.output(block, output));
                }
                run.control.advance(batch.count as u64);
            }
            Ok(())
        },
    )?;
    Ok(paths)
}

fn record<'a>(
    batch: &Batch,
    n: usize,
    times: usize,
    paths: &mut [&mut [f64]],
    value: impl Fn(usize, usize) -> Arg<'a>,
) {
    for (variable, path) in paths.iter_mut().enumerate() {
        for block in 0..batch.block_count() {
            let (values, slots) =
                (value(block, variable), path[block * LANES * times + n..].iter_mut().step_by(times));
            slots.zip(0..batch.live(block)).for_each(|(slot, lane)| *slot = values.at(lane));
        }
    }
}
