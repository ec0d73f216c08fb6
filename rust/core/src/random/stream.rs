//! Keys, and the streams that they open: xoshiro256++ (Blackman and Vigna 2021), one state a lane.

use crate::math::{fma, ln_positive, select, sin_cos_small};
use crate::vectorized;
use std::f64::consts::FRAC_PI_2;

/// The generators in a stream. It is part of the stream's definition, so never varies with the CPU.
pub const WIDTH: usize = 16;
const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;

/// The output function of SplitMix64, a bijection.
#[inline(always)]
fn mix(z: u64) -> u64 {
    let z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ (z >> 31)
}

/// The name of a stream, and of a tree of others under it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Key {
    high: u64,
    low: u64,
}

impl Key {
    /// Scrambles the words by a Feistel network, so distinct seeds give distinct, unrelated keys.
    pub fn new(mut high: u64, mut low: u64) -> Self {
        for round in 1..=4 {
            (high, low) = (low, high ^ mix(low.wrapping_add(GOLDEN.wrapping_mul(round))));
        }
        Self { high, low }
    }

    pub fn child(self, index: u64) -> Self {
        Self::new(self.high, self.low ^ index)
    }

    #[inline(always)]
    fn word(self, index: usize) -> u64 {
        mix(mix(self.high.wrapping_add(GOLDEN.wrapping_mul(index as u64))) ^ self.low)
    }
}

/// The top 52 bits as the midpoint of a cell of (0, 1): never 0 or 1.
#[inline(always)]
fn unit(bits: u64) -> f64 {
    f64::from_bits(1f64.to_bits() | (bits >> 12)) - (1.0 - f64::EPSILON / 2.0)
}

#[inline(always)]
fn xoshiro([a, b, c, d]: [u64; 4]) -> (u64, [u64; 4]) {
    let (ca, db) = (c ^ a, d ^ b);
    let output = a.wrapping_add(d).rotate_left(23).wrapping_add(a);
    (output, [a ^ db, b ^ ca, ca ^ (b << 17), db.rotate_left(45)])
}

/// The square of the radius of Box and Muller (1958).
#[inline(always)]
fn squared_radius(u: f64) -> f64 {
    -2.0 * ln_positive(u)
}

/// A point on the unit circle: an angle within a quarter turn, and two bits to choose the quarter.
#[inline(always)]
fn direction(u: f64) -> (f64, f64) {
    let turns = 4.0 * u;
    let (sin, cos) = sin_cos_small(fma(FRAC_PI_2, turns - turns.floor(), -0.5 * FRAC_PI_2));
    let cos = select((turns - 2.0).abs() < 1.0, cos, -cos);
    (select(turns < 2.0, cos, sin), select(turns < 2.0, sin, cos))
}

/// Random numbers. The slices that it fills must be a multiple of 16 long.
#[derive(Clone, Debug)]
#[repr(align(64))]
pub struct Stream {
    state: [[u64; WIDTH]; 4],
    /// One more generator, for single draws.
    single: [u64; 4],
}

impl Stream {
    pub fn new(key: Key) -> Self {
        let mut stream = Self { state: [[0; WIDTH]; 4], single: [0; 4] };
        vectorized! {
            for (index, word) in stream.state.as_flattened_mut().iter_mut().enumerate() {
                *word = key.word(index);
            }
            for index in 0..4 {
                stream.single[index] = key.word(4 * WIDTH + index);
            }
        }
        stream
    }

    /// On (0, 1), and never at either end.
    pub fn uniforms(&mut self, out: &mut [f64]) {
        debug_assert!(out.len().is_multiple_of(WIDTH));
        vectorized!(fill_uniform(&mut self.state, out));
    }

    pub fn normals(&mut self, out: &mut [f64]) {
        self.uniforms(out);
        let (first, second) = out.split_at_mut(out.len() / 2);
        vectorized!(box_muller(first, second));
    }

    pub fn exponentials(&mut self, out: &mut [f64]) {
        self.uniforms(out);
        vectorized! {
            for x in out {
                *x = -ln_positive(*x);
            }
        }
    }

    #[inline]
    pub fn uniform(&mut self) -> f64 {
        let bits;
        (bits, self.single) = xoshiro(self.single);
        unit(bits)
    }

    pub fn normal(&mut self) -> f64 {
        let (u, v) = (self.uniform(), self.uniform());
        vectorized!(squared_radius(u).sqrt() * direction(v).0)
    }
}

#[inline(always)]
fn fill_uniform(state: &mut [[u64; WIDTH]; 4], out: &mut [f64]) {
    let [mut a, mut b, mut c, mut d] = *state;
    for chunk in out.as_chunks_mut::<WIDTH>().0 {
        for i in 0..WIDTH {
            let bits;
            (bits, [a[i], b[i], c[i], d[i]]) = xoshiro([a[i], b[i], c[i], d[i]]);
            chunk[i] = unit(bits);
        }
    }
    *state = [a, b, c, d];
}

#[inline(always)]
fn box_muller(first: &mut [f64], second: &mut [f64]) {
    // Two short loops overlap better than one long one.
    for x in first.iter_mut() {
        *x = squared_radius(*x);
    }
    for (x, y) in first.iter_mut().zip(second) {
        // The divider takes the root while the other units work on the direction.
        let (radius, (across, up)) = (x.sqrt(), direction(*y));
        (*x, *y) = (radius * across, radius * up);
    }
}
