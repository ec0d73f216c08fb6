//! Evaluates a component on plain vectors of its inputs, outside any run.

use super::{Call, Component, Worker};
use crate::block::{Arg, Block, LANES, padded};
use crate::control::Control;
use crate::error::{Error, Result, allocate};
use crate::random::Key;
use crate::swarm::live;
use crate::team::Team;
use std::collections::HashMap;
use std::sync::Arc;

/// One vector of `count` values for each output. Each input has `count` values, or one for all.
pub fn tabulate(
    control: &Control,
    component: &Arc<Component>,
    inputs: &[&[f64]],
    count: usize,
    key: Key,
    lenient: bool,
) -> Result<Vec<Vec<f64>>> {
    if inputs.len() != component.inputs.len() || inputs.iter().any(|input| ![1, count].contains(&input.len()))
    {
        return Err(Error::invalid(format!("The inputs of {} have the wrong shape.", component.role)));
    }
    let mut outputs = (0..component.outputs).map(|_| allocate(count, 0.0)).collect::<Result<Vec<_>>>()?;
    let positions: HashMap<_, _> = component.inputs.iter().copied().zip(0..).collect();
    let whole = component.calls_back();
    let size = if whole { count.max(1) } else { LANES };
    let mut pieces: Vec<_> = outputs.iter_mut().map(|output| output.chunks_mut(size)).collect();
    let jobs = (0..count)
        .step_by(size)
        .map(|first| (first, pieces.iter_mut().filter_map(Iterator::next).collect::<Vec<_>>()));
    let mut team = Team::<(Worker, Vec<Block>)>::default();
    team.for_each(control, !whole && count > 16 * LANES, jobs, |(worker, blocks), (first, out)| {
        let call = Call { count: size.min(count - first), first_block: first / LANES, key, lenient, control };
        blocks.resize(call.count.div_ceil(LANES) * inputs.len(), Block::default());
        for (k, lanes) in blocks.iter_mut().enumerate().filter(|(k, _)| inputs[k % inputs.len()].len() > 1) {
            let (block, live) = (k / inputs.len(), live(call.count, k / inputs.len()));
            let values = &inputs[k % inputs.len()][first + block * LANES..][..live];
            lanes[..live].copy_from_slice(values);
            lanes[live..padded(live)].fill(values[0]);
        }
        let evaluator = worker.evaluator(component);
        evaluator.evaluate(&call, &|block, variable| {
            let k = positions[&variable];
            if let [shared] = inputs[k] {
                Arg::Shared(*shared)
            } else {
                Arg::Each(&blocks[block * inputs.len() + k])
            }
        })?;
        for (output, values) in out.into_iter().enumerate() {
            for (block, values) in values.chunks_mut(LANES).enumerate() {
                let lanes = evaluator.output(block, output);
                values.iter_mut().enumerate().for_each(|(lane, value)| *value = lanes.at(lane));
            }
        }
        Ok(())
    })?;
    Ok(outputs)
}
