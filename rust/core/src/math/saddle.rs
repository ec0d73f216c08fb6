//! The pieces of Loader's (2000) saddle-point form of densities, in which no large terms cancel.

use super::coefficients::LOG;
use super::{at_least, at_most, fma, gamma_rest_inline, ln_ratio, poly, select};
use crate::vectorized;

/// x ln(x / mean) - gap, where the caller gives gap = x - mean to full relative precision.
#[inline(always)]
pub fn deviance_inline(x: f64, mean: f64, gap: f64) -> f64 {
    let s = 0.5 * gap / (0.5 * x + 0.5 * mean);
    let near = s * fma(x * (s * s), poly(s * s, &LOG), gap);
    select(x == 0.0, mean, select(s.abs() < 0.17, near, fma(x, ln_ratio(x, mean), -gap)))
}

/// [`deviance_inline`] for use outside vector loops.
#[inline(never)]
pub fn deviance(x: f64, mean: f64, gap: f64) -> f64 {
    vectorized!(deviance_inline(x, mean, gap))
}

/// ln Gamma(x) - x ln x + x, for finite x > 0.
#[inline(never)]
pub fn gamma_rest(x: f64) -> f64 {
    vectorized!(gamma_rest_inline(x))
}

/// ln B(a, b) - a ln(a / (a + b)) - b ln(b / (a + b)).
pub fn beta_rest(a: f64, b: f64) -> f64 {
    gamma_rest(a) + gamma_rest(b) - gamma_rest(a + b)
}

/// a - (a + b) x, to full precision.
pub fn beta_gap(a: f64, b: f64, x: f64) -> f64 {
    let total = a + b;
    let lost = a.min(b) - (total - a.max(b));
    fma(-total, x, a) - lost * x
}

/// The deviance of `a` and `b` from the shares x and y = 1 - x of their sum.
pub fn beta_deviance(a: f64, b: f64, x: f64, y: f64, gap: f64) -> f64 {
    let cell = |count: f64, share: f64, gap: f64| match (a + b) * share {
        mean if mean < f64::MIN_POSITIVE => count * (libm::log(count / (a + b)) - libm::log(share)) - gap,
        mean => deviance(count, mean, gap),
    };
    cell(a, x, gap) + cell(b, y, -gap)
}

/// The deviance of a 2 x 2 table from independence; its first cell is `gap` above expectation.
#[inline(always)]
pub fn table_deviance([[a, b], [c, d]]: [[f64; 2]; 2], gap: f64) -> f64 {
    let total = (a + b) + (c + d);
    deviance_inline(a, expected(a + b, a + c, total), gap)
        + deviance_inline(b, expected(a + b, b + d, total), -gap)
        + deviance_inline(c, expected(c + d, a + c, total), -gap)
        + deviance_inline(d, expected(c + d, b + d, total), gap)
}

#[inline(always)]
fn expected(row: f64, column: f64, total: f64) -> f64 {
    at_least(at_most(row, column) * (at_least(row, column) / total), f64::MIN_POSITIVE)
}
