//! The basic probes: each maps one series, or a pair, to a few numbers. NaN stands for a missing value.

use super::order::{LINEAR, quantile, sort};
use super::regression::{Regression, TOLERANCE, centre, dot, mean, sum_pairs};
use super::spectrum::Periodogram;
use crate::control::Control;
use crate::error::{Result, allocate};
use crate::team::Team;
use faer::c64;

/// About how many values a thread takes at a time.
const PORTION: usize = 4096;

/// The transforms that need no call back to Python.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Transform {
    Identity,
    Sqrt,
    Log,
    Log1p,
}

impl Transform {
    fn write(self, x: &[f64], out: &mut Vec<f64>) {
        out.clear();
        match self {
            Self::Identity => out.extend_from_slice(x),
            Self::Sqrt => out.extend(x.iter().map(|x| x.sqrt())),
            Self::Log => out.extend(x.iter().map(|&x| libm::log(x))),
            Self::Log1p => out.extend(x.iter().map(|&x| libm::log1p(x))),
        }
    }
}

#[derive(Clone, Debug)]
pub enum Statistic {
    Mean {
        trim: f64,
        drop_missing: bool,
    },
    Variance {
        root: bool,
        drop_missing: bool,
    },
    Quantiles {
        probs: Vec<f64>,
        kind: u8,
        drop_missing: bool,
    },
    Period(Periodogram),
    Autocovariance {
        lags: Vec<i64>,
        correlation: bool,
    },
    CrossCovariance {
        lags: Vec<i64>,
        correlation: bool,
    },
    Marginal {
        diff: usize,
        order: usize,
        powers: Regression,
    },
    /// Each term is a lag and a power.
    Autoregression {
        terms: Vec<(usize, u32)>,
    },
    /// The base-10 logarithm of the smoothed periodogram, at this many frequencies.
    LogSpectrum(Periodogram, usize),
}

/// Memory that one thread reuses from one series to the next.
#[derive(Default)]
pub struct Scratch {
    series: [Vec<f64>; 2],
    keys: Vec<i64>,
    complex: Vec<c64>,
    rows: Vec<usize>,
    regression: Regression,
}

#[derive(Clone, Debug)]
pub struct Probe {
    pub statistic: Statistic,
    pub transform: Transform,
}

impl Statistic {
    /// The regression on powers of `reference`, if they are finite and independent.
    pub fn marginal(reference: &[f64], transform: Transform, order: usize, diff: usize) -> Option<Self> {
        let mut z = Vec::new();
        transform.write(reference, &mut z);
        let usable = order < z.len() && sorted_differences(&mut z, diff, &mut Vec::new());
        let mut powers = Regression::new(z.len());
        let mut add = |power: usize| powers.push(z.iter().map(|&z| whole_power(z, power as u32)), TOLERANCE);
        (usable && (1..=order).all(&mut add)).then_some(Self::Marginal { diff, order, powers })
    }
}

impl Probe {
    /// How many numbers it gives.
    pub fn size(&self) -> usize {
        match &self.statistic {
            Statistic::Mean { .. } | Statistic::Variance { .. } | Statistic::Period(_) => 1,
            Statistic::Quantiles { probs, .. } => probs.len(),
            Statistic::Autocovariance { lags, .. } | Statistic::CrossCovariance { lags, .. } => lags.len(),
            Statistic::Marginal { order, .. } => *order,
            Statistic::Autoregression { terms } => terms.len(),
            Statistic::LogSpectrum(_, frequencies) => *frequencies,
        }
    }

    /// A row of values for each data set. `first` and `second` hold one series of `len` after another.
    pub fn evaluate_all(
        &self,
        control: &Control,
        first: &[f64],
        second: &[f64],
        len: usize,
    ) -> Result<Vec<f64>> {
        let (size, sets) = (self.size(), PORTION.div_ceil(len));
        let mut values = allocate((first.len() / len).saturating_mul(size), 0.0)?;
        let portions =
            first.chunks(sets * len).zip(second.chunks(sets * len)).zip(values.chunks_mut(sets * size));
        Team::<Scratch>::default().for_each(control, true, portions, |scratch, ((first, second), out)| {
            for ((x, y), out) in first.chunks(len).zip(second.chunks(len)).zip(out.chunks_mut(size)) {
                self.evaluate(x, y, scratch, out);
            }
            Ok(())
        })?;
        Ok(values)
    }

