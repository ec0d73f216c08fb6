//! Systematic resampling (Kitagawa 1996), with each block's offspring found apart from the others'.

use super::weights::Weights;
use crate::block::{LANES, padded};
use crate::control::Control;
use crate::error::{Error, Result, allocate};
use crate::math::ROUND;
use crate::swarm::live;
use crate::team::Team;
use crate::vectorized;

/// The bytes in the widest vector.
const STRIDE: usize = 64;

/// Fills `slots` with a block's particles. `offset`, in [0, 1), is the part of a slot already covered.
/// `space` is work space.
///
/// Each particle marks its first slot, and a running maximum carries the marks forward. That needs no branch.
fn fill(weights: &[f64], scale: f64, offset: f64, first: u32, space: &mut Vec<u8>, slots: &mut [u32]) {
    // Expected offspring are summed in fixed point, where an addition takes one cycle.
    let shift = 50 - (slots.len() + 1).ilog2();
    let (unit, mut shares) = ((1u64 << shift) as f64, [0u64; LANES]);
    // Rounding can take the total a little past the end. Each row of marks has as many zeros before it.
    let width = (slots.len() + 2).next_multiple_of(STRIDE);
    space.clear();
    space.resize(4 * width, 0);
    let (mut marks, mut spare) = space.split_at_mut(2 * width);
    let filled = vectorized! {
        let mut bound = 0;
        for (share, weight) in shares.iter_mut().zip(weights) {
            *share = weight.mul_add(scale * unit, ROUND).to_bits() - ROUND.to_bits();
            bound |= *share;
        }
        let (mut total, row) = ((offset * unit) as u64, &mut marks[width..]);
        for (group, shares) in shares[..weights.len()].as_chunks::<8>().0.iter().enumerate() {
            // Some processors hold back a load until they know the address of each earlier store.
            let mut starts = [0; 8];
            for k in 0..8 {
                (starts[k], total) = ((total >> shift) as usize, total + shares[k]);
            }
            // The mark of a particle with no offspring is overwritten by the next.
            for k in 0..8 {
                row[starts[k]] = (8 * group + k) as u8;
            }
        }
        let mut reach = 1;
        while reach <= width.min((bound >> shift) as usize) {
            let pairs = marks[width..].as_chunks::<STRIDE>().0.iter().zip(marks[width - reach..].as_chunks::<STRIDE>().0);
            for (out, (own, earlier)) in spare[width..].as_chunks_mut::<STRIDE>().0.iter_mut().zip(pairs) {
                let mut larger = *own;
                for i in 0..STRIDE {
                    larger[i] = larger[i].max(earlier[i]);
                }
                *out = larger;
            }
            (marks, spare, reach) = (spare, marks, 2 * reach);
        }
        for (slot, &lane) in slots.iter_mut().zip(&marks[width..]) {
            *slot = first + u32::from(lane);
        }
        (total >> shift) as usize
    };
    // It can also leave the last slot open.
    if filled < slots.len() {
        slots[filled..].fill(first + weights.iter().rposition(|&weight| weight > 0.0).unwrap_or(0) as u32);
    }
}

impl Weights {
    /// Picks `count` ancestors, in order: point j is (j + u) / count of the total weight, for u in (0, 1).
    /// A particle of weight 0 is never picked, unless all are 0, when they count as equal.
    pub fn resample(
        &self,
        control: &Control,
        team: &mut Team<Vec<u8>>,
        u: f64,
        count: usize,
        ancestors: &mut Vec<u32>,
    ) -> Result<()> {
        if self.count == 0 || self.count.max(count) > u32::MAX as usize / 2 {
            return Err(Error::invalid("The number of particles must be from 1 to 2,147,483,647."));
        }
        if ancestors.len() != count {
            *ancestors = allocate(count, 0)?;
        }
        if self.are_all_zero() {
            let shift = (u * self.count as f64) as u64;
            (0u64..)
                .zip(ancestors)
                .for_each(|(j, a)| *a = ((j * self.count as u64 + shift) / count as u64) as u32);
            return Ok(());
        }
        let scales: Vec<f64> =
            (0..self.blocks.len()).map(|index| self.block(index).1 * count as f64).collect();
        let last =
            (0..scales.len()).rposition(|index| scales[index] * self.masses[index].sum > 0.0).unwrap_or(0);
        let (mut rest, mut covered, mut filled) = (&mut ancestors[..], (1.0 - u).min(1.0 - f64::EPSILON), 0);
        let jobs = (0..last + 1).map(|index| {
            let offset = covered - filled as f64;
            covered += scales[index] * self.masses[index].sum;
            let end = if index == last { count } else { count.min(covered as usize) };
            let slots;
            (slots, rest) = std::mem::take(&mut rest).split_at_mut(end - filled);
            filled = end;
            (index, offset, slots)
        });
        team.for_each(control, true, jobs, |space, (index, offset, slots)| {
            if !slots.is_empty() {
                let weights = &self.blocks[index][..padded(live(self.count, index))];
                fill(weights, scales[index], offset, (index * LANES) as u32, space, slots);
            }
            Ok(())
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::block::Block;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    fn resample(weights: &[f64], u: f64, count: usize, threads: usize) -> Vec<u32> {
        let (mut all, mut ancestors) = (Weights::default(), Vec::new());
        let fill = |index: usize, block: &mut Block| {
            block.iter_mut().zip(&weights[index * LANES..]).for_each(|(log, weight)| *log = weight.ln());
        };
        all.set_logs(weights.len(), fill).unwrap();
        all.resample(&Control::new(threads, None), &mut Team::default(), u, count, &mut ancestors).unwrap();
        ancestors
    }

    #[test]
    fn matches_the_indices_that_pomp_picks() {
        assert_eq!(resample(&[0.1, 0.2, 0.3, 0.4], 0.685413615312427, 4, 1), [1, 2, 3, 3]);
        assert_eq!(resample(&[0.0, 0.0, 3.0], 0.706933293724433, 2, 1), [2, 2]);
        assert_eq!(resample(&[1.0, 4.0, 2.0, 6.0, 3.0, 1.0], 0.568963018245995, 3, 1), [1, 3, 4]);
    }

    #[test]
    fn weights_that_are_all_zero_count_as_equal() {
        assert_eq!(resample(&[0.0; 4], 0.999, 4, 1), [0, 1, 2, 3]);
        assert_eq!(resample(&[0.0; 2], 0.3, 4, 1), [0, 0, 1, 1]);
    }

    #[test]
    fn never_picks_a_dead_particle_at_the_ends_of_the_offset() {
        let mut weights = vec![0.0; 900];
        weights[300..600].fill(0.1);
        for u in [1e-17, 1e-16, 1.0 - f64::EPSILON / 2.0] {
            assert!(resample(&weights, u, 777, 2).iter().all(|a| (300..600).contains(a)));
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn matches_the_textbook_loop(
            logs in prop::collection::vec(prop_oneof![Just(f64::NEG_INFINITY), -30.0..3.0], 1..1200),
            u in 0.001..0.999,
            count in 1usize..3000,
            threads in 1usize..4,
        ) {
            let mut weights: Vec<f64> = logs.iter().map(|log: &f64| log.exp()).collect();
            weights[0] += 1e-3;
            let total: f64 = weights.iter().sum();
            let (mut particle, mut below) = (0, weights[0]);
            let expected: Vec<u32> = (0..count).map(|j| {
                while below < (j as f64 + u) / count as f64 * total {
                    particle += 1;
                    below += weights[particle];
                }
                particle as u32
            }).collect();
            prop_assert_eq!(resample(&weights, u, count, threads), expected);
        }
    }
}
