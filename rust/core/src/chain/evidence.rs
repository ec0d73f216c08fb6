//! What the data say of a point: a particle filter's likelihood, or the distance of one simulation.

use crate::error::Result;
use crate::filter::{Keep, ParticleFilter, pfilter};
use crate::model::{Component, Run};
use crate::random::Key;
use crate::simulate::{Recipe, simulate};
use crate::summary::{Probe, Scratch};
use crate::swarm::Swarm;
use std::sync::Arc;

pub enum Evidence {
    /// Scores a point by its estimated log likelihood.
    Filter(Box<Filter>),
    /// Scores it by the squared distance of its probes from the data's.
    Distance(Box<Distance>),
}

pub struct Filter {
    pub dmeasure: Arc<Component>,
    pub particles: usize,
    pub keep_path: bool,
    pub work: ParticleFilter,
}

/// The caller's own probes of one data set, which comes as a series for each observable.
pub type Summary = Box<dyn Fn(Vec<Vec<f64>>) -> Result<Vec<f64>> + Send>;

pub enum Summarise {
    /// Each probe, with the two observables that it reads.
    Basic(Vec<(Probe, usize, usize)>),
    Callback(Summary),
}

pub struct Distance {
    pub rmeasure: Arc<Component>,
    /// For each observable, the times at which to blank it.
    pub gaps: Vec<Vec<usize>>,
    pub summarise: Summarise,
    pub observed: Vec<f64>,
    pub scale: Vec<f64>,
    pub epsilon: f64,
    pub swarm: Swarm,
    pub scratch: Scratch,
}

impl Evidence {
    /// The score, and a hidden path if those are kept.
    pub fn score(&mut self, run: &Run, key: Key) -> Result<(f64, Vec<f64>)> {
        match self {
            Self::Filter(filter) => {
                let keep = Keep { trajectory: filter.keep_path, ..Keep::default() };
                let filtered =
                    pfilter(run, &mut filter.work, &filter.dmeasure, &[filter.particles], &keep, key)?;
                Ok((filtered.loglik(), filtered.trajectory))
            }
            Self::Distance(distance) => Ok((distance.squared(run, key)?, Vec::new())),
        }
    }

    /// The log of the likelihood ratio that takes a chain from `old` to `new`.
    pub fn log_ratio(&self, new: f64, old: f64) -> f64 {
        match self {
            Self::Filter(_) if new > f64::NEG_INFINITY => new - old,
            Self::Distance(distance) if distance.is_within(new) => 0.0,
            _ => f64::NEG_INFINITY,
        }
    }

    /// The same for tuning, where `peer` is a fresh score of the current point. However noisy scores are, a
    /// short enough step does as well as its peer half the time, so tuning cannot shrink the steps to nothing.
    pub fn log_ratio_to_peer(&self, new: f64, peer: f64) -> f64 {
        match self {
            Self::Distance(_) if new <= peer && new.is_finite() => 0.0,
            _ => self.log_ratio(new, peer),
        }
    }

    /// Whether a point with this score is one that the chain could never have accepted.
    pub fn excludes(&self, score: f64) -> bool {
        self.log_ratio(score, 0.0) == f64::NEG_INFINITY
    }

    /// The most that a log ratio can be.
    pub fn ceiling(&self) -> f64 {
        if matches!(self, Self::Distance(_)) { 0.0 } else { f64::INFINITY }
    }
}

impl Distance {
    fn is_within(&self, squared: f64) -> bool {
        squared < self.epsilon * self.epsilon
    }

    fn squared(&mut self, run: &Run, key: Key) -> Result<f64> {
        let recipe = Recipe { draw_start: true, keep_states: false, observe: Some(&self.rmeasure) };
        let mut series = simulate(run, &mut self.swarm, recipe, key)?;
        for (series, gaps) in series.iter_mut().zip(&self.gaps) {
            gaps.iter().for_each(|&n| series[n] = f64::NAN);
        }
        let values = match &self.summarise {
            Summarise::Callback(summary) => summary(series)?,
            Summarise::Basic(probes) => {
                let mut values = Vec::with_capacity(self.observed.len());
                for (probe, first, second) in probes {
                    let done = values.len();
                    values.resize(done + probe.size(), 0.0);
                    probe.evaluate(&series[*first], &series[*second], &mut self.scratch, &mut values[done..]);
                }
                values
            }
        };
        let terms =
            values.iter().zip(&self.observed).zip(&self.scale).map(|((s, s0), scale)| (s - s0) / scale);
        let squared: f64 = terms.map(|term| term * term).sum();
        Ok(if squared.is_nan() { f64::INFINITY } else { squared })
    }
}
