//! How well a grid suits the states that the data point to.

use super::band::{Eight, SIDE, Transitions, total};
use super::{Chain, Grid};
use crate::block;
use crate::error::Result;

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

    /// Takes in the cells' probabilities at observation `n`. The next step stands for all those of its interval.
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
        let steps = if n + 1 < chain.times().len() { chain.steps(n + 1)? } else { 0 };
        if steps == 0 {
            return Ok(());
        }
        self.intervals += 1;
        transitions.select(chain, n + 1, 0)?;
        // Nearly all rows stay on the grid and are wide, and those need only be counted.
        let mut plain = 0.0;
        for (index, weights) in probabilities.iter().enumerate() {
            let weight = total(weights);
            if weight < UNLIKELY {
                continue;
            }
            let group = transitions.group(chain, index)?;
            if group.is_plain {
                plain += weight;
                continue;
            }
            for r in 0..SIDE {
                let lost = weights[r] * group.lost[r];
                self.lost += lost * steps as f64;
                if lost > self.leakiest.0 {
                    self.leakiest = (lost, index * SIDE + r, 1.0 - group.lost[r]);
                }
            }
            for (axis, spreads) in self.axes.iter_mut().zip(&group.spreads) {
                axis.spreads += total(&std::array::from_fn(|r| weights[r] * spreads[r].min(AMPLE)));
            }
        }
        self.axes.iter_mut().for_each(|axis| axis.spreads += plain * AMPLE);
        Ok(())
    }
}
