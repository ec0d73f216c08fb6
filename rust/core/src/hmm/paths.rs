//! Whole paths over the observation times: the likeliest (Viterbi 1967), and draws from the posterior.

use super::band::{Band, Eight, Row, SIDE, Transitions, greater, per_cell};
use super::forward::{Bounded, Filter, depths};
use super::logarithmic::{Stepper, best_moves, by_time, exponentiate, filter, normalise, occupied};
use super::{Chain, Grid};
use crate::block;
use crate::control::Control;
use crate::error::{Result, allocate};
use std::collections::hash_map::{Entry, HashMap};

const IMPOSSIBLE: f64 = f64::NEG_INFINITY;

/// The chain as the observation times see it: one step to an interval, with the states between summed out.
struct Intervals<'a> {
    chain: &'a mut dyn Chain,
    stepper: Stepper,
    /// The quicker way to a row, unless the band is so deep that it would underflow.
    plain: Option<Bounded>,
    selected: usize,
}

impl<'a> Intervals<'a> {
    fn new(chain: &'a mut dyn Chain, depth: f64) -> Result<Self> {
        // Each step's losses add up, so its band is deeper than the interval's.
        let depth = depth + 15.0;
        let plain = depth.is_finite().then(|| Bounded::new(chain, depth, false)).transpose()?;
        Ok(Self { stepper: Stepper::new(chain, depth)?, plain, chain, selected: 0 })
    }
}

impl Chain for Intervals<'_> {
    fn grid(&self) -> &Grid {
        self.chain.grid()
    }

    fn control(&self) -> &Control {
        self.chain.control()
    }

    fn memory(&self) -> usize {
        self.chain.memory()
    }

    fn times(&self) -> &[f64] {
        self.chain.times()
    }

    fn initial(&mut self, weights: &mut [f64]) -> Result<f64> {
        let start = self.stepper.start(self.chain)?;
        self.stepper.predict(self.chain, 0)?;
        weights.copy_from_slice(&self.stepper.weights.as_flattened()[..weights.len()]);
        Ok(start)
    }

    fn steps(&self, n: usize) -> Result<usize> {
        Ok(usize::from(n > 0))
    }

    fn select(&mut self, n: usize, _step: usize, key: &mut Vec<u64>) -> Result<()> {
        self.selected = n;
        key.push(self.chain.steps(n)? as u64);
        (0..self.chain.steps(n)?).try_for_each(|step| self.chain.select(n, step, key))
    }

    fn row(&mut self, cell: usize, band: Band, row: &mut Row) -> Result<()> {
        if self.chain.steps(self.selected)? == 1 {
            return self.chain.row(cell, band, row);
        }
        if let Some(plain) = &mut self.plain {
            plain.cross(self.chain, self.selected, cell, self.stepper.weights.as_flattened_mut())?;
        } else {
            self.stepper.weights.fill([IMPOSSIBLE; SIDE]);
            self.stepper.weights.as_flattened_mut()[cell] = 0.0;
            self.stepper.predict(self.chain, self.selected)?;
        }
        row.set_dense(&self.stepper.weights.as_flattened()[..self.chain.grid().cells()], band);
        Ok(())
    }

    fn emission(&mut self, n: usize, densities: &mut [f64]) -> Result<bool> {
        self.chain.emission(n, densities)
    }
}

/// Replaces the log weight of each cell by that weight times the cell's move to `target` in the selected step.
fn lead_to(
    chain: &mut dyn Chain,
    transitions: &mut Transitions,
    from: &[Eight],
    target: usize,
    out: &mut [Eight],
) -> Result<()> {
    out.fill([IMPOSSIBLE; SIDE]);
    chain.control().check()?;
    for (index, weights) in occupied(from, transitions.band) {
        if let Some(tile) = transitions.group(chain, index)?.tile(target / SIDE) {
            out[index] = std::array::from_fn(|r| weights[r] + tile.0[r][target % SIDE]);
        }
    }
    Ok(())
}

/// The first of the greatest weights, and its cell.
fn likeliest(weights: &[Eight]) -> (usize, f64) {
    let top = block::max(weights.as_flattened());
    (weights.as_flattened().iter().position(|&weight| weight == top).unwrap_or(0), top)
}

