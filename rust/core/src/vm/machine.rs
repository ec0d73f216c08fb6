//! Runs a plan on one block.

use super::kernels;
use super::loops::Loop;
use super::memory::{Memory, Operand, Register, Truth};
use super::plan::Plan;
use super::registers::{Idle, Instruction};
use super::spoilage::Spoilage;
use super::tasks::Code;
use crate::block::{Arg, padded};
use crate::control::Control;
use crate::error::Result;
use crate::function::Function;
use crate::ir::scalar::Failure;
use crate::ir::{Comparison, Op};
use crate::random::{Law, Sampler, Stream};
use crate::vectorized;
use std::sync::Arc;

/// Triples (node, lane, value) for every draw, in order.
pub type DrawLog = Vec<(usize, usize, f64)>;

pub struct Machine {
    plan: Arc<Plan>,
    /// A second handle, to borrow: counting a reference at each step would cost more than a short loop.
    loan: Option<Arc<Plan>>,
    pub(super) memory: Memory,
    /// Results are written here, so that no kernel's output overlaps its operands.
    pub(super) spare: Register,
    sampler: Sampler,
    pub(super) spoilage: Spoilage,
    pub(super) loops: Vec<Loop>,
    pub(super) live: usize,
    is_bound: bool,
    /// Set this to have the draws recorded.
    pub draw_log: Option<DrawLog>,
}

impl Machine {
    pub fn new(plan: Arc<Plan>) -> Self {
        let memory = Memory::new(plan.scalars.clone(), plan.registers);
        Self {
            plan,
            loan: None,
            memory,
            spare: Register::default(),
            sampler: Sampler::default(),
            spoilage: Spoilage::default(),
            loops: Vec::new(),
            live: 0,
            is_bound: false,
            draw_log: None,
        }
    }

    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    fn borrow_plan(&mut self) -> Arc<Plan> {
        self.loan.take().unwrap_or_else(|| self.plan.clone())
    }

