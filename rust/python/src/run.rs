//! Every call into the core goes through here, to release the GIL, hear Ctrl-C and translate errors.

use crate::model::{PyModel, PyTimeline};
use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use pomprs_core::control::Control;
use pomprs_core::error::{Cause, Error, Fault, Result};
use pomprs_core::model::{Params, Run};
use pomprs_core::random::Key;
use pomprs_core::swarm::Swarm;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

pyo3::import_exception!(pomprs.errors, PompError);
pyo3::import_exception!(pomprs.errors, ModelError);
pyo3::import_exception!(pomprs.errors, NumericalError);

pub fn key((high, low): (u64, u64)) -> Key {
    Key::new(high, low)
}

/// Carries a Python exception through the core, traceback and all.
pub fn from_python(error: PyErr) -> Error {
    Error::Caller(Box::new(error))
}

/// For errors that are not a model's faults. Those need [`PyControl::run`], which knows the user's names.
pub fn to_python(error: Error) -> PyErr {
    match error {
        Error::Caller(error) => {
            error.downcast::<PyErr>().map_or_else(|other| PompError::new_err(other.to_string()), |e| *e)
        }
        Error::Invalid(message) => ModelError::new_err(message),
        other => NumericalError::new_err(other.to_string()),
    }
}

/// Turns a panic into an error that `except Exception` catches, which PyO3's own is not.
pub fn guarded<T>(work: impl FnOnce() -> T) -> PyResult<T> {
    catch_unwind(AssertUnwindSafe(work)).map_err(|panic| {
        let text =
            panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        PompError::new_err(format!(
            "pomprs met an internal fault ({}). Please report it, with the model that caused it.",
            text.unwrap_or("no details")
        ))
    })
}

/// A matrix's values by row, whatever its layout in memory.
pub fn by_row(matrix: &PyReadonlyArray2<f64>) -> Vec<f64> {
    matrix.as_array().iter().copied().collect()
}

/// A swarm with a particle for each row of `values`.
pub fn swarm_of(values: &PyReadonlyArray2<f64>) -> PyResult<Swarm> {
    let values = values.as_array();
    let mut swarm = Swarm::new(values.nrows(), values.ncols()).map_err(to_python)?;
    (0..values.ncols()).for_each(|column| swarm.set_column(column, |particle| values[[particle, column]]));
    Ok(swarm)
}

fn fault_to_dict(py: Python<'_>, fault: Fault) -> PyResult<Bound<'_, PyDict>> {
    let dict = PyDict::new(py);
    dict.set_item("role", fault.role)?;
    dict.set_item("particle", fault.particle)?;
    dict.set_item("inputs", fault.inputs)?;
    dict.set_item("time", fault.time)?;
    dict.set_item("states", fault.states)?;
    dict.set_item("params", fault.params)?;
    match fault.cause {
        Cause::Check { site, values } => dict.set_item("cause", ("check", site, values)),
        Cause::Output { output, value, site } => dict.set_item("cause", ("output", output, value, site)),
        Cause::TooManyEvents { limit } => dict.set_item("cause", ("events", limit)),
        Cause::Unsolved { step, worst_state, stiff, out_of_steps } => {
            dict.set_item("cause", ("unsolved", step, worst_state, stiff, out_of_steps))
        }
    }?;
    Ok(dict)
}

/// The thread count, and the Python object that is told of progress, messages and faults.
#[pyclass(frozen, name = "Control", module = "pomprs._core")]
pub struct PyControl {
    threads: usize,
    listener: Arc<Py<PyAny>>,
}

#[pymethods]
impl PyControl {
    #[new]
    fn new(threads: usize, listener: Py<PyAny>) -> Self {
        Self { threads, listener: Arc::new(listener) }
    }
}

impl PyControl {
    pub fn run<T: Send>(&self, py: Python, work: impl FnOnce(&Control) -> Result<T> + Send) -> PyResult<T> {
        let control = self.open();
        let outcome = py.detach(|| guarded(|| work(&control)));
        self.close(py, &control)?;
        outcome?.map_err(|error| self.explain(py, error))
    }

    fn open(&self) -> Control {
        let listener = self.listener.clone();
        let poll = move |done: u64| {
            Python::attach(|py| {
                py.check_signals().and_then(|()| listener.call_method1(py, "poll", (done,)).map(drop))
            })
            .map_err(from_python)
        };
        Control::new(self.threads, Some(Box::new(poll)))
    }

    fn close(&self, py: Python, control: &Control) -> PyResult<()> {
        let messages = control.take_messages();
        let kept: Vec<_> =
            messages.kept.into_iter().map(|message| (message.role, message.site, message.values)).collect();
        self.listener
            .call_method1(py, pyo3::intern!(py, "finish"), (control.done(), kept, messages.dropped))
            .map(drop)
    }

    fn explain(&self, py: Python, error: Error) -> PyErr {
        let Error::Fault(fault) = error else { return to_python(error) };
        let exception = fault_to_dict(py, *fault)
            .and_then(|dict| self.listener.bind(py).call_method1("explain", (dict,)));
        exception.map_or_else(|failure| failure, PyErr::from_value)
    }
}

/// A model, its times and its parameter values, under a control.
#[pyclass(frozen, name = "Run", module = "pomprs._core")]
pub struct PyRun {
    pub model: Py<PyModel>,
    pub timeline: Py<PyTimeline>,
    pub params: Params,
    pub control: Py<PyControl>,
    lenient: bool,
}

#[pymethods]
impl PyRun {
    /// The parameters numbered in `varying` are read from a swarm's columns, in that order after the states.
    #[new]
    fn new(
        model: Py<PyModel>,
        timeline: Py<PyTimeline>,
        params: PyReadonlyArray1<f64>,
        varying: Vec<usize>,
        lenient: bool,
        control: Py<PyControl>,
    ) -> PyResult<Self> {
        let values = params.as_array().to_vec();
        if varying.iter().any(|&param| param >= values.len()) {
            return Err(ModelError::new_err("A parameter that varies is not among the model's."));
        }
        let params = Params::shared(values).varying(&varying, model.get().0.states);
        Ok(Self { model, timeline, params, control, lenient })
    }
}

impl PyRun {
    pub fn execute<T: Send>(&self, py: Python, work: impl FnOnce(&Run) -> Result<T> + Send) -> PyResult<T> {
        let (model, timeline) = (&self.model.get().0, &self.timeline.get().0);
        self.control.get().run(py, |control| {
            work(&Run { model, params: &self.params, timeline, control, lenient: self.lenient })
        })
    }
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<PyControl>()?;
    module.add_class::<PyRun>()
}
