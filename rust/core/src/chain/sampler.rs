//! The Metropolis-Hastings step. Each iteration has its own streams, so a chain may be cut anywhere.

use super::{Evidence, Prior, Walk};
use crate::error::Result;
use crate::model::{Params, Run};
use crate::random::{Key, Stream};

/// Tuning scores the current point afresh after each move, and after this many iterations without one.
const PEER_LIFE: u64 = 10;

/// From a position, the iteration and the acceptances so far: a new position, and the log Hastings ratio.
pub type Custom = Box<dyn Fn(&[f64], u64, u64, Key) -> Result<(Vec<f64>, f64)> + Send>;

pub enum Proposal {
    Walk(Walk),
    Custom(Custom),
}

#[derive(Clone, Debug)]
pub struct State {
    pub iteration: u64,
    pub accepts: u64,
    pub position: Vec<f64>,
    /// None until the point has been scored. It is never scored again: that would bias the chain.
    pub score: Option<f64>,
    pub path: Vec<f64>,
    /// An independent score of the same point, which serves tuning alone.
    pub peer: Option<f64>,
}

/// A row for the point at which a run of iterations began, and one for each iteration.
#[derive(Clone, Debug, Default)]
pub struct Trace {
    /// The parameters that move, on the natural scale.
    pub values: Vec<f64>,
    pub scores: Vec<f64>,
    pub log_priors: Vec<f64>,
    pub accepted: Vec<bool>,
    /// The path at the first row, and then at each acceptance.
    pub paths: Vec<f64>,
}

struct Point {
    params: Params,
    log_prior: f64,
    /// That of the prior on the scale of the walk. Minus infinity where the chain may not go.
    log_density: f64,
}

pub struct Chain {
    pub prior: Prior,
    pub evidence: Evidence,
    pub proposal: Proposal,
    pub state: State,
    pub key: Key,
}

impl Chain {
    /// `run` has the values of the parameters that stay fixed. A start with no likelihood gets no iterations.
    pub fn advance(&mut self, run: &Run, iterations: u64) -> Result<Trace> {
        let mut current = locate(&mut self.prior, run, &self.state.position)?;
        let mut score = match self.state.score {
            Some(score) => score,
            None => {
                let key = self.key.child(self.state.iteration).child(4);
                let score;
                (score, self.state.path) =
                    self.evidence.score(&Run { params: &current.params, ..*run }, key)?;
                score
            }
        };
        let iterations = if score == f64::NEG_INFINITY { 0 } else { iterations };
        let mut trace = Trace { paths: self.state.path.clone(), ..Trace::default() };
        for done in 0..=iterations {
            let accepted = done > 0 && self.step(run, &mut current, &mut score)?;
            trace.values.extend(self.prior.moving.iter().map(|&k| current.params.values[k]));
            trace.scores.push(score);
            trace.log_priors.push(current.log_prior);
            trace.accepted.push(accepted);
            if accepted {
                trace.paths.extend_from_slice(&self.state.path);
            }
        }
        self.state.score = Some(score);
        Ok(trace)
    }

    fn propose(&mut self, stream: &mut Stream, key: Key) -> Result<(Vec<f64>, f64)> {
        let State { iteration, accepts, position, .. } = &self.state;
        match &mut self.proposal {
            Proposal::Custom(custom) => custom(position, *iteration, *accepts, key),
            Proposal::Walk(walk) => {
                let (root, factor) = walk.root(*iteration, *accepts, position);
                let normals: Vec<f64> = position.iter().map(|_| stream.normal()).collect();
                let steps = root.times_vector(&normals);
                Ok((position.iter().zip(steps).map(|(x, step)| x + factor * step).collect(), 0.0))
            }
        }
    }

    /// One iteration. Says whether its proposal was accepted.
    fn step(&mut self, run: &Run, current: &mut Point, score: &mut f64) -> Result<bool> {
        run.control.check()?;
        self.state.iteration += 1;
        let (iteration, key) = (self.state.iteration, self.key.child(self.state.iteration));
        let mut stream = Stream::new(key.child(0));
        let threshold = libm::log(stream.uniform());
        let (position, hastings) = self.propose(&mut stream, key.child(1))?;
        let proposed = locate(&mut self.prior, run, &position)?;
        let prior_ratio = proposed.log_density - current.log_density + hastings;
        let is_tuning = matches!(&self.proposal, Proposal::Walk(walk) if walk.is_tuning(iteration));
        let (mut success, mut accepted) = (0.0, false);
        // Nothing is simulated for a proposal that the prior alone rejects.
        if prior_ratio > f64::NEG_INFINITY && threshold < prior_ratio + self.evidence.ceiling() {
            let (new, path) = self.evidence.score(&Run { params: &proposed.params, ..*run }, key.child(2))?;
            accepted = threshold < prior_ratio + self.evidence.log_ratio(new, *score);
            if is_tuning {
                let peer = match self.state.peer {
                    Some(peer) => peer,
                    None => self.evidence.score(&Run { params: &current.params, ..*run }, key.child(3))?.0,
                };
                self.state.peer = Some(peer);
                let beats_peer = threshold < prior_ratio + self.evidence.log_ratio_to_peer(new, peer);
                success = f64::from(beats_peer);
                // An ABC chain that starts far from the data must be led to them.
                accepted |= beats_peer && self.evidence.excludes(*score);
            }
            if accepted {
                (*current, *score, self.state.position, self.state.path) = (proposed, new, position, path);
                self.state.accepts += 1;
            }
        }
        if let (Proposal::Walk(walk), true) = (&mut self.proposal, is_tuning) {
            walk.tune(iteration, success, &self.state.position, accepted);
            // A lucky peer, if kept, would make every step look too long. That matters while tuning is swift,
            // and in ABC, where it may itself be what keeps the chain from moving.
            let is_brief =
                walk.lone_coordinate(iteration).is_some() || matches!(self.evidence, Evidence::Distance(_));
            self.state.peer.take_if(|_| accepted || is_brief || iteration.is_multiple_of(PEER_LIFE));
        }
        Ok(accepted)
    }
}

fn locate(prior: &mut Prior, run: &Run, position: &[f64]) -> Result<Point> {
    let mut params = run.params.clone();
    let (log_prior, log_jacobian) = prior.evaluate(run.control, position, &mut params.values)?;
    let log_density = Some(log_prior + log_jacobian).filter(|x| x.is_finite()).unwrap_or(f64::NEG_INFINITY);
    Ok(Point { params, log_prior, log_density })
}
