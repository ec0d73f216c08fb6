//! Exponentials, logarithms, powers and sines, within about two units in the last place.

use super::coefficients::{COS, EXP, LOG, SIN};
use super::{ROUND, at_least, at_most, fma, is_positive, poly, select};
use std::f64::consts::{FRAC_1_SQRT_2, FRAC_2_PI, FRAC_PI_2, LN_2, LOG2_E};

/// ln 2 in two parts; the first has 21 trailing zero bits, so its small multiples are exact.
const LN2_HI: f64 = 0.693_147_180_369_123_8;
const LN2_LO: f64 = 1.908_214_929_270_587_7e-10;
/// The exponential of anything less is 0.
const UNDERFLOW: f64 = -746.0;
/// The exponential of anything smaller in size is a normal number.
pub const MODERATE: f64 = 700.0;
/// [`sin`] and [`cos`] are accurate for angles smaller than this.
pub const ANGLE_LIMIT: f64 = 1e9;

/// 1 / sqrt(x) to two units in the last place, for positive normal x. Newton's method outruns
/// the vector square root and division of many CPUs.
#[inline(always)]
pub fn inverse_sqrt(x: f64) -> f64 {
    let mut y = f64::from_bits(0x5fe6_eb50_c7b5_37a9_u64.wrapping_sub(x.to_bits() >> 1));
    let half = 0.5 * x;
    y *= fma(-half * y, y, 1.5);
    y *= fma(-half * y, y, 1.5);
    let error = fma(-x * y, y, 1.0);
    fma(y * error, fma(0.375, error, 0.5), y)
}

/// (k + 2048 in the low bits, r, rest) such that x = k ln 2 + r + rest, with `rest` tiny.
#[inline(always)]
fn reduce(x: f64) -> (u64, f64, f64) {
    let shifted = fma(x, LOG2_E, ROUND + 2048.0);
    let k = shifted - (ROUND + 2048.0);
    (shifted.to_bits(), fma(k, -LN2_HI, x), k * -LN2_LO)
}

/// 2^k from the low bits of k + 1024.
#[inline(always)]
fn two_to(biased: u64) -> f64 {
    f64::from_bits(biased.wrapping_sub(1) << 52)
}

/// Two factors of 2^k, so that overflow and gradual underflow come out right. The second is
/// simply 0 where exp(x) is, since a product that underflows is very slow.
#[inline(always)]
fn scale_factors(k: u64, x: f64) -> (f64, f64) {
    (two_to(k >> 1), select(x < UNDERFLOW, 0.0, two_to(k - (k >> 1))))
}

#[inline(always)]
fn exp_m1_small(r: f64) -> f64 {
    fma(r * r, poly(r, &EXP), r)
}

/// exp(x + tail) for a `tail` that is far below 1.
#[inline(always)]
pub(super) fn exp_with_tail(x: f64, tail: f64) -> f64 {
    let (k, r, rest) = reduce(at_most(at_least(x, UNDERFLOW), 710.0));
    let (first, second) = scale_factors(k, x);
    fma(exp_m1_small(r + (rest + tail)), first, first) * second
}

#[inline(always)]
pub fn exp(x: f64) -> f64 {
    exp_with_tail(x, -0.0)
}

/// [`exp`], for |x| <= [`MODERATE`] only.
#[inline(always)]
pub fn exp_moderate(x: f64) -> f64 {
    let (k, r, rest) = reduce(x);
    let scale = two_to(k.wrapping_sub(1024));
    fma(exp_m1_small(r + rest), scale, scale)
}

#[inline(always)]
pub fn exp_m1(x: f64) -> f64 {
    let (k, r, rest) = reduce(at_most(at_least(x, -40.0), 710.0));
    let half = two_to(k.wrapping_sub(1025));
    select(x.abs() < 1e-300, x, 2.0 * fma(exp_m1_small(r + rest), half, half - 0.5))
}

