//! The forward and backward passes on the log scale, where nothing underflows.

use super::band::{Band, Eight, Group, SIDE, Transitions, greater, greatest, per_cell, total};
use super::forward::{Filter, exp_above, settled};
use super::{Chain, Survey, screen};
use crate::error::{Error, Result, allocate};
use crate::{block, vectorized};

const IMPOSSIBLE: f64 = f64::NEG_INFINITY;
/// A term this far below the greatest of a sum does not change it.
const NEGLIGIBLE: f64 = -45.0;

/// Subtracts the log of the sum of the weights, and returns it. Weights that are all 0 stay so.
pub(super) fn normalise(weights: &mut [f64]) -> f64 {
    let top = block::max(weights);
    if top == IMPOSSIBLE {
        return top;
    }
    let mut sums = [0.0; SIDE];
    vectorized! {
        for piece in weights.chunks(SIDE) {
            for (sum, &weight) in sums.iter_mut().zip(piece) {
                *sum += exp_above(weight - top, NEGLIGIBLE);
            }
        }
    }
    // Two subtractions, since `top` may be so large that it would swallow the other.
    let rest = total(&sums).ln();
    weights.iter_mut().for_each(|weight| *weight = (*weight - top) - rest);
    top + rest
}

pub(super) fn exponentiate(weights: &mut [f64]) {
    vectorized!(weights.iter_mut().for_each(|weight| *weight = exp_above(*weight, -708.0)));
}

fn add(to: &mut [f64], terms: &[f64]) {
    to.iter_mut().zip(terms).for_each(|(to, term)| *to += term);
}

/// The groups of rows that hold a weight within the band's depth of the greatest.
pub(super) fn occupied(weights: &[Eight], band: Band) -> impl Iterator<Item = (usize, &Eight)> {
    let least = block::max(weights.as_flattened()) - band.depth;
    weights.iter().enumerate().filter(move |(_, weights)| greatest(weights) > least)
}

/// Writes, for each cell, the greatest of the weights in `from` times their moves to it in the selected step.
pub(super) fn best_moves(
    chain: &mut dyn Chain,
    transitions: &mut Transitions,
    from: &[Eight],
    to: &mut [Eight],
) -> Result<()> {
    to.fill([IMPOSSIBLE; SIDE]);
    chain.control().check()?;
    for (index, &weights) in occupied(from, transitions.band) {
        let group = transitions.group(chain, index)?;
        vectorized! {
            for (head, tile) in group.heads.iter().zip(&group.tiles) {
                let mut best = to[head.chunk];
                for r in 0..SIDE {
                    for c in 0..SIDE {
                        best[c] = greater(best[c], weights[r] + tile.0[r][c]);
                    }
                }
                to[head.chunk] = best;
            }
        }
    }
    Ok(())
}

/// A scale to subtract: finite even where there is no weight.
#[inline(always)]
fn finite(top: f64) -> f64 {
    greater(f64::MIN, top)
}

/// For each row of a group, the log of the sum of its moves times the weights that they lead to.
fn pull(group: &Group, later: &[Eight]) -> Eight {
    vectorized! {
        let mut tops = [[IMPOSSIBLE; SIDE]; SIDE];
        for (head, tile) in group.heads.iter().zip(&group.tiles) {
            for r in 0..SIDE {
                for c in 0..SIDE {
                    tops[r][c] = greater(tops[r][c], tile.0[r][c] + later[head.chunk][c]);
                }
            }
        }
        let tops = tops.map(|row| finite(greatest(&row)));
        let least = NEGLIGIBLE - greatest(&tops.map(|top| -top));
        let mut sums = [[0.0; SIDE]; SIDE];
        for (head, tile) in group.heads.iter().zip(&group.tiles) {
            let later = later[head.chunk];
            if head.greatest + greatest(&later) < least {
                continue;
            }
            for r in 0..SIDE {
                for c in 0..SIDE {
                    sums[r][c] += exp_above(tile.0[r][c] + later[c] - tops[r], NEGLIGIBLE);
                }
            }
        }
        std::array::from_fn(|r| tops[r] + total(&sums[r]).ln())
    }
}

/// Log weights over the cells, and the means to move them.
pub(super) struct Stepper {
    pub transitions: Transitions,
    pub weights: Vec<Eight>,
    pub densities: Vec<Eight>,
    tops: Vec<Eight>,
    sums: Vec<Eight>,
}

