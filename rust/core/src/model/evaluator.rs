//! Evaluates one component for many lanes, and finds the culprit when that fails.

use super::component::{Body, Callback, Column, Component, Expect, Variable};
use crate::block::{self, Arg, Block, LANES, padded};
use crate::control::Control;
use crate::error::{Cause, Error, Fault, Result};
use crate::ir::{Program, scalar};
use crate::random::{Key, Stream};
use crate::swarm::live;
use crate::vm::{Machine, Signature, Varies};
use std::sync::Arc;

/// Gives a variable's values in one block. Whether they are shared must not depend on the block.
pub type Input<'f, 'a> = &'f dyn Fn(usize, Variable) -> Arg<'a>;

#[derive(Clone, Copy)]
pub struct Call<'a> {
    /// The number of lanes, which may fill several blocks.
    pub count: usize,
    /// Block b draws from `key.child(first_block + b)`.
    pub first_block: usize,
    pub key: Key,
    /// Give NaN in a lane that fails, instead of an error.
    pub lenient: bool,
    pub control: &'a Control,
}

impl Call<'_> {
    pub(super) fn stream(&self, component: &Component, block: usize) -> Option<Stream> {
        component.draws.then(|| Stream::new(self.key.child((self.first_block + block) as u64)))
    }
}

impl Expect {
    /// The first of `live` lanes that holds a value that is not allowed.
    pub(super) fn offender(self, values: Arg, live: usize) -> Option<usize> {
        let values = match &values {
            Arg::Shared(x) => std::slice::from_ref(x),
            Arg::Each(block) => &block[..live],
        };
        let is_density = self == Self::LogDensity;
        let offends = move |x: f64| x.is_nan() | (is_density & (x == f64::INFINITY));
        (self != Self::Anything && block::count(values, offends) > 0)
            .then(|| values.iter().position(|&x| offends(x)))?
    }
}

impl Component {
    pub(super) fn fault(&self, cause: Cause, call: &Call, input: Input, block: usize, lane: usize) -> Fault {
        Fault {
            role: self.role.clone(),
            cause,
            particle: (call.first_block + block) * LANES + lane,
            inputs: self.inputs.iter().map(|&variable| input(block, variable).at(lane)).collect(),
            time: None,
            states: Vec::new(),
            params: Vec::new(),
        }
    }
}

/// Replays one lane in the scalar evaluator, on the draws that `machine` logged.
pub(super) fn nan_site(
    program: &Program,
    machine: &Machine,
    inputs: &[f64],
    lane: usize,
    output: usize,
) -> Option<u32> {
    let mut draws: Vec<_> = machine.draw_log.iter().flatten().filter(|entry| entry.1 == lane).rev().collect();
    let replay = |node: usize, _: &[f64]| draws.pop_if(|entry| entry.0 == node).map_or(0.0, |entry| entry.2);
    scalar::evaluate(program, inputs, replay).ok()?[output].nan_site
}

/// One thread's work space for one component.
pub struct Evaluator {
    component: Arc<Component>,
    machine: Option<Machine>,
    /// The outputs by block, unless those of a single block are still in the machine.
    stored: Vec<Block>,
    is_stored: bool,
}

impl Evaluator {
    pub fn new(component: &Arc<Component>) -> Self {
        Self { component: component.clone(), machine: None, stored: Vec::new(), is_stored: true }
    }

    pub fn component(&self) -> &Arc<Component> {
        &self.component
    }

