//! Iterated filtering (Ionides, Nguyen, Atchadé, Stoev and King 2015): a filter in which each particle's
//! parameters take a random walk, repeated with ever shorter steps.
//!
//! A swarm's columns are the states, the walking parameters, and then those on the estimation scale.

mod cooling;

pub use cooling::Cooling;

use crate::block::{Block, padded};
use crate::error::{Error, Result};
use crate::filter::{Mover, ParticleFilter, Step, moments};
use crate::model::{Component, Run, Update, Worker};
use crate::random::{Key, Stream};
use crate::swarm::{Batch, Swarm};
use crate::vectorized;
use std::ops::Range;
use std::sync::Arc;

/// The most observations of one iteration that [`Iteration::centre`] averages over.
const CENTRE_SAMPLES: usize = 32;

pub struct Walk {
    /// Reads the walking parameters on the estimation scale, and gives them on the natural one.
    pub from_est: Arc<Component>,
    /// Standard deviations before cooling, by observation and then by walking parameter.
    pub sd: Vec<f64>,
    pub cooling: Cooling,
}

/// What one pass through the data found. Parameters are on the estimation scale.
#[derive(Default)]
pub struct Iteration {
    /// The weighted mean of the swarm at the last observation.
    pub estimate: Vec<f64>,
    /// That mean averaged over the pass, which does not favour the latest data.
    pub centre: Vec<f64>,
    pub cond_loglik: Vec<f64>,
    pub ess: Vec<f64>,
}

pub struct Mif2<'a> {
    run: Run<'a>,
    walk: &'a Walk,
    dmeasure: &'a Arc<Component>,
    from_est: Update,
    columns: Range<usize>,
    filter: ParticleFilter,
}

impl<'a> Mif2<'a> {
    /// The parameters that vary in `run` walk; the rest stay shared by all particles.
    /// `start` has rows on the estimation scale, which are spread evenly over the particles.
    pub fn new(
        run: Run<'a>,
        walk: &'a Walk,
        dmeasure: &'a Arc<Component>,
        start: &[f64],
        particles: usize,
    ) -> Result<Self> {
        let (states, count) = (run.model.states, walk.from_est.outputs);
        let fits = count > 0
            && particles > 0
            && !start.is_empty()
            && start.len().is_multiple_of(count)
            && !walk.sd.is_empty()
            && walk.sd.len() == count * run.timeline.len()
            && run.params.columns.iter().flatten().count() == count;
        if !fits {
            return Err(Error::invalid("mif2 needs particles, observations, and parameters to estimate."));
        }
        let (targets, columns) = (states..states + count, states + count..states + 2 * count);
        let mut filter = ParticleFilter::new(Swarm::new(particles, columns.end)?);
        filter.rewritten = targets.clone().collect();
        let rows = start.len() / count;
        for (index, column) in columns.clone().enumerate() {
            filter.swarm.set_column(column, |particle| start[particle * rows / particles * count + index]);
        }
        let from_est = Update { component: walk.from_est.clone(), targets: targets.collect() };
        Ok(Self { run, walk, dmeasure, from_est, columns, filter })
    }

    /// Runs the iteration with this number, from 0. `key` is the whole run's.
    pub fn iterate(&mut self, iteration: u64, key: Key) -> Result<Iteration> {
        let run = self.run;
        let (key, times, count) = (key.child(iteration), run.timeline.len(), self.columns.len());
        let (every, mut samples) = (times.div_ceil(CENTRE_SAMPLES), 0.0);
        let mut result = Iteration { centre: vec![0.0; count], ..Iteration::default() };
        for (n, sd) in self.walk.sd.chunks(count).enumerate() {
            let (factor, move_key) =
                (self.walk.cooling.factor(iteration, n, times), key.child(4).child(n as u64));
            let apply = |worker: &mut Worker, batch: &mut Batch| {
                perturb(batch, self.columns.clone(), sd, factor, move_key);
                let moment = run.moment(run.timeline.interval(n).0, f64::NAN);
                run.update(worker, &self.from_est, batch, &moment, move_key)
            };
            let step = Step {
                mover: Some(Mover { apply: &apply, calls_back: self.walk.from_est.calls_back() }),
                draw_start: n == 0,
                dmeasure: Some(self.dmeasure),
                ..Step::default()
            };
            let filter = &mut self.filter;
            let total = filter.step(&run, n, key, step)?;
            result.cond_loglik.push(total.log_mean);
            result.ess.push(total.ess);
            if (times - 1 - n).is_multiple_of(every) {
                let weights = Some(&filter.weights);
                result.estimate =
                    moments(run.control, &filter.swarm, self.columns.clone(), weights, false)?.means;
                result.centre.iter_mut().zip(&result.estimate).for_each(|(sum, mean)| *sum += mean);
                samples += 1.0;
            }
            filter.resample(&run, n, key, filter.swarm.count())?;
        }
        result.centre.iter_mut().for_each(|sum| *sum /= samples);
        Ok(result)
    }

    /// The particles' parameters in the form of `start`, from which a later run can carry on.
    pub fn into_positions(mut self) -> Result<Vec<f64>> {
        self.filter.settle(&self.run)?;
        let (swarm, columns) = (&self.filter.swarm, &self.columns);
        Ok((0..swarm.count()).flat_map(|j| columns.clone().map(move |column| swarm.get(j, column))).collect())
    }
}

fn perturb(batch: &mut Batch, columns: Range<usize>, sd: &[f64], factor: f64, key: Key) {
    let mut noise = Block::default();
    for block in 0..batch.block_count() {
        let mut stream = Stream::new(key.child((batch.first_block + block) as u64));
        let (live, len) = (batch.live(block), padded(batch.live(block)));
        for (values, &sd) in batch.block_mut(block)[columns.clone()].iter_mut().zip(sd) {
            if sd > 0.0 {
                stream.normals(&mut noise[..len]);
                vectorized! {
                    for (value, noise) in values[..len].iter_mut().zip(&noise[..len]) {
                        *value = noise.mul_add(sd * factor, *value);
                    }
                };
                let last = values[live - 1];
                values[live..len].fill(last);
            }
        }
    }
}