/// (k, f, 2^-k) such that x = 2^k (1 + f) with 1 + f between sqrt(1/2) and sqrt(2), for
/// positive normal x. The last is only good for k < 1023.
#[inline(always)]
fn split(x: f64) -> (f64, f64, f64) {
    let base = FRAC_1_SQRT_2.to_bits();
    let bits = x.to_bits().wrapping_add(1f64.to_bits() - base);
    let k = f64::from_bits(ROUND.to_bits() | (bits >> 52)) - (ROUND + 1023.0);
    let f = f64::from_bits((bits & ((1 << 52) - 1)) + base) - 1.0;
    (k, f, two_to(2047u64.wrapping_sub(bits >> 52)))
}

/// As `split`, for subnormal x too. For 0, infinity, negatives and NaN, k is the logarithm.
#[inline(always)]
fn split_any(x: f64) -> (f64, f64) {
    let tiny = x < f64::MIN_POSITIVE;
    let (k, f, _) = split(x * select(tiny, (1u64 << 54) as f64, 1.0));
    let special = select(x == 0.0, f64::NEG_INFINITY, select(x < 0.0, f64::NAN, x));
    (select(is_positive(x), k - select(tiny, 54.0, 0.0), special), f)
}

/// ln(1 + f) = 2 atanh s = 2s + s^3 P(s^2), and 2s = f - s f.
#[inline(always)]
fn ln_1p_small(f: f64) -> f64 {
    let s = f / (2.0 + f);
    let z = s * s;
    fma(s, fma(z, poly(z, &LOG), -f), f)
}

#[inline(always)]
fn ln_from_parts(k: f64, f: f64) -> f64 {
    fma(k, LN2_HI, fma(k, LN2_LO, ln_1p_small(f)))
}

/// ln x for positive normal x only.
#[inline(always)]
pub fn ln_positive(x: f64) -> f64 {
    let (k, f, _) = split(x);
    ln_from_parts(k, f)
}

#[inline(always)]
pub fn ln(x: f64) -> f64 {
    let (k, f) = split_any(x);
    ln_from_parts(k, f)
}

/// ln(a / b), even where the quotient would overflow or underflow.
#[inline(always)]
pub fn ln_ratio(a: f64, b: f64) -> f64 {
    let ((ka, fa), (kb, fb)) = (split_any(a), split_any(b));
    fma(ka - kb, LN_2, ln_1p_small(fa) - ln_1p_small(fb))
}

/// ln(1 + x) for -1 < x < 1e300 only.
#[inline(always)]
pub fn ln_1p_inside(x: f64) -> f64 {
    let (k, _, scale) = split(1.0 + x);
    ln_from_parts(k, fma(x, scale, scale - 1.0))
}

#[inline(always)]
pub fn ln_1p(x: f64) -> f64 {
    let u = 1.0 + x;
    let (k, f) = split_any(u);
    let scale = split(u).2;
    let f = select((u > 0.0) & (u < 1e300), fma(x, scale, scale - 1.0), f);
    select(x.abs() < 1e-300, x, ln_from_parts(k, f))
}

/// ln(2^k (1 + f)) as an unevaluated sum, good to about 1e-18.
#[inline(always)]
fn ln_extended(k: f64, f: f64) -> (f64, f64) {
    let inverse = 2.0 / (2.0 + f);
    let twice = f * inverse;
    let twice_low = fma(-0.5 * twice, f, f - twice) * inverse;
    let z = 0.25 * twice * twice;
    let series = fma(0.5 * twice * z, poly(z, &LOG), fma(twice_low, z, twice_low));
    let high = fma(k, LN2_HI, twice);
    let low = fma(k, LN2_HI, -high) + twice + fma(k, LN2_LO, series);
    let sum = high + low;
    (sum, high - sum + low)
}

/// (k + 2048 in the low bits, m) such that exp(x + tail) = 2^k m, with m rounded only once.
#[inline(always)]
fn exp_extended(x: f64, tail: f64) -> (u64, f64) {
    let (k, head, rest) = reduce(x);
    let rest = rest + tail;
    let r = head + rest;
    let r_low = head - r + rest;
    let sum = 1.0 + r;
    (k, sum + fma(r * r, poly(r, &EXP), fma(r_low, sum, 1.0 - sum + r)))
}

