//! The step that every particle method shares. While a block is in cache, it is gathered from its
//! ancestors, moved to the next observation and weighed.

use super::weights::{Mass, Total, Weights};
use crate::block::{Arg, Block, LANES, map, padded};
use crate::error::{Error, Result};
use crate::model::{Component, Run, Worker};
use crate::random::{Key, Stream};
use crate::swarm::{Batch, Swarm};
use crate::team::Team;
use crate::vectorized;
use std::sync::Arc;

/// Changes particles' parameters before they advance.
#[derive(Clone, Copy)]
pub struct Mover<'a> {
    pub apply: &'a (dyn Fn(&mut Worker, &mut Batch) -> Result<()> + Sync),
    pub calls_back: bool,
}

/// One step: `mover`, then rinit if `draw_start`, then the process, then the weighing.
#[derive(Clone, Copy, Default)]
pub struct Step<'a> {
    pub mover: Option<Mover<'a>>,
    pub draw_start: bool,
    /// Its outputs add up to the log density. With None, particles advance but are not weighed.
    pub dmeasure: Option<&'a Arc<Component>>,
    /// Log weights, by block, that the particles bring with them.
    pub carried_logs: Option<&'a [Block]>,
    /// Fill [`ParticleFilter::log_weights`].
    pub keep_logs: bool,
    /// Make [`ParticleFilter::shares`] available.
    pub keep_shares: bool,
}

#[derive(Clone, Copy)]
enum Stage {
    Gather,
    Move,
    Start,
    Advance,
    Weigh,
}

/// What weighing leaves for one block, beside the weights.
#[derive(Clone, Default)]
struct Extras {
    logs: Vec<Block>,
    /// The mass under the first one, two, ... terms of the density.
    partial: Vec<Mass>,
}

#[derive(Default)]
pub struct ParticleFilter {
    /// The particles that were last weighed. Resampling takes effect at the next `step` or `settle`.
    pub swarm: Swarm,
    pub weights: Weights,
    /// The columns that `step` need not take from ancestors, since it writes them before it reads them.
    pub rewritten: Vec<usize>,
    previous: Swarm,
    ancestors: Vec<u32>,
    is_pending: bool,
    inherited: Vec<usize>,
    extras: Vec<Extras>,
    team: Team<Worker>,
    resamplers: Team<Vec<u8>>,
}

impl ParticleFilter {
    pub fn new(swarm: Swarm) -> Self {
        Self { swarm, ..Self::default() }
    }

    /// Forgets any resampling that has not taken effect, so that the work space can serve a new run.
    pub fn restart(&mut self, count: usize) -> Result<()> {
        self.is_pending = false;
        self.swarm.resize(count)
    }

