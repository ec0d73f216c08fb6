//! The gamma, beta and Student's t laws.

use super::guarded;
use crate::math::saddle::{beta_deviance, beta_gap, beta_rest, deviance, gamma_rest};
use crate::math::special::betaln;
use crate::math::{HALF_LN_TAU, is_nonnegative, is_positive, is_probability};
use libm::{lgamma, log, log1p};

/// The log density at 0 of a law that goes as x^(shape - 1) there.
fn at_edge(shape: f64, if_flat: f64) -> f64 {
    if shape == 1.0 { if_flat } else { (1.0 - shape) * f64::INFINITY }
}

/// A shape of 0 puts all the mass at 0.
pub fn gamma_logpdf(x: f64, shape: f64, scale: f64) -> f64 {
    let y = x / scale;
    let value = if x == 0.0 {
        at_edge(shape, -log(scale))
    } else if y < f64::MIN_POSITIVE {
        shape * (log(x) - log(scale)) - lgamma(shape) - log(x)
    } else {
        -deviance(shape, y, shape - y) - gamma_rest(shape) - log(x)
    };
    guarded(x, is_nonnegative(shape) && is_positive(scale), x >= 0.0 && y < f64::INFINITY, value)
}

pub fn beta_logpdf(x: f64, a: f64, b: f64) -> f64 {
    let value = if x == 0.0 {
        at_edge(a, log(b))
    } else if x == 1.0 {
        at_edge(b, log(a))
    } else {
        -beta_deviance(a, b, x, 1.0 - x, beta_gap(a, b, x)) - beta_rest(a, b) - log(x) - log1p(-x)
    };
    guarded(x, is_positive(a) && is_positive(b), is_probability(x), value)
}

pub fn student_t_logpdf(x: f64, df: f64) -> f64 {
    let value = if df == f64::INFINITY {
        -0.5 * x * x - HALF_LN_TAU
    } else {
        let ratio = x.abs() / df.sqrt();
        let spread = if ratio < 1e100 { log1p(ratio * ratio) } else { 2.0 * log(x.abs()) - log(df) };
        -betaln(0.5 * df, 0.5) - 0.5 * log(df) - 0.5 * (df + 1.0) * spread
    };
    guarded(x, df > 0.0, true, value)
}
