//! The likelihood, at the cost of the band.
//!
//! Leaving out unlikely moves gives a lower bound on the likelihood. Letting all that was left out jump to
//! every cell at once gives an upper bound. One pass carries the first, and the gap to the second. If the gap
//! ever matters, as it does at an outlier, the pass starts again with a deeper band, and at last with the
//! whole matrix on the log scale. So the answer never depends on the band.

use super::band::{Band, Eight, Group, SIDE, Transitions, per_cell, total};
use super::logarithmic::Stepper;
use super::{Chain, Survey, screen};
use crate::error::Result;
use crate::{block, math, vectorized};

/// The greatest error allowed in the log likelihood of one observation, and the more for each further one.
const TOLERANCE: (f64, f64) = (1e-11, 1e-14);

/// The bands to try. The square of the least entry of the last but one is still a normal number.
pub(super) fn depths(cells: usize) -> [f64; 4] {
    [36.0 + 2.0 * (cells.div_ceil(SIDE) as f64).ln(), 120.0, 340.0, f64::INFINITY]
}

#[derive(Clone, Copy, Debug)]
pub struct Likelihood {
    pub loglik: f64,
    /// The depth of the band that was enough.
    pub depth: f64,
}

/// Adds without losing the small terms of a long series (Neumaier 1974).
#[derive(Default)]
struct Sum {
    high: f64,
    low: f64,
}

impl Sum {
    fn add(&mut self, x: f64) {
        let sum = self.high + x;
        if sum.is_finite() {
            self.low +=
                if self.high.abs() >= x.abs() { (self.high - sum) + x } else { (x - sum) + self.high };
        }
        self.high = sum;
    }
}

/// Fills `terms`, unless it is empty, with each observation's conditional log likelihood.
pub fn likelihood(
    chain: &mut dyn Chain,
    terms: &mut [f64],
    mut survey: Option<&mut Survey>,
) -> Result<Likelihood> {
    let depths = depths(chain.grid().cells());
    'depths: for depth in depths {
        let mut filter: Box<dyn Filter> = match depth.is_finite() {
            true => Box::new(Bounded::new(chain, depth, depth == depths[0])?),
            false => Box::new(Stepper::new(chain, depth)?),
        };
        let (mut sum, start) = (Sum::default(), filter.start(chain)?);
        if let Some(survey) = survey.as_deref_mut() {
            *survey = Survey::new(chain.grid(), start);
        }
        for n in 0..chain.times().len() {
            let Some(term) = filter.advance(chain, n)? else { continue 'depths };
            sum.add(term);
            if let Some(slot) = terms.get_mut(n) {
                *slot = term;
            }
            if let Some(survey) = survey.as_deref_mut() {
                let (probabilities, transitions) = filter.probabilities();
                survey.take(chain, transitions, n, probabilities)?;
            }
            chain.control().advance(u64::from(!terms.is_empty() && n as u64 >= chain.control().done()));
        }
        return Ok(Likelihood { loglik: sum.high + sum.low, depth });
    }
    unreachable!("the whole matrix always gives an answer")
}

pub(super) trait Filter {
    /// Returns the probability of starting on the grid.
    fn start(&mut self, chain: &mut dyn Chain) -> Result<f64>;

    /// Moves to observation `n` and takes it in. Returns its term, or None if the band is too shallow.
    fn advance(&mut self, chain: &mut dyn Chain, n: usize) -> Result<Option<f64>>;

    fn probabilities(&mut self) -> (&[Eight], &mut Transitions);
}

/// A missing observation adds exactly 0, unless the initial weights or a dead end make the mass other than 1.
pub(super) fn settled(term: f64, observed: bool) -> f64 {
    if observed || term.abs() > 1e-12 { term } else { 0.0 }
}

struct Weights {
    /// The lower bound, scaled to sum to 1.
    mass: Vec<Eight>,
    /// The gap to the upper bound, on the same scale.
    doubt: Vec<Eight>,
}

struct Bounded {
    transitions: Transitions,
    least: f64,
    now: Weights,
    next: Weights,
    densities: Vec<Eight>,
    /// The log of the initial weights' sum, which the first observation's term takes.
    offset: f64,
}

impl Bounded {
    fn new(chain: &dyn Chain, depth: f64, must_fit: bool) -> Result<Self> {
        let cells = chain.grid().cells();
        let weights = || Result::Ok(Weights { mass: per_cell(cells, 0.0)?, doubt: per_cell(cells, 0.0)? });
        let mut transitions = Transitions::new(Band { depth, log: false });
        transitions.must_fit = must_fit;
        let densities = per_cell(cells, f64::NEG_INFINITY)?;
        Ok(Self {
            transitions,
            least: (-depth).exp(),
            now: weights()?,
            next: weights()?,
            densities,
            offset: 0.0,
        })
    }

