//! Gillespie's (1977) direct method, for a block of particles that each keep their own time.

use super::clocked::{Clocked, Clocks};
use super::{Component, Evaluator, Run};
use crate::block::{Arg, Block, CHUNK, LANES, padded};
use crate::error::{Cause, Result};
use crate::math::select;
use crate::random::{Key, Stream};
use crate::swarm::Batch;
use crate::vectorized;
use std::sync::Arc;

#[derive(Clone)]
pub struct Events {
    /// Its outputs are the rates, and then the amounts of the changes.
    pub component: Arc<Component>,
    /// Pairs (event, state).
    pub changes: Vec<(usize, usize)>,
    /// The longest time for which rates are held.
    pub hmax: f64,
    /// The most events, and renewals of the rates, for one particle in one interval.
    pub limit: u64,
}

#[derive(Default)]
pub struct Workspace {
    clocks: Clocks,
    elapsed: Block,
    waits: Block,
    uniforms: Block,
    /// For one chunk: the running totals of the rates, from 0.
    totals: Vec<Chunk>,
    /// For each change, its amount if that is the same for all lanes and times.
    constants: Vec<Option<f64>>,
}

type Chunk = [f64; CHUNK];

#[inline(always)]
fn chunk(arg: Arg, index: usize) -> Chunk {
    match arg {
        Arg::Shared(x) => [x; CHUNK],
        Arg::Each(block) => block.as_chunks().0[index],
    }
}

#[inline(always)]
fn accumulate(rate: &Chunk, sum: &mut Chunk, least: &mut Chunk, total: &mut Chunk) {
    for i in 0..CHUNK {
        sum[i] += rate[i];
        total[i] = sum[i];
        least[i] = select(rate[i] < least[i], rate[i], least[i]);
    }
}

/// Whether a rate is negative or not finite in a lane that still runs.
#[inline(always)]
fn any_illegal(sum: &Chunk, least: &Chunk, elapsed: &Chunk, span: f64) -> bool {
    let mut illegal = 0;
    for i in 0..CHUNK {
        illegal |= u64::from(!((least[i] >= 0.0) & (sum[i] < f64::INFINITY)) & (elapsed[i] < span));
    }
    illegal != 0
}

/// Moves the clocks. Turns each uniform into a point among the rates, or into -1 if nothing happens.
#[inline(always)]
fn wait(total: &Chunk, waits: &Chunk, hmax: f64, span: f64, elapsed: &mut Chunk, points: &mut Chunk) -> u64 {
    let mut running = 0;
    for i in 0..CHUNK {
        let horizon = select(elapsed[i] + hmax < span, elapsed[i] + hmax, span);
        let next = elapsed[i] + waits[i] / total[i];
        let happens = (next < horizon) & (total[i] > 0.0);
        elapsed[i] = select(happens, next, horizon);
        points[i] = select(happens, points[i] * total[i], -1.0);
        running |= u64::from(elapsed[i] < span);
    }
    running
}

/// 1 in the lanes whose point lies in an event's stretch of the rates.
#[inline(always)]
fn hits(points: &Chunk, low: &Chunk, high: &Chunk) -> Chunk {
    let mut hits = [0.0; CHUNK];
    for i in 0..CHUNK {
        hits[i] = select((low[i] <= points[i]) & (points[i] < high[i]), 1.0, 0.0);
    }
    hits
}

#[inline(always)]
fn change_by(hits: &Chunk, amount: f64, state: &mut Chunk) {
    for i in 0..CHUNK {
        state[i] = hits[i].mul_add(amount, state[i]);
    }
}

#[inline(always)]
fn change_by_each(hits: &Chunk, amount: &Chunk, state: &mut Chunk) {
    for i in 0..CHUNK {
        state[i] += select(hits[i] != 0.0, amount[i], 0.0);
    }
}

impl Events {
    fn count(&self) -> usize {
        self.component.outputs.saturating_sub(self.changes.len())
    }

    pub(super) fn fits(&self, states: usize) -> bool {
        self.hmax > 0.0 && self.changes.iter().all(|&(event, state)| event < self.count() && state < states)
    }

