//! Evaluating components, simulating and filtering.

use crate::model::PyComponent;
use crate::run::{PyControl, PyRun, key, swarm_of, to_python};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2};
use pomprs_core::block::{Block, LANES};
use pomprs_core::control::Control;
use pomprs_core::filter::{Filtered, Keep, ParticleFilter, Weights};
use pomprs_core::model::tabulate;
use pomprs_core::simulate::Recipe;
use pomprs_core::swarm::Swarm;
use pomprs_core::team::Team;
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::PyDict;

type Array<'py> = Bound<'py, PyArray1<f64>>;

pub fn arrays(py: Python<'_>, vectors: Vec<Vec<f64>>) -> Vec<Array<'_>> {
    vectors.into_iter().map(|vector| vector.into_pyarray(py)).collect()
}

pub fn columns<'py>(py: Python<'py>, swarm: &Swarm) -> Vec<Array<'py>> {
    (0..swarm.width()).map(|column| swarm.column(column).into_pyarray(py)).collect()
}

/// Each input has `count` values, or one for all.
#[pyfunction]
fn evaluate<'py>(
    py: Python<'py>,
    control: &PyControl,
    component: &PyComponent,
    inputs: Vec<PyReadonlyArray1<f64>>,
    count: usize,
    seed: (u64, u64),
    lenient: bool,
) -> PyResult<Vec<Array<'py>>> {
    let inputs = inputs.iter().map(|input| input.as_slice()).collect::<Result<Vec<_>, _>>()?;
    let outputs =
        control.run(py, |control| tabulate(control, &component.0, &inputs, count, key(seed), lenient))?;
    Ok(arrays(py, outputs))
}

/// `start` has a row for each particle: its states, and then the parameters that vary.
#[pyfunction]
fn simulate<'py>(
    py: Python<'py>,
    run: &PyRun,
    start: PyReadonlyArray2<f64>,
    draw_start: bool,
    keep_states: bool,
    observe: Option<&PyComponent>,
    seed: (u64, u64),
) -> PyResult<Vec<Array<'py>>> {
    let (mut swarm, recipe) =
        (swarm_of(&start)?, Recipe { draw_start, keep_states, observe: observe.map(|c| &c.0) });
    Ok(arrays(
        py,
        run.execute(py, |run| pomprs_core::simulate::simulate(run, &mut swarm, recipe, key(seed)))?,
    ))
}

/// With "swarm" among `keep`, the result has the particles after the last resampling.
#[pyfunction]
fn pfilter<'py>(
    py: Python<'py>,
    run: &PyRun,
    dmeasure: &PyComponent,
    counts: Vec<usize>,
    keep: Vec<String>,
    levels: Vec<f64>,
    seed: (u64, u64),
) -> PyResult<Bound<'py, PyDict>> {
    let options = keep_of(&keep, &levels);
    let (filtered, swarm) = run.execute(py, |run| {
        let mut filter = ParticleFilter::default();
        let filtered =
            pomprs_core::filter::pfilter(run, &mut filter, &dmeasure.0, &counts, &options, key(seed))?;
        let swarm =
            keep.iter().any(|name| name == "swarm").then(|| filter.settle(run).map(|()| filter.swarm));
        Ok((filtered, swarm.transpose()?))
    })?;
    let result = filtered_to_dict(py, filtered)?;
    result.set_item(intern!(py, "swarm"), swarm.map(|swarm| columns(py, &swarm)))?;
    Ok(result)
}

pub fn keep_of(names: &[String], levels: &[f64]) -> Keep {
    let wants = |name: &str| names.iter().any(|kept| kept == name);
    let levels_of = |name: &str| if wants(name) { levels.to_vec() } else { Vec::new() };
    Keep {
        shares: wants("shares"),
        pred_moments: wants("pred_mean") || wants("pred_var") || wants("forecast"),
        filter_moments: wants("filter_mean") || wants("filter_var"),
        pred_quantiles: levels_of("pred_quantiles"),
        filter_quantiles: levels_of("filter_quantiles"),
        trajectory: wants("filter_traj"),
        saved_states: wants("saved_states"),
        saved_predictions: wants("saved_predictions"),
    }
}

pub fn filtered_to_dict(py: Python<'_>, filtered: Filtered) -> PyResult<Bound<'_, PyDict>> {
    let result = PyDict::new(py);
    result.set_item(intern!(py, "loglik"), filtered.loglik())?;
    result.set_item(intern!(py, "cond_loglik"), PyArray1::from_slice(py, &filtered.cond_loglik))?;
    result.set_item(intern!(py, "ess"), PyArray1::from_slice(py, &filtered.ess))?;
    let summaries = [
        ("shares", filtered.shares),
        ("pred_mean", filtered.pred_mean),
        ("pred_var", filtered.pred_var),
        ("filter_mean", filtered.filter_mean),
        ("filter_var", filtered.filter_var),
        ("pred_quantiles", filtered.pred_quantiles),
        ("filter_quantiles", filtered.filter_quantiles),
        ("filter_traj", filtered.trajectory),
    ];
    for (name, values) in summaries.into_iter().filter(|(_, values)| !values.is_empty()) {
        result.set_item(name, values.into_pyarray(py))?;
    }
    result.set_item(intern!(py, "saved_states"), arrays(py, filtered.saved_states))?;
    result.set_item(intern!(py, "saved_predictions"), arrays(py, filtered.saved_predictions))?;
    result.set_item(
        intern!(py, "collapse"),
        filtered.collapse.map(|c| (c.index, c.shares, columns(py, &c.swarm))),
    )?;
    Ok(result)
}

#[pyfunction]
fn systematic_resample<'py>(
    py: Python<'py>,
    log_weights: PyReadonlyArray1<f64>,
    u: f64,
    count: usize,
) -> PyResult<Bound<'py, PyArray1<u32>>> {
    let (logs, mut weights, mut ancestors) = (log_weights.as_slice()?, Weights::default(), Vec::new());
    let fill = |index: usize, block: &mut Block| {
        block.iter_mut().zip(&logs[index * LANES..]).for_each(|(to, log)| *to = *log)
    };
    weights.set_logs(logs.len(), fill).map_err(to_python)?;
    weights
        .resample(&Control::new(1, None), &mut Team::default(), u, count, &mut ancestors)
        .map_err(to_python)?;
    Ok(ancestors.into_pyarray(py))
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(evaluate, module)?)?;
    module.add_function(wrap_pyfunction!(pfilter, module)?)?;
    module.add_function(wrap_pyfunction!(simulate, module)?)?;
    module.add_function(wrap_pyfunction!(systematic_resample, module)?)
}
