//! Solves a vector field for a block of parameter sets, each with steps of its own.
//!
//! Time is cut at every observation, pulse and knot of the covariates, so no step crosses one. Each lane
//! starts with an explicit method, and moves to an implicit one if it proves stiff.

mod explicit;
mod implicit;
mod packing;

use super::clocked::{Clocked, Clocks};
use super::gillespie::abandon;
use super::{Component, Evaluator, Run, same_time};
use crate::block::{Block, LANES, padded};
use crate::error::{Cause, Result};
use crate::math::select;
use crate::random::Key;
use crate::swarm::Batch;
use std::sync::Arc;

#[derive(Clone, Copy, Debug)]
pub struct Tolerances {
    pub relative: f64,
    pub absolute: f64,
    /// The most steps that either method may try between two cuts.
    pub max_steps: u64,
}

impl Tolerances {
    /// The error allowed in a step between these values.
    #[inline(always)]
    fn scale(&self, old: f64, new: f64) -> f64 {
        self.absolute + self.relative * select(new.abs() > old.abs(), new.abs(), old.abs())
    }
}

#[derive(Clone)]
pub struct Field {
    pub component: Arc<Component>,
    pub tolerances: Tolerances,
}

#[derive(Default)]
pub struct Workspace {
    clocks: Clocks,
    elapsed: Block,
    step: Block,
    stages: explicit::Stages,
    /// Whether `step` belongs to the block that comes next.
    pub(super) carries_on: bool,
}

/// The solve of one block between two cuts.
struct Piece<'a, 'b, 'c> {
    field: &'a mut Clocked<'b>,
    block: &'a mut Batch<'c>,
    tolerances: Tolerances,
    span: f64,
    /// For each lane: the time solved so far, which is `span` once it is done, and the next step to try.
    elapsed: &'a mut Block,
    step: &'a mut Block,
    /// The lanes that are left to the implicit method.
    stiff: &'a mut [bool; LANES],
}

impl Piece<'_, '_, '_> {
    fn states(&self) -> usize {
        self.field.run.model.states
    }

    /// The lanes to work on, in whole chunks.
    fn len(&self) -> usize {
        padded(self.field.call.count)
    }

    /// The derivatives at a trial point or, given None, at the block's own states.
    fn derivatives(&mut self, elapsed: &Block, trial: Option<&[Block]>, out: &mut [Block]) -> Result<()> {
        self.field.evaluate(self.block, elapsed, trial)?;
        for (state, out) in out.iter_mut().enumerate() {
            self.field.evaluator.output(0, state).write(self.len(), out);
        }
        Ok(())
    }

    fn give_up(&mut self, lane: usize, worst_state: usize, stiff: bool, out_of_steps: bool) -> Result<()> {
        if !self.field.run.lenient {
            let cause = Cause::Unsolved { step: self.step[lane], worst_state, stiff, out_of_steps };
            return Err(self.field.give_up(cause, self.block, self.elapsed, lane));
        }
        abandon(self.field.run, self.block, lane);
        self.elapsed[lane] = self.span;
        Ok(())
    }
}

/// A step this short barely moves the clock.
#[inline(always)]
fn shortest_step(elapsed: f64) -> f64 {
    4.0 * f64::EPSILON * elapsed + 1e-100
}

impl Field {
    pub(super) fn advance(
        &self,
        run: &Run,
        evaluator: &mut Evaluator,
        workspace: &mut Workspace,
        block: &mut Batch,
        (mut start, end): (f64, f64),
        key: Key,
    ) -> Result<()> {
        let Workspace { clocks, elapsed, step, stages, carries_on } = workspace;
        let mut field = Clocked::new(run, evaluator, clocks, run.call(block, key));
        let (live, len, mut stiff) = (block.count, padded(block.count), [false; LANES]);
        for step in &mut step[..len] {
            *step = select(*carries_on && *step != 0.0, *step, end - start);
        }
        while start < end {
            let knot = field.restart(start, false);
            let cut = if knot < end && !same_time(knot, end) { knot } else { end };
            let span = cut - start;
            elapsed[..live].fill(0.0);
            elapsed[live..len].fill(span);
            for state in block.block(0)[..run.model.states].iter().filter(|_| run.lenient) {
                (0..live).filter(|&lane| state[lane].is_nan()).for_each(|lane| elapsed[lane] = span);
            }
            let tolerances = self.tolerances;
            let mut piece =
                Piece { field: &mut field, block, tolerances, span, elapsed, step, stiff: &mut stiff };
            piece.solve_explicitly(stages)?;
            piece.solve_implicitly()?;
            start = cut;
        }
        Ok(())
    }
}