    /// Writes the probe of one data set to `out`, NaN where it has no value. Only a cross-covariance reads
    /// `second`. A marginal or a periodogram must have been made for a series of this length.
    pub fn evaluate(&self, first: &[f64], second: &[f64], scratch: &mut Scratch, out: &mut [f64]) {
        let Scratch { series: [x, y], keys, complex, rows, regression } = scratch;
        self.transform.write(first, x);
        out.fill(f64::NAN);
        match &self.statistic {
            Statistic::Mean { drop_missing, .. }
            | Statistic::Variance { drop_missing, .. }
            | Statistic::Quantiles { drop_missing, .. }
                if !is_complete(x, *drop_missing) => {}
            Statistic::Mean { trim, .. } => out[0] = trimmed_mean(x, *trim, keys),
            Statistic::Variance { root, .. } => {
                centre(x);
                let variance = dot(x, x) / (x.len() - 1) as f64;
                out[0] = if *root { variance.sqrt() } else { variance };
            }
            Statistic::Quantiles { probs, kind, .. } => {
                sort(x, keys);
                out.iter_mut().zip(probs).for_each(|(out, &p)| *out = quantile(x, p, *kind));
            }
            Statistic::Period(periodogram) => {
                y.clear();
                y.extend(periodogram.smooth(x, complex));
                // Rounding must not decide between peaks of one height.
                let peak = y.iter().copied().fold(0.0, f64::max) * (1.0 - 1e-12);
                if let Some(index) = y.iter().position(|&power| power >= peak) {
                    out[0] = first.len() as f64 / (index + 1) as f64;
                }
            }
            Statistic::Autocovariance { lags, correlation } => {
                let complete = centre_finite(x);
                covariances(x, x, complete, lags, *correlation, out);
            }
            Statistic::CrossCovariance { lags, correlation } => {
                self.transform.write(second, y);
                let complete = centre_finite(x) & centre_finite(y);
                covariances(x, y, complete, lags, *correlation, out);
            }
            Statistic::Marginal { diff, powers, .. } => {
                if sorted_differences(x, *diff, keys) {
                    powers.solve(x, out);
                }
            }
            Statistic::Autoregression { terms } => autoregression(x, terms, y, rows, regression, out),
            Statistic::LogSpectrum(periodogram, _) => {
                out.iter_mut().zip(periodogram.smooth(x, complex)).for_each(|(out, s)| *out = libm::log10(s));
            }
        }
    }
}

/// Whether `x` has values and none is missing, once those are dropped that may be.
fn is_complete(x: &mut Vec<f64>, drop_missing: bool) -> bool {
    if drop_missing {
        x.retain(|x| !x.is_nan());
    }
    !x.is_empty() && !x.iter().any(|x| x.is_nan())
}

fn all_finite(x: &[f64]) -> bool {
    x.iter().fold(true, |all, x| all & x.is_finite())
}

fn trimmed_mean(x: &mut [f64], trim: f64, keys: &mut Vec<i64>) -> f64 {
    if trim > 0.0 {
        sort(x, keys);
    }
    if trim >= 0.5 {
        return quantile(x, 0.5, LINEAR);
    }
    let cut = (x.len() as f64 * trim) as usize;
    let kept = &x[cut..x.len() - cut];
    // The plain sum is exact for counts, so that equal totals tie.
    sum_pairs(kept, kept, |x, _| x) / kept.len() as f64
}

/// Subtracts the mean of the finite values, makes the others NaN, and says whether there were no others.
fn centre_finite(x: &mut [f64]) -> bool {
    if all_finite(x) {
        centre(x);
        return true;
    }
    let mean = mean(&x.iter().copied().filter(|x| x.is_finite()).collect::<Vec<_>>());
    x.iter_mut().for_each(|x| *x = if x.is_finite() { *x - mean } else { f64::NAN });
    false
}

/// The average of `u[t] v[t + lag]` over the pairs that are there.
fn covariances(u: &[f64], v: &[f64], complete: bool, lags: &[i64], correlation: bool, out: &mut [f64]) {
    let average = |a: &[f64], b: &[f64]| {
        if complete {
            return dot(a, b) / a.len().min(b.len()) as f64;
        }
        let total = sum_pairs(a, b, |a, b| if a.is_nan() || b.is_nan() { 0.0 } else { a * b });
        total / sum_pairs(a, b, |a, b| if a.is_nan() || b.is_nan() { 0.0 } else { 1.0 })
    };
    let scale = if correlation { average(u, u).sqrt() * average(v, v).sqrt() } else { 1.0 };
    for (out, &lag) in out.iter_mut().zip(lags) {
        let (leads, follows) = if lag < 0 { (v, u) } else { (u, v) };
        *out = average(leads, follows.get(lag.unsigned_abs() as usize..).unwrap_or(&[])) / scale;
    }
}

/// Differences, centres and sorts `x`, and says whether it is finite.
fn sorted_differences(x: &mut Vec<f64>, diff: usize, keys: &mut Vec<i64>) -> bool {
    for _ in 0..diff.min(x.len()) {
        for t in 1..x.len() {
            x[t - 1] = x[t] - x[t - 1];
        }
        x.pop();
    }
    centre(x);
    sort(x, keys);
    all_finite(x)
}

fn whole_power(x: f64, power: u32) -> f64 {
    match power {
        1 => x,
        2 => x * x,
        3 => x * x * x,
        _ => libm::pow(x, power.into()),
    }
}

fn autoregression(
    x: &mut [f64],
    terms: &[(usize, u32)],
    response: &mut Vec<f64>,
    rows: &mut Vec<usize>,
    regression: &mut Regression,
    out: &mut [f64],
) {
    let longest = terms.iter().map(|&(lag, _)| lag).max().unwrap_or(0);
    let complete = centre_finite(x);
    rows.clear();
    rows.extend(longest..x.len());
    if !complete {
        rows.retain(|&t| !x[t].is_nan() && terms.iter().all(|&(lag, _)| !x[t - lag].is_nan()));
    }
    if rows.is_empty() {
        return;
    }
    let early = x[rows[0] - longest];
    if x[..x.len() - longest].iter().all(|&x| x == early || x.is_nan()) {
        return out.fill(0.0);
    }
    regression.reset(rows.len());
    for &(lag, power) in terms {
        regression.push(rows.iter().map(|&t| whole_power(x[t - lag], power)), TOLERANCE);
    }
    response.clear();
    response.extend(rows.iter().map(|&t| x[t]));
    regression.solve(response, out);
}
