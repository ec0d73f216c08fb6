//! What the interpreter does about checks: following spoilt values, failing and reporting.

use super::machine::Machine;
use super::memory::Operand;
use super::registers::Instruction;
use super::tasks::Code;
use crate::control::Control;
use crate::ir::Op;

impl Machine {
    /// Marks the lanes in which an instruction's result will be spoilt.
    #[cold]
    pub(super) fn follow_spoilage(&mut self, instruction: &Instruction) {
        let (operands, site) = (instruction.operands(), instruction.details.site);
        self.spoilage.activate(self.memory.registers.len());
        let is_test = matches!(instruction.code, Code::Node(Op::Select | Op::Require));
        let first = |lane: usize| {
            if is_test { self.memory.condition(operands[0]) } else { self.memory.read(operands[0]) }.at(lane)
        };
        let mut marks;
        match instruction.code {
            Code::Node(op) if !op.has_value() => return,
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
                        marks[lane] = self.spoilage.record(site, shown);
                    }
                }
            }
            _ => marks = self.spoilage.first_of(operands.iter().copied()),
        }
        self.spoilage.set(instruction.target(), marks);
    }

    /// Carries out a `fail` or a `report`.
    pub(super) fn announce(&mut self, instruction: &Instruction, control: &Control, role: &str) {
        let (operands, site) = (instruction.operands(), instruction.details.site);
        self.fail_where_spoilt(operands[0]);
        if !self.memory.takes(operands[0], true) {
            return;
        }
        for lane in self.running_lanes() {
            if self.memory.read(operands[0]).at(lane) == 0.0 {
                continue;
            }
            let shown = operands[1..].iter().map(|&operand| self.memory.read(operand).at(lane));
            if matches!(instruction.code, Code::Node(Op::Fail)) {
                self.spoilage.activate(self.memory.registers.len());
                let mark = self.spoilage.record(site, shown);
                self.spoilage.fail(lane, mark);
            } else if self.draw_log.is_none() {
                control.report(role, site, shown);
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
