//! Runs a plan on one block.

use super::kernels;
use super::loops::Loop;
use super::plan::{Plan, ScalarCode};
use super::registers::{Instruction, Operand};
use super::spoilage::Spoilage;
use super::tasks::Code;
use crate::block::{Arg, Block, padded};
use crate::control::Control;
use crate::error::Result;
use crate::ir::Op;
use crate::ir::scalar::Failure;
use crate::random::{Sampler, Stream};
use std::sync::Arc;

/// Triples (node, lane, value) for every draw, in order.
pub type DrawLog = Vec<(usize, usize, f64)>;

/// The truth values that a condition takes in a block. It takes neither if it was skipped.
#[derive(Clone, Copy, Default)]
struct Truth {
    any_true: bool,
    any_false: bool,
}

/// The values that instructions read.
pub(super) struct Memory {
    pub scalars: Vec<f64>,
    /// Boxed, so that a result moves to its register by an exchange of pointers.
    #[allow(clippy::vec_box)]
    pub registers: Vec<Box<Block>>,
    truth: Vec<Truth>,
}

impl Memory {
    #[inline(always)]
    pub fn read(&self, operand: Operand) -> Arg<'_> {
        match operand {
            Operand::Scalar(slot) => Arg::Shared(self.scalars[slot]),
            Operand::Register(index) | Operand::Last(index) => Arg::Each(&self.registers[index]),
        }
    }

    #[inline(always)]
    fn read_all<const N: usize>(&self, operands: &[Operand]) -> [Arg<'_>; N] {
        let mut args = [Arg::Shared(0.0); N];
        for (arg, &operand) in args.iter_mut().zip(operands) {
            *arg = self.read(operand);
        }
        args
    }

    #[inline(always)]
    fn takes(&self, condition: Operand, value: bool) -> bool {
        match condition {
            Operand::Scalar(slot) => (self.scalars[slot] != 0.0) == value,
            _ if value => self.truth[condition.index()].any_true,
            _ => self.truth[condition.index()].any_false,
        }
    }

    fn compute(&mut self, code: &ScalarCode) {
        for (op, operands, slot) in &code.operations {
            self.scalars[*slot] = op.apply(operands.len(), |k| self.scalars[operands[k]]);
        }
    }
}

pub struct Machine {
    plan: Arc<Plan>,
    pub(super) memory: Memory,
    /// Results are written here, so that no kernel's output overlaps its operands.
    pub(super) spare: Box<Block>,
    sampler: Option<Box<Sampler>>,
    pub(super) spoilage: Spoilage,
    pub(super) loops: Vec<Loop>,
    pub(super) live: usize,
    is_bound: bool,
    /// Set this to have the draws recorded.
    pub draw_log: Option<DrawLog>,
}

impl Machine {
    pub fn new(plan: Arc<Plan>) -> Self {
        let memory = Memory {
            scalars: plan.scalars.clone(),
            registers: vec![Box::default(); plan.registers],
            truth: vec![Truth::default(); plan.registers],
        };
        Self {
            plan,
            memory,
            spare: Box::default(),
            sampler: None,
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
            let plan = self.plan.clone();
            plan.prologue.iter().for_each(|instruction| self.compute(instruction));
        }
        changed
    }

