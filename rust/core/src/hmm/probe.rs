//! Evaluating a model's components at cells, edges and other points.

use super::band::{Band, Row};
use super::rows::{Law, Marginal};
use super::{Description, Family, Layout, Rule};
use crate::block::{Arg, LANES};
use crate::error::{Error, Result};
use crate::model::{Call, Component, Moment, Run, Variable, Worker};
use crate::random::Key;
use crate::swarm::Swarm;
use std::sync::Arc;

/// Evaluates components at one moment.
pub struct Probe<'a> {
    pub run: Run<'a>,
    pub worker: &'a mut Worker,
    pub moment: Moment<'a>,
}

impl Probe<'_> {
    /// Calls `take` with an output's number, a first lane, and its values from there on. The states are
    /// `from`, or else the first columns of `lanes`; the next states are its last columns.
    pub fn evaluate(
        &mut self,
        component: &Arc<Component>,
        from: Option<&[f64]>,
        lanes: &Swarm,
        mut take: impl FnMut(usize, usize, &[f64]),
    ) -> Result<()> {
        let Self { run, worker, moment } = self;
        let call = Call {
            count: lanes.count(),
            first_block: 0,
            key: Key::new(0, 0),
            lenient: run.lenient,
            control: run.control,
        };
        let next = lanes.width() - run.model.states;
        let evaluator = worker.evaluator(component);
        let evaluated = evaluator.evaluate(&call, &|block, variable| match (variable, from) {
            (Variable::State(state), Some(from)) => Arg::Shared(from[state]),
            (Variable::Next(state), _) => Arg::Each(&lanes.block(block)[next + state]),
            _ => run.read(lanes.block(block), moment, variable),
        });
        evaluated.map_err(|mut error| {
            if let Error::Fault(fault) = &mut error {
                let own = || (0..run.model.states).map(|state| lanes.get(fault.particle, state)).collect();
                fault.states = from.map_or_else(own, <[f64]>::to_vec);
                (fault.time, fault.params) = (Some(moment.time), run.params.values.clone());
            }
            error
        })?;
        for block in 0..lanes.block_count() {
            let live = crate::swarm::live(lanes.count(), block);
            for output in 0..component.outputs {
                match evaluator.output(block, output) {
                    Arg::Each(values) => take(output, block * LANES, &values[..live]),
                    Arg::Shared(value) => take(output, block * LANES, &[value; LANES][..live]),
                }
            }
        }
        Ok(())
    }

    /// Every output, each as a vector over the lanes.
    pub fn columns(
        &mut self,
        component: &Arc<Component>,
        from: Option<&[f64]>,
        lanes: &Swarm,
    ) -> Result<Vec<Vec<f64>>> {
        let mut columns = vec![Vec::new(); component.outputs];
        self.evaluate(component, from, lanes, |output, _, values| columns[output].extend_from_slice(values))?;
        Ok(columns)
    }

    /// The marginal along each axis, for each of the `lanes` in turn. Empty if the states are not independent.
    pub fn marginals(
        &mut self,
        layout: &Layout,
        description: &Description,
        lanes: &Swarm,
    ) -> Result<Vec<Marginal>> {
        let Description::Independent { families, mean, variance, log_density, .. } = description else {
            return Ok(Vec::new());
        };
        let (means, variances) = (self.columns(mean, None, lanes)?, self.columns(variance, None, lanes)?);
        // Moments are not checked, but a density is: it shows a negative sd.
        let mut checks = Vec::new();
        if families.contains(&Family::Normal) {
            let mut both = Swarm::new(lanes.count(), 2 * means.len())?;
            for (state, means) in means.iter().enumerate() {
                both.set_column(state, |lane| lanes.get(lane, state));
                both.set_column(state + families.len(), |lane| means[lane].clamp(-1e300, 1e300).round());
            }
            checks = self.columns(log_density, None, &both)?;
        }
        let marginal = |lane: usize, state: usize| {
            let (family, sd) = (families[state], variances[state][lane].sqrt());
            let refused = family == Family::Normal && checks[state][lane].is_nan();
            Marginal { mean: if refused { f64::NAN } else { means[state][lane] }, sd, family }
        };
        let mut marginals = Vec::with_capacity(lanes.count() * layout.states.len());
        for lane in 0..lanes.count() {
            marginals.extend(layout.states.iter().map(|&state| marginal(lane, state)));
        }
        Ok(marginals)
    }
}

