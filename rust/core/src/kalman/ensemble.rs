//! The ensemble filters, which move their members towards each observation instead of resampling them.

use super::Breakdown;
use super::analysis::Analysis;
use super::columns::{MomentFinder, Moments, add_constant, add_product, draw_normals, shifted, stretch};
use super::linalg::Matrix;
use crate::block::{Arg, Block, padded};
use crate::error::{Error, Result};
use crate::filter::{Filtered, Keep, ParticleFilter, Step, quantiles};
use crate::model::{Component, Run, Worker};
use crate::random::{Key, Stream};
use crate::swarm::Swarm;
use crate::team::Team;
use std::sync::Arc;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Method {
    /// Each member is updated on its own noisy copy of the data.
    Perturbed,
    /// The members are shifted and drawn together, with no noise.
    Adjusted,
}

pub struct EnsembleFilter<'a> {
    pub method: Method,
    pub members: usize,
    /// Multiplies the predicted covariance at each time when something is observed.
    pub inflation: f64,
    pub emeasure: &'a Arc<Component>,
    pub vmeasure: &'a Arc<Component>,
    /// For each entry of the observables' covariance, by rows, the output of vmeasure that gives it, unless it is 0.
    pub entries: &'a [Option<usize>],
    /// Means and variances are kept whatever this says.
    pub keep: &'a Keep,
}

#[derive(Default)]
pub struct Ensembled {
    /// `cond_loglik` stops short of the observation at which there was a breakdown.
    pub filtered: Filtered,
    /// By time and then by observable.
    pub forecast: Vec<f64>,
    /// The members after the last update.
    pub members: Swarm,
    /// The observables' last covariance, by rows.
    pub noise: Vec<f64>,
    pub breakdown: Option<Breakdown>,
}

#[derive(Default)]
struct Workspace {
    /// Each member's emeasure.
    expected: Swarm,
    finder: MomentFinder,
    evaluators: Team<Worker>,
    updaters: Team<[Vec<Block>; 2]>,
}

fn all_columns(swarm: &Swarm) -> Vec<(&Swarm, usize)> {
    (0..swarm.width()).map(|column| (swarm, column)).collect()
}

fn are_finite(values: &[f64]) -> bool {
    values.iter().all(|x| x.is_finite())
}

