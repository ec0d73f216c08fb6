//! The Kalman filter and the ensemble filters.

use crate::engine::{arrays, columns, filtered_to_dict, keep_of};
use crate::model::{PyComponent, PyTimeline};
use crate::run::{ModelError, PyControl, PyRun, by_row, key};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2};
use pomprs_core::kalman::linalg::Matrix;
use pomprs_core::kalman::{self, Breakdown, EnsembleFilter, LinearModel, Method, Series};
use pyo3::prelude::*;
use pyo3::types::PyDict;

type Array<'py> = Bound<'py, PyArray1<f64>>;

fn matrix(name: &str, values: &PyReadonlyArray2<f64>, shape: (usize, usize)) -> PyResult<Matrix> {
    if values.as_array().dim() != shape {
        return Err(ModelError::new_err(format!("{name} must have shape {shape:?}.")));
    }
    Ok(Matrix::from_rows(shape.0, shape.1, by_row(values)))
}

fn root(name: &str, values: &PyReadonlyArray2<f64>, size: usize) -> PyResult<Matrix> {
    matrix(name, values, (size, size))?.covariance_root().map_err(|fault| {
        ModelError::new_err(format!(
            "{name} {fault}. Give a covariance matrix, with variances on its diagonal."
        ))
    })
}

fn series(py: Python<'_>, series: Series) -> (Array<'_>, Array<'_>) {
    (series.means.into_pyarray(py), series.covariances.into_pyarray(py))
}

#[pyclass(frozen, name = "LinearModel", module = "pomprs._core")]
struct PyLinearModel(LinearModel);

#[pymethods]
impl PyLinearModel {
    #[new]
    fn new(
        x0: PyReadonlyArray1<f64>,
        p0: PyReadonlyArray2<f64>,
        a: PyReadonlyArray2<f64>,
        q: PyReadonlyArray2<f64>,
        c: PyReadonlyArray2<f64>,
        r: PyReadonlyArray2<f64>,
    ) -> PyResult<Self> {
        let (states, observables) = (x0.as_array().len(), c.as_array().nrows());
        Ok(Self(LinearModel {
            initial_mean: x0.as_array().to_vec(),
            initial_root: root("P0", &p0, states)?,
            transition: matrix("A", &a, (states, states))?,
            process_root: root("Q", &q, states)?,
            observation: matrix("C", &c, (observables, states))?,
            measurement_root: root("R", &r, observables)?,
        }))
    }

    /// The conditional log likelihoods, the observations partly ruled out, and what stopped the filter.
    fn likelihood<'py>(
        &self,
        py: Python<'py>,
        control: &PyControl,
        data: &PyTimeline,
        tol: Option<f64>,
    ) -> PyResult<(Array<'py>, Vec<usize>, Option<&'static str>)> {
        let found = control.run(py, |control| kalman::likelihood(control, &self.0, &data.0, tol))?;
        Ok((found.cond_loglik.into_pyarray(py), found.ruled_out, found.breakdown.map(Breakdown::name)))
    }

    /// Means and covariances of the predicted states, the filtered states and the predicted observations.
    fn filter<'py>(
        &self,
        py: Python<'py>,
        control: &PyControl,
        data: &PyTimeline,
        tol: Option<f64>,
    ) -> PyResult<[(Array<'py>, Array<'py>); 3]> {
        let found = control.run(py, |control| kalman::filter_moments(control, &self.0, &data.0, tol))?;
        Ok(found.map(|found| series(py, found)))
    }

    fn smooth<'py>(
        &self,
        py: Python<'py>,
        control: &PyControl,
        data: &PyTimeline,
        tol: Option<f64>,
    ) -> PyResult<(Array<'py>, Array<'py>)> {
        Ok(series(py, control.run(py, |control| kalman::smoothed_moments(control, &self.0, &data.0, tol))?))
    }

    fn simulate<'py>(
        &self,
        py: Python<'py>,
        control: &PyControl,
        count: usize,
        times: usize,
        seed: (u64, u64),
    ) -> PyResult<Vec<Array<'py>>> {
        let paths =
            control.run(py, |control| kalman::simulate_linear(control, &self.0, count, times, key(seed)))?;
        Ok(arrays(py, paths))
    }
}

/// `measurement` is emeasure, vmeasure and the places of its outputs, and `keep` holds names and the levels of quantiles.
#[pyfunction]
fn ensemble_filter<'py>(
    run: &Bound<'py, PyRun>,
    adjusted: bool,
    measurement: (PyRef<PyComponent>, PyRef<PyComponent>, Vec<Option<usize>>),
    members: usize,
    inflation: f64,
    keep: (Vec<String>, Vec<f64>),
    seed: (u64, u64),
) -> PyResult<Bound<'py, PyDict>> {
    let (py, method) = (run.py(), if adjusted { Method::Adjusted } else { Method::Perturbed });
    let (emeasure, vmeasure, keep) = (&measurement.0.0, &measurement.1.0, &keep_of(&keep.0, &keep.1));
    let filter =
        EnsembleFilter { method, members, inflation, emeasure, vmeasure, entries: &measurement.2, keep };
    let found = run.get().execute(py, |run| filter.run(run, key(seed)))?;
    let completed = found.filtered.cond_loglik.len();
    let result = filtered_to_dict(py, found.filtered)?;
    result.set_item("forecast", found.forecast.into_pyarray(py))?;
    result.set_item("members", columns(py, &found.members))?;
    result.set_item("breakdown", found.breakdown.map(|reason| (completed, reason.name(), found.noise)))?;
    Ok(result)
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<PyLinearModel>()?;
    module.add_function(wrap_pyfunction!(ensemble_filter, module)?)
}