/// Where a move starts.
#[derive(Clone, Copy)]
pub enum Origin<'a> {
    /// The initial distribution has none.
    Nowhere,
    /// A cell, whose states are that lane of the swarm.
    Cell(&'a Swarm, usize),
    Point(&'a Swarm),
}

/// A description, given where the move starts.
pub struct Conditional<'a, 'b> {
    pub probe: &'b mut Probe<'a>,
    pub layout: &'b Layout,
    pub description: &'b Description,
    pub origin: Origin<'b>,
}

impl Conditional<'_, '_> {
    fn from(&self) -> Option<Vec<f64>> {
        let (points, lane) = match self.origin {
            Origin::Nowhere => return None,
            Origin::Cell(points, cell) => (points, cell),
            Origin::Point(point) => (point, 0),
        };
        Some((0..points.width()).map(|state| points.get(lane, state)).collect())
    }

    /// One axis's output at its `points[0]`, or the sum of the outputs at the `points` of all axes.
    fn at(&mut self, component: &Arc<Component>, axis: Option<usize>, points: &[&[f64]]) -> Result<Vec<f64>> {
        let layout = self.layout;
        let mut lanes = Swarm::new(points[0].len(), layout.states.len())?;
        for (index, &state) in layout.states.iter().enumerate() {
            lanes.set_column(state, |lane| match axis {
                None => points[index][lane],
                Some(axis) if axis == index => points[0][lane],
                Some(_) => layout.grid.axes[index].midpoint(0),
            });
        }
        let mut columns = self.probe.columns(component, self.from().as_deref(), &lanes)?;
        Ok(match axis {
            Some(axis) => columns.swap_remove(layout.states[axis]),
            None => (0..lanes.count()).map(|lane| columns.iter().map(|terms| terms[lane]).sum()).collect(),
        })
    }

    pub fn fill(&mut self, row: &mut Row, marginals: &[Marginal], rule: Rule, band: Band) -> Result<()> {
        let grid = &self.layout.grid;
        match marginals {
            [] => row.set_joint(grid, self, rule, band)?,
            _ => row.set_independent(grid, marginals, self, rule, band)?,
        }
        // A quadrature may overshoot, but not by much if the cells are fine enough for it.
        let exact = grid.axes.iter().all(|axis| axis.integer);
        let resolved = row.spreads.iter().all(|&spread| spread > 1.5);
        let excessive = row.sum
            > if exact {
                1.0 + 1e-6
            } else if resolved {
                1.5
            } else {
                f64::INFINITY
            };
        if !row.sum.is_nan() && !excessive {
            return Ok(());
        }
        let from = self.from().map(|states| {
            let named = grid
                .names
                .iter()
                .zip(&self.layout.states)
                .map(|(name, &state)| format!("{name} = {}", states[state]));
            named.collect::<Vec<_>>().join(", ")
        });
        let time = self.probe.moment.time;
        let what = match (self.origin, from) {
            (Origin::Cell(_, cell), _) => {
                format!("Row {cell} of the transition matrix, from {} at time {time},", grid.describe(cell))
            }
            (_, Some(from)) => format!("The first step, from {from},"),
            _ => "The initial distribution".into(),
        };
        let advice = if excessive {
            "Make the density sum to 1 over the next states, and return its logarithm."
        } else {
            // The model's own error says more, if it has one.
            self.probe.run.lenient = false;
            let first: Vec<Vec<f64>> = grid.axes.iter().map(|axis| vec![axis.midpoint(0)]).collect();
            let is_independent = matches!(self.description, Description::Independent { .. });
            let strict = self.log_density(is_independent.then_some(0), &first);
            self.probe.run.lenient = true;
            strict?;
            "Its density must be a number on all the grid (at the cells' edges too, under the trapezoid rule), and a \
             state on whole numbers must stay whole."
        };
        Err(Error::Numerical(format!("{what} sums to {} rather than 1. {advice}", row.sum as f32)))
    }
}

impl Law for Conditional<'_, '_> {
    fn log_density(&mut self, axis: Option<usize>, points: &[Vec<f64>]) -> Result<Vec<f64>> {
        let points: Vec<&[f64]> = points.iter().map(Vec::as_slice).collect();
        self.at(self.description.components()[0], axis, &points)
    }

    fn tails(&mut self, axis: usize, points: &[f64]) -> Result<[Vec<f64>; 2]> {
        let Description::Independent { cdf, sf, .. } = self.description else {
            return Err(Error::invalid("A joint density has no tails."));
        };
        Ok([self.at(cdf, Some(axis), &[points])?, self.at(sf, Some(axis), &[points])?])
    }
}