    fn step(&mut self, chain: &mut dyn Chain) -> Result<()> {
        let Self { transitions, least, now, next, .. } = self;
        next.mass.fill([0.0; SIDE]);
        next.doubt.fill([0.0; SIDE]);
        // No cell is owed more than this by all the moves that are left out.
        let mut owed = 0.0;
        for (index, (mass, doubt)) in now.mass.iter().zip(&now.doubt).enumerate() {
            let weight = total(mass) + total(doubt);
            if weight < *least {
                owed += weight;
                continue;
            }
            owed += *least;
            let group = transitions.group(chain, index)?;
            group.raise_if_reached(mass, 0.0)?;
            spread(group, *mass, *doubt, *least / weight, &mut next.mass, &mut next.doubt);
        }
        vectorized!(next.doubt.as_flattened_mut().iter_mut().for_each(|doubt| *doubt += owed));
        std::mem::swap(now, next);
        Ok(())
    }

    /// Writes the weights times the densities to `next`. Returns the log of the densities' scale, and the sums.
    fn weigh(&mut self) -> (f64, f64, f64) {
        let (now, next, densities) = (&self.now, &mut self.next, self.densities.as_flattened());
        let (top, least, cut) = (block::max(densities), self.least, -2.0 * self.transitions.band.depth);
        let (mass, doubt) = (next.mass.as_flattened_mut(), next.doubt.as_flattened_mut());
        vectorized!(multiply(
            densities,
            top,
            cut,
            least,
            now.mass.as_flattened(),
            now.doubt.as_flattened(),
            mass,
            doubt
        ));
        (top, block::sum(mass), block::sum(doubt))
    }
}

#[allow(clippy::too_many_arguments)]
#[inline(always)]
fn multiply(
    densities: &[f64],
    top: f64,
    cut: f64,
    least: f64,
    mass: &[f64],
    doubt: &[f64],
    new_mass: &mut [f64],
    new_doubt: &mut [f64],
) {
    let len = densities.len();
    let (mass, doubt, new_mass, new_doubt) =
        (&mass[..len], &doubt[..len], &mut new_mass[..len], &mut new_doubt[..len]);
    for i in 0..len {
        let density = exp_above(densities[i] - top, cut);
        new_mass[i] = mass[i] * density;
        new_doubt[i] = (doubt[i] + least) * density;
    }
}

/// `exp(x)`, or 0 below `cut`, so that no slow subnormal number is made. NaN stays NaN.
#[inline(always)]
pub(super) fn exp_above(x: f64, cut: f64) -> f64 {
    let value = math::exp(if x < cut { cut } else { x });
    if x < cut { 0.0 } else { value }
}

/// Adds a group's share to the next weights, through each tile with an entry of at least `least`.
fn spread(
    group: &Group,
    mass: Eight,
    doubt: Eight,
    least: f64,
    to_mass: &mut [Eight],
    to_doubt: &mut [Eight],
) {
    vectorized! {
        for (head, tile) in group.heads.iter().zip(&group.tiles) {
            if head.greatest < least {
                continue;
            }
            let (mut new_mass, mut new_doubt) = (to_mass[head.chunk], to_doubt[head.chunk]);
            for r in 0..SIDE {
                for c in 0..SIDE {
                    new_mass[c] = mass[r].mul_add(tile.0[r][c], new_mass[c]);
                    new_doubt[c] = doubt[r].mul_add(tile.0[r][c], new_doubt[c]);
                }
            }
            (to_mass[head.chunk], to_doubt[head.chunk]) = (new_mass, new_doubt);
        }
    }
}

impl Filter for Bounded {
    fn start(&mut self, chain: &mut dyn Chain) -> Result<f64> {
        let cells = chain.grid().cells();
        let start = chain.initial(&mut self.densities.as_flattened_mut()[..cells])?;
        self.now.mass.fill([1.0; SIDE]);
        let (top, sum, _) = self.weigh();
        for (mass, weight) in self.now.mass.as_flattened_mut().iter_mut().zip(self.next.mass.as_flattened()) {
            *mass = weight / sum;
        }
        self.offset = top + sum.ln();
        Ok(start)
    }

    fn advance(&mut self, chain: &mut dyn Chain, n: usize) -> Result<Option<f64>> {
        for step in 0..chain.steps(n)? {
            chain.control().check()?;
            self.transitions.select(chain, n, step)?;
            self.step(chain)?;
        }
        let cells = chain.grid().cells();
        let observed = chain.emission(n, &mut self.densities.as_flattened_mut()[..cells])?;
        let (mut top, mut mass, mut doubt) = self.weigh();
        if mass.is_nan() {
            screen(chain, n, self.densities.as_flattened_mut(), self.now.mass.as_flattened(), 0.0)?;
            (top, mass, doubt) = self.weigh();
        }
        if doubt.is_nan() || doubt > mass * (TOLERANCE.0 + TOLERANCE.1 * n as f64) {
            return Ok(None);
        }
        std::mem::swap(&mut self.now, &mut self.next);
        let scale = 1.0 / mass;
        for weights in [&mut self.now.mass, &mut self.now.doubt] {
            vectorized!(weights.as_flattened_mut().iter_mut().for_each(|weight| *weight *= scale));
        }
        Ok(Some(settled(top + mass.ln() + std::mem::take(&mut self.offset), observed)))
    }

    fn probabilities(&mut self) -> (&[Eight], &mut Transitions) {
        (&self.now.mass, &mut self.transitions)
    }
}
