//! Models, and how their particles are started, moved and observed.

mod clocked;
mod component;
mod covariates;
mod evaluator;
mod gillespie;
mod ode;
mod run;
mod schedule;
mod stepper;
mod tabulate;
mod timeline;

pub use component::{Body, Callback, Column, Component, Expect, Variable};
pub use covariates::{Covariates, Segment};
pub use evaluator::{Call, Evaluator, Input};
pub use gillespie::Events;
pub use ode::{Field, Tolerances};
pub use run::{Moment, Params, Run, Worker};
pub use schedule::{Scheme, Steps, same_time};
pub use tabulate::tabulate;
pub use timeline::Timeline;

use crate::error::{Error, Result};
use std::sync::Arc;

/// A component whose outputs replace the given columns of a swarm.
#[derive(Clone)]
pub struct Update {
    pub component: Arc<Component>,
    pub targets: Vec<usize>,
}

#[derive(Clone)]
pub enum Process {
    Steps(Update, Scheme),
    Events(Events),
    Field(Field),
}

impl Process {
    pub fn component(&self) -> &Arc<Component> {
        match self {
            Self::Steps(update, _) => &update.component,
            Self::Events(events) => &events.component,
            Self::Field(field) => &field.component,
        }
    }
}

/// The hidden process. A skeleton is a model of its own, with a map or a field as the process.
#[derive(Clone, Default)]
pub struct Model {
    pub states: usize,
    pub accumulators: Vec<usize>,
    pub covariates: Arc<Covariates>,
    pub rinit: Option<Update>,
    pub process: Option<Process>,
    pub pulses: Vec<Update>,
    /// Pairs (time, pulse), in order of time.
    pub pulse_times: Vec<(f64, usize)>,
}

impl Model {
    /// Checks that the parts fit together.
    pub fn checked(self) -> Result<Self> {
        let fits = |update: &Update| {
            update.targets.len() == update.component.outputs
                && update.targets.iter().all(|&k| k < self.states)
        };
        let process_fits = match &self.process {
            Some(Process::Steps(update, scheme)) => fits(update) && scheme.is_valid(),
            Some(Process::Events(events)) => events.fits(self.states),
            Some(Process::Field(field)) => field.component.outputs == self.states,
            None => true,
        };
        let consistent = process_fits
            && self.rinit.iter().chain(&self.pulses).all(fits)
            && self.accumulators.iter().all(|&k| k < self.states)
            && self.pulse_times.iter().all(|&(time, pulse)| time.is_finite() && pulse < self.pulses.len())
            && self.pulse_times.is_sorted_by(|a, b| a.0 <= b.0);
        if consistent {
            Ok(self)
        } else {
            Err(Error::invalid("The parts of this model do not fit together."))
        }
    }

    /// The pulses from `start` up to, but not at, `end`. One at an observation's time follows it.
    pub fn pulses_between(&self, start: f64, end: f64) -> &[(f64, usize)] {
        let before = |limit: f64| {
            self.pulse_times.partition_point(|&(time, _)| time < limit && !same_time(time, limit))
        };
        &self.pulse_times[before(start)..before(end).max(before(start))]
    }

    pub fn start_calls_back(&self) -> bool {
        self.rinit.as_ref().is_some_and(|rinit| rinit.component.calls_back())
    }

    pub fn advance_calls_back(&self) -> bool {
        self.process.as_ref().is_some_and(|process| process.component().calls_back())
            || self.pulses.iter().any(|pulse| pulse.component.calls_back())
    }
}
