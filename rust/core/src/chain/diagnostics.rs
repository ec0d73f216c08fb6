//! Rank-normalised R-hat and effective sample sizes: Vehtari et al. (2021), Bayesian Analysis 16: 667.

use crate::math::quantile::ndtri;
use crate::summary::fourier::Fourier;
use crate::summary::order::{LINEAR, quantile, sort};
use crate::summary::regression::{centre, dot, mean};

/// All are NaN for draws that are too few, not finite or all equal.
#[derive(Clone, Copy, Debug)]
pub struct Diagnostics {
    pub r_hat: f64,
    pub ess_bulk: f64,
    pub ess_tail: f64,
    /// For the Monte Carlo error of the mean.
    pub ess_mean: f64,
}

/// `draws` holds one chain of `len` draws after another.
pub fn diagnose(draws: &[f64], len: usize) -> Diagnostics {
    if len < 4 || draws.iter().any(|x| !x.is_finite()) || draws.iter().all(|&x| x == draws[0]) {
        return Diagnostics { r_hat: f64::NAN, ess_bulk: f64::NAN, ess_tail: f64::NAN, ess_mean: f64::NAN };
    }
    let half = len / 2;
    let halves = draws.chunks_exact(len).flat_map(|chain| chain[..half].iter().chain(&chain[len - half..]));
    let split: Vec<f64> = halves.copied().collect();
    let mapped = |f: &dyn Fn(f64) -> f64| split.iter().map(|&x| f(x)).collect::<Vec<_>>();
    let fourier = Fourier::new((2 * half).next_power_of_two());
    let ess = |x: &[f64]| effective_size(x, half, &fourier);
    let (all, median) = (sorted(draws), quantile(&sorted(&split), 0.5, LINEAR));
    let [low, high] = [0.05, 0.95].map(|p| {
        let level = quantile(&all, p, LINEAR);
        ess(&mapped(&|x| f64::from(x <= level)))
    });
    let scores = normal_scores(&split);
    let folded = normal_scores(&mapped(&|x| (x - median).abs()));
    Diagnostics {
        r_hat: r_hat(&scores, half).max(r_hat(&folded, half)),
        ess_bulk: ess(&scores),
        ess_tail: low.min(high),
        ess_mean: ess(&split),
    }
}

fn sorted(x: &[f64]) -> Vec<f64> {
    let mut x = x.to_vec();
    sort(&mut x, &mut Vec::new());
    x
}

/// The normal quantile at each draw's rank. Ties share the average of their ranks.
fn normal_scores(x: &[f64]) -> Vec<f64> {
    let all = sorted(x);
    let mut scores = Vec::with_capacity(x.len());
    // A chain repeats itself at every rejection.
    for run in x.chunk_by(|a, b| a == b) {
        let ranks = all.partition_point(|&y| y < run[0]) + 1 + all.partition_point(|&y| y <= run[0]);
        let score = ndtri((0.5 * ranks as f64 - 0.375) / (x.len() as f64 + 0.25));
        scores.resize(scores.len() + run.len(), score);
    }
    scores
}

fn variance(x: &[f64]) -> f64 {
    let mut x = x.to_vec();
    centre(&mut x);
    dot(&x, &x) / (x.len() - 1) as f64
}

/// The variance within chains, and the estimate of the posterior's that also counts their differences.
fn variances(x: &[f64], len: usize) -> (f64, f64) {
    let over_chains = |f: fn(&[f64]) -> f64| x.chunks_exact(len).map(f).collect::<Vec<_>>();
    let within = mean(&over_chains(variance));
    (within, within * (len - 1) as f64 / len as f64 + variance(&over_chains(mean)))
}

fn r_hat(x: &[f64], len: usize) -> f64 {
    let (within, pooled) = variances(x, len);
    (pooled / within).sqrt()
}

/// Sums the autocorrelations in pairs while these stay positive and fall (Geyer 1992). NaN for a constant.
fn effective_size(x: &[f64], len: usize, fourier: &Fourier) -> f64 {
    let (within, pooled) = variances(x, len);
    if pooled == 0.0 {
        return f64::NAN;
    }
    let size = (2 * len).next_power_of_two();
    let (mut power, mut work) = (vec![0.0; size], Vec::new());
    for chain in x.chunks_exact(len) {
        let mut padded = chain.to_vec();
        centre(&mut padded);
        padded.resize(size, 0.0);
        fourier.power(&mut padded, &mut work);
        power.iter_mut().zip(padded).for_each(|(total, power)| *total += power);
    }
    fourier.cosine_sums(&mut power, &mut work);
    let correlation = |lag: usize| match lag {
        0 => 1.0,
        _ => 1.0 - (within - power[lag] / (size * x.len()) as f64) / pooled,
    };
    let pair = |lag: usize| correlation(lag) + correlation(lag + 1);
    let (mut lag, mut total, mut ceiling) = (0, 0.0, f64::INFINITY);
    while lag + 4 < len && pair(lag) > 0.0 {
        ceiling = ceiling.min(pair(lag));
        total += ceiling;
        lag += 2;
    }
    let last = if pair(lag) >= 0.0 { correlation(lag) } else { correlation(lag).max(0.0) };
    let count = x.len() as f64;
    count / (2.0 * total - 1.0 + last).max(1.0 / libm::log10(count))
}