impl Stepper {
    pub fn new(chain: &dyn Chain, depth: f64) -> Result<Self> {
        let blank = || per_cell(chain.grid().cells(), IMPOSSIBLE);
        // The margin keeps every move that the bounded pass of this depth kept.
        let transitions = Transitions::new(Band { depth: depth + 3.0, log: true });
        Ok(Self { transitions, weights: blank()?, densities: blank()?, tops: blank()?, sums: blank()? })
    }

    /// Takes the steps that lead up to observation `n`.
    pub fn predict(&mut self, chain: &mut dyn Chain, n: usize) -> Result<()> {
        let Self { transitions, weights, tops, sums, .. } = self;
        for step in 0..chain.steps(n)? {
            transitions.select(chain, n, step)?;
            best_moves(chain, transitions, weights, tops)?;
            sums.fill([0.0; SIDE]);
            for (index, &from) in occupied(weights, transitions.band) {
                let (group, most) = (transitions.group(chain, index)?, greatest(&from));
                group.raise_if_reached(&from, IMPOSSIBLE)?;
                vectorized! {
                    for (head, tile) in group.heads.iter().zip(&group.tiles) {
                        let (top, mut sum) = (tops[head.chunk].map(finite), sums[head.chunk]);
                        if most + head.greatest + greatest(&top.map(|top| -top)) < NEGLIGIBLE {
                            continue;
                        }
                        for r in 0..SIDE {
                            for c in 0..SIDE {
                                sum[c] += exp_above(from[r] + tile.0[r][c] - top[c], NEGLIGIBLE);
                            }
                        }
                        sums[head.chunk] = sum;
                    }
                }
            }
            let moved = tops.as_flattened().iter().zip(sums.as_flattened());
            weights
                .as_flattened_mut()
                .iter_mut()
                .zip(moved)
                .for_each(|(weight, (top, sum))| *weight = top + sum.ln());
        }
        Ok(())
    }

    /// Undoes `predict`: from the likelihood of later data in each cell, to that before the steps.
    fn retrodict(&mut self, chain: &mut dyn Chain, n: usize) -> Result<()> {
        for step in (0..chain.steps(n)?).rev() {
            chain.control().check()?;
            self.transitions.select(chain, n, step)?;
            for (index, sums) in self.sums.iter_mut().enumerate() {
                *sums = pull(self.transitions.group(chain, index)?, &self.weights);
            }
            std::mem::swap(&mut self.weights, &mut self.sums);
        }
        Ok(())
    }

    /// Fills `densities` for observation `n`, given the log weights predicted for it.
    fn measure(densities: &mut [Eight], chain: &mut dyn Chain, n: usize, predicted: &[f64]) -> Result<bool> {
        let densities = &mut densities.as_flattened_mut()[..chain.grid().cells()];
        chain.control().check()?;
        let observed = chain.emission(n, densities)?;
        screen(chain, n, densities, predicted, IMPOSSIBLE)?;
        Ok(observed)
    }

    /// Takes in observation `n`, and returns its term. An impossible one leaves the weights as they were.
    pub fn update(&mut self, chain: &mut dyn Chain, n: usize) -> Result<f64> {
        let observed = Self::measure(&mut self.densities, chain, n, self.weights.as_flattened())?;
        self.sums.copy_from_slice(&self.weights);
        add(self.sums.as_flattened_mut(), self.densities.as_flattened());
        let term = normalise(self.sums.as_flattened_mut());
        if term > IMPOSSIBLE {
            std::mem::swap(&mut self.weights, &mut self.sums);
        } else {
            normalise(self.weights.as_flattened_mut());
        }
        Ok(settled(term, observed))
    }
}

impl Filter for Stepper {
    fn start(&mut self, chain: &mut dyn Chain) -> Result<f64> {
        let cells = chain.grid().cells();
        chain.initial(&mut self.weights.as_flattened_mut()[..cells])
    }

    fn advance(&mut self, chain: &mut dyn Chain, n: usize) -> Result<Option<f64>> {
        self.predict(chain, n)?;
        self.update(chain, n).map(Some)
    }

