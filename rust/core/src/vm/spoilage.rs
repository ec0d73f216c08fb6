//! Follows values that rest on a failed `require`, lane by lane, to see whether they matter.
//!
//! Nothing here runs until a check fails.

use super::memory::Operand;
use crate::block::LANES;
use crate::ir::scalar::Failure;

/// For each lane: 0, or one more than the position of a record.
pub type Marks = [u32; LANES];

const CLEAN: Marks = [0; LANES];
/// Past this many numbers, which only a long loop reaches, new failures share the latest record.
const RECORD_LIMIT: usize = 1 << 22;

#[derive(Default)]
pub struct Spoilage {
    pub is_active: bool,
    registers: Vec<Marks>,
    /// Each record is a site, a count and that many values.
    records: Vec<f64>,
    latest: u32,
    /// Marks the lanes whose run has failed.
    failed: Vec<u32>,
}

impl Spoilage {
    pub fn activate(&mut self, registers: usize) {
        if !std::mem::replace(&mut self.is_active, true) {
            self.registers.clear();
            self.registers.resize(registers, CLEAN);
            self.records.clear();
            self.failed.clear();
            self.failed.resize(LANES, 0);
        }
    }

    pub fn marks(&self, operand: Operand) -> &Marks {
        if matches!(operand, Operand::Scalar(_)) { &CLEAN } else { &self.registers[operand.index()] }
    }

    pub fn set(&mut self, register: usize, marks: Marks) {
        self.registers[register] = marks;
    }

    /// In each lane, the mark of the first operand that has one.
    pub fn first_of(&self, operands: impl Iterator<Item = Operand>) -> Marks {
        let mut first = CLEAN;
        for operand in operands {
            for (first, &mark) in first.iter_mut().zip(self.marks(operand)) {
                *first = if *first == 0 { mark } else { *first };
            }
        }
        first
    }

    pub fn record(&mut self, site: u32, values: impl ExactSizeIterator<Item = f64>) -> u32 {
        if self.records.len() < RECORD_LIMIT {
            self.latest = self.records.len() as u32 + 1;
            self.records.extend([f64::from(site), values.len() as f64]);
            self.records.extend(values);
        }
        self.latest
    }

    /// A lane keeps its first failure. A mark of 0 changes nothing.
    pub fn fail(&mut self, lane: usize, mark: u32) {
        if self.failed[lane] == 0 {
            self.failed[lane] = mark;
        }
    }

    pub fn has_failed(&self, lane: usize) -> bool {
        self.is_active && self.failed[lane] != 0
    }

    pub fn failure(&self, lane: usize) -> Option<Failure> {
        let record = self.has_failed(lane).then(|| &self.records[self.failed[lane] as usize - 1..])?;
        Some(Failure { site: record[0] as u32, values: record[2..][..record[1] as usize].to_vec() })
    }
}
