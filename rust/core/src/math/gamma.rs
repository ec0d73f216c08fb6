//! The logarithm of the gamma function, and what Stirling's formula leaves of it.

use super::coefficients::{LN_GAMMA, STIRLING, STIRLING_WHOLE};
use super::{HALF_LN_TAU, at_least, at_most, fma, ln, poly, select};

/// From here up, Stirling's series is used.
const LARGE: f64 = 8.0;

/// (a, b, c) such that ln Gamma(x) = a + b ln(c), for 0 <= x < `LARGE`.
#[inline(always)]
fn recur_to_two(x: f64) -> (f64, f64, f64) {
    let x = at_most(x, LARGE);
    let nearest = x.round_ties_even();
    let t = x - nearest;
    let mut product = select(nearest < 2.0, x, 1.0) * select(nearest < 1.0, 1.0 + x, 1.0);
    for j in 2..8 {
        product *= select(nearest > f64::from(j), t + f64::from(j), 1.0);
    }
    (t * poly(t, &LN_GAMMA), select(nearest < 2.0, -1.0, 1.0), product)
}

/// ln Gamma(x) - (x - 1/2) ln x + x, for x >= `LARGE`.
#[inline(always)]
fn stirling_series(x: f64) -> f64 {
    let inverse = 1.0 / at_most(at_least(x, LARGE), 1e30);
    fma(inverse, poly(inverse * inverse, &STIRLING), HALF_LN_TAU)
}

/// ln x! - (x + 1/2) ln x + x - ln sqrt(2 pi), given 1 / x for a whole x >= 1.
#[inline(always)]
pub fn stirling_error_of_whole(inverse: f64) -> f64 {
    let inverse = at_least(inverse, 1e-30);
    inverse * poly(inverse * inverse, &STIRLING_WHOLE)
}

/// For x >= 0.
#[inline(always)]
pub fn ln_gamma(x: f64) -> f64 {
    let (near_two, sign, product) = recur_to_two(x);
    let log = ln(select(x < LARGE, product, x));
    select(x < LARGE, fma(sign, log, near_two), fma(x - 0.5, log - 1.0, stirling_series(x) - 0.5))
}

/// ln Gamma(x) - x ln x + x for finite x > 0, which falls only as ln(x) / 2 at large x.
#[inline(always)]
pub fn gamma_rest_inline(x: f64) -> f64 {
    let (near_two, sign, product) = recur_to_two(x);
    let log = ln(x);
    let small = fma(-x, log, fma(sign, ln(product), near_two)) + x;
    select(x < LARGE, small, fma(-0.5, log, stirling_series(x)))
}
