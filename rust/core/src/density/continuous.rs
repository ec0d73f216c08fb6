//! The gamma, beta and Student's t laws.

use super::guarded;
use crate::math::saddle::{beta_deviance, beta_gap, beta_rest, deviance_inline};
use crate::math::special::betaln;
use crate::math::{
    at_most, fma, gamma_rest_inline, is_nonnegative, is_positive, is_probability, ln, ln_1p, select,
};
use libm::{log, log1p};

/// Past this many degrees of freedom, the constant of Student's t is that of the normal.
const MOST_DF: f64 = 1e18;

/// The log density at 0 of a law that goes as x^(shape - 1) there.
#[inline(always)]
fn at_edge(shape: f64, if_flat: f64) -> f64 {
    select(shape == 1.0, if_flat, (1.0 - shape) * f64::INFINITY)
}

#[inline(always)]
pub fn gamma_constant(shape: f64) -> f64 {
    -gamma_rest_inline(shape)
}

/// A shape of 0 puts all the mass at 0.
#[inline(always)]
pub fn gamma_logpdf(x: f64, shape: f64, scale: f64, constant: f64) -> f64 {
    let (y, log_x, log_scale) = (x / scale, ln(x), ln(scale));
    // If y underflows, its logarithm is still known.
    let lost = select(y < 1e-300, log_x - log_scale + 300.0 * std::f64::consts::LN_10, 0.0);
    let y = select(y < 1e-300, 1e-300, y);
    let inside = fma(shape, lost, constant - deviance_inline(shape, y, shape - y) - log_x);
    let value = select(x == 0.0, at_edge(shape, -log_scale), inside);
    let supported = (x == 0.0) | ((x > 0.0) & (y < f64::INFINITY) & (shape > 0.0));
    guarded(x, is_nonnegative(shape) & is_positive(scale), supported, value)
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

#[inline(never)]
pub fn student_t_constant(df: f64) -> f64 {
    let df = at_most(df, MOST_DF);
    -betaln(0.5 * df, 0.5) - 0.5 * log(df)
}

#[inline(always)]
pub fn student_t_logpdf(x: f64, df: f64, constant: f64) -> f64 {
    let ratio = x * (x / df);
    let spread = select(ratio < f64::INFINITY, ln_1p(ratio), fma(2.0, ln(x.abs()), -ln(df)));
    guarded(x, df > 0.0, true, constant - 0.5 * select(df == f64::INFINITY, x * x, (df + 1.0) * spread))
}
