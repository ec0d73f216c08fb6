//! Evaluates a component for a block whose lanes each have their own clock.

use super::covariates::Segment;
use super::{Call, Evaluator, Run, Variable};
use crate::block::{Arg, Block, CHUNK, LANES, padded};
use crate::error::{Cause, Error, Result};
use crate::swarm::Batch;
use crate::vectorized;

/// Each lane's time, and the covariates there.
#[derive(Default)]
pub struct Clocks {
    time: Block,
    /// Each lane's current segment, with a line in it for each covariate.
    anchor: Block,
    until: Block,
    lines: Vec<[Block; 2]>,
    covariates: Vec<Block>,
    /// The covariates that are read.
    wanted: Vec<usize>,
}

impl Clocks {
    /// True if a lane has passed the end of its segment.
    fn set(&mut self, start: f64, elapsed: &Block, len: usize) -> bool {
        let Self { time, anchor, until, lines, covariates, wanted } = self;
        vectorized! {
            let (mut beyond, mut offsets) = (0u64, [0.0; CHUNK]);
            for first in (0..len.min(LANES)).step_by(CHUNK) {
                let lanes = first..first + CHUNK;
                let (mut now, anchor, until) = ([0.0; CHUNK], &anchor[lanes.clone()], &until[lanes.clone()]);
                for (i, elapsed) in elapsed[lanes.clone()].iter().enumerate() {
                    now[i] = start + elapsed;
                    offsets[i] = now[i] - anchor[i];
                    beyond |= u64::from(now[i] >= until[i]);
                }
                time[lanes.clone()].copy_from_slice(&now);
                for (&column, [base, slope]) in wanted.iter().zip(lines.iter()) {
                    let (base, slope) = (&base[lanes.clone()], &slope[lanes.clone()]);
                    for i in 0..CHUNK {
                        now[i] = base[i] + slope[i] * offsets[i];
                    }
                    covariates[column][lanes.clone()].copy_from_slice(&now);
                }
            }
            beyond != 0
        }
    }
}

pub struct Clocked<'a> {
    pub run: &'a Run<'a>,
    pub evaluator: &'a mut Evaluator,
    pub call: Call<'a>,
    clocks: &'a mut Clocks,
    start: f64,
    /// Whether lanes may move on to later segments of the covariate table.
    roams: bool,
    pub reads_clock: bool,
    evaluations: u64,
    /// Whether the evaluator has these lanes' parameters.
    is_bound: bool,
}

impl<'a> Clocked<'a> {
    pub fn new(
        run: &'a Run<'a>,
        evaluator: &'a mut Evaluator,
        clocks: &'a mut Clocks,
        call: Call<'a>,
    ) -> Self {
        let (component, width) = (evaluator.component(), run.model.covariates.width());
        clocks.wanted.clear();
        clocks.wanted.extend((0..width).filter(|&k| component.inputs.contains(&Variable::Covariate(k))));
        clocks.lines.resize(clocks.wanted.len(), Default::default());
        clocks.covariates.resize(width, Block::default());
        let reads_clock = !clocks.wanted.is_empty() || component.inputs.contains(&Variable::Time);
        Self {
            run,
            evaluator,
            call,
            clocks,
            start: 0.0,
            roams: false,
            reads_clock,
            evaluations: 0,
            is_bound: false,
        }
    }

    /// Counts time from `start`. Returns the time at which the covariates that are read next bend or jump.
    pub fn restart(&mut self, start: f64, roams: bool) -> f64 {
        (self.start, self.roams) = (start, roams);
        if self.clocks.wanted.is_empty() {
            return f64::INFINITY;
        }
        let segment = self.run.model.covariates.segment(start);
        self.enter(&segment, 0..padded(self.call.count));
        segment.until
    }

    /// From now on, evaluates the first `count` lanes. Call it too if lanes have changed places.
    pub fn set_count(&mut self, count: usize) {
        (self.call.count, self.is_bound) = (count, false);
    }

