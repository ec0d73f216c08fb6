//! The normal distribution function, far into its tails.

use super::coefficients::ERFC;
use super::elementary::exp_with_tail;
use super::{HALF_LN_TAU, at_most, exp, fma, ln, poly, select};
use std::f64::consts::FRAC_1_SQRT_2;

/// exp(x^2) erfc(x) for 0 <= x <= 1e150, by the change of variable of Shepherd and Laframboise (1981).
#[inline(always)]
fn scaled_erfc(x: f64) -> f64 {
    let x = at_most(x, 1e150);
    let (shifted, slope) = (x + 3.75, fma(2.0, x, 1.0));
    let inverse = 1.0 / (shifted * slope);
    let value = poly(fma(2.0 * x * slope, inverse, -1.0), &ERFC) * (shifted * inverse);
    select(x < 1e-17, 1.0, value)
}

/// exp(-factor x^2) without the rounding error of the square, for a factor of 1 or 1/2.
#[inline(always)]
fn bell(x: f64, factor: f64) -> f64 {
    let x = at_most(x.abs(), 40.0);
    let square = x * x;
    exp_with_tail(-factor * square, factor * fma(-x, x, square))
}

/// exp(x^2 / 2) times the standard normal mass above x >= 0.
#[inline(always)]
pub(super) fn scaled_tail(x: f64) -> f64 {
    0.5 * scaled_erfc(x * FRAC_1_SQRT_2)
}

#[inline(always)]
pub fn erfc(x: f64) -> f64 {
    let upper = scaled_erfc(x.abs()) * bell(x, 1.0);
    select(x < 0.0, 2.0 - upper, upper)
}

/// The standard normal distribution function.
#[inline(always)]
pub fn ndtr(x: f64) -> f64 {
    let tail = scaled_tail(x.abs()) * bell(x, 0.5);
    select(x > 0.0, 1.0 - tail, tail)
}

/// The logarithm of the standard normal mass between `low` and `high`; NaN if `low > high`.
#[inline(always)]
pub fn log_normal_interval(low: f64, high: f64) -> f64 {
    // By symmetry, take |near| <= far.
    let flip = -low > high;
    let (near, far) = (select(flip, -high, low), select(flip, -low, high));
    let (width, middle) = (far - near, 0.5 * near + 0.5 * far);
    let (near_tail, far_tail) = (scaled_tail(near.abs()), scaled_tail(far));
    let decay = select(far == f64::INFINITY, 0.0, exp(-width * middle));

    // Across a narrow interval the tails would cancel, so expand about its middle.
    let narrow = width * (1.0 + middle) < 0.1;
    let (h, m) = (width * width, (width * middle) * (width * middle));
    let second = m - h;
    let fourth = fma(m, fma(-6.0, h, m), 3.0 * h * h);
    let sixth = fma(m, fma(m, fma(-15.0, h, m), 45.0 * h * h), -15.0 * h * h * h);
    let series = fma(sixth, 1.0 / 322_560.0, fma(fourth, 1.0 / 1920.0, fma(second, 1.0 / 24.0, 1.0)));

    let outside = fma(far_tail, decay, near_tail) * bell(near, 0.5);
    let inside = 1.0 - outside;
    let straddles = near < 0.0;
    let mass = select(narrow, width * series, select(straddles, inside, fma(-far_tail, decay, near_tail)));
    let exponent = select(straddles, 1.0 - inside - outside, -0.5 * near * near);
    let exponent = select(narrow, fma(-0.5 * middle, middle, -HALF_LN_TAU), exponent);
    select(low < high, exponent + ln(mass), select(low == high, f64::NEG_INFINITY, f64::NAN))
}
