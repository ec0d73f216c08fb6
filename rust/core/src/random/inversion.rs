//! Counts with small means, by searching the distribution function from 0, a chunk of lanes in step.

use super::lanes::{Lanes, Mask};
use super::{Stream, derived};
use crate::block::{Arg, Block, CHUNK, padded};
use crate::function::forms::fill;
use crate::math::{ROUND, at_least, exp_moderate, fma, ln_1p_inside, select};
use crate::vectorized;

/// Far past any count that a search can reach, except by rounding error.
const SEARCH_LIMIT: usize = 128;

static RECIPROCALS: [f64; SEARCH_LIMIT] = {
    let mut table = [0.0; SEARCH_LIMIT];
    let mut k = 0;
    while k < SEARCH_LIMIT {
        table[k] = 1.0 / (k + 1) as f64;
        k += 1;
    }
    table
};

/// Inverts a law with f(0) = `first` and f(k) = f(k - 1) (top / k - odds). On entry `x` holds
/// minus the uniforms. Returns false if rounding left a lane unfinished.
#[inline(always)]
fn search(first: &[f64; CHUNK], top: &[f64; CHUNK], odds: &[f64; CHUNK], x: &mut [f64; CHUNK]) -> bool {
    // The gap is the distribution function less the uniform: negative until the lane is done.
    let (mut mass, mut gap, mut count) = (*first, [0.0; CHUNK], [0u64; CHUNK]);
    for i in 0..CHUNK {
        gap[i] = mass[i] + x[i];
    }
    let mut done = false;
    for four in RECIPROCALS.as_chunks::<4>().0 {
        for &reciprocal in four {
            for i in 0..CHUNK {
                count[i] += gap[i].to_bits() >> 63;
                mass[i] *= fma(top[i], reciprocal, -odds[i]);
                gap[i] += mass[i];
            }
        }
        let mut signs = 0;
        for i in 0..CHUNK {
            signs |= gap[i].to_bits();
        }
        done = signs >> 63 == 0;
        if done {
            break;
        }
    }
    for i in 0..CHUNK {
        x[i] = f64::from_bits(ROUND.to_bits() | count[i]) - ROUND;
    }
    done
}

#[derive(Default)]
pub struct Inversion {
    packed: [Block; 3],
    work: [Block; 5],
    lanes: Lanes,
}

impl Inversion {
    pub fn draw(&mut self, means: &Block, p: Arg, len: usize, stream: &mut Stream, out: &mut Block) {
        let Self { packed: [packed_means, packed_p, packed], work, lanes } = self;
        // f(0) >= 1 - mean, so a uniform below that gives 0 with no more work.
        stream.uniforms(&mut packed[..len]);
        let (mean, u) = (Arg::Each(means), Arg::Each(packed));
        fill!(len, out, |mean, u| select(u > 1.0 - mean, -u, 0.0));
        let mask = Mask::negative(out, len);
        let open = mask.count();
        if 2 * open > len {
            invert(mean, p, len, stream, work, out);
        } else if open > 0 {
            let width = padded(open);
            lanes.list(&mask);
            lanes.pack_block(out, width, packed);
            invert(
                lanes.pack(mean, width, packed_means),
                lanes.pack(p, width, packed_p),
                width,
                stream,
                work,
                packed,
            );
            lanes.unpack(packed, out);
        }
    }
}

/// Turns minus the uniforms in `x` into counts.
fn invert(mean: Arg, p: Arg, len: usize, stream: &mut Stream, work: &mut [Block; 5], x: &mut Block) {
    let [rate, inverse, first, top, odds] = work;
    let rate = derived!(len, rate, |p| ln_1p_inside(-at_least(p, 1e-20)) / at_least(p, 1e-20));
    let inverse = derived!(len, inverse, |p| 1.0 / (1.0 - p));
    fill!(len, first, |mean, rate| exp_moderate(mean * rate));
    fill!(len, top, |mean, p, inverse| (mean + p) * inverse);
    fill!(len, odds, |p, inverse| p * inverse);
    for (c, x) in x[..len].as_chunks_mut().0.iter_mut().enumerate() {
        let [first, top, odds] = [&*first, &*top, &*odds].map(|block| &block.as_chunks().0[c]);
        while !vectorized!(search(first, top, odds, x)) {
            stream.uniforms(x);
            *x = x.map(|u| -u);
        }
    }
}