impl EnsembleFilter<'_> {
    /// Progress counts observations.
    pub fn run(&self, run: &Run, key: Key) -> Result<Ensembled> {
        let (states, observables) = (run.model.states, self.emeasure.outputs);
        if self.members < 2 || self.entries.len() != observables * observables {
            return Err(Error::invalid(
                "An ensemble needs two members, and a covariance for its observables.",
            ));
        }
        let mut filter = ParticleFilter::new(Swarm::new(self.members, states)?);
        let mut work = Workspace { expected: Swarm::new(self.members, observables)?, ..Workspace::default() };
        let mut result = Ensembled::default();
        for n in 0..run.timeline.len() {
            filter.step(run, n, key, Step { draw_start: n == 0, ..Step::default() })?;
            let key = key.child(4).child(n as u64);
            result.breakdown = self.assimilate(run, n, key, &mut filter.swarm, &mut work, &mut result)?;
            if result.breakdown.is_some() {
                break;
            }
        }
        Ok(Ensembled { members: filter.swarm, ..result })
    }

    fn assimilate(
        &self,
        run: &Run,
        n: usize,
        key: Key,
        members: &mut Swarm,
        work: &mut Workspace,
        result: &mut Ensembled,
    ) -> Result<Option<Breakdown>> {
        let (control, y) = (run.control, run.timeline.observations(n));
        let (observed, unobserved): (Vec<usize>, Vec<usize>) = (0..y.len()).partition(|&i| !y[i].is_nan());
        if self.inflation != 1.0 && !observed.is_empty() {
            self.inflate(run, members, work)?;
        }
        self.evaluate_members(run, n, key, members, work)?;
        let of_expected =
            |indices: &[usize]| indices.iter().map(|&i| (&work.expected, i)).collect::<Vec<_>>();
        let columns = [of_expected(&observed), all_columns(members)].concat();
        let leading = if self.method == Method::Adjusted { columns.len() } else { observed.len() };
        let moments = work.finder.find(control, &columns, leading)?;
        let (mean, variance) = (&moments.mean[observed.len()..], &moments.variance[observed.len()..]);
        result.filtered.pred_mean.extend(mean);
        result.filtered.pred_var.extend(variance);
        if !are_finite(variance) {
            return Ok(Some(Breakdown::Overflow));
        }
        result.filtered.pred_quantiles.extend(self.quantiles(run, members, &self.keep.pred_quantiles)?);

        let mut forecast = vec![0.0; y.len()];
        if self.method == Method::Adjusted {
            forecast = evaluate_at(run, n, key, work.evaluators.worker(), self.emeasure, mean)?;
        } else {
            let others = work.finder.find(control, &of_expected(&unobserved), 0)?.mean;
            let means = observed.iter().zip(&moments.mean).chain(unobserved.iter().zip(&others));
            means.for_each(|(&i, &mean)| forecast[i] = mean);
        }
        result.forecast.extend(&forecast);

        let mut cond_loglik = 0.0;
        if !observed.is_empty() {
            let innovation: Vec<f64> = observed.iter().map(|&i| y[i] - forecast[i]).collect();
            let outputs = evaluate_at(run, n, key, work.evaluators.worker(), self.vmeasure, mean)?;
            result.noise =
                self.entries.iter().map(|entry| entry.map_or(0.0, |output| outputs[output])).collect();
            let noise = |i: usize, j: usize| result.noise[observed[i] * y.len() + observed[j]];
            match self.analyse(&moments, &Matrix::from_fn(observed.len(), observed.len(), noise), &innovation)
            {
                Ok(analysis) => {
                    self.update(run, key, &analysis, (&observed, &moments.mean), members, work)?;
                    cond_loglik = analysis.cond_loglik;
                }
                Err(breakdown) => return Ok(Some(breakdown)),
            }
        }
        let Moments { mean, variance, .. } = work.finder.find(control, &all_columns(members), 0)?;
        let filtered = &mut result.filtered;
        filtered.cond_loglik.push(cond_loglik);
        filtered.filter_mean.extend(mean);
        filtered.filter_var.extend(variance);
        filtered.filter_quantiles.extend(self.quantiles(run, members, &self.keep.filter_quantiles)?);
        if self.keep.saved_states {
            filtered.save_states(members);
        }
        Ok(None)
    }

    fn quantiles(&self, run: &Run, members: &Swarm, levels: &[f64]) -> Result<Vec<f64>> {
        if levels.is_empty() {
            Ok(Vec::new())
        } else {
            quantiles(run.control, members, 0..members.width(), None, levels)
        }
    }

    fn inflate(&self, run: &Run, members: &mut Swarm, work: &mut Workspace) -> Result<()> {
        let mean = work.finder.find(run.control, &all_columns(members), 0)?.mean;
        work.updaters.for_each(run.control, true, members.batches(false), |_, mut batch| {
            let len = padded(batch.count);
            for (column, &centre) in batch.block_mut(0).iter_mut().zip(&mean) {
                stretch(column, centre, self.inflation.sqrt(), len);
            }
            Ok(())
        })
    }

    fn evaluate_members(
        &self,
        run: &Run,
        n: usize,
        key: Key,
        members: &mut Swarm,
        work: &mut Workspace,
    ) -> Result<()> {
        let whole = self.emeasure.calls_back();
        let jobs = members.batches(whole).zip(work.expected.batches(whole));
        work.evaluators.for_each(run.control, !whole, jobs, |worker, (batch, mut expected)| {
            let evaluator = run.evaluate(worker, self.emeasure, &batch, &run.observation(n), key.child(0))?;
            for block in 0..batch.block_count() {
                for output in 0..self.emeasure.outputs {
                    evaluator
                        .output(block, output)
                        .write(padded(batch.live(block)), &mut expected.block_mut(block)[output]);
                }
            }
            Ok(())
        })
    }

    fn analyse(
        &self,
        moments: &Moments,
        noise: &Matrix,
        innovation: &[f64],
    ) -> std::result::Result<Analysis, Breakdown> {
        if !(are_finite(innovation) && are_finite(&moments.variance)) {
            return Err(Breakdown::Expectation);
        }
        let root = noise.cholesky().filter(|_| noise.covariance_root().is_ok()).ok_or(Breakdown::Noise)?;
        match self.method {
            Method::Perturbed => Analysis::perturbed(moments, &root, innovation),
            Method::Adjusted => Analysis::adjusted(moments, &root, innovation),
        }
        .ok_or(Breakdown::Overflow)
    }

    /// `means` are those of the `observed` expectations, and then of the states.
    fn update(
        &self,
        run: &Run,
        key: Key,
        analysis: &Analysis,
        (observed, means): (&[usize], &[f64]),
        members: &mut Swarm,
        work: &mut Workspace,
    ) -> Result<()> {
        work.updaters.for_each(run.control, true, members.batches(false), |[inputs, projected], mut batch| {
            let (block, len) = (batch.first_block, padded(batch.count));
            let states = batch.block_mut(0);
            inputs.resize(analysis.project.cols(), Block::default());
            if self.method == Method::Perturbed {
                let (deviations, noise) = inputs.split_at_mut(observed.len());
                for (k, &i) in observed.iter().enumerate() {
                    shifted(&work.expected.block(block)[i], -means[k], len, &mut deviations[k]);
                }
                draw_normals(noise, len, &mut Stream::new(key.child(1).child(block as u64)));
            } else {
                for (k, input) in inputs.iter_mut().enumerate() {
                    shifted(&states[k], -means[observed.len() + k], len, input);
                }
            }
            projected.resize(analysis.project.rows(), Block::default());
            projected.iter_mut().for_each(|row| Arg::Shared(0.0).write(len, row));
            add_product(projected, &analysis.project, inputs, len);
            add_product(states, &analysis.gain, projected, len);
            for (state, &shift) in states.iter_mut().zip(&analysis.shift) {
                add_constant(state, shift, len);
            }
            Ok(())
        })
    }
}

/// A component's outputs at observation `n`, for one set of states.
fn evaluate_at(
    run: &Run,
    n: usize,
    key: Key,
    worker: &mut Worker,
    component: &Arc<Component>,
    states: &[f64],
) -> Result<Vec<f64>> {
    let (mut point, mut outputs) = (Swarm::new(1, states.len())?, Vec::new());
    states.iter().enumerate().for_each(|(column, &x)| point.set_column(column, |_| x));
    for batch in point.batches(true) {
        let evaluator = run.evaluate(worker, component, &batch, &run.observation(n), key.child(2))?;
        outputs.extend((0..component.outputs).map(|output| evaluator.output(0, output).at(0)));
    }
    Ok(outputs)
}
