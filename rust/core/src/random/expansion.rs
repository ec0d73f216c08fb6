//! Counts with large means: the exact quantile of a normal draw's probability.
//!
//! An asymptotic expansion (Giles 2016; Giles and Beentjes 2024) gives a real number whose floor
//! is that quantile, with a bound on its error. Where the bound leaves the floor in doubt, the
//! tail of the law is summed instead. So nothing is rejected, and nothing is approximate.

use super::Stream;
use super::lanes::Mask;
use crate::block::{Arg, Block};
use crate::function::Function;
use crate::function::forms::fill;
use crate::math::special::ndtr;
use crate::math::{fma, inverse_sqrt, select};

/// The bound holds from this mean up.
pub const LEAST_MEAN: f64 = 8.0;
/// Past this mean the bound is below the rounding error of the normal draw itself.
const SURE_MEAN: f64 = 1e9;

#[inline(always)]
pub(super) fn inverse_sd(mean: f64, p: f64) -> f64 {
    inverse_sqrt(mean * (1.0 - p))
}

/// The continuous quantile of the normal deviate `w`, less the mean; and the bound on its error.
#[inline(always)]
pub(super) fn expand(mean: f64, p: f64, inverse_sd: f64, w: f64) -> (f64, f64) {
    let q = 1.0 - p;
    let (variance, pq, skew, w2) = (mean * q, p * q, q - p, w * w);
    let constant = fma(skew * (1.0 / 6.0), w2, fma(p, 1.0 / 3.0, 1.0 / 3.0));
    let first = w * fma(fma(pq, -2.0 / 72.0, -1.0 / 72.0), w2, fma(pq, 14.0 / 72.0, -2.0 / 72.0));
    let second = skew * (2.0 + pq) * fma(fma(3.0 / 1620.0, w2, 7.0 / 1620.0), w2, -16.0 / 1620.0);
    let offset = fma(variance * inverse_sd, w, fma(fma(second, inverse_sd, first), inverse_sd, constant));
    let bound = fma(fma(w2 * w2, 0.0013, 0.02), w2, 0.02);
    let small = select(mean > SURE_MEAN, 0.0, inverse_sd);
    (offset, bound * small * (small * small))
}

/// The count, or a negative number if it is in doubt.
#[inline(always)]
pub(super) fn estimate(mean: f64, p: f64, inverse_sd: f64, w: f64) -> f64 {
    let (offset, bound) = expand(mean, p, inverse_sd, w);
    // The whole part of the mean is kept aside, so that a large one costs no precision.
    let whole = mean.floor();
    let rest = (mean - whole) + offset;
    let low = (rest - bound).floor();
    select((rest + bound) - low < 1.0, whole + low, -1.0)
}

/// The quantile of the normal deviate `w`, by summing the nearer tail of the law.
pub(super) fn exact(mean: f64, p: f64, w: f64) -> f64 {
    let size = if p > 1e-30 { (mean / p).round() } else { f64::INFINITY };
    let (target, q) = (ndtr(-w.abs()), 1.0 - p);
    let start = (mean + (mean * q).sqrt() * w + (q - p) * w * w / 6.0).floor().clamp(0.0, size);
    let start_mass = libm::exp(if size.is_finite() {
        Function::BinomialLogpmf.scalar(&[start, size, p])
    } else {
        Function::PoissonLogpmf.scalar(&[start, mean])
    });
    let step = |(k, mass): (f64, f64), up: bool| {
        if !up {
            (k - 1.0, mass * (k * q / (mean - (k - 1.0) * p)))
        } else if k < size {
            (k + 1.0, mass * ((mean - k * p) / ((k + 1.0) * q)))
        } else {
            (k + 1.0, 0.0)
        }
    };

    // Go out to where the mass is negligible, and come back adding until the tail is enough.
    let (outwards, mut at) = (w > 0.0, (start, start_mass));
    loop {
        let next = step(at, outwards);
        if next.1 <= 1e-18 * target {
            break;
        }
        at = next;
    }
    let mut tail = at.1;
    while tail < target {
        at = step(at, !outwards);
        tail += at.1;
    }
    at.0
}

pub fn draw(means: &Block, p: Arg, len: usize, stream: &mut Stream, work: &mut [Block; 2], out: &mut Block) {
    let ([normals, scales], mean) = (work, Arg::Each(means));
    stream.normals(&mut normals[..len]);
    // Two short loops overlap better than one long one.
    fill!(len, scales, |mean, p| inverse_sd(mean, p));
    let (scale, w) = (Arg::Each(scales), Arg::Each(normals));
    match p {
        // A loop of its own lets the coefficients be worked out once.
        Arg::Shared(p) => fill!(len, out, |mean, scale, w| estimate(mean, p, scale, w)),
        Arg::Each(_) => fill!(len, out, |mean, p, scale, w| estimate(mean, p, scale, w)),
    }
    Mask::negative(out, len).for_each(|lane| out[lane] = exact(means[lane], p.at(lane), normals[lane]));
}
