//! Many particles' values, stored so that each block of particles has all its columns together.

use crate::block::{Block, LANES, padded};
use crate::error::{Result, allocate};
use crate::simd::pick_in_order;
use crate::vectorized;

/// `count` particles by `width` columns: the states, then whatever else differs by particle.
#[derive(Clone, Debug, Default)]
pub struct Swarm {
    count: usize,
    width: usize,
    blocks: Vec<Block>,
}

/// How many lanes of block `index` hold one of `count` particles.
pub fn live(count: usize, index: usize) -> usize {
    LANES.min(count - index * LANES)
}

impl Swarm {
    pub fn new(count: usize, width: usize) -> Result<Self> {
        let mut swarm = Self { count: 0, width, blocks: Vec::new() };
        swarm.resize(count)?;
        Ok(swarm)
    }

    /// Leaves the values unspecified.
    pub fn resize(&mut self, count: usize) -> Result<()> {
        let blocks = count.div_ceil(LANES).saturating_mul(self.stride());
        if blocks != self.blocks.len() {
            self.blocks = Vec::new();
            self.blocks = allocate(blocks, Block::default())?;
        }
        self.count = count;
        Ok(())
    }

    /// A swarm with no columns still has blocks to hand out.
    fn stride(&self) -> usize {
        self.width.max(1)
    }

    pub fn count(&self) -> usize {
        self.count
    }

    pub fn width(&self) -> usize {
        self.width
    }

    pub fn block_count(&self) -> usize {
        self.count.div_ceil(LANES)
    }

    /// The columns of one block.
    pub fn block(&self, index: usize) -> &[Block] {
        &self.blocks[index * self.stride()..][..self.width]
    }

    #[inline]
    pub fn get(&self, particle: usize, column: usize) -> f64 {
        self.blocks[particle / LANES * self.stride() + column][particle % LANES]
    }

    pub fn column(&self, column: usize) -> Vec<f64> {
        let mut values = Vec::with_capacity(self.count);
        for index in 0..self.block_count() {
            values.extend_from_slice(&self.block(index)[column][..live(self.count, index)]);
        }
        values
    }

    /// Spare lanes copy the last particle, so that kernels meet only plausible values there.
    pub fn set_column(&mut self, column: usize, value: impl Fn(usize) -> f64) {
        let (count, stride) = (self.count, self.stride());
        for (index, block) in self.blocks.iter_mut().skip(column).step_by(stride).enumerate() {
            for lane in 0..padded(live(count, index)) {
                block[lane] = value((index * LANES + lane).min(count - 1));
            }
        }
    }

    /// The swarm in pieces: one for each block or, if `whole` (as callbacks want it), just one.
    pub fn batches(&mut self, whole: bool) -> impl ExactSizeIterator<Item = Batch<'_>> + Send {
        let (count, stride, blocks) = (self.count, self.stride(), self.blocks_per_batch(whole));
        self.blocks.chunks_mut(blocks * stride).enumerate().map(move |(index, columns)| Batch {
            first_block: index * blocks,
            count: (blocks * LANES).min(count - index * blocks * LANES),
            stride,
            columns,
        })
    }

    pub fn blocks_per_batch(&self, whole: bool) -> usize {
        if whole { self.block_count().max(1) } else { 1 }
    }
}

/// Consecutive blocks of a swarm. Blocks are numbered from 0 within it.
pub struct Batch<'a> {
    pub first_block: usize,
    pub count: usize,
    stride: usize,
    columns: &'a mut [Block],
}

impl Batch<'_> {
    pub fn block_count(&self) -> usize {
        self.count.div_ceil(LANES)
    }

    pub fn live(&self, block: usize) -> usize {
        live(self.count, block)
    }

    #[inline]
    pub fn block(&self, block: usize) -> &[Block] {
        &self.columns[block * self.stride..][..self.stride]
    }

    #[inline]
    pub fn block_mut(&mut self, block: usize) -> &mut [Block] {
        &mut self.columns[block * self.stride..][..self.stride]
    }

    /// Each block as a batch of its own.
    pub fn split(&mut self) -> impl Iterator<Item = Batch<'_>> {
        let (first_block, count, stride) = (self.first_block, self.count, self.stride);
        self.columns.chunks_mut(stride).enumerate().map(move |(block, columns)| Batch {
            first_block: first_block + block,
            count: live(count, block),
            stride,
            columns,
        })
    }

    /// Copies the `columns` of particle `ancestors[i]` of `source` to particle i, in the swarm's numbering.
    /// The ancestors must be in order.
    pub fn gather(&mut self, source: &Swarm, ancestors: &[u32], columns: &[usize]) {
        for block in 0..self.block_count() {
            let live = self.live(block);
            let ancestors = &ancestors[(self.first_block + block) * LANES..][..live];
            let (to, mut start) = (self.block_mut(block), 0);
            while let Some(&first) = ancestors.get(start) {
                let (index, rest) = (first as usize / LANES, &ancestors[start..]);
                let end = ((index + 1) * LANES) as u32;
                let run =
                    &rest[..vectorized!(rest.iter().map(|&ancestor| u32::from(ancestor < end)).sum::<u32>())
                        as usize];
                for &column in columns {
                    pick_in_order(&source.block(index)[column], run, &mut to[column][start..]);
                }
                start += run.len();
            }
            for &column in columns.iter().filter(|_| live < padded(live)) {
                let last = to[column][live - 1];
                to[column][live..padded(live)].fill(last);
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
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn gathering_copies_each_ancestor(mut ancestors in prop::collection::vec(0u32..700, 1..1500)) {
            ancestors.sort_unstable();
            let (mut source, mut swarm) = (Swarm::new(700, 2).unwrap(), Swarm::new(ancestors.len(), 2).unwrap());
            source.set_column(1, |particle| particle as f64);
            swarm.batches(false).for_each(|mut batch| batch.gather(&source, &ancestors, &[1]));
            prop_assert_eq!(swarm.column(1), ancestors.iter().map(|&a| f64::from(a)).collect::<Vec<_>>());
        }
    }
}
