//! A model's components: programs, or callbacks into the caller's code.

use crate::control::lock;
use crate::error::{Error, Result};
use crate::ir::Program;
use crate::random::Key;
use crate::vm::{Plan, Signature};
use std::sync::{Arc, Mutex};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Variable {
    Time,
    Dt,
    State(usize),
    /// A state `dt` later.
    Next(usize),
    Param(usize),
    Covariate(usize),
    Datum(usize),
}

/// What a component's outputs may be.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Expect {
    Anything,
    /// Not NaN.
    Number,
    /// Neither NaN nor plus infinity.
    LogDensity,
}

/// One variable's values for all particles.
#[derive(Clone, Debug)]
pub enum Column {
    Shared(f64),
    Each(Vec<f64>),
}

/// Runs on the calling thread, for a whole batch at once.
pub trait Callback: Send + Sync {
    /// One vector of `count` values for each output. If `lenient`, illegal arguments give NaN.
    fn call(&self, count: usize, inputs: Vec<Column>, key: Key, lenient: bool) -> Result<Vec<Vec<f64>>>;
}

pub enum Body {
    Program(Program),
    Callback(Box<dyn Callback>),
}

pub struct Component {
    /// Its name in errors.
    pub role: String,
    pub inputs: Vec<Variable>,
    pub outputs: usize,
    pub expect: Expect,
    pub(super) body: Body,
    pub(super) draws: bool,
    plans: Mutex<Vec<Arc<Plan>>>,
}

impl Component {
    pub fn new(
        role: String,
        inputs: Vec<Variable>,
        outputs: usize,
        expect: Expect,
        body: Body,
    ) -> Result<Self> {
        let (body, draws) = match body {
            Body::Program(program)
                if (program.input_count(), program.outputs().len()) != (inputs.len(), outputs) =>
            {
                return Err(Error::invalid(format!("The program of {role} does not match its variables.")));
            }
            Body::Program(program) => {
                let program = program.optimised();
                let draws = program.draws();
                (Body::Program(program), draws)
            }
            callback => (callback, true),
        };
        Ok(Self { role, inputs, outputs, expect, body, draws, plans: Mutex::default() })
    }

    pub fn calls_back(&self) -> bool {
        matches!(self.body, Body::Callback(_))
    }

    /// False only if it is sure to draw nothing.
    pub fn may_draw(&self) -> bool {
        self.draws
    }

    pub fn reads(&self, test: impl Fn(Variable) -> bool) -> bool {
        self.inputs.iter().any(|&variable| test(variable))
    }

    /// The optimised program, unless this is a callback.
    pub fn program(&self) -> Option<&Program> {
        match &self.body {
            Body::Program(program) => Some(program),
            Body::Callback(_) => None,
        }
    }

    /// Plans are kept, so that a call with new parameter values lays nothing out again.
    pub(super) fn plan(&self, program: &Program, signature: Signature) -> Arc<Plan> {
        let known = lock(&self.plans).iter().find(|plan| *plan.signature() == signature).cloned();
        // The lock is not held meanwhile, or a fork by another thread could leave it locked for good.
        known.unwrap_or_else(|| {
            let plan = Arc::new(Plan::new(program, signature));
            lock(&self.plans).push(plan.clone());
            plan
        })
    }
}
