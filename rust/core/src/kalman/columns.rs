//! Means, covariances and linear maps of the columns of a swarm.

use super::linalg::{Matrix, add_scaled};
use crate::block::{Block, LANES, dot, padded, sum};
use crate::control::Control;
use crate::error::{Result, allocate};
use crate::random::Stream;
use crate::swarm::{Swarm, live};
use crate::team::Team;
use crate::vectorized;

/// Blocks are pooled in at most this many groups, which bounds the memory and fixes the order of sums.
const GROUPS: usize = 64;
/// Fewer blocks than this do not repay handing out a group.
const LEAST_GROUP: usize = 8;

/// Sample moments, with divisor `count - 1`.
pub struct Moments {
    pub mean: Vec<f64>,
    pub variance: Vec<f64>,
    /// The covariance of each column (a row) with each of the first few.
    pub covariance: Matrix,
}

/// Finds [`Moments`], sharing the work among threads.
#[derive(Default)]
pub struct MomentFinder {
    team: Team<Vec<Block>>,
}

impl MomentFinder {
    /// The moments of `columns`, each a swarm and a column's number in it, with their covariances against the
    /// first `leading` of them. A constant column has exactly its value as mean, and no variance.
    pub fn find(
        &mut self,
        control: &Control,
        columns: &[(&Swarm, usize)],
        leading: usize,
    ) -> Result<Moments> {
        let (width, count) = (columns.len(), columns.first().map_or(0, |(swarm, _)| swarm.count()));
        let mut mean: Vec<f64> = columns.iter().map(|(swarm, column)| swarm.get(0, *column)).collect();
        let shift = self.total(control, columns, &mean, width, |deviations, len, totals| {
            for (total, deviation) in totals.iter_mut().zip(deviations) {
                *total += sum(&deviation[..len]);
            }
        })?;
        add_scaled(&mut mean, 1.0 / count as f64, &shift);

        let mut totals =
            self.total(control, columns, &mean, width * (leading + 1), |deviations, len, totals| {
                for (i, totals) in totals.chunks_exact_mut(leading + 1).enumerate() {
                    for (j, total) in
                        totals.iter_mut().enumerate().filter(|&(j, _)| j < i.min(leading) || j == leading)
                    {
                        let other = if j == leading { i } else { j };
                        *total += dot(&deviations[i][..len], &deviations[other][..len]);
                    }
                }
            })?;
        totals.iter_mut().for_each(|total| *total /= count as f64 - 1.0);
        let found = |i: usize, j: usize| totals[i * (leading + 1) + if i == j { leading } else { j }];
        Ok(Moments {
            mean,
            variance: (0..width).map(|i| found(i, i)).collect(),
            covariance: Matrix::from_fn(width, leading, |i, j| found(i.max(j), i.min(j))),
        })
    }

    /// Sums the `size` numbers that `add` makes of each block's deviations from `centre`. It is told their
    /// padded length, and the spare lanes hold 0.
    fn total(
        &mut self,
        control: &Control,
        columns: &[(&Swarm, usize)],
        centre: &[f64],
        size: usize,
        add: impl Fn(&[Block], usize, &mut [f64]) + Sync,
    ) -> Result<Vec<f64>> {
        let Some(count) = columns.first().map(|(swarm, _)| swarm.count()) else {
            return Ok(Vec::new());
        };
        let blocks = count.div_ceil(LANES);
        let per_group = blocks.div_ceil(GROUPS).max(LEAST_GROUP);
        let mut groups = allocate(size.saturating_mul(blocks.div_ceil(per_group)), 0.0)?;
        self.team.for_each(
            control,
            true,
            groups.chunks_mut(size).enumerate(),
            |deviations, (group, totals)| {
                deviations.resize(columns.len(), Block::default());
                for block in group * per_group..blocks.min((group + 1) * per_group) {
                    let live = live(count, block);
                    for (k, (swarm, column)) in columns.iter().enumerate() {
                        shifted(&swarm.block(block)[*column], -centre[k], padded(live), &mut deviations[k]);
                        deviations[k][live..padded(live)].fill(0.0);
                    }
                    add(deviations, padded(live), totals);
                }
                Ok(())
            },
        )?;
        let (totals, others) = groups.split_at_mut(size);
        others.chunks(size).for_each(|other| add_scaled(totals, 1.0, other));
        groups.truncate(size);
        Ok(groups)
    }
}

pub fn add_constant(x: &mut Block, shift: f64, len: usize) {
    vectorized! {
        for x in &mut x[..len] {
            *x += shift;
        }
    }
}

/// `out = x + shift`
pub fn shifted(x: &Block, shift: f64, len: usize, out: &mut Block) {
    vectorized! {
        for i in 0..len.min(LANES) {
            out[i] = x[i] + shift;
        }
    }
}

/// `x = centre + factor * (x - centre)`
pub fn stretch(x: &mut Block, centre: f64, factor: f64, len: usize) {
    vectorized! {
        for x in &mut x[..len] {
            *x = (*x - centre).mul_add(factor, centre);
        }
    }
}

pub fn draw_normals(out: &mut [Block], len: usize, stream: &mut Stream) {
    out.iter_mut().for_each(|block| stream.normals(&mut block[..len]));
}

/// `out += matrix * x`, in each lane.
pub fn add_product(out: &mut [Block], matrix: &Matrix, x: &[Block], len: usize) {
    vectorized! {
        for (row, out) in out[..matrix.rows()].iter_mut().enumerate() {
            for (&factor, x) in matrix.row(row).iter().zip(x) {
                if factor != 0.0 {
                    add_multiple(out, factor, x, len);
                }
            }
        }
    }
}

#[inline(always)]
fn add_multiple(out: &mut Block, factor: f64, x: &Block, len: usize) {
    for i in 0..len.min(LANES) {
        out[i] = x[i].mul_add(factor, out[i]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn moments_match_their_formulas_far_from_the_origin() {
        let count = 20_000;
        let mut swarm = Swarm::new(count, 3).unwrap();
        swarm.set_column(0, |i| 1e9 + i as f64);
        swarm.set_column(1, |i| -2.0 * i as f64);
        swarm.set_column(2, |_| 0.1);
        let columns = [0, 1, 2].map(|column| (&swarm, column));
        let found = MomentFinder::default().find(&Control::new(2, None), &columns, 2).unwrap();
        let variance = (count * (count + 1)) as f64 / 12.0;
        assert_eq!(found.mean, [1e9 + 9999.5, -19999.0, 0.1]);
        assert_eq!(found.variance[2], 0.0);
        for (found, expected) in found.covariance.values().iter().zip([1.0, -2.0, -2.0, 4.0, 0.0, 0.0]) {
            assert!((found / variance - expected).abs() < 1e-13);
        }
    }
}
