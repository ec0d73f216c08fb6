//! Lists of lanes, for work that only a few in a block need.

use crate::block::{Arg, Block, LANES};
use crate::vectorized;
use std::ops::Deref;

/// For each byte, the positions of its set bits, one to a byte.
static POSITIONS: [u64; 256] = {
    let mut table = [0; 256];
    let mut mask = 0;
    while mask < 256 {
        let mut bit = 8;
        while bit > 0 {
            bit -= 1;
            if mask >> bit & 1 == 1 {
                table[mask] = table[mask] << 8 | bit;
            }
        }
        mask += 1;
    }
    table
};

/// A `u8` indexes a block without a bounds check.
pub struct Lanes {
    index: [u8; LANES + 8],
    len: usize,
}

impl Default for Lanes {
    fn default() -> Self {
        Self { index: [0; LANES + 8], len: 0 }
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
    /// Lists the lanes that are below zero, eight at a time and without a branch.
    pub fn find_negative(&mut self, x: &[f64]) {
        vectorized! {
            let mut flags = [0u8; LANES];
            for (flag, &x) in flags.iter_mut().zip(x) {
                *flag = u8::from(x < 0.0);
            }
            let (mut len, mut base) = (0, 0u64);
            for &eight in flags[..x.len()].as_chunks::<8>().0 {
                let mask = u64::from_le_bytes(eight).wrapping_mul(0x0102_0408_1020_4080) >> 56;
                let lanes = POSITIONS[mask as usize] + base;
                self.index[len % LANES..][..8].copy_from_slice(&lanes.to_le_bytes());
                len += mask.count_ones() as usize;
                base = base.wrapping_add(0x0808_0808_0808_0808);
            }
            self.len = len;
        }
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
