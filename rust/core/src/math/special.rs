//! The less used functions of NumPy and `scipy.special` that `libm` lacks.

use super::saddle::{beta_rest, gamma_rest};
use super::{is_positive, poly};
use crate::vectorized;
use libm::{lgamma, log, log1p};
use std::f64::consts::PI;

/// [`super::ndtr`] for use outside vector loops.
#[inline(never)]
pub fn ndtr(x: f64) -> f64 {
    vectorized!(super::ndtr(x))
}

pub fn log_ndtr(x: f64) -> f64 {
    if x < 0.0 { log(vectorized!(super::scaled_tail(-x))) - 0.5 * x * x } else { log1p(-ndtr(-x)) }
}

pub fn digamma(mut x: f64) -> f64 {
    const SERIES: [f64; 7] =
        [1.0 / 12.0, -1.0 / 120.0, 1.0 / 252.0, -1.0 / 240.0, 1.0 / 132.0, -691.0 / 32760.0, 1.0 / 12.0];
    let mut total = 0.0;
    if x < 0.0 {
        if x == x.floor() {
            return f64::NAN;
        }
        total = -PI / libm::tan(PI * (x - x.round()));
        x = 1.0 - x;
    }
    while x < 10.0 {
        total -= 1.0 / x;
        x += 1.0;
    }
    let z = 1.0 / (x * x);
    total + (log(x) - 0.5 / x - z * poly(z, &SERIES))
}

pub fn trigamma(mut x: f64) -> f64 {
    const SERIES: [f64; 7] =
        [1.0 / 6.0, -1.0 / 30.0, 1.0 / 42.0, -1.0 / 30.0, 5.0 / 66.0, -691.0 / 2730.0, 7.0 / 6.0];
    if x < 0.0 {
        let reflected = PI / libm::sin(PI * (x - x.round()));
        return reflected * reflected - trigamma(1.0 - x);
    }
    let mut total = 0.0;
    while x < 12.0 {
        total += 1.0 / (x * x);
        x += 1.0;
    }
    let z = 1.0 / (x * x);
    total + (1.0 + 0.5 / x + z * poly(z, &SERIES)) / x
}

/// ln Gamma(x + step) - ln Gamma(x), accurate even if the step is tiny beside x or 1.
pub fn ln_rising(x: f64, step: f64) -> f64 {
    if step.abs() > 0.05 {
        return gamma_rest(x + step) - gamma_rest(x) + x * log1p(step / x) + step * (log(x + step) - 1.0);
    }
    // Move away from the pole, and integrate the digamma function by Gauss's two-point rule.
    let moved: f64 = (0..20).map(|j| log1p(step / (x + f64::from(j)))).sum();
    let (middle, offset) = (x + 20.0 + 0.5 * step, step / 12f64.sqrt());
    0.5 * step * (digamma(middle - offset) + digamma(middle + offset)) - moved
}

/// ln |B(a, b)|.
pub fn betaln(a: f64, b: f64) -> f64 {
    let (small, large) = if a < b { (a, b) } else { (b, a) };
    if is_positive(small) && large == f64::INFINITY {
        f64::NEG_INFINITY
    } else if small > 0.0 && large > 8.0 && is_positive(a + b) {
        beta_rest(a, b) + small * super::ln_ratio(small, a + b) - large * log1p(small / large)
    } else if small < 0.0 && is_positive(a + b - 8.0) {
        lgamma(small) - ln_rising(large, small)
    } else if small <= 0.0 && small == small.floor() && large > 0.0 && large == large.floor() && a + b <= 0.0
    {
        // Two poles cancel.
        betaln(1.0 - a - b, large)
    } else {
        lgamma(a) + lgamma(b) - lgamma(a + b)
    }
}

/// NumPy's `divmod`: the remainder has the sign of the divisor.
pub fn divmod(a: f64, b: f64) -> (f64, f64) {
    let mut remainder = libm::fmod(a, b);
    if b == 0.0 {
        return (a / b, remainder);
    }
    let mut quotient = (a - remainder) / b;
    if remainder == 0.0 {
        remainder = 0f64.copysign(b);
    } else if (b < 0.0) != (remainder < 0.0) {
        remainder += b;
        quotient -= 1.0;
    }
    let floor = quotient.floor();
    let whole = if quotient - floor > 0.5 { floor + 1.0 } else { floor };
    (if quotient == 0.0 { 0f64.copysign(a / b) } else { whole }, remainder)
}
