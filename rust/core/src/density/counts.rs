//! The Poisson, binomial, negative binomial and beta-binomial masses.

use super::guarded;
use crate::math::saddle::{deviance_inline as deviance, table_deviance};
use crate::math::{HALF_LN_TAU, at_least, at_most, fma, is_count, is_probability, ln, select};
use crate::math::{gamma_rest_inline as gamma_rest, stirling_error_of_whole as stirling_error};

/// At this size a negative binomial is a Poisson, and at this theta a beta-binomial is a binomial.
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
    gamma_rest(size + x) - gamma_rest(size) + poisson_constant(x)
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

#[inline(always)]
pub(super) fn is_betabinomial(size: f64, prob: f64, theta: f64) -> bool {
    is_count(size) & is_probability(prob) & (theta >= 0.0)
}

/// The shapes of the beta law and their sum, moved just inside their range if they are at its ends.
#[inline(always)]
pub(super) fn beta_shapes(prob: f64, theta: f64) -> (f64, f64, f64) {
    let theta = select(theta == 0.0, 1e-30, at_most(theta, LARGEST_SIZE));
    (at_least(prob * theta, f64::MIN_POSITIVE), at_least((1.0 - prob) * theta, f64::MIN_POSITIVE), theta)
}

#[inline(always)]
fn beta_rest(a: f64, b: f64) -> f64 {
    gamma_rest(a) + gamma_rest(b) - gamma_rest(a + b)
}

#[inline(always)]
pub fn betabinomial_constant(prob: f64, theta: f64) -> f64 {
    let (a, b, _) = beta_shapes(prob, theta);
    -beta_rest(a, b)
}

/// An infinite `theta` gives the binomial; 0 gives all or nothing.
#[inline(always)]
pub fn betabinomial_logpmf(x: f64, size: f64, prob: f64, theta: f64, constant: f64) -> f64 {
    let (a, b, total) = beta_shapes(prob, theta);
    let gap = fma(-size, prob, x) * (total / (total + size));
    let value = binomial_constant(x, size) + (beta_rest(a + x, b + (size - x)) + constant)
        - table_deviance([[x, size - x], [a, b]], gap);
    let certain = (size == 0.0) | (prob == 0.0) | (prob == 1.0);
    let possible = select(certain, size * prob, x) == x;
    let supported = is_count(x) & (x <= size) & possible & ((theta > 0.0) | (x == 0.0) | (x == size));
    let legal = is_betabinomial(size, prob, theta) & (size + total < f64::INFINITY);
    guarded(x, legal, supported, select(certain, 0.0, value))
}
