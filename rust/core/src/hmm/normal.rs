//! Short cuts for normal distributions: a step's band is known beforehand, and its far tails have formulas.

use super::band::{Band, Factor, SIDE};
use super::forward::exp_above;
use super::{Axis, Rule};
use crate::{block, math, vectorized};
use std::f64::consts::FRAC_1_SQRT_2;

/// A normal measurement whose mean and variance depend on the cell alone.
pub struct Measurement {
    means: Vec<f64>,
    /// One over twice the variance.
    precisions: Vec<f64>,
    peaks: Vec<f64>,
}

impl Measurement {
    /// None unless every cell has a proper density.
    pub fn new(means: Vec<f64>, variances: &[f64]) -> Option<Self> {
        let proper =
            means.iter().zip(variances).all(|(mean, v)| mean.abs() < 1e100 && (1e-100..1e100).contains(v));
        let precisions = variances.iter().map(|variance| 0.5 / variance).collect();
        let mut peaks = variances.to_vec();
        vectorized! {
            for peak in peaks.iter_mut() {
                *peak = -0.5 * math::ln(*peak) - math::HALF_LN_TAU;
            }
        }
        proper.then_some(Self { means, precisions, peaks })
    }

    pub fn add_log_densities(&self, datum: f64, totals: &mut [f64]) {
        #[inline(always)]
        fn add(datum: f64, means: &[f64], precisions: &[f64], peaks: &[f64], totals: &mut [f64]) {
            for (((total, mean), precision), peak) in totals.iter_mut().zip(means).zip(precisions).zip(peaks)
            {
                *total += peak - (datum - mean) * (datum - mean) * precision;
            }
        }
        vectorized!(add(datum, &self.means, &self.precisions, &self.peaks, totals));
    }
}

/// Returns the mass on the grid, or NaN if the mean or sd cannot be used.
pub fn set_factor(factor: &mut Factor, axis: &Axis, mean: f64, sd: f64, rule: Rule, band: Band) -> f64 {
    if mean.is_nan() || !sd.is_finite() {
        return f64::NAN;
    }
    let score = |edge: usize| (axis.edge(edge) - mean) / sd;
    let (cell, lowest, highest) = (axis.nearest(mean), score(0), score(axis.cells));
    if lowest > 1e6 || highest < -1e6 {
        factor.set_certain(cell, band);
        return 0.0;
    }
    // The band is measured down from the density at the edge nearest to the mean.
    let nearest = score(cell).abs().min(score(cell + 1).abs());
    let reach = sd * (nearest * nearest + 2.0 * band.depth).sqrt();
    let first = axis.nearest(mean - reach).saturating_sub(1);
    let len = (axis.nearest(mean + reach) + 2).min(axis.cells) - first;
    let (start, step) = (score(first), axis.width / sd);

    let mut edges = std::mem::take(&mut factor.work);
    edges.resize((len + 1).next_multiple_of(SIDE), 0.0);
    vectorized! {
        for (k, edge) in edges.iter_mut().enumerate() {
            *edge = start + f64::from(k as i32) * step;
        }
    }
    if band.log || nearest > 10.0 || step < 1e-4 {
        vectorized!(log_masses(&mut edges, step, rule));
        factor.set_masses(first, &edges[..len], band);
    } else {
        let masses = factor.reset(first, len, band);
        vectorized!(plain_masses(&mut edges, masses, rule));
        let scale = 1.0 / block::sum(masses);
        vectorized!(masses.iter_mut().for_each(move |mass| *mass *= scale));
    }
    factor.work = edges;
    let beyond = |score: f64| if score > 9.0 { 0.0 } else { 0.5 * libm::erfc(score * FRAC_1_SQRT_2) };
    1.0 - beyond(-lowest) - beyond(highest)
}

/// Replaces the score of each cell's lower edge by the cell's log mass, up to a constant.
#[inline(always)]
fn log_masses(edges: &mut [f64], step: f64, rule: Rule) {
    if rule == Rule::Cdf && step > 1e-7 {
        for low in edges {
            *low = math::log_normal_interval(*low, *low + step);
        }
    } else {
        for low in edges {
            let middle = (*low + 0.5 * step).abs();
            let near = middle - 0.5 * step;
            *low = math::ln_1p(exp_above(-middle * step, -700.0)) - 0.5 * near * near;
        }
    }
}

/// Writes the cells' masses, up to a factor, from the scores of their edges.
#[inline(always)]
fn plain_masses(edges: &mut [f64], masses: &mut [f64], rule: Rule) {
    if rule == Rule::Trapezoid {
        for edge in edges.iter_mut() {
            *edge = exp_above(-0.5 * *edge * *edge, -700.0);
        }
        for ((mass, low), high) in masses.iter_mut().zip(&*edges).zip(&edges[1..]) {
            *mass = low + high;
        }
        return;
    }
    // Each edge takes its smaller tail, so that differences keep their precision. The sign tells which it is.
    for edge in edges.iter_mut() {
        *edge = math::ndtr(-math::at_most(edge.abs(), 37.0)).copysign(*edge);
    }
    for ((mass, low), high) in masses.iter_mut().zip(&*edges).zip(&edges[1..]) {
        *mass = (low - high) + math::select((*low < 0.0) & (*high > 0.0), 1.0, 0.0);
    }
}
