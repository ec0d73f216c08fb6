//! Lists of lanes, for work that only a few in a block need.

use crate::block::{Arg, Block, LANES};
use crate::vectorized;
use std::ops::Deref;

/// A set of lanes, as bits.
pub struct Mask([u64; LANES / 64]);

impl Mask {
    /// The lanes, among the first `len`, that are below zero.
    pub fn negative(x: &Block, len: usize) -> Self {
        let mut words = [0; LANES / 64];
        vectorized! {
            for (word, x) in words[..len.div_ceil(64)].iter_mut().zip(x.as_chunks::<64>().0) {
                let mut bits = 0;
                for i in 0..64 {
                    bits |= u64::from(x[i] < 0.0) << i;
                }
                *word = bits;
            }
        }
        if !len.is_multiple_of(64) {
            words[len / 64] &= (1 << (len % 64)) - 1;
        }
        Self(words)
    }

    pub fn count(&self) -> usize {
        vectorized!(self.0.iter().map(|word| word.count_ones() as usize).sum())
    }

    #[inline(always)]
    pub fn for_each(&self, mut visit: impl FnMut(usize)) {
        for (index, mut word) in self.0.into_iter().enumerate() {
            while word != 0 {
                visit(64 * index + word.trailing_zeros() as usize);
                word &= word - 1;
            }
        }
    }
}

/// A `u8` indexes a block without a bounds check.
pub struct Lanes {
    index: [u8; LANES],
    len: usize,
}

impl Default for Lanes {
    fn default() -> Self {
        Self { index: [0; LANES], len: 0 }
    }
}

impl Deref for Lanes {
    type Target = [u8];
    #[inline(always)]
    fn deref(&self) -> &[u8] {
        &self.index[..self.len]
    }
}

impl Lanes {
    pub fn list(&mut self, mask: &Mask) {
        let mut len = 0;
        mask.for_each(|lane| {
            self.index[len % LANES] = lane as u8;
            len += 1;
        });
        self.len = len;
    }

    /// Copies the listed lanes to the front of `space`, and pads them with zeros to `width`.
    pub fn pack<'a>(&self, from: Arg, width: usize, space: &'a mut Block) -> Arg<'a> {
        match from {
            Arg::Shared(x) => Arg::Shared(x),
            Arg::Each(block) => {
                self.pack_block(block, width, space);
                Arg::Each(space)
            }
        }
    }

    pub fn pack_block(&self, from: &Block, width: usize, to: &mut Block) {
        to[self.len..width].fill(0.0);
        for (to, &lane) in to.iter_mut().zip(self.iter()) {
            *to = from[usize::from(lane)];
        }
    }

    /// Writes packed values back, and keeps on the list the lanes whose value is below zero.
    pub fn unpack(&mut self, packed: &Block, out: &mut Block) {
        let mut len = 0;
        for j in 0..self.len.min(LANES) {
            let (lane, x) = (self.index[j], packed[j]);
            out[usize::from(lane)] = x;
            self.index[len % LANES] = lane;
            len += usize::from(x < 0.0);
        }
        self.len = len;
    }
}
