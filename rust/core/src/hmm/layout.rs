//! A model's components, and the grid on which to evaluate them.

use super::{Family, Grid, Rule};
use crate::error::Result;
use crate::model::{Component, Scheme, Variable};
use crate::swarm::Swarm;
use std::sync::Arc;

/// The distribution of the states, at the start or after a step.
pub enum Description {
    /// Each component has an output for each state.
    Independent {
        families: Vec<Family>,
        mean: Arc<Component>,
        variance: Arc<Component>,
        log_density: Arc<Component>,
        cdf: Arc<Component>,
        sf: Arc<Component>,
    },
    /// The terms of a log density.
    Joint(Arc<Component>),
}

impl Description {
    pub(super) fn components(&self) -> Vec<&Arc<Component>> {
        match self {
            Self::Independent { mean, variance, log_density, cdf, sf, .. } => {
                vec![log_density, mean, variance, cdf, sf]
            }
            Self::Joint(density) => vec![density],
        }
    }
}

pub enum Initial {
    /// At `t0`.
    Model(Description),
    /// At the first observation, with this log weight in every cell.
    Even(f64),
}

pub struct Measurement {
    /// Its outputs are summed.
    pub log_density: Arc<Component>,
    /// The observables' means and variances, if all are normal and read only states and parameters.
    pub normal: Option<[Arc<Component>; 2]>,
}

/// All that does not depend on the parameters.
pub struct Layout {
    pub(super) grid: Grid,
    /// The state along each axis.
    pub(super) states: Vec<usize>,
    pub(super) rule: Rule,
    pub(super) scheme: Scheme,
    pub(super) initial: Initial,
    pub(super) step: Description,
    pub(super) measurement: Measurement,
    /// The states in each cell.
    pub(super) cells: Swarm,
    /// What a step reads that may differ from one step to the next.
    pub(super) changing: Vec<Variable>,
}

impl Layout {
    pub fn new(
        grid: Grid,
        states: Vec<usize>,
        rule: Rule,
        scheme: Scheme,
        (initial, step, measurement): (Initial, Description, Measurement),
    ) -> Result<Self> {
        let mut cells = Swarm::new(grid.cells(), states.len())?;
        states
            .iter()
            .enumerate()
            .for_each(|(axis, &state)| cells.set_column(state, |cell| grid.midpoint(cell, axis)));
        let mut changing = Vec::new();
        for &variable in step.components().iter().flat_map(|component| &component.inputs) {
            if matches!(variable, Variable::Time | Variable::Dt | Variable::Covariate(_))
                && !changing.contains(&variable)
            {
                changing.push(variable);
            }
        }
        Ok(Self { grid, states, rule, scheme, initial, step, measurement, cells, changing })
    }

    pub fn grid(&self) -> &Grid {
        &self.grid
    }

    pub(super) fn calls_back(&self) -> bool {
        let initial =
            if let Initial::Model(initial) = &self.initial { initial.components() } else { Vec::new() };
        initial
            .into_iter()
            .chain(self.step.components())
            .chain([&self.measurement.log_density])
            .any(|part| part.calls_back())
    }

    pub(super) fn states_in(&self, cell: usize) -> Vec<f64> {
        (0..self.states.len()).map(|state| self.cells.get(cell, state)).collect()
    }
}
