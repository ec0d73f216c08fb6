//! Hidden Markov models on a grid (Zucchini, MacDonald and Langrock 2016).
//!
//! A [`Chain`] gives rows of transition probabilities and measurement densities; `discretised` makes one of a
//! model. `forward` finds the likelihood from the band of the matrix alone, and proves that the rest would not
//! have changed it. `logarithmic` and `paths` do all else on the log scale, with the band so proved.

mod band;
mod discretised;
mod forward;
mod grid;
mod jumps;
mod layout;
mod logarithmic;
mod normal;
mod paths;
mod probe;
mod rows;
mod survey;

#[cfg(test)]
mod tests;

pub use discretised::{Discretised, logliks};
pub use forward::{Likelihood, likelihood};
pub use grid::{Axis, Grid};
pub use layout::{Description, Initial, Layout, Measurement};
pub use logarithmic::{Given, distributions, survey_smoothed};
pub use paths::{sample_paths, transition, viterbi};
pub use rows::{Family, Rule};
pub use survey::Survey;

use crate::control::Control;
use crate::error::{Error, Result};
use band::{Band, Row};

/// A Markov chain on a grid's cells, and its observations.
pub trait Chain {
    fn grid(&self) -> &Grid;

    fn control(&self) -> &Control;

    /// The bytes that its matrices may take.
    fn memory(&self) -> usize;

    fn times(&self) -> &[f64];

    /// Writes the log weight of each cell before any step, and returns the probability of starting on the grid.
    fn initial(&mut self, weights: &mut [f64]) -> Result<f64>;

    /// The number of steps that lead up to observation `n`.
    fn steps(&self, n: usize) -> Result<usize>;

    /// Turns `row` to one of those steps. Appends to `key` all that its matrix depends on.
    fn select(&mut self, n: usize, step: usize, key: &mut Vec<u64>) -> Result<()>;

    /// Where `cell` leads in the selected step.
    fn row(&mut self, cell: usize, band: Band, row: &mut Row) -> Result<()>;

    /// Writes the log density of observation `n` in each cell. Returns false if all of it is missing.
    fn emission(&mut self, n: usize, densities: &mut [f64]) -> Result<bool>;

    /// The model's own error, if it has one, for a bad density of observation `n` in `cell`.
    fn blame(&mut self, _n: usize, _cell: usize) -> Result<()> {
        Ok(())
    }
}

/// A density that is NaN or infinite is an error where the chain can be, and is taken as 0 elsewhere.
fn screen(chain: &mut dyn Chain, n: usize, densities: &mut [f64], weights: &[f64], blank: f64) -> Result<()> {
    for (cell, (density, &weight)) in densities.iter_mut().zip(weights).enumerate() {
        if density.is_nan() || *density == f64::INFINITY {
            if weight > blank {
                chain.blame(n, cell)?;
                return Err(Error::Numerical(format!(
                    "The log density of the measurement is {density} at time {}, in the cell with {}. Check the \
                     measurement's parameters, and keep the grid to states at which it makes sense.",
                    chain.times()[n],
                    chain.grid().describe(cell),
                )));
            }
            *density = f64::NEG_INFINITY;
        }
    }
    Ok(())
}
