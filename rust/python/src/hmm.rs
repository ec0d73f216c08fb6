//! Hidden Markov models on a grid.

use crate::model::{PyComponent, PyModel};
use crate::run::{ModelError, PyRun, to_python};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2};
use pomprs_core::error::{Result, allocate};
use pomprs_core::hmm::{
    self, Axis, Description, Discretised, Family, Given, Grid, Initial, Layout, Measurement, Rule, Survey,
};
use pomprs_core::model::{Params, Process, Scheme, Worker};
use pyo3::prelude::*;
use pyo3::types::PyDict;

type Array<'py> = Bound<'py, PyArray1<f64>>;

/// Each state's family, with the mean, variance, log density, cdf and sf; or no families, and a joint log density.
type Laws<'py> = (Vec<String>, Vec<PyRef<'py, PyComponent>>);

fn description((families, components): Laws) -> PyResult<Description> {
    let family = |name: &String| match name.as_str() {
        "Point" => Family::Point,
        "Normal" => Family::Normal,
        _ => Family::Other,
    };
    let components: Vec<_> = components.iter().map(|component| component.0.clone()).collect();
    match <[_; 5]>::try_from(components) {
        Ok([mean, variance, log_density, cdf, sf]) => {
            let families = families.iter().map(family).collect();
            Ok(Description::Independent { families, mean, variance, log_density, cdf, sf })
        }
        Err(mut joint) => {
            joint.pop().map(Description::Joint).ok_or_else(|| ModelError::new_err("A grid needs a density."))
        }
    }
}

fn survey_to_dict(py: Python<'_>, survey: Survey) -> PyResult<Bound<'_, PyDict>> {
    let dict = PyDict::new(py);
    let axes = survey
        .axes
        .iter()
        .map(|axis| (axis.edges.map(|edge| (edge.value, edge.n)), axis.peaks, axis.spreads));
    dict.set_item("axes", axes.collect::<Vec<_>>())?;
    dict.set_item("start", survey.start)?;
    dict.set_item("intervals", survey.intervals)?;
    dict.set_item("lost", survey.lost)?;
    dict.set_item("leakiest", (survey.leakiest.1, survey.leakiest.2))?;
    Ok(dict)
}

/// A model's components on a grid. Its methods take the parameters, the data and the control as a `Run`.
#[pyclass(frozen, name = "GridModel", module = "pomprs._core")]
struct PyGridModel {
    layout: Layout,
    memory: usize,
}

impl PyGridModel {
    fn with<T: Send>(
        &self,
        py: Python,
        run: &PyRun,
        work: impl FnOnce(&mut Discretised) -> Result<T> + Send,
    ) -> PyResult<T> {
        run.execute(py, |run| {
            work(&mut Discretised::new(&self.layout, *run, &mut Worker::default(), self.memory))
        })
    }
}

#[pymethods]
impl PyGridModel {
    /// An axis is (name, state, lower, width, cells, integer). With no `initial` laws, each cell has `log_weight`.
    #[new]
    #[allow(clippy::too_many_arguments)]
    fn new(
        model: &PyModel,
        axes: Vec<(String, usize, f64, f64, usize, bool)>,
        trapezoid: bool,
        initial: Option<Laws>,
        log_weight: f64,
        step: Laws,
        dmeasure: &PyComponent,
        normal: Option<[PyRef<PyComponent>; 2]>,
        memory: usize,
    ) -> PyResult<Self> {
        let split = |(name, state, lower, width, cells, integer)| {
            (name, state, Axis { lower, width, cells, integer })
        };
        let (names, states, axes) = axes.into_iter().map(split).collect();
        let scheme = match model.0.process {
            Some(Process::Steps(_, scheme)) => scheme,
            _ => Scheme::Euler(f64::INFINITY),
        };
        let rule = if trapezoid { Rule::Trapezoid } else { Rule::Cdf };
        let initial = initial.map(description).transpose()?.map_or(Initial::Even(log_weight), Initial::Model);
        let normal = normal.map(|parts| parts.map(|part| part.0.clone()));
        let parts = (initial, description(step)?, Measurement { log_density: dmeasure.0.clone(), normal });
        Ok(Self {
            layout: Layout::new(Grid { axes, names }, states, rule, scheme, parts).map_err(to_python)?,
            memory,
        })
    }

    /// The log likelihood, its terms, the depth of band that was enough, and a survey of the filtered states.
    fn filter<'py>(
        &self,
        py: Python<'py>,
        run: &PyRun,
    ) -> PyResult<(f64, Array<'py>, f64, Bound<'py, PyDict>)> {
        let (mut survey, times) = (Survey::default(), run.timeline.get().0.len());
        let mut terms = allocate(times, 0.0).map_err(to_python)?;
        let found = self.with(py, run, |chain| hmm::likelihood(chain, &mut terms, Some(&mut survey)))?;
        Ok((found.loglik, terms.into_pyarray(py), found.depth, survey_to_dict(py, survey)?))
    }

    fn logliks<'py>(
        &self,
        py: Python<'py>,
        run: &PyRun,
        sets: PyReadonlyArray2<f64>,
    ) -> PyResult<Array<'py>> {
        let sets: Vec<_> =
            sets.as_array().rows().into_iter().map(|row| Params::shared(row.to_vec())).collect();
        Ok(run.execute(py, |run| hmm::logliks(&self.layout, run, &sets, self.memory))?.into_pyarray(py))
    }

    fn survey_smoothed<'py>(&self, py: Python<'py>, run: &PyRun, depth: f64) -> PyResult<Bound<'py, PyDict>> {
        survey_to_dict(py, self.with(py, run, |chain| hmm::survey_smoothed(chain, depth))?)
    }

    fn distributions<'py>(
        &self,
        py: Python<'py>,
        run: &PyRun,
        depth: f64,
        given: &str,
    ) -> PyResult<Array<'py>> {
        let given = match given {
            "earlier" => Given::Earlier,
            "up to now" => Given::UpToNow,
            "others" => Given::AllOthers,
            _ => Given::All,
        };
        Ok(self.with(py, run, |chain| hmm::distributions(chain, depth, given))?.into_pyarray(py))
    }

    fn viterbi(&self, py: Python, run: &PyRun, depth: f64) -> PyResult<(Vec<usize>, f64)> {
        self.with(py, run, |chain| hmm::viterbi(chain, depth))
    }

    fn sample_paths<'py>(
        &self,
        py: Python<'py>,
        run: &PyRun,
        depth: f64,
        uniforms: PyReadonlyArray1<f64>,
    ) -> PyResult<Array<'py>> {
        let mut cells = uniforms.as_array().to_vec();
        self.with(py, run, |chain| hmm::sample_paths(chain, depth, &mut cells))?;
        Ok(cells.into_pyarray(py))
    }

    fn transition<'py>(&self, py: Python<'py>, run: &PyRun, n: usize) -> PyResult<Array<'py>> {
        Ok(self.with(py, run, |chain| hmm::transition(chain, n))?.into_pyarray(py))
    }

    fn moments<'py>(
        &self,
        py: Python<'py>,
        run: &PyRun,
        component: &PyComponent,
        weights: PyReadonlyArray1<f64>,
    ) -> PyResult<Array<'py>> {
        let weights = weights.as_slice()?;
        Ok(self
            .with(py, run, |chain| chain.moments(&component.0, weights))?
            .into_flattened()
            .into_pyarray(py))
    }
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<PyGridModel>()
}
