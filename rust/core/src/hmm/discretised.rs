//! A model, at one set of parameters, as a chain on a grid.

use super::band::{Band, Row, same_key};
use super::jumps::{Jumps, legs};
use super::probe::{Conditional, Origin, Probe};
use super::rows::Marginal;
use super::{Chain, Description, Family, Grid, Initial, Layout, Rule, likelihood, normal};
use crate::control::Control;
use crate::error::{Error, Result};
use crate::model::{Component, Moment, Params, Run, Worker};
use crate::swarm::Swarm;
use crate::team::Team;
use std::sync::Arc;

const WHOLE: Band = Band { depth: f64::INFINITY, log: true };

/// How some points begin a move.
struct Departures {
    /// Where jumps took them, if there were any.
    moved: Option<Swarm>,
    marginals: Vec<Marginal>,
}

pub struct Discretised<'a> {
    layout: &'a Layout,
    probe: Probe<'a>,
    memory: usize,
    /// Whether the first step starts from a known point, rather than from the middle of its cell.
    head_start: bool,
    jumps: Jumps<'a>,
    /// The step that follows the selected jumps, if one does.
    step: Option<Moment<'a>>,
    /// For every cell, in the moves that have `key`; None until they are wanted.
    departures: Option<Departures>,
    key: Vec<u64>,
    /// One for each observable, or none if the general density must be used. None until first wanted.
    normals: Option<Vec<normal::Measurement>>,
}

impl<'a> Discretised<'a> {
    pub fn new(layout: &'a Layout, run: Run<'a>, worker: &'a mut Worker, memory: usize) -> Self {
        let moment = run.moment(run.timeline.t0, f64::NAN);
        let probe = Probe { run: Run { lenient: true, ..run }, worker, moment };
        let mut chain = Self {
            layout,
            probe,
            memory,
            head_start: false,
            jumps: Jumps::default(),
            step: None,
            departures: None,
            key: Vec::new(),
            normals: None,
        };
        if let Initial::Model(Description::Independent { families, .. }) = &layout.initial {
            chain.head_start = families.iter().all(|&family| family == Family::Point) && chain.moves(0) > 0;
        }
        chain
    }

    fn moves(&self, n: usize) -> u64 {
        legs(self.probe.run, self.layout.scheme, n).map(|leg| leg.moves()).sum()
    }

    /// Move `index` of those that lead up to observation `n`.
    fn find(&self, n: usize, mut index: u64) -> (Jumps<'a>, Option<Moment<'a>>) {
        let run = self.probe.run;
        for leg in legs(run, self.layout.scheme, n) {
            if index < leg.moves() {
                let step = (leg.steps.count > 0).then(|| run.moment(leg.steps.time(index), leg.steps.dt));
                return (if index == 0 { leg.jumps } else { Jumps::default() }, step);
            }
            index -= leg.moves();
        }
        (Jumps::default(), None)
    }

    fn depart(&mut self, points: &Swarm, jumps: Jumps, step: Option<Moment<'a>>) -> Result<Departures> {
        let (layout, probe) = (self.layout, &mut self.probe);
        let moved = (!jumps.is_empty()).then(|| jumps.apply(probe, points)).transpose()?;
        let points = moved.as_ref().unwrap_or(points);
        let marginals = if let Some(moment) = step {
            probe.moment = moment;
            probe.marginals(layout, &layout.step, points)?
        } else {
            let stay =
                |lane, state| Marginal { mean: points.get(lane, state), sd: 0.0, family: Family::Point };
            let all = |lane| layout.states.iter().map(move |&state| stay(lane, state));
            (0..points.count()).flat_map(all).collect()
        };
        Ok(Departures { moved, marginals })
    }