/// C's `pow`. It works in extended precision, so a result that an `f64` can hold is exact.
#[inline(always)]
pub fn pow(x: f64, y: f64) -> f64 {
    let (k, f) = split_any(x.abs());
    let (high, low) = ln_extended(k, f);
    let high = select(is_positive(x.abs()), high, k);
    let product = y * high;
    let tail = select(product.abs() < -UNDERFLOW, fma(y, low, fma(y, high, -product)), 0.0);
    let (k, mantissa) = exp_extended(at_most(at_least(product, UNDERFLOW), 710.0), tail);
    let (first, second) = scale_factors(k, product);
    let size =
        select((y == 0.0) | (x.abs() == 1.0) & ((x > 0.0) | !y.is_nan()), 1.0, mantissa * first * second);

    let whole = y.floor() == y;
    let odd = whole & ((0.5 * y).floor() != 0.5 * y);
    select(is_positive(-x) & !whole, f64::NAN, select(odd, size.copysign(x), size))
}

#[inline(always)]
pub fn is_moderate_power(x: f64, y: f64) -> bool {
    (x >= 1e-30) & (x <= 1e30) & (y.abs() <= 10.0)
}

/// [`pow`], only where [`is_moderate_power`].
#[inline(always)]
pub fn pow_moderate(x: f64, y: f64) -> f64 {
    let (k, f, _) = split(x);
    let (high, low) = ln_extended(k, f);
    let product = y * high;
    let (k, mantissa) = exp_extended(product, fma(y, low, fma(y, high, -product)));
    mantissa * two_to(k.wrapping_sub(1024))
}

/// (sin x, cos x) for |x| <= pi / 4.
#[inline(always)]
pub fn sin_cos_small(x: f64) -> (f64, f64) {
    (x * poly(x * x, &SIN), poly(x * x, &COS))
}

/// sin(x + quarters pi / 2).
#[inline(always)]
fn shifted_sin(x: f64, quarters: u64) -> f64 {
    let shifted = fma(x, FRAC_2_PI, ROUND);
    let k = shifted - ROUND;
    let r = fma(k, 1.497_384_904_859_169_8e-33, fma(k, -6.123_233_995_736_766e-17, fma(k, -FRAC_PI_2, x)));
    let (sin, cos) = sin_cos_small(r);
    let quarter = shifted.to_bits().wrapping_add(quarters);
    f64::from_bits(select(quarter & 1 == 0, sin, cos).to_bits() ^ ((quarter & 2) << 62))
}

/// For |x| < [`ANGLE_LIMIT`].
#[inline(always)]
pub fn sin(x: f64) -> f64 {
    select(x == 0.0, x, shifted_sin(x, 0))
}

/// For |x| < [`ANGLE_LIMIT`].
#[inline(always)]
pub fn cos(x: f64) -> f64 {
    shifted_sin(x, 1)
}

#[inline(always)]
pub fn tanh(x: f64) -> f64 {
    let e = exp_m1(2.0 * at_most(x.abs(), 20.0));
    (e / (e + 2.0)).copysign(x)
}

#[inline(always)]
pub fn expit(x: f64) -> f64 {
    let e = exp(-x.abs());
    select(x < 0.0, e, 1.0) / (1.0 + e)
}

#[inline(always)]
pub fn logit(p: f64) -> f64 {
    let (small, difference) = (at_most(p, 1.0 - p), fma(2.0, p, -1.0));
    // Near 1/2 the two logarithms would cancel.
    let central = ln_1p(difference.abs() / at_least(small, 0.25)).copysign(difference);
    select(small > 0.25, central, ln_ratio(p, 1.0 - p))
}

#[inline(always)]
pub fn logaddexp(a: f64, b: f64) -> f64 {
    select(a > b, a, b) + ln_1p(exp(select(a == b, 0.0, -(a - b).abs())))
}
