//! A model at given parameters and times, acting on batches of particles.

use super::covariates::Segment;
use super::stepper::Stepper;
use super::{
    Call, Component, Evaluator, Model, Process, Timeline, Update, Variable, gillespie, ode, same_time,
};
use crate::block::{Arg, Block, LANES, on_heap, padded};
use crate::control::Control;
use crate::error::{Error, Result};
use crate::random::Key;
use crate::swarm::Batch;
use std::sync::Arc;

#[derive(Clone, Debug, Default)]
pub struct Params {
    pub values: Vec<f64>,
    /// For each parameter that differs by particle, the swarm's column that holds it.
    pub columns: Vec<Option<usize>>,
}

impl Params {
    pub fn shared(values: Vec<f64>) -> Self {
        Self { columns: vec![None; values.len()], values }
    }

    /// The parameters numbered in `varying` are read from the columns `first`, `first + 1`, ...
    pub fn varying(mut self, varying: &[usize], first: usize) -> Self {
        varying.iter().zip(first..).for_each(|(&param, column)| self.columns[param] = Some(column));
        self
    }
}

/// What all particles share at one instant.
#[derive(Clone, Copy)]
pub struct Moment<'a> {
    pub time: f64,
    pub dt: f64,
    /// A datum beyond its end is null.
    pub data: &'a [f64],
    segment: Segment,
}

/// One thread's work space, which grows to fit whatever it is used for.
#[derive(Default)]
pub struct Worker {
    evaluators: Vec<Evaluator>,
    stepper: Stepper,
    events: Option<Box<gillespie::Workspace>>,
    solver: Option<Box<ode::Workspace>>,
}

fn find<'w>(evaluators: &'w mut Vec<Evaluator>, component: &Arc<Component>) -> &'w mut Evaluator {
    let known = evaluators.iter().position(|evaluator| Arc::ptr_eq(evaluator.component(), component));
    let index = known.unwrap_or_else(|| {
        evaluators.push(Evaluator::new(component));
        evaluators.len() - 1
    });
    &mut evaluators[index]
}

impl Worker {
    /// Says whether the next block to advance is the last one again, so that a solver may keep its step sizes.
    pub fn carry_on(&mut self, is_same_block: bool) {
        self.solver.iter_mut().for_each(|solver| solver.carries_on = is_same_block);
    }

    pub fn evaluator(&mut self, component: &Arc<Component>) -> &mut Evaluator {
        find(&mut self.evaluators, component)
    }
}

#[derive(Clone, Copy)]
pub struct Run<'a> {
    pub model: &'a Model,
    pub params: &'a Params,
    pub timeline: &'a Timeline,
    pub control: &'a Control,
    /// A particle that fails turns to NaN and the rest go on, as when each is a point of a search.
    pub lenient: bool,
}

impl<'a> Run<'a> {
    pub fn new(model: &'a Model, params: &'a Params, timeline: &'a Timeline, control: &'a Control) -> Self {
        Self { model, params, timeline, control, lenient: false }
    }