    fn probabilities(&mut self) -> (&[Eight], &mut Transitions) {
        self.sums.copy_from_slice(&self.weights);
        exponentiate(self.sums.as_flattened_mut());
        (&self.sums, &mut self.transitions)
    }
}

/// The observations on which a distribution at one time is conditioned.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Given {
    Earlier,
    UpToNow,
    All,
    AllOthers,
}

/// A table with a row for each time, if there is room for it.
pub(super) fn by_time(chain: &dyn Chain, width: usize) -> Result<Vec<f64>> {
    let len = chain.times().len().saturating_mul(width);
    if len > chain.memory() / 8 {
        return Err(Error::invalid(format!(
            "A table of {} times by {width} needs {:.1} GB, and the limit is {:.1} GB (a third of the memory). \
             Use fewer cells, or a window of the data. The likelihood alone needs no such table.",
            chain.times().len(),
            len as f64 * 8e-9,
            chain.memory() as f64 / 1e9,
        )));
    }
    allocate(len, 0.0)
}

/// The log probability of each cell at each time, before or after that time's observation.
pub(super) fn filter(chain: &mut dyn Chain, stepper: &mut Stepper, updated: bool) -> Result<Vec<f64>> {
    let cells = chain.grid().cells();
    let mut table = by_time(chain, cells)?;
    stepper.start(chain)?;
    for (n, row) in table.chunks_mut(cells).enumerate() {
        stepper.predict(chain, n)?;
        row.copy_from_slice(&stepper.weights.as_flattened()[..cells]);
        stepper.update(chain, n)?;
        if updated {
            row.copy_from_slice(&stepper.weights.as_flattened()[..cells]);
        }
    }
    Ok(table)
}

/// The probability of each cell at each time, a row for each time. `depth` is the one that `likelihood` found.
pub fn distributions(chain: &mut dyn Chain, depth: f64, given: Given) -> Result<Vec<f64>> {
    // The depth was proved for the whole series, which one with a gap may reach beyond.
    let depth = if given == Given::AllOthers { depth.max(120.0) } else { depth };
    let mut stepper = Stepper::new(chain, depth)?;
    condition(chain, &mut stepper, given)
}

/// Given all the data, it leaves in the stepper their likelihood in each cell at the first observation.
fn condition(chain: &mut dyn Chain, stepper: &mut Stepper, given: Given) -> Result<Vec<f64>> {
    let cells = chain.grid().cells();
    let mut table = filter(chain, stepper, given == Given::UpToNow)?;
    stepper.weights.fill([0.0; SIDE]);
    for (n, row) in table.chunks_mut(cells).enumerate().rev() {
        if matches!(given, Given::All | Given::AllOthers) {
            Stepper::measure(&mut stepper.densities, chain, n, row)?;
            add(row, stepper.weights.as_flattened());
            if given == Given::All {
                add(row, stepper.densities.as_flattened());
            }
            add(stepper.weights.as_flattened_mut(), stepper.densities.as_flattened());
            normalise(stepper.weights.as_flattened_mut());
            if n > 0 {
                stepper.retrodict(chain, n)?;
            }
        }
        normalise(row);
        exponentiate(row);
    }
    Ok(table)
}

/// A survey of the distributions given all the data.
pub fn survey_smoothed(chain: &mut dyn Chain, depth: f64) -> Result<Survey> {
    let (cells, mut stepper) = (chain.grid().cells(), Stepper::new(chain, depth)?);
    let table = condition(chain, &mut stepper, Given::All)?;
    stepper.retrodict(chain, 0)?;
    // Only the rows' sums and spreads are wanted, and the shallowest band has those.
    let mut transitions = Transitions::new(Band { depth: super::forward::depths(cells)[0], log: false });
    let mut probabilities = per_cell(cells, 0.0)?;
    let first = &mut probabilities.as_flattened_mut()[..cells];
    let start = chain.initial(first)?;
    add(first, stepper.weights.as_flattened());
    drop(stepper);
    normalise(first);
    exponentiate(first);
    let mut survey = Survey::new(chain.grid(), start);
    survey.follow(chain, &mut transitions, 0, &probabilities)?;
    for (n, row) in table.chunks(cells).enumerate() {
        probabilities.as_flattened_mut()[..cells].copy_from_slice(row);
        survey.take(chain, &mut transitions, n, &probabilities)?;
    }
    Ok(survey)
}