    /// Takes the inputs that do not vary by step, for `live` lanes. True if a shared one has changed.
    pub fn bind<'a>(&mut self, live: usize, input: impl Fn(usize) -> Arg<'a>) -> bool {
        let mut changed = !std::mem::replace(&mut self.is_bound, true);
        for &(index, slot) in &self.plan.fixed.inputs {
            let value = input(index).at(0);
            changed |= value.to_bits() != std::mem::replace(&mut self.memory.scalars[slot], value).to_bits();
        }
        if changed {
            self.memory.compute(&self.plan.fixed);
        }
        self.live = live;
        self.load_lanes(false, input);
        if !self.plan.prologue.is_empty() {
            let plan = self.borrow_plan();
            plan.prologue.iter().for_each(|instruction| self.compute_aside(instruction));
            self.loan = Some(plan);
        }
        changed
    }

    /// Takes the inputs that vary by both lane and step. Feedback replaces this after the first step.
    pub fn load<'a>(&mut self, input: impl Fn(usize) -> Arg<'a>) {
        self.load_lanes(true, input);
    }

    #[inline]
    fn load_lanes<'a>(&mut self, by_step: bool, input: impl Fn(usize) -> Arg<'a>) {
        let (inputs, registers, len) =
            (&self.plan.lane_inputs[usize::from(by_step)], &mut self.memory.registers, padded(self.live));
        vectorized! {
            for &(index, register) in inputs {
                input(index).write(len, &mut registers[register]);
            }
        }
    }

    /// Takes the shared inputs that vary by step.
    pub fn begin_step(&mut self, input: impl Fn(usize) -> f64) {
        for &(index, slot) in &self.plan.stepped.inputs {
            self.memory.scalars[slot] = input(index);
        }
        self.memory.compute(&self.plan.stepped);
    }

    /// What `begin_step` computes, to be kept for other blocks and written back.
    pub fn step_values(&mut self) -> &mut [f64] {
        &mut self.memory.scalars[self.plan.first_stepped..]
    }

    pub fn output(&self, output: usize) -> Arg<'_> {
        self.memory.read(self.plan.outputs_after_swaps[output])
    }

    pub fn failure(&self, lane: usize) -> Option<Failure> {
        self.spoilage.failure(lane)
    }

    /// The lanes whose last run failed. Their outputs mean nothing.
    pub fn failed_lanes(&self) -> impl Iterator<Item = usize> {
        (0..if self.spoilage.is_active { self.live } else { 0 })
            .filter(|&lane| self.spoilage.has_failed(lane))
    }

    /// Runs the program once. `stream` may be None if it draws nothing; reports go to `control`, from `role`.
    pub fn run(&mut self, mut stream: Option<&mut Stream>, control: &Control, role: &str) -> Result<()> {
        let plan = self.borrow_plan();
        self.spoilage.is_active = false;
        self.loops.clear();
        let mut position = 0;
        loop {
            if !self.spoilage.is_active {
                position = self.hurry(&plan.body, position);
            }
            let Some(instruction) = plan.body.get(position) else { break };
            position += 1;
            if instruction.guard.is_some_and(|(condition, wanted)| !self.memory.takes(condition, wanted)) {
                self.memory.truth[instruction.target()] = Truth::default();
                continue;
            }
            if self.spoilage.is_active {
                self.follow_spoilage(instruction);
            }
            if self.compute(instruction) {
                continue;
            }
            match instruction.code {
                Code::Node(Op::Draw(law)) => self.draw(law, instruction, stream.as_deref_mut()),
                Code::Node(Op::Loop) => {
                    if !self.enter_loop(position, instruction.operands().first().copied()) {
                        position = self.pass_over_loop(&plan, position);
                    }
                }
                Code::Node(Op::Repeat(limit)) => {
                    position = self.repeat(&plan.body, instruction, limit, control)?.unwrap_or(position);
                }
                _ => self.announce(instruction, control, role),
            }
        }
        if self.spoilage.is_active {
            let marks = self.spoilage.first_of(plan.outputs.iter().copied());
            (0..self.live).for_each(|lane| self.spoilage.fail(lane, marks[lane]));
        }
        for &(from, to) in &plan.swaps {
            self.memory.registers.swap(from, to);
        }
        self.loan = Some(plan);
        Ok(())
    }

    /// Runs the commonest instructions, in a loop far shorter than the general one. Returns where it stopped.
    #[inline(never)]
    fn hurry(&mut self, body: &[Instruction], mut position: usize) -> usize {
        let len = padded(self.live);
        while let Some(instruction) = body.get(position) {
            if let Some(Idle { unless: (condition, value), count }) = instruction.idle
                && !self.memory.takes(condition, value)
            {
                position += count as usize;
                continue;
            }
            let (target, operands) = (instruction.target(), &instruction.leading);
            match instruction.code {
                _ if instruction.guard.is_some() => break,
                Code::Chain(chain) => {
                    self.spare.has_no_sign = chain(&self.memory, operands, len, &mut self.spare);
                    self.keep_spare(target);
                }
                Code::Test(Comparison::Less) if self.memory.is_never_less(operands[0], operands[1]) => {
                    self.memory.truth[target] = Truth::of(0, len);
                }
                Code::Test(comparison) => self.compare(comparison, instruction),
                Code::Node(Op::Select) => self.select(instruction),
                _ => break,
            }
            position += 1;
        }
        position
    }

    /// Gives the carries at `start` their first values. Returns the position after the loop's `repeat`.
    fn pass_over_loop(&mut self, plan: &Plan, start: usize) -> usize {
        let end = plan.loop_ends[start - 1];
        for carry in &plan.body[start..][..plan.body[end].operands().len() - 1] {
            if self.spoilage.is_active {
                self.follow_spoilage(carry);
            }
            self.compute_aside(carry);
        }
        end + 1
    }

    /// Keeps a second copy of `compute` out of the main loop.
    #[inline(never)]
    fn compute_aside(&mut self, instruction: &Instruction) {
        self.compute(instruction);
    }

    /// False, with nothing done, for a draw or an instruction that has no value.
    #[inline(always)]
    fn compute(&mut self, instruction: &Instruction) -> bool {
        let (target, [a, b, ..]) = (instruction.target(), instruction.leading);
        let (memory, out, len) = (&self.memory, &mut *self.spare, padded(self.live));
        match instruction.code {
            Code::Chain(chain) => {
                chain(memory, &instruction.leading, len, out);
                self.keep_spare(target);
            }
            Code::Copy => self.pass_on(a, target),
            Code::Node(Op::Select) => self.select(instruction),
            Code::Node(Op::Require) => {
                if memory.takes(a, false) && !self.spoilage.is_active {
                    self.follow_spoilage(instruction);
                }
                self.pass_on(b, target);
            }
            Code::Node(Op::Arithmetic(_)) => {
                kernels::divide(memory.read(a), memory.read(b), len, out);
                self.keep_spare(target);
            }
            Code::Test(comparison) | Code::Node(Op::Compare(comparison)) => {
                self.compare(comparison, instruction)
            }
            Code::Check(function) | Code::Node(Op::Function(function)) => self.apply(function, instruction),
            Code::Node(Op::Pick) => {
                memory.pick(instruction.operands(), len, out);
                self.keep_spare(target);
            }
            Code::Node(_) => return false,
        }
        true
    }

    #[inline(always)]
    fn select(&mut self, instruction: &Instruction) {
        let (memory, target, [condition, yes, no, ..]) =
            (&self.memory, instruction.target(), instruction.leading);
        if !memory.takes(condition, true) {
            self.pass_on(no, target);
        } else if !memory.takes(condition, false) {
            self.pass_on(yes, target);
        } else {
            let (condition, len) = (&memory.registers[condition.index()], padded(self.live));
            kernels::blend(condition, memory.read(yes), memory.read(no), len, &mut self.spare);
            self.keep_spare(target);
        }
    }

    #[inline(never)]
    fn compare(&mut self, comparison: Comparison, instruction: &Instruction) {
        let (target, len) = (instruction.target(), padded(self.live));
        let (a, b) = (self.memory.read(instruction.leading[0]), self.memory.read(instruction.leading[1]));
        let truth = Truth::of(kernels::count_holding(comparison, a, b, len), len);
        if truth.is_mixed() || !matches!(instruction.code, Code::Test(_)) {
            kernels::compare(comparison, a, b, len, &mut self.spare);
            self.keep_spare(target);
        }
        self.memory.truth[target] = truth;
    }

    #[inline(never)]
    fn apply(&mut self, function: Function, instruction: &Instruction) {
        let (target, operands, len) = (instruction.target(), instruction.operands(), padded(self.live));
        let args = self.memory.read_all(operands);
        match (instruction.code, function, args) {
            (_, Function::Pow, [_, Arg::Shared(1.0), ..]) => self.pass_on(operands[0], target),
            (Code::Check(_), _, [Arg::Each(x), ..]) if function.count_passing(&x[..len]) == Some(len) => {
                self.memory.truth[target] = Truth::of(len, len);
            }
            _ => {
                function.block(&args[..operands.len()], len, &mut self.spare);
                if function.is_predicate() {
                    self.memory.truth[target] = Truth::of(kernels::count_true(&self.spare[..len]), len);
                }
                self.keep_spare(target);
            }
        }
    }

    #[inline(always)]
    fn keep_spare(&mut self, target: usize) {
        std::mem::swap(&mut self.memory.registers[target], &mut self.spare);
    }

    #[inline(always)]
    fn pass_on(&mut self, operand: Operand, target: usize) {
        match operand {
            Operand::Last(register) if register as usize == target => {}
            Operand::Last(register) => self.memory.registers.swap(register as usize, target),
            _ => self.copy(operand, target),
        }
    }

    #[inline(never)]
    fn copy(&mut self, operand: Operand, target: usize) {
        self.memory.read(operand).write(padded(self.live), &mut self.spare);
        self.keep_spare(target);
    }

    #[inline(never)]
    fn draw(&mut self, law: Law, instruction: &Instruction, stream: Option<&mut Stream>) {
        let (Some(stream), operands) = (stream, instruction.operands()) else { return };
        let args = &self.memory.read_all(operands)[..operands.len()];
        self.sampler.draw(law, args, padded(self.live), stream, &mut self.spare);
        if let Some(mut log) = self.draw_log.take() {
            let node = instruction.details.node;
            log.extend(self.running_lanes().into_iter().map(|lane| (node, lane, self.spare[lane])));
            self.draw_log = Some(log);
        }
        self.keep_spare(instruction.target());
    }
}
