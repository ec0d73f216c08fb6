//! Gaussian random walks: fixed, adaptive as in pomp, or tuned during warm-up.

use crate::error::{Error, Result};
use crate::kalman::linalg::Matrix;

/// The best step for a normal target, times the root of its dimension (Roberts, Gelman and Gilks 1997).
const OPTIMAL_STEP: f64 = 2.38;

#[derive(Clone, Debug)]
pub enum Rule {
    Fixed,
    Adaptive(Adaptive),
    /// Learns for this many iterations, and is then fixed.
    Tuned {
        warmup: u64,
    },
}

#[derive(Clone, Debug)]
pub struct Adaptive {
    /// The iteration from which the scale adapts.
    pub scale_start: Option<u64>,
    pub scale_cooling: f64,
    /// The number of acceptances from which the chain's own covariance is used.
    pub shape_start: Option<u64>,
    pub target: f64,
    pub max_scaling: f64,
}

/// What a walk has learnt. It stays with its chain.
#[derive(Clone, Debug)]
pub struct Memory {
    pub scale: f64,
    /// How many points the moments have seen.
    pub count: f64,
    pub mean: Vec<f64>,
    pub covariance: Vec<f64>,
}

pub struct Walk {
    rule: Rule,
    /// A root of the covariance that was given.
    given: Matrix,
    pub memory: Memory,
    /// A root of `memory.covariance`, while that is unchanged.
    learnt: Option<Matrix>,
}

pub fn root_of(covariance: &Matrix) -> Result<Matrix> {
    covariance.covariance_root().map_err(|why| Error::invalid(format!("rw_var {why}.")))
}

impl Walk {
    /// `memory` is that of an earlier part of the same chain.
    pub fn new(rule: Rule, covariance: &Matrix, memory: Option<Memory>) -> Result<Self> {
        let size = covariance.rows();
        let given = root_of(covariance)?;
        let memory = memory.unwrap_or_else(|| {
            let is_tuned = matches!(rule, Rule::Tuned { .. });
            let covariance = if is_tuned { covariance.values().to_vec() } else { vec![0.0; size * size] };
            Memory { scale: 1.0, count: 0.0, mean: vec![0.0; size], covariance }
        });
        if memory.mean.len() != size || memory.covariance.len() != size * size {
            return Err(Error::invalid("The chain's saved state does not fit its proposal."));
        }
        Ok(Self { rule, given, memory, learnt: None })
    }

    fn size(&self) -> usize {
        self.memory.mean.len()
    }

    pub fn is_tuning(&self, iteration: u64) -> bool {
        matches!(self.rule, Rule::Tuned { warmup } if iteration <= warmup)
    }

    /// The one coordinate that moves, early in warm-up: the prior may be a thousand times too wide for some
    /// parameters and just right for others, and a joint step could not tell which.
    pub fn lone_coordinate(&self, iteration: u64) -> Option<usize> {
        let (Rule::Tuned { warmup }, size) = (&self.rule, self.size() as u64) else { return None };
        (iteration <= (warmup / 3).min(50 * size)).then_some(((iteration - 1) % size) as usize)
    }

    /// A root of the covariance of the step at `iteration` (from 1), and a factor for it. Call it once for each.
    pub fn root(&mut self, iteration: u64, accepts: u64, position: &[f64]) -> (&Matrix, f64) {
        let size = self.size();
        let optimal = OPTIMAL_STEP / (size as f64).sqrt();
        let covariance = |memory: &Memory| Matrix::from_rows(size, size, memory.covariance.clone());
        let factor = match self.rule.clone() {
            Rule::Fixed => 1.0,
            Rule::Adaptive(rule) => {
                // A few points span only a subspace, to which their covariance would confine the chain.
                let is_due = rule.shape_start.is_some_and(|start| accepts >= start) && accepts >= size as u64;
                self.learnt = is_due.then(|| covariance(&self.memory).cholesky()).flatten();
                let since = rule.scale_start.and_then(|start| iteration.checked_sub(start));
                if let (None, Some(since)) = (&self.learnt, since) {
                    let miss = accepts as f64 / iteration as f64 - rule.target;
                    let change = libm::exp(libm::pow(rule.scale_cooling, since as f64) * miss);
                    self.memory.scale = (self.memory.scale * change).min(rule.max_scaling);
                }
                self.memory.count += 1.0;
                self.memory.absorb(position, 1.0 / self.memory.count);
                if self.learnt.is_some() { optimal } else { self.memory.scale }
            }
            Rule::Tuned { .. } => {
                if let Some(k) = self.lone_coordinate(iteration) {
                    let mut root = Matrix::zeros(size, size);
                    root[(k, k)] = self.memory.covariance[k * size + k].sqrt();
                    return (self.learnt.insert(root), OPTIMAL_STEP);
                }
                if self.learnt.is_none() {
                    self.learnt = covariance(&self.memory).covariance_root().ok();
                }
                optimal * self.memory.scale
            }
        };
        (self.learnt.as_ref().unwrap_or(&self.given), factor)
    }

