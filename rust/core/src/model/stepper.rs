//! Takes one block through a run of steps, with its states held in the interpreter's registers.

use super::evaluator::nan_site;
use super::{Component, Run, Steps, Update, Variable};
use crate::block::padded;
use crate::error::{Cause, Error, Result};
use crate::ir::Program;
use crate::ir::scalar::Failure;
use crate::random::{Key, Stream};
use crate::swarm::Batch;
use crate::vm::{Machine, Signature, Varies};
use std::sync::Arc;

/// The most shared values to keep for other blocks.
const TABLE_LIMIT: u64 = 1 << 20;

impl Update {
    /// `differs` tells whether a parameter differs by particle.
    pub fn step_signature(&self, differs: impl Fn(usize) -> bool) -> Signature {
        let output =
            |variable: Variable| self.targets.iter().position(|&target| variable == Variable::State(target));
        let varies = |&variable: &Variable| match variable {
            Variable::State(_) => Varies { by_lane: true, by_step: output(variable).is_some() },
            Variable::Param(param) => Varies { by_lane: differs(param), by_step: false },
            Variable::Time | Variable::Covariate(_) => Varies { by_lane: false, by_step: true },
            _ => Varies::default(),
        };
        let inputs = &self.component.inputs;
        let feedback =
            inputs.iter().enumerate().filter_map(|(input, &variable)| Some((output(variable)?, input)));
        Signature { inputs: inputs.iter().map(varies).collect(), feedback: feedback.collect() }
    }
}

struct Prepared {
    component: Arc<Component>,
    columns: Vec<Option<usize>>,
    machine: Machine,
    /// The shared values of each of `tabled` steps, which every block after the first copies.
    table: Vec<f64>,
    tabled: Option<Steps>,
}

#[derive(Default)]
pub struct Stepper(Option<Prepared>);

impl Stepper {
    pub fn advance(
        &mut self,
        run: &Run,
        step: &Update,
        block: &mut Batch,
        steps: &Steps,
        key: Key,
    ) -> Result<()> {
        let component = &step.component;
        let Some(program) = component.program().filter(|_| steps.count > 0) else { return Ok(()) };
        self.0.take_if(|old| !Arc::ptr_eq(&old.component, component) || old.columns != run.params.columns);
        let prepared = self.0.get_or_insert_with(|| {
            let signature = step.step_signature(|param| run.params.columns[param].is_some());
            Prepared {
                component: component.clone(),
                columns: run.params.columns.clone(),
                machine: Machine::new(component.plan(program, signature)),
                table: Vec::new(),
                tabled: None,
            }
        });
        let call = run.call(block, key);
        if prepared.hurry(run, step, block, steps, call.stream(component, 0))? {
            return Ok(());
        }
        let outcome = replay(&mut prepared.machine, program, run, step, block, steps, key);
        self.0 = None;
        outcome
    }
}

fn store(machine: &Machine, step: &Update, block: &mut Batch) {
    let len = padded(block.count);
    for (output, &target) in step.targets.iter().enumerate() {
        machine.output(output).write(len, &mut block.block_mut(0)[target]);
    }
}

/// The first output and lane that hold NaN.
fn first_nan(machine: &Machine, step: &Update, live: usize) -> Option<(usize, usize)> {
    (0..step.targets.len()).find_map(|k| Some((k, step.component.expect.offender(machine.output(k), live)?)))
}

impl Prepared {
    /// False, with the block untouched, if anything went wrong.
    fn hurry(
        &mut self,
        run: &Run,
        step: &Update,
        block: &mut Batch,
        steps: &Steps,
        mut stream: Option<Stream>,
    ) -> Result<bool> {
        let (machine, inputs) = (&mut self.machine, &step.component.inputs);
        let first = run.moment(steps.time(0), steps.dt);
        let read = |k: usize| run.read(block.block(0), &first, inputs[k]);
        let changed = machine.bind(block.count, read);
        machine.load(read);

        let width = machine.step_values().len();
        let is_tabled = !changed && self.tabled == Some(*steps);
        let fits = steps.count.saturating_mul(width as u64) <= TABLE_LIMIT;
        if !is_tabled {
            self.tabled = None;
            self.table.clear();
        }
        for k in 0..steps.count {
            if is_tabled {
                machine.step_values().copy_from_slice(&self.table[k as usize * width..][..width]);
            } else if width > 0 {
                let moment = run.moment(steps.time(k), steps.dt);
                machine.begin_step(|input| run.read(&[], &moment, inputs[input]).at(0));
                self.table.extend_from_slice(if fits { machine.step_values() } else { &[] });
            }
            machine.run(stream.as_mut(), run.control, &step.component.role)?;
            if machine.failed_lanes().next().is_some() {
                return Ok(false);
            }
            if k % 16 == 15 {
                run.control.check()?;
            }
        }
        self.tabled = Some(*steps).filter(|_| fits);
        let is_sound = run.lenient || first_nan(machine, step, block.count).is_none();
        if is_sound {
            store(machine, step, block);
        }
        Ok(is_sound)
    }
}

/// Takes the same steps on the same random numbers, but looks at the particles after each.
#[cold]
fn replay(
    machine: &mut Machine,
    program: &Program,
    run: &Run,
    step: &Update,
    block: &mut Batch,
    steps: &Steps,
    key: Key,
) -> Result<()> {
    let (component, call) = (&step.component, run.call(block, key));
    let mut stream = call.stream(component, 0);
    for k in 0..steps.count {
        run.control.check()?;
        let moment = run.moment(steps.time(k), steps.dt);
        let read = |input: usize| run.read(block.block(0), &moment, component.inputs[input]);
        machine.draw_log = (!run.lenient).then(Vec::new);
        machine.load(read);
        machine.begin_step(|input| read(input).at(0));
        machine.run(stream.as_mut(), run.control, &component.role)?;

        let failed = machine.failed_lanes().find_map(|lane| Some((lane, machine.failure(lane)?)));
        let trouble = match failed {
            _ if run.lenient => None,
            Some((lane, Failure { site, values })) => Some((lane, Cause::Check { site, values })),
            None => first_nan(machine, step, block.count).map(|(output, lane)| {
                let inputs: Vec<f64> =
                    (0..component.inputs.len()).map(|input| read(input).at(lane)).collect();
                (
                    lane,
                    Cause::Output {
                        output,
                        value: f64::NAN,
                        site: nan_site(program, machine, &inputs, lane, output),
                    },
                )
            }),
        };
        if let Some((lane, cause)) = trouble {
            let fault = component.fault(
                cause,
                &call,
                &|_, variable| run.read(block.block(0), &moment, variable),
                0,
                lane,
            );
            return Err(run.situate(Error::from(fault), block, moment.time));
        }
        store(machine, step, block);
        for lane in machine.failed_lanes() {
            step.targets.iter().for_each(|&target| block.block_mut(0)[target][lane] = f64::NAN);
        }
    }
    Ok(())
}
