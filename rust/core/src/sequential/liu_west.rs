//! A particle filter that learns parameters, by jittering them with a shrunken kernel (Liu and West 2001).

use crate::block::{Block, padded};
use crate::error::{Error, Result};
use crate::filter::{Filtered, Keep, Mover, ParticleFilter, Step};
use crate::kalman::columns::{MomentFinder, add_product, draw_normals, stretch};
use crate::kalman::linalg::Matrix;
use crate::model::{Component, Run, Update, Worker};
use crate::random::{Key, Stream};
use crate::swarm::{Batch, Swarm};
use std::ops::Range;
use std::sync::Arc;

pub struct LiuWest<'a> {
    /// Reads the swarm's coordinates, and gives the parameters that differ by particle.
    pub from_est: &'a Arc<Component>,
    pub dmeasure: &'a Arc<Component>,
    /// The jitter's standard deviation, as a share of the swarm's.
    pub bandwidth: f64,
}

/// Moves particles so that the swarm keeps its mean and covariance.
struct Kernel {
    columns: Range<usize>,
    mean: Vec<f64>,
    shrinkage: f64,
    root: Matrix,
}

impl Kernel {
    fn apply(&self, batch: &mut Batch, key: Key) {
        let mut noise = vec![Block::default(); self.columns.len()];
        for mut block in batch.split() {
            let len = padded(block.count);
            draw_normals(&mut noise, len, &mut Stream::new(key.child(block.first_block as u64)));
            let columns = &mut block.block_mut(0)[self.columns.clone()];
            for (column, &centre) in columns.iter_mut().zip(&self.mean) {
                stretch(column, centre, self.shrinkage, len);
            }
            add_product(columns, &self.root, &noise, len);
        }
    }
}

impl LiuWest<'_> {
    /// `swarm` has room for the states, then the prior's draws, and then their coordinates on the estimation
    /// scale. So has the final swarm. `counts` are the numbers of particles after each observation.
    pub fn run(&self, run: &Run, swarm: Swarm, counts: &[usize], key: Key) -> Result<(Filtered, Swarm)> {
        let targets = run.model.states..run.model.states + self.from_est.outputs;
        let columns = targets.end..swarm.width();
        let is_enough = counts.iter().chain([&swarm.count()]).all(|&count| count > 1);
        if columns.is_empty() || counts.len() != run.timeline.len() || !is_enough {
            return Err(Error::invalid(
                "bsmc2 needs at least two particles at each time, each with its parameters.",
            ));
        }
        let from_est = Update { component: self.from_est.clone(), targets: targets.collect() };
        let mut filter = ParticleFilter::new(swarm);
        filter.draw_states(run, key)?;
        let (mut finder, mut result) = (MomentFinder::default(), Filtered::default());
        for (n, &count) in counts.iter().enumerate() {
            let kernel = self.kernel(run, &mut finder, &filter.swarm, columns.clone())?;
            let apply = |worker: &mut Worker, batch: &mut Batch| {
                kernel.apply(batch, key.child(4).child(n as u64));
                run.update(worker, &from_est, batch, &run.moment(run.timeline.interval(n).0, f64::NAN), key)
            };
            let mover = Mover { apply: &apply, calls_back: self.from_est.calls_back() };
            let step = Step { mover: Some(mover), dmeasure: Some(self.dmeasure), ..Step::default() };
            let total = filter.step(run, n, key, step)?;
            result.record(run, &filter, total, self.dmeasure, &Keep::default(), None)?;
            filter.resample(run, n, key, count)?;
            filter.settle(run)?;
        }
        Ok((result, filter.swarm))
    }

    fn kernel(
        &self,
        run: &Run,
        finder: &mut MomentFinder,
        swarm: &Swarm,
        columns: Range<usize>,
    ) -> Result<Kernel> {
        let of_swarm: Vec<_> = columns.clone().map(|column| (swarm, column)).collect();
        let moments = finder.find(run.control, &of_swarm, columns.len())?;
        let mut root = moments.covariance.covariance_root().map_err(|_| {
            Error::Numerical(
                "The parameters' covariance overflows. Use a narrower prior, or a log scale.".into(),
            )
        })?;
        root.values_mut().iter_mut().for_each(|entry| *entry *= self.bandwidth);
        Ok(Kernel {
            columns,
            mean: moments.mean,
            shrinkage: (1.0 - self.bandwidth * self.bandwidth).sqrt(),
            root,
        })
    }
}
