//! The likelihood, at the cost of the band.
//!
//! Leaving out unlikely moves gives a lower bound on the likelihood. Letting all that was left out jump to
//! every cell at once gives an upper bound. One pass carries the first, and the gap to the second. If the gap
//! ever matters, as it does at an outlier, the pass starts again with a deeper band, and at last with the
//! whole matrix on the log scale. So the answer never depends on the band.

use super::band::{Band, Eight, Group, SIDE, Transitions, per_cell};
use super::logarithmic::Stepper;
use super::{Chain, Survey, screen};
use crate::error::{Result, allocate};
use crate::{block, math, vectorized};

/// The greatest error allowed in the log likelihood of one observation, and the more for each further one.
const TOLERANCE: (f64, f64) = (1e-9, 1e-13);

/// The bands to try. The square of the least entry of the last but one is still a normal number.
pub(super) fn depths(cells: usize) -> [f64; 4] {
    [(31.0 + 2.0 * (cells.div_ceil(SIDE) as f64).ln()).max(37.0), 120.0, 340.0, f64::INFINITY]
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
            let (probabilities, transitions) = filter.probabilities();
            survey.follow(chain, transitions, 0, probabilities)?;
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
    /// The lower bound.
    mass: Vec<Eight>,
    /// The gap to the upper bound.
    doubt: Vec<Eight>,
}

pub(super) struct Bounded {
    transitions: Transitions,
    least: f64,
    now: Weights,
    next: Weights,
    /// The sum of the masses after the last observation. They are divided by it only at the next.
    scale: f64,
    /// Doubt that has yet to be added to every cell.
    owed: f64,
    by_group: Vec<f64>,
    densities: Vec<Eight>,
    /// The log of the initial weights' sum, which the first observation's term takes.
    offset: f64,
    /// Cells moved since the last check for an interruption.
    work: usize,
}

impl Bounded {
    pub fn new(chain: &dyn Chain, depth: f64, must_fit: bool) -> Result<Self> {
        let cells = chain.grid().cells();
        let weights = || Result::Ok(Weights { mass: per_cell(cells, 0.0)?, doubt: per_cell(cells, 0.0)? });
        let mut transitions = Transitions::new(Band { depth, log: false });
        transitions.must_fit = must_fit;
        Ok(Self {
            transitions,
            least: (-depth).exp(),
            now: weights()?,
            next: weights()?,
            scale: 1.0,
            owed: 0.0,
            by_group: allocate(cells.div_ceil(SIDE), 0.0)?,
            densities: per_cell(cells, f64::NEG_INFINITY)?,
            offset: 0.0,
            work: 0,
        })
    }

    fn step(&mut self, chain: &mut dyn Chain) -> Result<()> {
        let (least, owed) = (self.least * self.scale, std::mem::take(&mut self.owed));
        let Self { transitions, now, next, by_group, .. } = self;
        if owed > 0.0 {
            vectorized!(now.doubt.as_flattened_mut().iter_mut().for_each(move |doubt| *doubt += owed));
        }
        let (halves, quarters) = (next.mass.as_flattened_mut(), next.doubt.as_flattened_mut());
        let quarters = &mut quarters[..2 * by_group.len()];
        vectorized!(total_groups(
            now.mass.as_flattened(),
            now.doubt.as_flattened(),
            halves,
            quarters,
            by_group
        ));
        next.mass.as_flattened_mut().fill(0.0);
        next.doubt.as_flattened_mut().fill(0.0);
        // No cell is owed more than this by all the moves that are left out.
        let mut owed = 0.0;
        for (index, &weight) in by_group.iter().enumerate() {
            if weight < least {
                owed += weight;
                continue;
            }
            owed += least;
            let (group, mass) = (transitions.group(chain, index)?, &now.mass[index]);
            group.raise_if_reached(mass, 0.0)?;
            vectorized!(spread(
                group,
                mass,
                &now.doubt[index],
                least / weight,
                &mut next.mass,
                &mut next.doubt
            ));
        }
        std::mem::swap(now, next);
        self.owed = owed;
        Ok(())
    }

    /// Writes the log probability of going from `cell` to each cell, over the steps up to observation `n`.
    pub fn cross(&mut self, chain: &mut dyn Chain, n: usize, cell: usize, out: &mut [f64]) -> Result<()> {
        self.now.mass.fill([0.0; SIDE]);
        self.now.mass.as_flattened_mut()[cell] = 1.0;
        for step in 0..chain.steps(n)? {
            chain.control().check()?;
            self.transitions.select(chain, n, step)?;
            self.step(chain)?;
            self.owed = 0.0;
        }
        out.iter_mut().zip(self.now.mass.as_flattened()).for_each(|(out, mass)| *out = mass.ln());
        Ok(())
    }

