//! Loops whose lanes finish at different passes. A finished lane keeps its carries while the rest go on.

use super::kernels;
use super::machine::Machine;
use super::memory::Operand;
use super::registers::Instruction;
use crate::block::{Arg, Block, LANES, map, padded};
use crate::control::Control;
use crate::error::Result;
use crate::math::select;
use crate::vectorized;

pub struct Loop {
    /// The position of the first carry.
    start: usize,
    passes: u64,
    /// 1 in the lanes that are still in the loop.
    running: Block,
    /// The carries' next values, which are all computed before any is replaced.
    next: Vec<Block>,
}

impl Machine {
    /// The lanes that are live, have not failed, and are in the innermost loop.
    pub(super) fn running_lanes(&self) -> Vec<usize> {
        let in_loop = |lane: usize| self.loops.last().is_none_or(|inner| inner.running[lane] != 0.0);
        (0..self.live).filter(|&lane| in_loop(lane) && !self.spoilage.has_failed(lane)).collect()
    }

    /// False if no lane enters.
    pub(super) fn enter_loop(&mut self, start: usize, condition: Option<Operand>) -> bool {
        let condition = condition.inspect(|&condition| self.fail_where_spoilt(condition));
        let wanted = condition.map_or(Arg::Shared(1.0), |condition| self.memory.read(condition));
        if matches!(wanted, Arg::Shared(0.0)) {
            return false;
        }
        let all_live = || Block(std::array::from_fn(|lane| f64::from(lane < self.live)));
        let mut running = self.loops.last().map_or_else(all_live, |outer| outer.running);
        if let Arg::Each(wanted) = wanted {
            for (running, &wanted) in running.iter_mut().zip(wanted.iter()) {
                *running = select(wanted != 0.0, *running, 0.0);
            }
            if kernels::count_true(&running[..padded(self.live)]) == 0 {
                return false;
            }
        }
        self.loops.push(Loop { start, passes: 1, running, next: Vec::new() });
        true
    }

    /// Ends a pass. Returns the position at which the next one starts, if there is one.
    pub(super) fn repeat(
        &mut self,
        body: &[Instruction],
        instruction: &Instruction,
        limit: u64,
        control: &Control,
    ) -> Result<Option<usize>> {
        let operands = instruction.operands();
        let (condition, handed_over, len) = (operands[0], &operands[1..], padded(self.live));
        self.fail_where_spoilt(condition);
        let Some(inner) = self.loops.last_mut() else { return Ok(None) };
        let carries = &body[inner.start..][..handed_over.len()];

        inner.next.resize(carries.len(), Block::default());
        let mut marks = Vec::new();
        for ((carry, &value), next) in carries.iter().zip(handed_over).zip(&mut inner.next) {
            let old = Operand::Register(carry.target() as u32);
            kernels::blend(&inner.running, self.memory.read(value), self.memory.read(old), len, next);
            if self.spoilage.is_active {
                let source = |lane: usize| if inner.running[lane] != 0.0 { value } else { old };
                marks
                    .push(std::array::from_fn::<_, LANES, _>(|lane| self.spoilage.marks(source(lane))[lane]));
            }
        }
        let (args, spare) = ([Arg::Each(&inner.running), self.memory.read(condition)], &mut *self.spare);
        vectorized!(map(
            args,
            len,
            spare,
            #[inline(always)]
            |[running, again]| select(again != 0.0, running, 0.0)
        ));
        inner.running[..len].copy_from_slice(&self.spare[..len]);
        for (carry, next) in carries.iter().zip(&inner.next) {
            self.memory.registers[carry.target()][..len].copy_from_slice(&next[..len]);
        }
        carries.iter().zip(marks).for_each(|(carry, marks)| self.spoilage.set(carry.target(), marks));
        if self.spoilage.is_active {
            (0..self.live)
                .filter(|&lane| self.spoilage.has_failed(lane))
                .for_each(|lane| inner.running[lane] = 0.0);
        }

        let goes_on = kernels::count_true(&inner.running[..len]) > 0;
        if goes_on && inner.passes < limit {
            inner.passes += 1;
            if inner.passes % 16 == 2 {
                control.check()?;
            }
            return Ok(Some(inner.start + carries.len()));
        }
        if goes_on {
            self.spoilage.activate(self.memory.registers.len());
            let mark = self.spoilage.record(instruction.details.site, std::iter::empty());
            self.running_lanes().into_iter().for_each(|lane| self.spoilage.fail(lane, mark));
        }
        self.loops.pop();
        Ok(None)
    }
}