    fn normal_measurements(&mut self) -> Result<Option<Vec<normal::Measurement>>> {
        let (layout, probe) = (self.layout, &mut self.probe);
        let Some([mean, variance]) = &layout.measurement.normal else { return Ok(None) };
        // Moments are not checked, but a density is: it shows a negative sd.
        const DATA: [f64; 64] = [0.0; 64];
        probe.moment = probe.run.observation(0);
        probe.moment.data = &DATA;
        let mut columns = |component| probe.columns(component, None, &layout.cells);
        if mean.outputs > DATA.len()
            || columns(&layout.measurement.log_density)?.iter().flatten().any(|x| x.is_nan())
        {
            return Ok(None);
        }
        let (means, variances) = (columns(mean)?, columns(variance)?);
        Ok(means
            .into_iter()
            .zip(variances)
            .map(|(means, variances)| normal::Measurement::new(means, &variances))
            .collect())
    }

    /// The mean and variance of each output of a measurement's component, at each time in turn, when the
    /// cells have the probabilities in that time's row of `weights`.
    pub fn moments(&mut self, component: &Arc<Component>, weights: &[f64]) -> Result<Vec<[f64; 2]>> {
        let mut moments = Vec::new();
        for (n, weights) in weights.chunks(self.layout.grid.cells()).enumerate() {
            self.control().check()?;
            self.probe.moment = self.probe.run.observation(n);
            for values in self.probe.columns(component, None, &self.layout.cells)? {
                let terms = || weights.iter().zip(&values).filter(|(weight, _)| **weight > 0.0);
                let mean: f64 = terms().map(|(weight, value)| weight * value).sum();
                moments.push([mean, terms().map(|(weight, value)| weight * (value - mean).powi(2)).sum()]);
            }
        }
        Ok(moments)
    }
}