    /// Writes the weights times the densities to `next`. Returns the log of the densities' scale, and the sums.
    fn weigh(&mut self) -> (f64, f64, f64) {
        let (now, densities) = (&self.now, self.densities.as_flattened());
        let terms = Terms {
            top: block::max(densities),
            cut: -2.0 * self.transitions.band.depth,
            rescale: 1.0 / self.scale,
            owed: self.owed + self.least * self.scale,
        };
        let (mass, doubt) = (self.next.mass.as_flattened_mut(), self.next.doubt.as_flattened_mut());
        vectorized!(multiply(
            densities,
            terms,
            now.mass.as_flattened(),
            now.doubt.as_flattened(),
            mass,
            doubt
        ));
        (terms.top, block::sum(mass), block::sum(doubt))
    }
}

/// Totals each eight in three rounds of pairs, which become shuffles where one round would become slow gathers.
#[inline(always)]
fn total_groups(mass: &[f64], doubt: &[f64], halves: &mut [f64], quarters: &mut [f64], totals: &mut [f64]) {
    for ((mass, doubt), sum) in mass.as_chunks::<2>().0.iter().zip(doubt.as_chunks::<2>().0).zip(&mut *halves)
    {
        *sum = (mass[0] + doubt[0]) + (mass[1] + doubt[1]);
    }
    add_pairs(halves, quarters);
    add_pairs(quarters, totals);
}

#[inline(always)]
fn add_pairs(values: &[f64], sums: &mut [f64]) {
    for (pair, sum) in values.as_chunks::<2>().0.iter().zip(sums) {
        *sum = pair[0] + pair[1];
    }
}

#[derive(Clone, Copy)]
struct Terms {
    top: f64,
    cut: f64,
    rescale: f64,
    owed: f64,
}

#[inline(always)]
fn multiply(
    densities: &[f64],
    terms: Terms,
    mass: &[f64],
    doubt: &[f64],
    new_mass: &mut [f64],
    new_doubt: &mut [f64],
) {
    let len = densities.len();
    let (mass, doubt, new_mass, new_doubt) =
        (&mass[..len], &doubt[..len], &mut new_mass[..len], &mut new_doubt[..len]);
    for i in 0..len {
        let density = exp_above(densities[i] - terms.top, terms.cut) * terms.rescale;
        new_mass[i] = mass[i] * density;
        new_doubt[i] = (doubt[i] + terms.owed) * density;
    }
}

/// `exp(x)`, or 0 below `cut`, so that no slow subnormal number is made. NaN stays NaN.
#[inline(always)]
pub(super) fn exp_above(x: f64, cut: f64) -> f64 {
    let value = math::exp(if x < cut { cut } else { x });
    if x < cut { 0.0 } else { value }
}

/// Adds a group's share to the next weights, through each tile with an entry of at least `least`.
#[inline(always)]
fn spread(
    group: &Group,
    mass: &Eight,
    doubt: &Eight,
    least: f64,
    to_mass: &mut [Eight],
    to_doubt: &mut [Eight],
) {
    // The sum makes these values of their own, which stay in registers.
    let (mut mass, mut doubt) = (*mass, *doubt);
    for r in 0..SIDE {
        (mass[r], doubt[r]) = (mass[r] + 0.0, doubt[r] + 0.0);
    }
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

impl Filter for Bounded {
    fn start(&mut self, chain: &mut dyn Chain) -> Result<f64> {
        let cells = chain.grid().cells();
        let start = chain.initial(&mut self.densities.as_flattened_mut()[..cells])?;
        self.now.mass.fill([1.0; SIDE]);
        let (top, sum, _) = self.weigh();
        std::mem::swap(&mut self.now.mass, &mut self.next.mass);
        (self.scale, self.offset) = (sum, top + sum.ln());
        Ok(start)
    }

    fn advance(&mut self, chain: &mut dyn Chain, n: usize) -> Result<Option<f64>> {
        let cells = chain.grid().cells();
        for step in 0..chain.steps(n)? {
            self.work += cells;
            if self.work > 4096 {
                self.work = 0;
                chain.control().check()?;
            }
            self.transitions.select(chain, n, step)?;
            self.step(chain)?;
        }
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
        (self.scale, self.owed) = (mass, 0.0);
        Ok(Some(settled(top + mass.ln() + std::mem::take(&mut self.offset), observed)))
    }

    fn probabilities(&mut self) -> (&[Eight], &mut Transitions) {
        let (rescale, mass, out) =
            (1.0 / self.scale, self.now.mass.as_flattened(), self.next.mass.as_flattened_mut());
        vectorized!(out.iter_mut().zip(mass).for_each(move |(out, mass)| *out = mass * rescale));
        (&self.next.mass, &mut self.transitions)
    }
}