/// The cells of the likeliest path, and the log of its joint density with the data. Ties go to the lowest cell.
pub fn viterbi(chain: &mut dyn Chain, proved: f64) -> Result<(Vec<usize>, f64)> {
    let (cells, times) = (chain.grid().cells(), chain.times().len());
    let (mut scores, mut path) = (by_time(chain, cells)?, allocate(times, 0)?);
    let (mut from, mut to) = (per_cell(cells, IMPOSSIBLE)?, per_cell(cells, IMPOSSIBLE)?);
    let mut densities = allocate(cells, 0.0)?;
    // Every move outside the band is scored as if it lay at its rim, which can only flatter it. If the best
    // path still makes no such move, it is the best of all.
    'depths: for depth in depths(cells).into_iter().filter(|&depth| depth >= proved) {
        let chain = &mut Intervals::new(chain, depth)?;
        let mut transitions = Transitions::new(Band { depth, log: true });
        let rim = |weights: &[Eight]| block::max(weights.as_flattened()) - depth;
        chain.initial(&mut from.as_flattened_mut()[..cells])?;
        for (n, row) in scores.chunks_mut(cells).enumerate() {
            let least = rim(&from);
            if n > 0 {
                transitions.select(chain, n, 0)?;
                best_moves(chain, &mut transitions, &from, &mut to)?;
                std::mem::swap(&mut from, &mut to);
            }
            chain.emission(n, &mut densities)?;
            for (weight, &density) in from.as_flattened_mut().iter_mut().zip(&densities) {
                // The forward pass has already refused a bad density in any cell that can be reached.
                let density = if density < f64::INFINITY { density } else { IMPOSSIBLE };
                *weight = density + if n > 0 { greater(*weight, least) } else { *weight };
            }
            row.copy_from_slice(&from.as_flattened()[..cells]);
        }
        let (last, joint) = likeliest(&from);
        path[times - 1] = last;
        for n in (1..times).rev() {
            from.as_flattened_mut()[..cells].copy_from_slice(&scores[(n - 1) * cells..][..cells]);
            transitions.select(chain, n, 0)?;
            lead_to(chain, &mut transitions, &from, path[n], &mut to)?;
            let (cell, score) = likeliest(&to);
            if score <= rim(&from) && depth.is_finite() {
                continue 'depths;
            }
            path[n - 1] = cell;
        }
        return Ok((path, joint));
    }
    unreachable!("the whole matrix always gives an answer")
}

/// The running sums of the probabilities that log weights stand for.
fn cumulate(weights: &[Eight]) -> Vec<f64> {
    let mut sums = weights.as_flattened().to_vec();
    normalise(&mut sums);
    exponentiate(&mut sums);
    for cell in 1..sums.len() {
        sums[cell] += sums[cell - 1];
    }
    sums
}

/// Turns uniform draws, a row for each time and a column for each path, into the cells of posterior paths.
pub fn sample_paths(chain: &mut dyn Chain, depth: f64, uniforms: &mut [f64]) -> Result<()> {
    let (cells, times) = (chain.grid().cells(), chain.times().len());
    let draws = uniforms.len() / times;
    let mut stepper = Stepper::new(chain, depth)?;
    let filtered = filter(chain, &mut stepper, true)?;
    drop(stepper);
    let chain = &mut Intervals::new(chain, depth)?;
    let mut transitions = Transitions::new(Band { depth: depth + 3.0, log: true });
    let (mut from, mut weights) = (per_cell(cells, IMPOSSIBLE)?, per_cell(cells, IMPOSSIBLE)?);
    for n in (0..times).rev() {
        from.as_flattened_mut()[..cells].copy_from_slice(&filtered[n * cells..][..cells]);
        let (now, later) = uniforms[n * draws..].split_at_mut(draws);
        if !later.is_empty() {
            transitions.select(chain, n + 1, 0)?;
        }
        let mut known = HashMap::new();
        for (draw, uniform) in now.iter_mut().enumerate() {
            if known.len() * cells > 1 << 24 {
                known.clear();
            }
            let target = later.get(draw).map(|&cell| cell as usize);
            let sums = match (known.entry(target), target) {
                (Entry::Occupied(entry), _) => entry.into_mut(),
                (Entry::Vacant(entry), None) => entry.insert(cumulate(&from)),
                (Entry::Vacant(entry), Some(target)) => {
                    lead_to(chain, &mut transitions, &from, target, &mut weights)?;
                    entry.insert(cumulate(&weights))
                }
            };
            let point = *uniform * sums[cells - 1];
            *uniform = sums.partition_point(|&sum| sum <= point).min(cells - 1) as f64;
        }
    }
    Ok(())
}

/// Row by row, the whole transition matrix from observation `n - 1` to observation `n`.
pub fn transition(chain: &mut dyn Chain, n: usize) -> Result<Vec<f64>> {
    let (cells, band) = (chain.grid().cells(), Band { depth: 680.0, log: true });
    let chain = &mut Intervals::new(chain, band.depth)?;
    let mut transitions = Transitions::new(band);
    transitions.select(chain, n, 0)?;
    let mut matrix = allocate(cells.saturating_mul(cells), 0.0)?;
    for (index, rows) in matrix.chunks_mut(SIDE * cells).enumerate() {
        let group = transitions.group(chain, index)?;
        for (head, tile) in group.heads.iter().zip(&group.tiles) {
            for (row, entries) in rows.chunks_mut(cells).zip(&tile.0) {
                row[head.chunk * SIDE..]
                    .iter_mut()
                    .zip(entries)
                    .for_each(|(slot, entry)| *slot = entry.exp());
            }
        }
    }
    Ok(matrix)
}