    /// Starts a new run from rinit. `counts` has the number of particles at t0 and after each observation, or
    /// one number for all. Returns the number after n observations.
    pub fn start<'c>(
        &mut self,
        run: &Run,
        counts: &'c [usize],
        key: Key,
    ) -> Result<impl Fn(usize) -> usize + use<'c>> {
        if counts.contains(&0) || ![1, run.timeline.len() + 1].contains(&counts.len()) {
            return Err(Error::invalid("A filter needs at least one particle at t0 and at each time."));
        }
        if self.swarm.width() != run.model.states {
            self.swarm = Swarm::new(0, run.model.states)?;
        }
        self.restart(counts[0])?;
        self.draw_states(run, key)?;
        Ok(|n: usize| counts[n.min(counts.len() - 1)])
    }

    /// Draws every particle's states from rinit.
    pub fn draw_states(&mut self, run: &Run, key: Key) -> Result<()> {
        let whole = run.model.start_calls_back();
        let parallel = !whole && self.swarm.count() > 4096;
        Team::<Worker>::default().for_each(
            run.control,
            parallel,
            self.swarm.batches(whole),
            |worker, mut batch| run.start(worker, &mut batch, key.child(0)),
        )
    }

    /// The calling thread's work space.
    pub fn worker(&mut self) -> &mut Worker {
        self.team.worker()
    }

    /// Makes room for the resampled particles, and says whether they are still to be gathered.
    fn open_generation(&mut self) -> Result<bool> {
        if !std::mem::take(&mut self.is_pending) {
            return Ok(false);
        }
        std::mem::swap(&mut self.swarm, &mut self.previous);
        if self.swarm.width() == self.previous.width() {
            self.swarm.resize(self.ancestors.len())?;
        } else {
            self.swarm = Swarm::new(self.ancestors.len(), self.previous.width())?;
        }
        Ok(true)
    }

    /// Carries out the last resampling now, so that `swarm` holds its result.
    pub fn settle(&mut self, run: &Run) -> Result<()> {
        if !self.open_generation()? {
            return Ok(());
        }
        let columns: Vec<usize> = (0..self.swarm.width()).collect();
        self.resamplers.for_each(run.control, true, self.swarm.batches(false), |_, mut batch| {
            batch.gather(&self.previous, &self.ancestors, &columns);
            Ok(())
        })
    }

    /// Takes the particles to observation `n`. `key` is the whole filter's; its children from 4 on are free.
    pub fn step(&mut self, run: &Run, n: usize, key: Key, step: Step) -> Result<Total> {
        let gathers = self.open_generation()?;
        let model = run.model;
        self.inherited.clear();
        let is_inherited =
            |column: &usize| !model.accumulators.contains(column) && !self.rewritten.contains(column);
        self.inherited.extend((0..self.swarm.width()).filter(is_inherited));
        self.weights.resize(self.swarm.count())?;
        self.extras.resize(self.swarm.block_count(), Extras::default());

        // Each stage, if it is wanted, and whether it calls back.
        let stages = [
            gathers.then_some((Stage::Gather, false)),
            step.mover.map(|mover| (Stage::Move, mover.calls_back)),
            step.draw_start.then(|| (Stage::Start, model.start_calls_back())),
            Some((Stage::Advance, model.advance_calls_back())),
            step.dmeasure.map(|dmeasure| (Stage::Weigh, dmeasure.calls_back())),
        ];
        let mut rest = &stages[..];
        while let Some(&(_, whole)) = rest.iter().flatten().next() {
            let alike = rest
                .iter()
                .take_while(|stage| stage.is_none_or(|(_, calls_back)| calls_back == whole))
                .count();
            self.pass(run, n, key, &step, &rest[..alike], whole)?;
            rest = &rest[alike..];
        }
        run.control.advance(1);
        Ok(self.weights.add_up())
    }

    fn pass(
        &mut self,
        run: &Run,
        n: usize,
        key: Key,
        step: &Step,
        stages: &[Option<(Stage, bool)>],
        whole: bool,
    ) -> Result<()> {
        let size = self.swarm.blocks_per_batch(whole);
        let Weights { blocks, masses, .. } = &mut self.weights;
        let outputs = blocks.chunks_mut(size).zip(masses.chunks_mut(size)).zip(self.extras.chunks_mut(size));
        let (jobs, advance_key) = (self.swarm.batches(whole).zip(outputs), key.child(1).child(n as u64));
        self.team.for_each(run.control, !whole, jobs, |worker, (mut batch, ((weights, masses), extras))| {
            for (stage, _) in stages.iter().flatten() {
                match stage {
                    Stage::Gather => batch.gather(&self.previous, &self.ancestors, &self.inherited),
                    Stage::Move => step.mover.map_or(Ok(()), |mover| (mover.apply)(worker, &mut batch))?,
                    Stage::Start => run.start(worker, &mut batch, key.child(0))?,
                    Stage::Advance => run.advance(worker, &mut batch, n, advance_key)?,
                    Stage::Weigh => weigh(
                        run,
                        worker,
                        &batch,
                        (n, key),
                        step,
                        (&mut *weights, &mut *masses, &mut *extras),
                    )?,
                }
            }
            Ok(())
        })
    }

    /// Picks `count` ancestors by `weights`, after observation `n`.
    pub fn resample(&mut self, run: &Run, n: usize, key: Key, count: usize) -> Result<()> {
        let u = Stream::new(key.child(3).child(n as u64)).uniform();
        self.weights.resample(run.control, &mut self.resamplers, u, count, &mut self.ancestors)?;
        self.is_pending = true;
        Ok(())
    }

    /// For each particle of the last resampling, its parent's number. They are in order.
    pub fn ancestors(&self) -> &[u32] {
        &self.ancestors
    }

    /// One block of the last step's log weights, carried ones included, if it kept them.
    pub fn log_weights(&self, block: usize) -> &Block {
        &self.extras[block].logs[0]
    }

    /// The last step's log likelihood of each term, given the terms before it. They add up to its total.
    pub fn shares(&self, terms: usize) -> impl Iterator<Item = f64> {
        let mut before = 0.0;
        (0..terms).map(move |term| {
            let partial = self.extras.iter().filter_map(|extras| extras.partial.get(term).copied());
            let mass = if term + 1 < terms && partial.clone().next().is_some() {
                Mass::combine(partial)
            } else {
                self.weights.mass
            };
            let so_far = mass.total(self.swarm.count()).log_mean;
            let previous = std::mem::replace(&mut before, so_far);
            if previous == f64::NEG_INFINITY { 0.0 } else { so_far - previous }
        })
    }
}

fn weigh(
    run: &Run,
    worker: &mut Worker,
    batch: &Batch,
    (n, key): (usize, Key),
    step: &Step,
    (weights, masses, extras): (&mut [Block], &mut [Mass], &mut [Extras]),
) -> Result<()> {
    let dmeasure = step.dmeasure.filter(|_| run.timeline.is_observed(n));
    let terms = match dmeasure {
        Some(dmeasure) => Some(run.evaluate(worker, dmeasure, batch, &run.observation(n), key)?),
        None => None,
    };
    for (block, ((logs, mass), extras)) in weights.iter_mut().zip(masses).zip(extras).enumerate() {
        let (live, count) = (batch.live(block), dmeasure.map_or(0, |dmeasure| dmeasure.outputs));
        let carried = step.carried_logs.map(|logs| Arg::Each(&logs[batch.first_block + block]));
        let own = terms.iter().flat_map(|terms| (0..count).map(move |term| terms.output(block, term)));
        let mut addends = carried.into_iter().chain(own);
        addends.next().unwrap_or(Arg::Shared(0.0)).write(padded(live), logs);
        extras.partial.clear();
        for (position, addend) in addends.enumerate() {
            let mut so_far = *logs;
            vectorized!(map(
                [Arg::Each(&so_far), addend],
                padded(live),
                logs,
                #[inline(always)]
                |[a, b]| a + b
            ));
            if step.keep_shares && (position > 0 || carried.is_none()) {
                extras.partial.push(Mass::exponentiate(&mut so_far, live));
            }
        }
        if step.keep_logs {
            extras.logs.clear();
            extras.logs.push(*logs);
            extras.logs[0][live..LANES].fill(f64::NEG_INFINITY);
        }
        *mass = Mass::exponentiate(logs, live);
    }
    Ok(())
}