impl Chain for Discretised<'_> {
    fn grid(&self) -> &Grid {
        &self.layout.grid
    }

    fn control(&self) -> &Control {
        self.probe.run.control
    }

    fn memory(&self) -> usize {
        self.memory
    }

    fn times(&self) -> &[f64] {
        &self.probe.run.timeline.times
    }

    fn initial(&mut self, weights: &mut [f64]) -> Result<f64> {
        let (layout, run) = (self.layout, self.probe.run);
        let description = match &layout.initial {
            Initial::Model(description) => description,
            Initial::Even(weight) => {
                weights.fill(*weight);
                return Ok(1.0);
            }
        };
        let (probe, mut row, mut point) =
            (&mut self.probe, Row::default(), Swarm::new(1, layout.states.len())?);
        probe.moment = run.moment(run.timeline.t0, f64::NAN);
        let marginals = probe.marginals(layout, description, &point)?;
        if self.head_start {
            for (&state, marginal) in layout.states.iter().zip(&marginals) {
                point.set_column(state, |_| marginal.mean);
            }
            let (jumps, step) = self.find(0, 0);
            let Departures { moved, marginals } = self.depart(&point, jumps, step)?;
            let origin = Origin::Point(moved.as_ref().unwrap_or(&point));
            let mut law = Conditional { probe: &mut self.probe, layout, description: &layout.step, origin };
            law.fill(&mut row, &marginals, layout.rule, WHOLE)?;
        } else {
            // The trapezoid rule would halve the end cells of a uniform distribution, or miss a narrow one.
            Conditional { probe, layout, description, origin: Origin::Nowhere }.fill(
                &mut row,
                &marginals,
                Rule::Cdf,
                WHOLE,
            )?;
        }
        row.write_logs(WHOLE, weights);
        if weights.iter().all(|&weight| weight == f64::NEG_INFINITY) {
            return Err(Error::Numerical(
                "No cell of the grid can hold the initial state. Move or widen the grid.".into(),
            ));
        }
        Ok(row.sum)
    }

    fn steps(&self, n: usize) -> Result<usize> {
        Ok(match self.layout.initial {
            Initial::Even(_) if n == 0 => 0,
            _ => self.moves(n) as usize - usize::from(n == 0 && self.head_start),
        })
    }

    fn select(&mut self, n: usize, step: usize, key: &mut Vec<u64>) -> Result<()> {
        let (run, known) = (self.probe.run, key.len());
        (self.jumps, self.step) = self.find(n, step as u64 + u64::from(n == 0 && self.head_start));
        if !(run.model.accumulators.is_empty() && run.model.pulses.is_empty()) {
            key.push(u64::from(self.step.is_some()));
            self.jumps.describe(&run, key);
        }
        if let Some(step) = &self.step {
            key.extend(
                self.layout.changing.iter().map(|&variable| run.read(&[], step, variable).at(0).to_bits()),
            );
        }
        if !same_key(&self.key, &key[known..]) {
            (self.key, self.departures) = (key[known..].to_vec(), None);
        }
        Ok(())
    }

    fn row(&mut self, cell: usize, band: Band, row: &mut Row) -> Result<()> {
        let layout = self.layout;
        let Departures { moved, marginals } = match &self.departures {
            Some(known) => known,
            None => {
                let departures = self.depart(&layout.cells, self.jumps, self.step)?;
                self.departures.insert(departures)
            }
        };
        let probe = &mut self.probe;
        probe.moment = self.step.unwrap_or(probe.moment);
        let marginals = marginals.chunks(layout.states.len()).nth(cell).unwrap_or_default();
        let origin = Origin::Cell(moved.as_ref().unwrap_or(&layout.cells), cell);
        Conditional { probe, layout, description: &layout.step, origin }.fill(
            row,
            marginals,
            layout.rule,
            band,
        )
    }

    fn emission(&mut self, n: usize, densities: &mut [f64]) -> Result<bool> {
        if !self.probe.run.timeline.is_observed(n) {
            densities.fill(0.0);
            return Ok(false);
        }
        if let Some(normals) = self.normals.as_ref().filter(|normals| !normals.is_empty()) {
            densities.fill(0.0);
            for (normal, &datum) in normals.iter().zip(self.probe.run.timeline.observations(n)) {
                if !datum.is_nan() {
                    normal.add_log_densities(datum, densities);
                }
            }
            return Ok(true);
        }
        if self.normals.is_none() {
            self.normals = Some(self.normal_measurements()?.unwrap_or_default());
            return self.emission(n, densities);
        }
        self.probe.moment = self.probe.run.observation(n);
        self.probe.evaluate(
            &self.layout.measurement.log_density,
            None,
            &self.layout.cells,
            |output, first, values| {
                let totals = &mut densities[first..first + values.len()];
                if output == 0 {
                    totals.copy_from_slice(values);
                } else {
                    totals.iter_mut().zip(values).for_each(|(total, term)| *total += term);
                }
            },
        )?;
        Ok(true)
    }

    fn blame(&mut self, n: usize, cell: usize) -> Result<()> {
        let run = Run { lenient: false, ..self.probe.run };
        let mut strict = Probe { run, worker: self.probe.worker, moment: run.observation(n) };
        let lane = Swarm::new(1, self.layout.states.len())?;
        strict
            .columns(&self.layout.measurement.log_density, Some(&self.layout.states_in(cell)), &lane)
            .map(drop)
    }
}

/// The log likelihood of each set of parameters, in parallel; NaN where the model fails.
pub fn logliks(layout: &Layout, run: &Run, sets: &[Params], memory: usize) -> Result<Vec<f64>> {
    let control = run.control;
    let mut logliks = vec![f64::NAN; sets.len()];
    let share = memory / control.threads().min(sets.len()).max(1);
    Team::<Worker>::default().for_each(
        control,
        !(layout.calls_back() || run.model.pulses.iter().any(|pulse| pulse.component.calls_back())),
        sets.iter().zip(&mut logliks),
        |worker, (params, out)| {
            let mut chain = Discretised::new(layout, Run { params, ..*run }, worker, share);
            match likelihood(&mut chain, &mut [], None) {
                Ok(found) => *out = found.loglik,
                Err(Error::Fault(_) | Error::Numerical(_)) => {}
                Err(error) => return Err(error),
            }
            control.advance(1);
            Ok(())
        },
    )?;
    Ok(logliks)
}
