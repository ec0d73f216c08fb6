//! The Poisson, binomial and negative binomial laws, branch-free for vector loops.
//!
//! Each takes its constant, the part that does not depend on the mean, as an argument: particles
//! usually share that.

use super::guarded;
use crate::math::saddle::deviance_inline as deviance;
use crate::math::stirling_error_of_whole as stirling_error;
use crate::math::{
    HALF_LN_TAU, at_least, at_most, factorial_rest, fma, is_count, is_probability, ln, ln_ratio, select,
};

/// A negative binomial of this size is a Poisson.
const LARGEST_SIZE: f64 = 1e300;

#[inline(always)]
pub fn poisson_constant(x: f64) -> f64 {
    select(x == 0.0, 0.0, fma(-0.5, ln(x), -HALF_LN_TAU) - stirling_error(1.0 / x))
}

#[inline(always)]
pub fn poisson_logpmf(x: f64, mean: f64, constant: f64) -> f64 {
    guarded(x, mean >= 0.0, is_count(x) & (mean < f64::INFINITY), constant - deviance(x, mean, x - mean))
}

#[inline(always)]
pub fn binomial_constant(x: f64, size: f64) -> f64 {
    let (over_x, over_rest) = (1.0 / x, 1.0 / (size - x));
    let errors = stirling_error(1.0 / size) - stirling_error(over_x) - stirling_error(over_rest);
    select((x == 0.0) | (x == size), 0.0, fma(0.5, ln(over_x + over_rest), errors - HALF_LN_TAU))
}

#[inline(always)]
pub fn binomial_logpmf(x: f64, size: f64, prob: f64, constant: f64) -> f64 {
    let gap = fma(-size, prob, x);
    let value = constant - deviance(x, size * prob, gap) - deviance(size - x, size * (1.0 - prob), -gap);
    guarded(x, is_count(size) & is_probability(prob), is_count(x) & (x <= size), value)
}

#[inline(always)]
pub fn negbinomial_constant(x: f64, size: f64) -> f64 {
    let size = at_most(size, LARGEST_SIZE);
    factorial_rest(size + x) - factorial_rest(size) + poisson_constant(x) + ln_ratio(size, size + x)
}

/// The binomial mass of `size` successes and `x` failures, times size / (size + x).
#[inline(always)]
pub fn negbinomial_logpmf(x: f64, mean: f64, size: f64, constant: f64) -> f64 {
    let size = at_most(size, LARGEST_SIZE);
    let (trials, prob) = (size + x, size / (size + mean));
    let gap = prob * (x - mean);
    // The order of operations that cannot underflow.
    let failures = select(size < 1.0, trials, mean) * (select(size < 1.0, mean, trials) / (size + mean));
    let successes = at_least(prob * trials, f64::MIN_POSITIVE);
    let value = constant - deviance(x, failures, gap) - deviance(size, successes, -gap);
    let certain = (size == 0.0) | (mean == 0.0);
    let supported = (certain & (x == 0.0)) | (!certain & is_count(x) & (mean < f64::INFINITY));
    guarded(x, (mean >= 0.0) & (size >= 0.0), supported, select(certain, 0.0, value))
}