    pub fn moment(&self, time: f64, dt: f64) -> Moment<'a> {
        Moment { time, dt, data: &[], segment: self.model.covariates.segment(time) }
    }

    pub fn observation(&self, n: usize) -> Moment<'a> {
        Moment { data: self.timeline.row(n), ..self.moment(self.timeline.times[n], f64::NAN) }
    }

    /// A variable's values for the block of a swarm that has these `columns`.
    #[inline]
    pub fn read<'b>(&self, columns: &'b [Block], moment: &Moment, variable: Variable) -> Arg<'b> {
        Arg::Shared(match variable {
            Variable::State(state) => return Arg::Each(&columns[state]),
            Variable::Param(param) => match self.params.columns[param] {
                Some(column) => return Arg::Each(&columns[column]),
                None => self.params.values[param],
            },
            Variable::Time => moment.time,
            Variable::Dt => moment.dt,
            Variable::Covariate(column) => self.model.covariates.value(&moment.segment, column, moment.time),
            Variable::Datum(column) => moment.data.get(column).copied().unwrap_or(f64::NAN),
            Variable::Next(_) => f64::NAN,
        })
    }

    pub fn call(&self, batch: &Batch, key: Key) -> Call<'a> {
        Call {
            count: batch.count,
            first_block: batch.first_block,
            key,
            lenient: self.lenient,
            control: self.control,
        }
    }

    /// Adds the time, and the particle's states and parameters, to a fault.
    pub fn situate(&self, mut error: Error, batch: &Batch, time: f64) -> Error {
        if let Error::Fault(fault) = &mut error {
            let (columns, lane) =
                (batch.block(fault.particle / LANES - batch.first_block), fault.particle % LANES);
            let param = |(value, column): (&f64, &Option<usize>)| column.map_or(*value, |k| columns[k][lane]);
            fault.time = Some(time);
            fault.states = columns[..self.model.states].iter().map(|column| column[lane]).collect();
            fault.params = self.params.values.iter().zip(&self.params.columns).map(param).collect();
        }
        error
    }

    /// The outputs are in the evaluator that is returned.
    pub fn evaluate<'w>(
        &self,
        worker: &'w mut Worker,
        component: &Arc<Component>,
        batch: &Batch,
        moment: &Moment,
        key: Key,
    ) -> Result<&'w Evaluator> {
        let evaluator = worker.evaluator(component);
        evaluator
            .evaluate(&self.call(batch, key), &|block, variable| {
                self.read(batch.block(block), moment, variable)
            })
            .map_err(|error| self.situate(error, batch, moment.time))?;
        Ok(evaluator)
    }

    pub fn update(
        &self,
        worker: &mut Worker,
        update: &Update,
        batch: &mut Batch,
        moment: &Moment,
        key: Key,
    ) -> Result<()> {
        let evaluator = self.evaluate(worker, &update.component, batch, moment, key)?;
        for block in 0..batch.block_count() {
            let len = padded(batch.live(block));
            for (output, &target) in update.targets.iter().enumerate() {
                evaluator.output(block, output).write(len, &mut batch.block_mut(block)[target]);
            }
        }
        Ok(())
    }

    /// Draws the states at `t0`.
    pub fn start(&self, worker: &mut Worker, batch: &mut Batch, key: Key) -> Result<()> {
        let rinit = self.model.rinit.as_ref().ok_or_else(|| Error::invalid("The model has no rinit."))?;
        self.update(worker, rinit, batch, &self.moment(self.timeline.t0, f64::NAN), key)
    }

    /// Resets the accumulators, and moves the particles to observation `n` from the time before it.
    pub fn advance(&self, worker: &mut Worker, batch: &mut Batch, n: usize, key: Key) -> Result<()> {
        for block in 0..batch.block_count() {
            let len = padded(batch.live(block));
            for &accumulator in &self.model.accumulators {
                Arg::Shared(0.0).write(len, &mut batch.block_mut(block)[accumulator]);
            }
        }
        let (mut start, end) = self.timeline.interval(n);
        let mut key = key;
        for &(time, pulse) in self.model.pulses_between(start, end) {
            if !same_time(time, start) {
                self.evolve(worker, batch, start, time, key.child(0))?;
                start = time;
            }
            self.update(
                worker,
                &self.model.pulses[pulse],
                batch,
                &self.moment(time, f64::NAN),
                key.child(1),
            )?;
            key = key.child(2);
        }
        self.evolve(worker, batch, start, end, key.child(0))
    }

    fn evolve(&self, worker: &mut Worker, batch: &mut Batch, start: f64, end: f64, key: Key) -> Result<()> {
        let process =
            self.model.process.as_ref().ok_or_else(|| Error::invalid("The model has no process."))?;
        match process {
            Process::Steps(step, scheme) => {
                let steps = scheme.steps(self.timeline.origin, start, end);
                if !step.component.calls_back() {
                    return batch.split().try_for_each(|mut block| {
                        worker.stepper.advance(self, step, &mut block, &steps, key)
                    });
                }
                (0..steps.count).try_for_each(|k| {
                    self.control.check()?;
                    self.update(worker, step, batch, &self.moment(steps.time(k), steps.dt), key.child(k))
                })
            }
            Process::Events(events) => batch.split().try_for_each(|mut block| {
                let evaluator = find(&mut worker.evaluators, &events.component);
                events.advance(
                    self,
                    evaluator,
                    worker.events.get_or_insert_with(on_heap),
                    &mut block,
                    (start, end),
                    key,
                )
            }),
            Process::Field(field) => batch.split().try_for_each(|mut block| {
                let evaluator = find(&mut worker.evaluators, &field.component);
                field.advance(
                    self,
                    evaluator,
                    worker.solver.get_or_insert_with(on_heap),
                    &mut block,
                    (start, end),
                    key,
                )
            }),
        }
    }
}