    pub(super) fn advance(
        &self,
        run: &Run,
        evaluator: &mut Evaluator,
        workspace: &mut Workspace,
        block: &mut Batch,
        (start, end): (f64, f64),
        key: Key,
    ) -> Result<()> {
        let Workspace { clocks, elapsed, waits, uniforms, totals, constants } = workspace;
        let (span, live, len, events) = (end - start, block.count, padded(block.count), self.count());
        if span <= 0.0 {
            return Ok(());
        }
        let mut rates = Clocked::new(run, evaluator, clocks, run.call(block, key.child(0)));
        let mut stream = Stream::new(key.child(1).child(block.first_block as u64));
        rates.restart(start, true);
        elapsed[..live].fill(0.0);
        elapsed[live..len].fill(span);
        totals.resize(events + 1, [0.0; CHUNK]);

        // Chunks from this one on have reached the end.
        let mut open_chunks = len / CHUNK;
        // Random numbers are drawn a block at a time. This many chunks of them are used up.
        let mut drawn = LANES / CHUNK;
        for round in 0..=self.limit {
            rates.evaluate(block, elapsed, None)?;
            if drawn + open_chunks > LANES / CHUNK {
                stream.exponentials(&mut waits[..]);
                stream.uniforms(&mut uniforms[..]);
                drawn = 0;
            }
            let (waits, uniforms) = (&waits.as_chunks().0[drawn..], &mut uniforms.as_chunks_mut().0[drawn..]);
            drawn += open_chunks;
            let (outputs, states) = (&*rates.evaluator, block.block_mut(0));
            if round == 0 {
                let constant = |k: usize| match outputs.output(0, events + k) {
                    Arg::Shared(amount) if amount.is_finite() => Some(amount),
                    _ => None,
                };
                constants.clear();
                constants.extend((0..self.changes.len()).map(constant));
            }
            let (mut illegal_chunk, mut last_open) = (None, 0);
            vectorized! {
                for c in 0..open_chunks {
                    let (elapsed, points) = (&mut elapsed.as_chunks_mut().0[c], &mut uniforms[c]);
                    let (mut sum, mut least) = ([0.0; CHUNK], [0.0; CHUNK]);
                    for (event, total) in totals[1..].iter_mut().enumerate() {
                        accumulate(&chunk(outputs.output(0, event), c), &mut sum, &mut least, total);
                    }
                    if any_illegal(&sum, &least, elapsed, span) {
                        illegal_chunk = Some(c);
                        break;
                    }
                    if wait(&sum, &waits[c], self.hmax, span, elapsed, points) != 0 {
                        last_open = c + 1;
                    }
                    let (mut last_event, mut lanes) = (usize::MAX, [0.0; CHUNK]);
                    for (k, (&(event, state), constant)) in self.changes.iter().zip(&*constants).enumerate() {
                        if std::mem::replace(&mut last_event, event) != event {
                            lanes = hits(points, &totals[event], &totals[event + 1]);
                        }
                        let state = &mut states[state].as_chunks_mut().0[c];
                        match *constant {
                            Some(amount) => change_by(&lanes, amount, state),
                            None => change_by_each(&lanes, &chunk(outputs.output(0, events + k), c), state),
                        }
                    }
                }
            };
            if let Some(c) = illegal_chunk {
                let is_illegal = |&(lane, event): &(usize, usize)| {
                    let is_legal = outputs.output(0, event).at(lane) >= 0.0
                        && totals[event + 1][lane % CHUNK].is_finite();
                    elapsed[lane] < span && !is_legal
                };
                let mut pairs =
                    (c * CHUNK..(c + 1) * CHUNK).flat_map(|lane| (0..events).map(move |event| (lane, event)));
                let (lane, event) = pairs.find(is_illegal).unwrap_or_default();
                if !run.lenient {
                    return Err(rates.blame(block, elapsed, lane, event));
                }
                abandon(run, block, lane);
                elapsed[lane] = span;
                continue;
            }
            open_chunks = last_open;
            if open_chunks == 0 {
                return self.check_states(&rates, block, elapsed);
            }
            if round % 64 == 63 {
                run.control.check()?;
            }
        }
        for lane in (0..live).filter(|&lane| elapsed[lane] < span) {
            if !run.lenient {
                return Err(rates.give_up(Cause::TooManyEvents { limit: self.limit }, block, elapsed, lane));
            }
            abandon(run, block, lane);
        }
        Ok(())
    }

    /// A change that was NaN shows in its state.
    fn check_states(&self, rates: &Clocked, block: &Batch, elapsed: &Block) -> Result<()> {
        for (k, &(_, state)) in self.changes.iter().enumerate().filter(|_| !rates.run.lenient) {
            if let Some(lane) = super::Expect::Number.offender(Arg::Each(&block.block(0)[state]), block.count)
            {
                let cause = Cause::Output { output: self.count() + k, value: f64::NAN, site: None };
                return Err(rates.give_up(cause, block, elapsed, lane));
            }
        }
        Ok(())
    }
}

/// Marks a lane of a lenient run as failed.
pub(super) fn abandon(run: &Run, block: &mut Batch, lane: usize) {
    block.block_mut(0)[..run.model.states].iter_mut().for_each(|state| state[lane] = f64::NAN);
}
