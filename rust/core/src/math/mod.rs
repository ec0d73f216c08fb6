//! Mathematical functions whose results are the same, bit for bit, on every CPU.
//!
//! Those exported here are branch-free and always inlined, so that a loop over them inside
//! [`vectorized!`](crate::vectorized) becomes vector code. Outside it they are right but slow.
//! Those of [`special`], [`incomplete`] and [`quantile`] are ordinary functions, to call anywhere.

#![expect(clippy::manual_range_contains, reason = "`contains` short-circuits, and these must not branch")]

mod coefficients;
mod elementary;
mod gamma;
pub mod incomplete;
mod normal;
pub mod quantile;
pub mod saddle;
pub mod special;

pub use elementary::*;
pub use gamma::*;
pub use normal::*;

/// Adding this rounds to a whole number and leaves that number in the low bits.
pub const ROUND: f64 = 1.5 * (1u64 << 52) as f64;
pub const HALF_LN_TAU: f64 = 0.918_938_533_204_672_8;

#[inline(always)]
pub fn fma(a: f64, b: f64, c: f64) -> f64 {
    a.mul_add(b, c)
}

#[inline(always)]
pub fn select(condition: bool, yes: f64, no: f64) -> f64 {
    if condition { yes } else { no }
}

/// Keeps a NaN in `x`, unlike `f64::max`, and is one instruction.
#[inline(always)]
pub fn at_least(x: f64, low: f64) -> f64 {
    select(x < low, low, x)
}

/// Keeps a NaN in `x`, unlike `f64::min`, and is one instruction.
#[inline(always)]
pub fn at_most(x: f64, high: f64) -> f64 {
    select(x > high, high, x)
}

/// Horner's rule on the even and the odd terms apart, which halves the latency.
#[inline(always)]
pub fn poly<const N: usize>(x: f64, c: &[f64; N]) -> f64 {
    let x2 = x * x;
    let (mut first, mut second) = (c[N - 1], c[N - 2]);
    let mut i = N - 2;
    while i > 0 {
        i -= 1;
        (first, second) = (second, fma(first, x2, c[i]));
    }
    fma(first, x, second)
}

/// Finite and not negative. A comparison with infinity would become a longer test of the bits.
#[inline(always)]
pub fn is_nonnegative(x: f64) -> bool {
    (x >= 0.0) & (x <= f64::MAX)
}

/// Finite and above zero.
#[inline(always)]
pub fn is_positive(x: f64) -> bool {
    (x > 0.0) & (x <= f64::MAX)
}

/// Finite, whole and not negative.
#[inline(always)]
pub fn is_count(x: f64) -> bool {
    is_nonnegative(x) & (x.floor() == x)
}

#[inline(always)]
pub fn is_probability(x: f64) -> bool {
    (x >= 0.0) & (x <= 1.0)
}

/// Whether `drawn` balls can be taken from an urn of `good` and `bad` ones.
#[inline(always)]
pub fn is_urn(good: f64, bad: f64, drawn: f64) -> bool {
    is_count(good) & is_count(bad) & is_count(drawn) & is_count(good + bad) & (drawn <= good + bad)
}
