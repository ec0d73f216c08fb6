//! Means, variances and quantiles of a swarm's columns. A particle of weight 0 is left out, whatever its values.

use super::weights::Weights;
use crate::block::{self, Arg, Block, map, padded};
use crate::control::Control;
use crate::error::Result;
use crate::math::select;
use crate::swarm::{Swarm, live};
use crate::team::Team;
use crate::vectorized;
use std::ops::Range;

#[derive(Clone, Debug, Default)]
pub struct Moments {
    pub means: Vec<f64>,
    /// With divisor n - 1 if there are no weights, and the total weight otherwise.
    pub variances: Vec<f64>,
}

/// The weighted mean of (x - centre) or its square, for each column.
fn average(
    control: &Control,
    swarm: &Swarm,
    columns: &Range<usize>,
    weights: Option<&Weights>,
    centres: &[f64],
    squared: bool,
) -> Result<Vec<f64>> {
    let mut sums = vec![0.0; swarm.block_count() * columns.len()];
    let jobs = sums.chunks_mut(columns.len().max(1)).enumerate();
    Team::<Block>::default().for_each(control, jobs.len() >= 64, jobs, |terms, (index, sums)| {
        let live = live(swarm.count(), index);
        let equal = (Arg::Shared(1.0), 1.0 / swarm.count() as f64);
        let (weight, scale) =
            weights.map(|w| w.block(index)).map_or(equal, |(block, scale)| (Arg::Each(block), scale));
        for ((sum, values), &centre) in sums.iter_mut().zip(&swarm.block(index)[columns.clone()]).zip(centres)
        {
            vectorized! {
                map([weight, Arg::Each(values)], padded(live), terms, #[inline(always)] |[w, x]| {
                    select(w * scale > 0.0, w * (x - centre) * select(squared, x - centre, 1.0), 0.0)
                })
            };
            *sum = scale * block::sum(&terms[..live]);
        }
        Ok(())
    })?;
    Ok((0..columns.len()).map(|column| sums.iter().skip(column).step_by(columns.len()).sum()).collect())
}

/// Weights that are all 0 count as equal. The variances are left empty unless asked for.
pub fn moments(
    control: &Control,
    swarm: &Swarm,
    columns: Range<usize>,
    weights: Option<&Weights>,
    with_variances: bool,
) -> Result<Moments> {
    let (count, is_weighted) = (swarm.count() as f64, weights.is_some());
    let weights = weights.filter(|weights| !weights.are_all_zero());
    // Measuring from a particle that counts keeps the mean of equal values exact.
    let heavy = weights.map_or(0, Weights::heaviest);
    let anchors: Vec<f64> =
        columns.clone().map(|k| swarm.get(heavy, k)).map(|x| select(x.is_finite(), x, 0.0)).collect();
    let offsets = average(control, swarm, &columns, weights, &anchors, false)?;
    let means: Vec<f64> = anchors.iter().zip(offsets).map(|(anchor, offset)| anchor + offset).collect();
    let mut variances =
        if with_variances { average(control, swarm, &columns, weights, &means, true)? } else { Vec::new() };
    if !is_weighted {
        variances.iter_mut().for_each(|variance| *variance *= count / (count - 1.0));
    }
    Ok(Moments { means, variances })
}

/// For each column and then each level p, the least value with at least p of the weight at or below it.
pub fn quantiles(
    control: &Control,
    swarm: &Swarm,
    columns: Range<usize>,
    weights: Option<&Weights>,
    levels: &[f64],
) -> Result<Vec<f64>> {
    let weights =
        weights.filter(|w| !w.are_all_zero()).map_or_else(|| vec![1.0; swarm.count()], Weights::normalised);
    let mut result = vec![0.0; columns.len() * levels.len()];
    let jobs = columns.zip(result.chunks_mut(levels.len().max(1)));
    Team::<()>::default().for_each(control, swarm.count() >= 2048, jobs, |(), (column, out)| {
        let mut pairs: Vec<(f64, f64)> =
            swarm.column(column).into_iter().zip(weights.iter().copied()).collect();
        pairs.retain(|pair| pair.1 > 0.0);
        pairs.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let mut total = 0.0;
        for pair in &mut pairs {
            total += pair.1;
            pair.1 = total;
        }
        for (out, level) in out.iter_mut().zip(levels) {
            let rank = pairs.partition_point(|pair| pair.1 < level * total);
            *out = pairs.get(rank).or(pairs.last()).map_or(f64::NAN, |pair| pair.0);
        }
        Ok(())
    })?;
    Ok(result)
}