    /// Takes the inputs that vary by both lane and step. Feedback replaces this after the first step.
    pub fn load<'a>(&mut self, input: impl Fn(usize) -> Arg<'a>) {
        self.load_lanes(true, input);
    }

    fn load_lanes<'a>(&mut self, by_step: bool, input: impl Fn(usize) -> Arg<'a>) {
        for &(index, register) in &self.plan.lane_inputs {
            if self.plan.signature.inputs[index].by_step == by_step {
                input(index).write(padded(self.live), &mut self.memory.registers[register]);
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
        let plan = self.plan.clone();
        self.spoilage.is_active = false;
        self.loops.clear();
        let mut position = 0;
        while let Some(instruction) = plan.body.get(position) {
            position += 1;
            if instruction.guard.is_some_and(|(condition, wanted)| !self.memory.takes(condition, wanted)) {
                self.memory.truth[instruction.target] = Truth::default();
                continue;
            }
            match instruction.code {
                Code::Node(Op::Loop) => {
                    if !self.enter_loop(position, instruction.operands.first().copied()) {
                        position = self.pass_over_loop(&plan, position);
                    }
                }
                Code::Node(Op::Repeat(limit)) => {
                    position = self.repeat(&plan.body, instruction, limit, control)?.unwrap_or(position);
                }
                Code::Node(op @ (Op::Fail | Op::Report)) => self.announce(op, instruction, control, role),
                code => {
                    let requires = matches!(code, Code::Node(Op::Require));
                    if self.spoilage.is_active
                        || (requires && self.memory.takes(instruction.operands[0], false))
                    {
                        self.follow_spoilage(instruction);
                    }
                    match (code, stream.as_deref_mut()) {
                        (Code::Node(Op::Draw(_)), Some(stream)) => self.draw(instruction, stream),
                        _ => self.compute(instruction),
                    }
                }
            }
        }
        if self.spoilage.is_active {
            let marks = self.spoilage.first_of(plan.outputs.iter().copied());
            (0..self.live).for_each(|lane| self.spoilage.fail(lane, marks[lane]));
        }
        for &(from, to) in &plan.swaps {
            self.memory.registers.swap(from, to);
        }
        Ok(())
    }

    /// Gives the carries at `start` their first values. Returns the position after the loop's `repeat`.
    fn pass_over_loop(&mut self, plan: &Plan, start: usize) -> usize {
        let end = plan.loop_ends[start - 1];
        for carry in &plan.body[start..][..plan.body[end].operands.len() - 1] {
            if self.spoilage.is_active {
                self.follow_spoilage(carry);
            }
            self.compute(carry);
        }
        end + 1
    }

    #[inline]
    fn compute(&mut self, &Instruction { code, ref operands, target, .. }: &Instruction) {
        let (memory, out, len) = (&self.memory, &mut *self.spare, padded(self.live));
        let mut holds_in = None;
        match code {
            Code::Chain(chain) => chain(&memory.read_all(operands), len, out),
            Code::Copy => return self.pass_on(operands[0], target),
            Code::Node(Op::Require) => return self.pass_on(operands[1], target),
            Code::Node(Op::Select) if !memory.takes(operands[0], true) => {
                return self.pass_on(operands[2], target);
            }
            Code::Node(Op::Select) if !memory.takes(operands[0], false) => {
                return self.pass_on(operands[1], target);
            }
            Code::Node(Op::Select) => {
                let [yes, no] = memory.read_all(&operands[1..]);
                kernels::blend(&memory.registers[operands[0].index()], yes, no, len, out);
            }
            Code::Node(Op::Arithmetic(_)) => {
                kernels::divide(memory.read(operands[0]), memory.read(operands[1]), len, out)
            }
            Code::Node(Op::Compare(comparison)) => {
                let [a, b] = memory.read_all(operands);
                holds_in = Some(kernels::compare(comparison, a, b, len, out));
            }
            Code::Node(Op::Function(function)) => {
                function.block(&memory.read_all::<4>(operands)[..operands.len()], len, out);
                holds_in = function.is_predicate().then(|| kernels::count_true(&out[..len]));
            }
            Code::Node(op) => {
                for lane in 0..len {
                    out[lane] = op.apply(operands.len(), |k| memory.read(operands[k]).at(lane));
                }
            }
        }
        if let Some(count) = holds_in {
            self.memory.truth[target] = Truth { any_true: count > 0, any_false: count < len };
        }
        std::mem::swap(&mut self.memory.registers[target], &mut self.spare);
    }

    #[inline]
    fn pass_on(&mut self, operand: Operand, target: usize) {
        if let Operand::Last(register) = operand {
            return self.memory.registers.swap(register, target);
        }
        self.memory.read(operand).write(padded(self.live), &mut self.spare);
        std::mem::swap(&mut self.memory.registers[target], &mut self.spare);
    }

    fn draw(
        &mut self,
        &Instruction { code, ref operands, target, node, .. }: &Instruction,
        stream: &mut Stream,
    ) {
        let Code::Node(Op::Draw(law)) = code else { return };
        let args = self.memory.read_all::<4>(operands);
        let sampler = self.sampler.get_or_insert_default();
        sampler.draw(law, &args[..operands.len()], padded(self.live), stream, &mut self.spare);
        if let Some(mut log) = self.draw_log.take() {
            log.extend(self.running_lanes().into_iter().map(|lane| (node, lane, self.spare[lane])));
            self.draw_log = Some(log);
        }
        std::mem::swap(&mut self.memory.registers[target], &mut self.spare);
    }

    /// Marks the lanes in which an instruction's result will be spoilt.
    #[cold]
    fn follow_spoilage(&mut self, Instruction { code, operands, target, site, .. }: &Instruction) {
        self.spoilage.activate(self.memory.registers.len());
        let first = |lane: usize| self.memory.read(operands[0]).at(lane);
        let mut marks;
        match *code {
            Code::Node(op @ (Op::Select | Op::Pick)) => {
                marks = *self.spoilage.marks(operands[0]);
                for (lane, mark) in marks[..self.live].iter_mut().enumerate().filter(|(_, mark)| **mark == 0)
                {
                    let chosen = op.chosen(first(lane), operands.len());
                    *mark = chosen.map_or(0, |k| self.spoilage.marks(operands[k])[lane]);
                }
            }
            Code::Node(Op::Require) => {
                marks = self.spoilage.first_of([operands[1], operands[0]].into_iter());
                for lane in 0..self.live {
                    if marks[lane] == 0 && first(lane) == 0.0 {
                        let shown = operands[2..].iter().map(|&operand| self.memory.read(operand).at(lane));
                        marks[lane] = self.spoilage.record(*site, shown);
                    }
                }
            }
            _ => marks = self.spoilage.first_of(operands.iter().copied()),
        }
        self.spoilage.set(*target, marks);
    }

    fn announce(
        &mut self,
        op: Op,
        Instruction { operands, site, .. }: &Instruction,
        control: &Control,
        role: &str,
    ) {
        self.fail_where_spoilt(operands[0]);
        if !self.memory.takes(operands[0], true) {
            return;
        }
        for lane in self.running_lanes() {
            if self.memory.read(operands[0]).at(lane) == 0.0 {
                continue;
            }
            let shown = operands[1..].iter().map(|&operand| self.memory.read(operand).at(lane));
            if op == Op::Fail {
                self.spoilage.activate(self.memory.registers.len());
                let mark = self.spoilage.record(*site, shown);
                self.spoilage.fail(lane, mark);
            } else if self.draw_log.is_none() {
                control.report(role, *site, shown);
            }
        }
    }

    /// A spoilt value may not decide what happens next.
    pub(super) fn fail_where_spoilt(&mut self, condition: Operand) {
        if self.spoilage.is_active {
            for lane in self.running_lanes() {
                self.spoilage.fail(lane, self.spoilage.marks(condition)[lane]);
            }
        }
    }
}
