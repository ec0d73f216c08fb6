//! The squared modulus of the discrete Fourier transform, at any length.

use faer::c64;
use std::f64::consts::PI;

fn turn(angle: f64) -> c64 {
    let (sin, cos) = libm::sincos(angle);
    c64::new(cos, sin)
}

/// Bluestein's (1970) method: the transform as a convolution, done at a power of two.
#[derive(Clone, Debug)]
pub struct Fourier {
    len: usize,
    twiddles: Vec<c64>,
    /// Both are empty if `len` is itself a power of two.
    chirp: Vec<c64>,
    filter: Vec<c64>,
}

impl Fourier {
    pub fn new(len: usize) -> Self {
        let size = if len.is_power_of_two() { len } else { (2 * len).next_power_of_two() };
        let twiddles = (0..size / 2).map(|k| turn(-2.0 * PI * k as f64 / size as f64)).collect();
        let mut fourier = Self { len, twiddles, chirp: Vec::new(), filter: Vec::new() };
        if size != len {
            let phase = |k: usize| (k as u128).pow(2) % (2 * len as u128);
            fourier.chirp = (0..len).map(|k| turn(-PI * phase(k) as f64 / len as f64)).collect();
            let mut filter = vec![c64::default(); size];
            for (k, chirp) in fourier.chirp.iter().enumerate() {
                filter[k] = chirp.conj() / size as f64;
                filter[(size - k) % size] = filter[k];
            }
            fourier.transform(&mut filter);
            fourier.filter = filter;
        }
        fourier
    }

    /// Replaces `x` by `|sum_t x[t] exp(-2 pi i j t / len)|^2` for each `j`.
    pub fn power(&self, x: &mut [f64], work: &mut Vec<c64>) {
        work.clear();
        if self.chirp.is_empty() {
            work.extend(x.iter().map(|&x| c64::new(x, 0.0)));
        } else {
            work.extend(x.iter().zip(&self.chirp).map(|(&x, chirp)| chirp * x));
            work.resize(self.filter.len(), c64::default());
            self.transform(work);
            // Conjugates turn the next transform into the inverse, but for a phase that the modulus drops.
            work.iter_mut().zip(&self.filter).for_each(|(z, filter)| *z = (*z * filter).conj());
        }
        self.transform(work);
        x[..self.len].iter_mut().zip(work).for_each(|(x, z)| *x = z.norm_sqr());
    }

    /// Replaces `x`, whose length must be a power of two, by `sum_t x[t] cos(2 pi j t / len)` for each `j`.
    pub fn cosine_sums(&self, x: &mut [f64], work: &mut Vec<c64>) {
        work.clear();
        work.extend(x.iter().map(|&x| c64::new(x, 0.0)));
        self.transform(work);
        x.iter_mut().zip(work).for_each(|(x, z)| *x = z.re);
    }

    fn transform(&self, z: &mut [c64]) {
        let size = z.len();
        for i in 1..size {
            let j = i.reverse_bits() >> (usize::BITS - size.ilog2());
            if i < j {
                z.swap(i, j);
            }
        }
        for half in (0..size.ilog2()).map(|level| 1 << level) {
            let stride = size / (2 * half);
            for block in z.chunks_exact_mut(2 * half) {
                let (low, high) = block.split_at_mut(half);
                for (k, (low, high)) in low.iter_mut().zip(high).enumerate() {
                    let turned = *high * self.twiddles[k * stride];
                    (*low, *high) = (*low + turned, *low - turned);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]
        #[test]
        fn agrees_with_the_definition(x in prop::collection::vec(-1.0..1.0f64, 1..70)) {
            let (n, mut power) = (x.len(), x.clone());
            Fourier::new(n).power(&mut power, &mut Vec::new());
            for j in 0..n {
                let sum: c64 = (0..n).map(|t| turn(-2.0 * PI * (j * t % n) as f64 / n as f64) * x[t]).sum();
                prop_assert!((sum.norm_sqr() - power[j]).abs() < 1e-11);
            }
        }
    }
}