    fn enter(&mut self, segment: &Segment, lanes: std::ops::Range<usize>) {
        let clocks = &mut *self.clocks;
        clocks.anchor[lanes.clone()].fill(segment.anchor);
        clocks.until[lanes.clone()].fill(segment.until);
        for (&column, [base, slope]) in clocks.wanted.iter().zip(&mut clocks.lines) {
            let line = self.run.model.covariates.line(segment, column);
            base[lanes.clone()].fill(line.0);
            slope[lanes.clone()].fill(line.1);
        }
    }

    fn set_clocks(&mut self, elapsed: &Block) {
        let len = padded(self.call.count);
        if self.clocks.set(self.start, elapsed, len) && self.roams && !self.clocks.wanted.is_empty() {
            for lane in 0..len {
                if self.clocks.time[lane] >= self.clocks.until[lane] {
                    self.enter(&self.run.model.covariates.segment(self.clocks.time[lane]), lane..lane + 1);
                }
            }
            self.clocks.set(self.start, elapsed, len);
        }
    }

    #[inline(always)]
    fn read<'b>(
        run: &Run,
        clocks: &'b Clocks,
        states: &'b [Block],
        columns: &'b [Block],
        variable: Variable,
    ) -> Arg<'b> {
        match variable {
            Variable::Time => Arg::Each(&clocks.time),
            Variable::Covariate(column) => Arg::Each(&clocks.covariates[column]),
            Variable::State(state) => Arg::Each(&states[state]),
            Variable::Param(k) => {
                run.params.columns[k].map_or(Arg::Shared(run.params.values[k]), |k| Arg::Each(&columns[k]))
            }
            _ => Arg::Shared(f64::NAN),
        }
    }

    /// Evaluates at `states`, or else at the block's own. Trial states may fail without an error.
    pub fn evaluate(&mut self, block: &Batch, elapsed: &Block, trial: Option<&[Block]>) -> Result<()> {
        if self.reads_clock {
            self.set_clocks(elapsed);
        }
        let mut call = Call { lenient: self.call.lenient || trial.is_some(), ..self.call };
        if self.evaluator.component().may_draw() {
            call.key = call.key.child(self.evaluations);
        }
        let (run, clocks, columns) = (self.run, &*self.clocks, block.block(0));
        let input = |_, variable| Self::read(run, clocks, trial.unwrap_or(columns), columns, variable);
        self.evaluations += 1;
        let outcome = if std::mem::replace(&mut self.is_bound, true) {
            self.evaluator.evaluate_again(&call, &input)
        } else {
            self.evaluator.evaluate(&call, &input)
        };
        outcome.map_err(|error| self.situate(error, block, elapsed))
    }

    fn situate(&self, error: Error, block: &Batch, elapsed: &Block) -> Error {
        let lane = if let Error::Fault(fault) = &error { fault.particle % LANES } else { 0 };
        self.run.situate(error, block, self.start + elapsed[lane])
    }

    /// The error for a lane whose last evaluation gave an unusable `output`.
    pub fn blame(&mut self, block: &Batch, elapsed: &Block, lane: usize, output: usize) -> Error {
        let (run, clocks, columns) = (self.run, &*self.clocks, block.block(0));
        let input = |_, variable| Self::read(run, clocks, columns, columns, variable);
        let fault = self.evaluator.blame(&self.call, &input, 0, lane, output);
        self.situate(fault.into(), block, elapsed)
    }

    /// The error for a lane that cannot go on.
    pub fn give_up(&self, cause: Cause, block: &Batch, elapsed: &Block, lane: usize) -> Error {
        let columns = block.block(0);
        let input = |_, variable| Self::read(self.run, self.clocks, columns, columns, variable);
        self.situate(
            self.evaluator.component().fault(cause, &self.call, &input, 0, lane).into(),
            block,
            elapsed,
        )
    }
}
