//! Particles' weights. Each block's are held relative to its own largest, so that blocks can be weighed
//! apart, and are combined in order, so that threads change nothing.

use crate::block::{self, Block, LANES, padded};
use crate::error::Result;
use crate::math::{MODERATE, exp, exp_moderate, ln, select};
use crate::swarm::live;
use crate::vectorized;

/// A sum of weights, as `sum * exp(top)`, and of their squares likewise.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Mass {
    pub top: f64,
    pub sum: f64,
    squares: f64,
}

impl Mass {
    /// Turns the log weights of `live` lanes into weights relative to the largest. Any below 1e-304 is 0.
    pub fn exponentiate(weights: &mut Block, live: usize) -> Self {
        let weights = &mut weights[..padded(live)];
        weights[live..].fill(f64::NEG_INFINITY);
        let top = block::max(weights).max(f64::MIN);
        vectorized!(weights.iter_mut().for_each(
            #[inline(always)]
            |w| *w = select(*w - top < -MODERATE, 0.0, exp_moderate(*w - top))
        ));
        Self { top, sum: block::sum(weights), squares: block::dot(weights, weights) }
    }

    pub fn combine(parts: impl Iterator<Item = Self> + Clone) -> Self {
        let top = parts.clone().fold(f64::MIN, |top, part| top.max(part.top));
        vectorized! {
            let mut total = Self { top, sum: 0.0, squares: 0.0 };
            for part in parts {
                let scale = exp(part.top - top);
                total.sum += scale * part.sum;
                total.squares += scale * scale * part.squares;
            }
            total
        }
    }

    pub fn total(self, count: usize) -> Total {
        if self.sum == 0.0 {
            return Total { log_mean: f64::NEG_INFINITY, ess: 0.0 };
        }
        Total { log_mean: self.top + ln(self.sum / count as f64), ess: self.sum * self.sum / self.squares }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Total {
    /// The log of the mean weight.
    pub log_mean: f64,
    /// The effective sample size, which is 0 if all weights are.
    pub ess: f64,
}

#[derive(Clone, Debug, Default)]
pub struct Weights {
    pub(super) count: usize,
    pub(super) blocks: Vec<Block>,
    pub(super) masses: Vec<Mass>,
    pub(super) mass: Mass,
}

impl Weights {
    pub(super) fn resize(&mut self, count: usize) -> Result<()> {
        let blocks = count.div_ceil(LANES);
        if blocks != self.blocks.len() {
            self.blocks = crate::error::allocate(blocks, Block::default())?;
            self.masses = vec![Mass::default(); blocks];
        }
        self.count = count;
        Ok(())
    }

    /// `fill` writes the log weights of the block with the given number. None may be NaN or plus infinity.
    pub fn set_logs(&mut self, count: usize, mut fill: impl FnMut(usize, &mut Block)) -> Result<Total> {
        self.resize(count)?;
        for (index, (block, mass)) in self.blocks.iter_mut().zip(&mut self.masses).enumerate() {
            fill(index, block);
            *mass = Mass::exponentiate(block, live(count, index));
        }
        Ok(self.add_up())
    }

    pub(super) fn add_up(&mut self) -> Total {
        self.mass = Mass::combine(self.masses.iter().copied());
        self.mass.total(self.count)
    }

    pub fn count(&self) -> usize {
        self.count
    }

    pub fn are_all_zero(&self) -> bool {
        self.mass.sum == 0.0
    }

    /// A particle with the largest weight.
    pub(super) fn heaviest(&self) -> usize {
        let index = self.masses.iter().position(|mass| mass.top == self.mass.top).unwrap_or(0);
        index * LANES + self.blocks[index].iter().position(|&weight| weight == 1.0).unwrap_or(0)
    }

    /// A block's weights, and the factor that makes the whole swarm's sum to 1.
    pub fn block(&self, index: usize) -> (&Block, f64) {
        (&self.blocks[index], vectorized!(exp(self.masses[index].top - self.mass.top)) / self.mass.sum)
    }

    /// All the weights, summing to 1.
    pub fn normalised(&self) -> Vec<f64> {
        let of_block = |index: usize| {
            let (weights, scale) = self.block(index);
            weights[..live(self.count, index)].iter().map(move |weight| weight * scale)
        };
        (0..self.blocks.len()).flat_map(of_block).collect()
    }
}
