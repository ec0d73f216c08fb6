//! Inverses of the normal, gamma and beta distribution functions.

use super::incomplete::{Tails, beta_tails, gamma_tails};
use super::special::log_ndtr;
use super::{is_positive, is_probability, poly};
use crate::vectorized;
use libm::{exp, expm1, log};
use std::f64::consts::{FRAC_1_SQRT_2, LN_2, SQRT_2, TAU};

/// Numerators and denominators of algorithm AS 241 (Wichura 1988): centre, tail, far tail.
#[rustfmt::skip]
const AS241: [[[f64; 8]; 2]; 3] = [
    [[3.387132872796367, 133.14166789178438, 1971.5909503065514, 13731.69376550946,
      45921.95393154987, 67265.7709270087, 33430.57558358813, 2509.0809287301227],
     [1.0, 42.31333070160091, 687.1870074920579, 5394.196021424751,
      21213.794301586597, 39307.89580009271, 28729.085735721943, 5226.495278852854]],
    [[1.4234371107496835, 4.630337846156545, 5.769497221460691, 3.6478483247632045,
      1.2704582524523684, 0.2417807251774506, 0.022723844989269184, 7.745450142783414e-4],
     [1.0, 2.053191626637759, 1.6763848301838038, 0.6897673349851,
      0.14810397642748008, 0.015198666563616457, 5.475938084995345e-4, 1.0507500716444169e-9]],
    [[6.657904643501103, 5.463784911164114, 1.7848265399172913, 0.29656057182850487,
      0.026532189526576124, 1.2426609473880784e-3, 2.7115555687434876e-5, 2.0103343992922881e-7],
     [1.0, 0.599832206555888, 0.1369298809227358, 0.014875361290850615,
      7.868691311456133e-4, 1.8463183175100548e-5, 1.421511758316446e-7, 2.0442631033899397e-15]],
];

#[inline(never)]
fn rational(piece: usize, x: f64) -> f64 {
    vectorized!(poly(x, &AS241[piece][0]) / poly(x, &AS241[piece][1]))
}

/// The normal quantile of 1/2 + `offset`, where the smaller tail has the logarithm `log_tail`.
fn normal_quantile(offset: f64, log_tail: impl FnOnce() -> f64) -> f64 {
    if offset.abs() <= 0.425 {
        return offset * rational(0, 0.180625 - offset * offset);
    }
    let log_tail = log_tail();
    let distance = match (-log_tail).sqrt() {
        r if r <= 5.0 => rational(1, r - 1.6),
        r if r <= 27.0 => rational(2, r - 5.0),
        r if r < 1e10 => {
            let start = (2.0 * r * r - log(TAU * 2.0 * r * r)).sqrt();
            (0..3).fold(start, |x, _| x + (log_ndtr(-x) - log_tail) / (x + 1.0 / x))
        }
        r => SQRT_2 * r,
    };
    distance.copysign(offset)
}

pub fn ndtri(p: f64) -> f64 {
    normal_quantile(p - 0.5, || log(if p < 0.5 { p } else { 1.0 - p }))
}

/// The inverse of `log_ndtr`.
pub fn ndtri_exp(y: f64) -> f64 {
    normal_quantile(exp(y) - 0.5, || if y < -LN_2 { y } else { log(-expm1(y)) })
}

pub fn erfinv(y: f64) -> f64 {
    FRAC_1_SQRT_2 * normal_quantile(0.5 * y, || log(1.0 - y.abs()) - LN_2)
}

pub fn erfcinv(y: f64) -> f64 {
    FRAC_1_SQRT_2 * normal_quantile(0.5 - 0.5 * y, || log(if y < 1.0 { y } else { 2.0 - y }) - LN_2)
}

/// The least x up to `end` that has these tails, by bisection on the bits of x.
fn bisect(wanted: Tails, end: f64, tails: impl Fn(f64) -> Tails) -> f64 {
    if !is_probability(wanted.lower) || !is_probability(wanted.upper) {
        return f64::NAN;
    } else if wanted.upper == 0.0 {
        return end;
    }
    let (mut low, mut high) = (0, end.to_bits());
    while high - low > 1 {
        let middle = low + (high - low) / 2;
        let Tails { lower, upper } = tails(f64::from_bits(middle));
        let reached = if wanted.lower < 0.5 { lower >= wanted.lower } else { upper <= wanted.upper };
        (low, high) = if reached { (low, middle) } else { (middle, high) };
    }
    if low == 0 { 0.0 } else { f64::from_bits(high) }
}

pub fn gamma_quantile(shape: f64, wanted: Tails) -> f64 {
    if is_positive(shape) { bisect(wanted, f64::INFINITY, |x| gamma_tails(shape, x)) } else { f64::NAN }
}

pub fn beta_quantile(a: f64, b: f64, wanted: Tails) -> f64 {
    if is_positive(a) && is_positive(b) { bisect(wanted, 1.0, |x| beta_tails(a, b, x)) } else { f64::NAN }
}