    /// Learns from a warm-up step, whose `success` is between 0 and 1, and which `moved` the chain or not.
    pub fn tune(&mut self, iteration: u64, success: f64, position: &[f64], moved: bool) {
        let (size, lone) = (self.size(), self.lone_coordinate(iteration));
        let memory = &mut self.memory;
        if let Some(k) = lone {
            let gain = 3.0 / (1.0 + 0.5 * ((iteration - 1) / size as u64) as f64).sqrt();
            memory.covariance[k * size + k] *= libm::exp(2.0 * gain * (success - 0.35));
            memory.mean.copy_from_slice(position);
            self.learnt = None;
            return;
        }
        let target = 0.234 + 0.12 / size as f64;
        memory.scale *= libm::exp((success - target) * 2.0 / (iteration as f64 + 20.0).sqrt());
        if moved {
            // Only moves count, so that a stall cannot shrink the covariance. A point's weight grows with the
            // square of its number, so that the climb from the start is forgotten.
            if memory.count == 0.0 {
                memory.mean.copy_from_slice(position);
            }
            memory.count += 1.0;
            memory.absorb(position, 3.0 / (memory.count + 10.0 + 5.0 * size as f64));
            self.learnt = None;
        }
    }
}

impl Memory {
    fn absorb(&mut self, point: &[f64], weight: f64) {
        self.mean.iter_mut().zip(point).for_each(|(mean, x)| *mean += weight * (x - *mean));
        for (i, row) in self.covariance.chunks_exact_mut(point.len()).enumerate() {
            for j in 0..point.len() {
                row[j] += weight * ((point[i] - self.mean[i]) * (point[j] - self.mean[j]) - row[j]);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn adaptive(shape_start: u64) -> Walk {
        let rule = Adaptive {
            scale_start: Some(3),
            scale_cooling: 0.9,
            shape_start: Some(shape_start),
            target: 0.234,
            max_scaling: 2.0,
        };
        Walk::new(Rule::Adaptive(rule), &Matrix::from_rows(2, 2, vec![0.04, 0.01, 0.01, 0.09]), None).unwrap()
    }

    /// The figures are those of R pomp 6.4.0.3 for this history.
    #[test]
    fn adaptive_steps_have_pomps_covariance() {
        let points = [
            [0.76, -0.11],
            [-1.84, -0.93],
            [-1.84, -0.93],
            [-0.6, 1.72],
            [-0.89, -1.47],
            [-0.89, -1.47],
            [-1.64, 0.31],
            [-1.64, 0.31],
            [-0.57, 0.99],
            [-0.57, 0.99],
            [0.45, 0.78],
        ];
        let accepts = [0, 1, 1, 2, 3, 3, 4, 4, 5, 5, 6];
        let expected = [
            [
                0.04,
                0.04,
                0.0487910122543305,
                0.07875534282338,
                0.142489187662965,
                0.16,
                0.16,
                0.16,
                1.15494308706181,
                1.08940000726481,
                1.02622949141833,
            ],
            [
                0.01,
                0.01,
                0.0121977530635826,
                0.019688835705845,
                0.0356222969157412,
                0.04,
                0.04,
                0.04,
                0.162185972035069,
                0.307997006088786,
                0.396630613039907,
            ],
            [
                0.09,
                0.09,
                0.109779777572244,
                0.177199521352605,
                0.320600672241671,
                0.36,
                0.36,
                0.36,
                2.29670127227587,
                2.46902331365537,
                2.53377655350983,
            ],
        ];
        let mut walk = adaptive(5);
        for i in 0..points.len() {
            let (root, factor) = walk.root(i as u64 + 1, accepts[i], &points[i]);
            for (entry, expected) in [(0, 0), (0, 1), (1, 1)].into_iter().zip(&expected) {
                assert!((factor * factor * root.gram()[entry] - expected[i]).abs() < 1e-9);
            }
        }
    }

    #[test]
    fn a_history_along_a_line_does_not_confine_the_steps() {
        let mut walk = adaptive(1);
        for i in 1..20 {
            let covariance = walk.root(i, i - 1, &[i as f64, 0.3 * i as f64]).0.gram();
            assert!((covariance[(0, 1)] - 0.01).abs() < 1e-12);
        }
    }
}
