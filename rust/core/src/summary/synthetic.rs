//! The robust synthetic likelihood of Wood (2010), Nature 466: 1102.

use super::regression::{Regression, dot, mean};
use std::f64::consts::SQRT_2;

/// Why the probes' covariance is singular.
#[derive(Clone, Debug, PartialEq)]
pub struct Degenerate {
    pub probe: usize,
    /// The earlier probes of which it is a linear function: none if it is constant.
    pub depends_on: Vec<usize>,
    /// How many outlying simulations were set aside before it became so.
    pub outliers: usize,
}

/// A simulation with less weight than this has no real say in the covariance.
const NEGLIGIBLE: f64 = 1e-3;

/// The log density of `observed` under a normal law fitted to `simulated`, which holds finite values, a row of
/// `observed.len()` for each simulation, and more rows than that.
pub fn synthetic_loglik(observed: &[f64], simulated: &[f64]) -> Result<f64, Degenerate> {
    let probes = observed.len();
    let count = simulated.len() / probes;
    let mut gap = observed.to_vec();
    let mut log_scale = 0.0;
    let mut columns: Vec<Vec<f64>> = Vec::with_capacity(probes);
    for k in 0..probes {
        let mut column: Vec<f64> = simulated.iter().skip(k).step_by(probes).copied().collect();
        let largest = column.iter().fold(f64::MIN_POSITIVE, |largest, x| x.abs().max(largest));
        // A power of two brings any probe near 1 without rounding it.
        let factor = libm::scalbn(1.0, -libm::ilogb(largest));
        column.iter_mut().for_each(|x| *x *= factor);
        gap[k] *= factor;
        log_scale += libm::log(factor);
        columns.push(column);
    }

    let (plain, _) = factorise(&columns, &vec![1.0; count])?;
    let mut weights = vec![0.0; count];
    for direction in plain.basis() {
        weights.iter_mut().zip(direction).for_each(|(leverage, q)| *leverage += q * q);
    }
    let limit = (probes as f64).sqrt() + SQRT_2;
    for weight in &mut weights {
        let distance = (*weight * (count - 1) as f64).sqrt();
        let excess = distance - limit;
        *weight = if excess > 0.0 { limit / distance * libm::exp(-excess * excess / 2.5) } else { 1.0 };
    }

    let (robust, means) = factorise(&columns, &weights)?;
    gap.iter_mut().zip(means).for_each(|(x, mean)| *x -= mean);
    Ok(robust.normal_log_density(dot(&weights, &weights) - 1.0, &mut gap) + log_scale)
}

/// Factorises the weighted deviations from the weighted means, which it also returns.
fn factorise(columns: &[Vec<f64>], weights: &[f64]) -> Result<(Regression, Vec<f64>), Degenerate> {
    let outliers = weights.iter().filter(|&&weight| weight < NEGLIGIBLE).count();
    let total = mean(weights) * weights.len() as f64;
    let mut regression = Regression::new(weights.len());
    let (mut means, mut ranges) = (Vec::new(), Vec::new());
    let mut tolerance = 1e-8f64;
    for (probe, column) in columns.iter().enumerate() {
        let (mut low, mut high) = (f64::INFINITY, f64::NEG_INFINITY);
        for (&x, _) in column.iter().zip(weights).filter(|&(_, &weight)| weight >= NEGLIGIBLE) {
            (low, high) = (low.min(x), high.max(x));
        }
        let (range, size) = (high - low, low.abs().max(high.abs()));
        if range <= 1e-12 * size {
            return Err(Degenerate { probe, depends_on: Vec::new(), outliers });
        }
        // A probe that varies little beside its size carries more rounding error.
        tolerance = tolerance.max(1e-14 * size / range);
        let mean = dot(column, weights) / total;
        if !regression.push(column.iter().zip(weights).map(|(x, weight)| weight * (x - mean)), tolerance) {
            let combination = regression.last_dependence();
            let depends_on =
                (0..probe).filter(|&k| combination[k].abs() * ranges[k] > 1e-6 * range).collect();
            return Err(Degenerate { probe, depends_on, outliers });
        }
        means.push(mean);
        ranges.push(range);
    }
    Ok((regression, means))
}

/// For each probe, how many simulations lie strictly below the data, and how many strictly above.
pub fn tail_counts(observed: &[f64], simulated: &[f64]) -> (Vec<usize>, Vec<usize>) {
    let (mut below, mut above) = (vec![0; observed.len()], vec![0; observed.len()]);
    for row in simulated.chunks_exact(observed.len().max(1)) {
        for k in 0..row.len() {
            below[k] += usize::from(row[k] < observed[k]);
            above[k] += usize::from(row[k] > observed[k]);
        }
    }
    (below, above)
}
