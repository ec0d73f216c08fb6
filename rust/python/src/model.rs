//! The parts of a model, as Python hands them over.

use crate::callback::PyCallback;
use crate::run::{ModelError, by_row, guarded, to_python};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2};
use pomprs_core::ir::{Node, Op, Program};
use pomprs_core::model::{
    Body, Component, Covariates, Events, Expect, Field, Model, Process, Scheme, Timeline, Tolerances, Update,
    Variable,
};
use pomprs_core::vm::Plan;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedStr;
use std::sync::Arc;

/// A kind of variable, and its number among those of its kind.
type Slot = (PyBackedStr, usize);

fn unknown(what: &str, name: &str) -> PyErr {
    ModelError::new_err(format!("'{name}' is not a kind of {what} that this version of pomprs knows."))
}

fn component(
    role: String,
    inputs: Vec<Slot>,
    outputs: usize,
    expect: &str,
    body: Body,
) -> PyResult<PyComponent> {
    let variable = |(kind, index): Slot| match &*kind {
        "time" => Ok(Variable::Time),
        "dt" => Ok(Variable::Dt),
        "state" => Ok(Variable::State(index)),
        "next" => Ok(Variable::Next(index)),
        "parameter" => Ok(Variable::Param(index)),
        "covariate" => Ok(Variable::Covariate(index)),
        "datum" => Ok(Variable::Datum(index)),
        other => Err(unknown("variable", other)),
    };
    let expect = match expect {
        "anything" => Expect::Anything,
        "number" => Expect::Number,
        "log density" => Expect::LogDensity,
        other => return Err(unknown("output", other)),
    };
    let inputs = inputs.into_iter().map(variable).collect::<PyResult<_>>()?;
    Ok(PyComponent(Arc::new(
        guarded(|| Component::new(role, inputs, outputs, expect, body))?.map_err(to_python)?,
    )))
}

#[pyclass(frozen, name = "Component", module = "pomprs._core")]
pub struct PyComponent(pub Arc<Component>);

#[pymethods]
impl PyComponent {
    #[staticmethod]
    fn from_program(
        role: String,
        inputs: Vec<Slot>,
        nodes: Vec<(PyBackedStr, Vec<usize>, f64, u32)>,
        outputs: Vec<usize>,
        expect: &str,
    ) -> PyResult<Self> {
        let nodes = nodes
            .into_iter()
            .map(|(name, operands, value, site)| Ok(Node { op: Op::parse(&name, value)?, operands, site }));
        let count = outputs.len();
        let program =
            nodes.collect::<Result<_, _>>().and_then(|nodes| Program::new(nodes, inputs.len(), outputs));
        component(role, inputs, count, expect, Body::Program(program.map_err(to_python)?))
    }

    #[staticmethod]
    fn from_callback(
        role: String,
        inputs: Vec<Slot>,
        function: Py<PyAny>,
        outputs: usize,
        expect: &str,
    ) -> PyResult<Self> {
        component(role, inputs, outputs, expect, Body::Callback(Box::new(PyCallback(function))))
    }

    /// The operations done once for all particles, and the loops over particles, if this updates `targets`.
    fn size(&self, targets: Vec<usize>) -> PyResult<Option<(usize, usize)>> {
        let signature = self.update(targets).step_signature(|_| false);
        guarded(|| Some(Plan::new(self.0.program()?, signature).size()))
    }
}

impl PyComponent {
    pub fn update(&self, targets: Vec<usize>) -> Update {
        Update { component: self.0.clone(), targets }
    }
}

#[pyclass(frozen, name = "Covariates", module = "pomprs._core")]
pub struct PyCovariates(Arc<Covariates>);

#[pymethods]
impl PyCovariates {
    #[new]
    fn new(times: PyReadonlyArray1<f64>, values: PyReadonlyArray2<f64>, linear: bool) -> PyResult<Self> {
        Ok(Self(Arc::new(
            Covariates::new(times.as_array().to_vec(), by_row(&values), linear).map_err(to_python)?,
        )))
    }

    /// The values by time and then by covariate.
    fn lookup<'py>(&self, py: Python<'py>, times: PyReadonlyArray1<f64>) -> Bound<'py, PyArray1<f64>> {
        let row = |&time: &f64| {
            let segment = self.0.segment(time);
            (0..self.0.width()).map(move |column| self.0.value(&segment, column, time))
        };
        times.as_array().iter().flat_map(row).collect::<Vec<_>>().into_pyarray(py)
    }
}

#[pyclass(frozen, name = "Timeline", module = "pomprs._core")]
pub struct PyTimeline(pub Timeline);

#[pymethods]
impl PyTimeline {
    #[new]
    fn new(
        origin: f64,
        t0: f64,
        times: PyReadonlyArray1<f64>,
        data: PyReadonlyArray2<f64>,
        observables: usize,
    ) -> PyResult<Self> {
        Timeline::new(origin, t0, times.as_array().to_vec(), by_row(&data), observables)
            .map(Self)
            .map_err(to_python)
    }
}

#[pyclass(frozen, name = "Process", module = "pomprs._core")]
pub struct PyProcess(Process);

#[pymethods]
impl PyProcess {
    #[staticmethod]
    fn steps(step: &PyComponent, targets: Vec<usize>, scheme: &str, dt: f64) -> PyResult<Self> {
        let scheme = match scheme {
            "euler" => Scheme::Euler(dt),
            "discrete_time" | "discrete_map" => Scheme::Discrete(dt),
            "onestep" => Scheme::OneStep,
            other => return Err(unknown("process", other)),
        };
        Ok(Self(Process::Steps(step.update(targets), scheme)))
    }

    #[staticmethod]
    fn events(rates: &PyComponent, changes: Vec<(usize, usize)>, hmax: f64, limit: u64) -> Self {
        Self(Process::Events(Events { component: rates.0.clone(), changes, hmax, limit }))
    }

    #[staticmethod]
    fn field(derivatives: &PyComponent, relative: f64, absolute: f64, max_steps: u64) -> Self {
        Self(Process::Field(Field {
            component: derivatives.0.clone(),
            tolerances: Tolerances { relative, absolute, max_steps },
        }))
    }
}

#[pyclass(frozen, name = "Model", module = "pomprs._core")]
pub struct PyModel(pub Model);

#[pymethods]
impl PyModel {
    #[new]
    fn new(
        states: usize,
        accumulators: Vec<usize>,
        covariates: Option<&PyCovariates>,
        rinit: Option<&PyComponent>,
        process: Option<&PyProcess>,
        pulses: Vec<(PyRef<PyComponent>, Vec<usize>)>,
        pulse_times: Vec<(f64, usize)>,
    ) -> PyResult<Self> {
        let model = Model {
            states,
            accumulators,
            covariates: covariates.map(|table| table.0.clone()).unwrap_or_default(),
            rinit: rinit.map(|rinit| rinit.update((0..states).collect())),
            process: process.map(|process| process.0.clone()),
            pulses: pulses.into_iter().map(|(pulse, targets)| pulse.update(targets)).collect(),
            pulse_times,
        };
        model.checked().map(Self).map_err(to_python)
    }
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<PyComponent>()?;
    module.add_class::<PyCovariates>()?;
    module.add_class::<PyModel>()?;
    module.add_class::<PyProcess>()?;
    module.add_class::<PyTimeline>()
}