    /// An output of the last evaluation.
    #[inline]
    pub fn output(&self, block: usize, output: usize) -> Arg<'_> {
        match &self.machine {
            Some(machine) if !self.is_stored => machine.output(output),
            _ => Arg::Each(&self.stored[block * self.component.outputs + output]),
        }
    }

    pub fn evaluate(&mut self, call: &Call, input: Input) -> Result<()> {
        if call.count == 0 {
            return Ok(());
        }
        if self.component.calls_back() {
            self.run_callback(call, input)?;
        } else {
            self.run_program(call, input)?;
        }
        if call.lenient || self.component.expect == Expect::Anything {
            return Ok(());
        }
        for block in 0..call.count.div_ceil(LANES) {
            for output in 0..self.component.outputs {
                if let Some(lane) =
                    self.component.expect.offender(self.output(block, output), live(call.count, block))
                {
                    return Err(self.blame(call, input, block, lane, output).into());
                }
            }
        }
        Ok(())
    }

    /// As `evaluate`, but quicker if only per-lane variables other than parameters have changed since.
    #[inline]
    pub fn evaluate_again<'a>(
        &mut self,
        call: &Call,
        input: &impl Fn(usize, Variable) -> Arg<'a>,
    ) -> Result<()> {
        let component = &*self.component;
        let is_plain =
            call.count <= LANES && !component.draws && (call.lenient || component.expect == Expect::Anything);
        if let Some(machine) = self.machine.as_mut().filter(|_| is_plain) {
            machine.load(|k| input(0, component.inputs[k]));
            machine.run(None, call.control, &component.role)?;
            self.is_stored = false;
            if machine.failed_lanes().next().is_none() {
                return Ok(());
            }
        }
        self.evaluate(call, input)
    }

    /// The fault for an unacceptable output of the last evaluation, which had this `call` and `input`.
    pub fn blame(&mut self, call: &Call, input: Input, block: usize, lane: usize, output: usize) -> Fault {
        let (component, value) = (&self.component, self.output(block, output).at(lane));
        let mut fault =
            component.fault(Cause::Output { output, value, site: None }, call, input, block, lane);
        if let (Some(program), Some(mut machine)) = (component.program(), self.machine.take()) {
            let read = |k: usize| input(block, component.inputs[k]);
            machine.draw_log = Some(Vec::new());
            machine.bind(live(call.count, block), read);
            machine.load(read);
            let replayed = machine.run(call.stream(component, block).as_mut(), call.control, &component.role);
            let site = replayed.ok().and_then(|()| nan_site(program, &machine, &fault.inputs, lane, output));
            fault.cause = Cause::Output { output, value, site };
        }
        fault
    }

    fn run_program(&mut self, call: &Call, input: Input) -> Result<()> {
        let component = &*self.component;
        let Some(program) = component.program() else { return Ok(()) };
        let varies = |&variable: &Variable| {
            let by_lane = matches!(input(0, variable), Arg::Each(_));
            Varies { by_lane, by_step: by_lane && !matches!(variable, Variable::Param(_)) }
        };
        let pattern = component.inputs.iter().map(varies);
        self.machine
            .take_if(|machine| !pattern.clone().eq(machine.plan().signature().inputs.iter().copied()));
        let machine = self.machine.get_or_insert_with(|| {
            Machine::new(
                component.plan(program, Signature { inputs: pattern.collect(), feedback: Vec::new() }),
            )
        });
        let blocks = call.count.div_ceil(LANES);
        for block in 0..blocks {
            let (read, live) = (|k: usize| input(block, component.inputs[k]), live(call.count, block));
            machine.bind(live, read);
            machine.load(read);
            machine.run(call.stream(component, block).as_mut(), call.control, &component.role)?;
            let failed = machine.failed_lanes().next();
            if let Some((lane, scalar::Failure { site, values })) =
                failed.filter(|_| !call.lenient).and_then(|lane| Some((lane, machine.failure(lane)?)))
            {
                return Err(component.fault(Cause::Check { site, values }, call, input, block, lane).into());
            }
            self.is_stored = blocks > 1 || failed.is_some();
            if self.is_stored {
                self.stored.resize(blocks * component.outputs, Block::default());
                for (output, out) in
                    self.stored[block * component.outputs..][..component.outputs].iter_mut().enumerate()
                {
                    machine.output(output).write(padded(live), out);
                    machine.failed_lanes().for_each(|lane| out[lane] = f64::NAN);
                }
                call.control.check()?;
            }
        }
        Ok(())
    }

    fn run_callback(&mut self, call: &Call, input: Input) -> Result<()> {
        let (component, count, blocks) = (&*self.component, call.count, call.count.div_ceil(LANES));
        let Body::Callback(callback) = &component.body else { return Ok(()) };
        let column = |&variable: &Variable| {
            let mut values = Vec::new();
            for block in 0..blocks {
                match input(block, variable) {
                    Arg::Shared(x) => return Column::Shared(x),
                    Arg::Each(lanes) => {
                        values.reserve_exact(count - values.len());
                        values.extend_from_slice(&lanes[..live(count, block)]);
                    }
                }
            }
            Column::Each(values)
        };
        let key = call.key.child(call.first_block as u64);
        let outputs = Callback::call(
            &**callback,
            count,
            component.inputs.iter().map(column).collect(),
            key,
            call.lenient,
        )?;
        if outputs.len() != component.outputs || outputs.iter().any(|values| values.len() != count) {
            return Err(Error::invalid(format!("{} returned values of the wrong shape.", component.role)));
        }
        self.stored.resize(blocks * component.outputs, Block::default());
        for (output, values) in outputs.iter().enumerate() {
            for (block, values) in values.chunks(LANES).enumerate() {
                let out = &mut self.stored[block * component.outputs + output];
                out[..values.len()].copy_from_slice(values);
                out[values.len()..padded(values.len())].fill(values[0]);
            }
        }
        Ok(())
    }
}
