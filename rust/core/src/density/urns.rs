//! The hypergeometric law, and the beta-binomial distribution function.

use super::counts::{beta_shapes, is_betabinomial};
use super::{binomial_constant, guarded};
use crate::function::Function;
use crate::math::incomplete::{beta_tails, beta_tails_inside, saddle_point_tails};
use crate::math::saddle::{self, beta_deviance, beta_rest};
use crate::math::{fma, is_count, is_urn};
use crate::vectorized;
use libm::{exp, log1p};

#[inline(never)]
fn choose_rest(x: f64, size: f64) -> f64 {
    vectorized!(binomial_constant(x, size))
}

#[inline(never)]
fn table_deviance(table: [[f64; 2]; 2], gap: f64) -> f64 {
    vectorized!(saddle::table_deviance(table, gap))
}

pub fn betabinomial_cdf(x: f64, size: f64, prob: f64, theta: f64) -> f64 {
    let k = x.floor();
    let (a, b, _) = beta_shapes(prob, theta);
    if !is_betabinomial(size, prob, theta) || x.is_nan() {
        f64::NAN
    } else if k < 0.0 || k >= size {
        f64::from(k >= size)
    } else if theta == 0.0 || prob == 0.0 || prob == 1.0 {
        1.0 - prob
    } else if theta == f64::INFINITY {
        beta_tails(k + 1.0, size - k, prob).upper
    } else if k < 200.0 {
        let mass = |j| exp(Function::BetabinomialLogpmf.scalar(&[f64::from(j), size, prob, theta]));
        (0..=k as u32).map(mass).sum::<f64>().min(1.0)
    } else {
        // At most k of the uniforms lie below p just when the next in order lies above it.
        beta_exceeds((k + 1.0, size - k), (a, b))
    }
}

/// The chance that one beta variable exceeds another. The trapezoid rule, over the logit of the
/// narrower, converges geometrically.
fn beta_exceeds(first: (f64, f64), second: (f64, f64)) -> f64 {
    let variance = |(a, b): (f64, f64)| 1.0 / a + 1.0 / b;
    let over_first = variance(first) < variance(second);
    let ((a, b), (c, d)) = if over_first { (first, second) } else { (second, first) };
    let step = (0.4 * variance((a, b)).sqrt()).min(0.15);
    let (p, q, rest) = (a / (a + b), b / (a + b), beta_rest(a, b));
    let mut total = 0.0;
    for (start, direction) in [(0, step), (1, -step)] {
        for node in start..5000 {
            let logit = direction * f64::from(node);
            let (odds, growth) = (exp(logit), libm::expm1(logit));
            let scale = q + p * odds;
            let (x, y, shift) = (p * odds / scale, q / scale, p * q * growth / scale);
            let weight = step * exp(-beta_deviance(a, b, x, y, -(a + b) * shift) - rest);
            if weight <= 1e-18 * total || weight.is_nan() {
                break;
            }
            let tails = beta_tails_inside(c, d, x, y, (c * q - d * p) - (c + d) * shift);
            total += weight * if over_first { tails.lower } else { tails.upper };
        }
    }
    total.min(1.0)
}

/// Good and bad balls by row, drawn and left by column; and x less its mean.
fn urn_table(x: f64, good: f64, bad: f64, drawn: f64) -> ([[f64; 2]; 2], f64) {
    let total = good + bad;
    let share = drawn / total;
    let gap = fma(-good, share, x) - good * (fma(-share, total, drawn) / total);
    ([[x, good - x], [drawn - x, bad - (drawn - x)]], gap)
}

pub fn hypergeometric_logpmf(x: f64, good: f64, bad: f64, drawn: f64) -> f64 {
    let value = if good.min(bad).min(drawn) == 0.0 || drawn == good + bad {
        0.0
    } else {
        let (table, gap) = urn_table(x, good, bad, drawn);
        choose_rest(x, good) + choose_rest(drawn - x, bad)
            - choose_rest(drawn, good + bad)
            - table_deviance(table, gap)
    };
    guarded(x, is_urn(good, bad, drawn), is_count(x) && x <= good.min(drawn) && drawn - x <= bad, value)
}

pub fn hypergeometric_variance(good: f64, bad: f64, drawn: f64) -> f64 {
    let total = good + bad;
    drawn * (good / total) * (bad / total) * ((total - drawn) / (total - 1.0))
}

pub fn hypergeometric_cdf(x: f64, good: f64, bad: f64, drawn: f64) -> f64 {
    let (k, total) = (x.floor(), good + bad);
    if !is_urn(good, bad, drawn) || x.is_nan() {
        return f64::NAN;
    } else if k < 0.0 || drawn - k > bad {
        return 0.0;
    } else if k >= good.min(drawn) {
        return 1.0;
    }
    let (table, gap) = urn_table(k, good, bad, drawn);
    let sd = hypergeometric_variance(good, bad, drawn).sqrt();
    if sd > 1e5 {
        // Too many terms to add; this is off by about 1 / sd^2.
        let ([[a, b], [c, d]], gap) = (table, gap + 0.5);
        let [a, b, c, d] = [a + 0.5, b - 0.5, c - 0.5, d + 0.5];
        let skewness = (bad - good) / total * (1.0 - 2.0 * (drawn / total)) / sd;
        let log_odds_ratio = log1p(gap / b * (total / c));
        let score = log_odds_ratio / (1.0 / a + 1.0 / b + 1.0 / c + 1.0 / d).sqrt();
        return saddle_point_tails(table_deviance([[a, b], [c, d]], gap), score, skewness).lower;
    }
    let mass = |x| exp(hypergeometric_logpmf(x, good, bad, drawn));
    let [[a, b], [c, d]] = table;
    if gap < 0.0 {
        mass(k) * tail_over_mass([a, d], [b, c])
    } else {
        1.0 - mass(k + 1.0) * tail_over_mass([b - 1.0, c - 1.0], [a + 1.0, d + 1.0])
    }
}

/// Sums a tail outwards, along which two cells of the table fall and two rise.
fn tail_over_mass(falling: [f64; 2], rising: [f64; 2]) -> f64 {
    let (mut term, mut sum, mut j) = (1.0, 1.0, 0.0);
    while term > 1e-20 * sum && j < 2e6 {
        term *= (falling[0] - j) / (rising[0] + j + 1.0) * ((falling[1] - j) / (rising[1] + j + 1.0));
        sum += term;
        j += 1.0;
    }
    sum
}
