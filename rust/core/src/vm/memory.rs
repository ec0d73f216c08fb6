//! The values that instructions read.

use super::plan::ScalarCode;
use crate::block::{Arg, Block};
use crate::ir::Op;
use std::ops::{Deref, DerefMut};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Operand {
    Scalar(u32),
    Register(u32),
    /// A register's last use: its block may be taken instead of copied.
    Last(u32),
}

impl Operand {
    /// Its value is 1, which serves a chain for a factor that it does not have.
    pub const UNUSED: Self = Self::Scalar(0);

    #[inline(always)]
    pub fn index(self) -> usize {
        let (Self::Scalar(index) | Self::Register(index) | Self::Last(index)) = self;
        index as usize
    }
}

/// The truth values that a condition takes in a block. It takes neither if it was skipped.
#[derive(Clone, Copy, Default)]
pub struct Truth {
    any_true: bool,
    any_false: bool,
}

impl Truth {
    pub fn of(holds_in: usize, len: usize) -> Self {
        Self { any_true: holds_in > 0, any_false: holds_in < len }
    }

    pub fn is_mixed(self) -> bool {
        self.any_true && self.any_false
    }
}

#[derive(Default)]
pub struct Register {
    /// Boxed, so that a result moves to its register by an exchange of pointers.
    block: Box<Block>,
    /// Whether it is known that no lane is negative, which settles a guard such as `S < 0`. A write clears it.
    pub has_no_sign: bool,
}

impl Deref for Register {
    type Target = Block;
    #[inline(always)]
    fn deref(&self) -> &Block {
        &self.block
    }
}

impl DerefMut for Register {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Block {
        self.has_no_sign = false;
        &mut self.block
    }
}

pub struct Memory {
    pub scalars: Vec<f64>,
    pub registers: Vec<Register>,
    pub truth: Vec<Truth>,
}

impl Memory {
    pub fn new(scalars: Vec<f64>, registers: usize) -> Self {
        Self {
            scalars,
            registers: std::iter::repeat_with(Register::default).take(registers).collect(),
            truth: vec![Truth::default(); registers],
        }
    }

    #[inline(always)]
    pub fn read(&self, operand: Operand) -> Arg<'_> {
        match operand {
            Operand::Scalar(_) => Arg::Shared(self.scalars[operand.index()]),
            _ => Arg::Each(&self.registers[operand.index()]),
        }
    }

    /// The arguments of a function or a draw, which has at most four.
    #[inline(always)]
    pub fn read_all(&self, operands: &[Operand]) -> [Arg<'_>; 4] {
        let mut args = [Arg::Shared(0.0); 4];
        for (arg, &operand) in args.iter_mut().zip(operands) {
            *arg = self.read(operand);
        }
        args
    }

    /// Whether a condition has this truth value in some lane.
    #[inline(always)]
    pub fn takes(&self, condition: Operand, value: bool) -> bool {
        match condition {
            Operand::Scalar(_) => (self.scalars[condition.index()] != 0.0) == value,
            _ if value => self.truth[condition.index()].any_true,
            _ => self.truth[condition.index()].any_false,
        }
    }

    /// True only if `a < b` is known, without a look at the lanes, to hold in none.
    #[inline(always)]
    pub fn is_never_less(&self, a: Operand, b: Operand) -> bool {
        matches!((a, b), (Operand::Register(_) | Operand::Last(_), Operand::Scalar(_)))
            && self.registers[a.index()].has_no_sign
            && self.scalars[b.index()] <= 0.0
    }

    /// A condition's lanes, which may not have been written if they all agree.
    pub fn condition(&self, condition: Operand) -> Arg<'_> {
        match (self.takes(condition, true), self.takes(condition, false)) {
            (true, true) => self.read(condition),
            (holds, _) => Arg::Shared(f64::from(holds)),
        }
    }

    #[inline(never)]
    pub fn pick(&self, operands: &[Operand], len: usize, out: &mut Block) {
        for lane in 0..len {
            out[lane] = Op::Pick.apply(operands.len(), |k| self.read(operands[k]).at(lane));
        }
    }

    pub(super) fn compute(&mut self, code: &ScalarCode) {
        for (op, operands, slot) in &code.operations {
            self.scalars[*slot] = op.apply(operands.len(), |k| self.scalars[operands[k]]);
        }
    }
}
