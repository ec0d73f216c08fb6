//! How well a grid suits the states that the data point to.

use super::band::{Eight, Group, SIDE, Transitions, total};
use super::logarithmic::exponentiate;
use super::{Chain, Grid};
use crate::error::Result;
use crate::{block, vectorized};

/// Rows with less probability than this are not looked at.
const UNLIKELY: f64 = 1e-9;
/// Spreads, in cells, are averaged up to this, so that a few wide moves cannot hide many narrow ones.
pub(super) const AMPLE: f64 = 2.0;

/// The greatest value seen, and the observation at which it was.
#[derive(Clone, Copy, Debug, Default)]
pub struct Record {
    pub value: f64,
    pub n: usize,
}

#[derive(Clone, Debug, Default)]
pub struct AxisSurvey {
    /// The probability of the outermost hundredth of the cells, below and above.
    pub edges: [Record; 2],
    /// The sum over times of the probability of the likeliest cell.
    pub peaks: f64,
    /// The sum over intervals of the mean sd of a step, in cells.
    pub spreads: f64,
}

#[derive(Clone, Debug, Default)]
pub struct Survey {
    pub axes: Vec<AxisSurvey>,
    /// The probability of starting on the grid.
    pub start: f64,
    pub intervals: usize,
    /// The expected number of steps that would have left the grid.
    pub lost: f64,
    /// The row that adds most to `lost` at one time: its share, its cell and its sum.
    pub leakiest: (f64, usize, f64),
    marginal: Vec<f64>,
}

impl Survey {
    pub fn new(grid: &Grid, start: f64) -> Self {
        Self { axes: vec![AxisSurvey::default(); grid.axes.len()], start, ..Self::default() }
    }

    /// Takes in the cells' probabilities at observation `n`.
    pub(super) fn take(
        &mut self,
        chain: &mut dyn Chain,
        transitions: &mut Transitions,
        n: usize,
        probabilities: &[Eight],
    ) -> Result<()> {
        let grid = chain.grid();
        for (index, axis) in self.axes.iter_mut().enumerate() {
            let cells = grid.axes[index].cells;
            let mut marginal = &probabilities.as_flattened()[..cells];
            if grid.axes.len() > 1 {
                grid.marginal(probabilities.as_flattened(), index, &mut self.marginal);
                marginal = &self.marginal;
            }
            let rim = (cells / 100).max(1);
            for (record, end) in axis.edges.iter_mut().zip([&marginal[..rim], &marginal[cells - rim..]]) {
                let value = end.iter().sum();
                if value > record.value {
                    *record = Record { value, n };
                }
            }
            axis.peaks += block::max(marginal);
        }
        if n + 1 < chain.times().len() {
            self.follow(chain, transitions, n + 1, probabilities)
        } else {
            Ok(())
        }
    }

    /// Follows the cells' probabilities through the steps that lead up to observation `n`.
    pub(super) fn follow(
        &mut self,
        chain: &mut dyn Chain,
        transitions: &mut Transitions,
        n: usize,
        probabilities: &[Eight],
    ) -> Result<()> {
        let (steps, log, mut now) = (chain.steps(n)?, transitions.band.log, Vec::new());
        self.intervals += usize::from(steps > 0);
        for step in 0..steps {
            transitions.select(chain, n, step)?;
            let mut next = Vec::new();
            if step + 1 < steps {
                chain.control().check()?;
                next.resize(probabilities.len(), [0.0; SIDE]);
            }
            // Nearly all rows stay on the grid and are wide, and those need only be counted.
            let mut plain = 0.0;
            for (index, weights) in if step == 0 { probabilities } else { &now }.iter().enumerate() {
                let weight = total(weights);
                if weight < UNLIKELY {
                    continue;
                }
                let group = transitions.group(chain, index)?;
                if group.is_plain {
                    plain += weight;
                } else {
                    self.take_rows(group, index, weights, steps);
                }
                if !next.is_empty() {
                    carry(group, *weights, log, &mut next);
                }
            }
            self.axes.iter_mut().for_each(|axis| axis.spreads += plain * AMPLE / steps as f64);
            now = next;
        }
        Ok(())
    }

    fn take_rows(&mut self, group: &Group, index: usize, weights: &Eight, steps: usize) {
        for r in 0..SIDE {
            let lost = weights[r] * group.lost[r];
            self.lost += lost;
            if lost > self.leakiest.0 {
                self.leakiest = (lost, index * SIDE + r, 1.0 - group.lost[r]);
            }
        }
        for (axis, spreads) in self.axes.iter_mut().zip(&group.spreads) {
            axis.spreads +=
                total(&std::array::from_fn(|r| weights[r] * spreads[r].min(AMPLE))) / steps as f64;
        }
    }
}

/// Adds the probabilities of a group's rows to the cells that they lead to.
fn carry(group: &Group, weights: Eight, log: bool, to: &mut [Eight]) {
    for (head, tile) in group.heads.iter().zip(&group.tiles) {
        let (mut entries, mut sums) = (tile.0, to[head.chunk]);
        if log {
            exponentiate(entries.as_flattened_mut());
        }
        vectorized! {
            for r in 0..SIDE {
                for c in 0..SIDE {
                    sums[c] += weights[r] * entries[r][c];
                }
            }
        }
        to[head.chunk] = sums;
    }
}
