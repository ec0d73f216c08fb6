//! The weighted filter, the Liu-West filter and the smoothers.

use crate::engine::{columns, filtered_to_dict, keep_of};
use crate::model::PyComponent;
use crate::run::{ModelError, PyRun, key, swarm_of};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray2};
use pomprs_core::model::Params;
use pomprs_core::sequential::{self, LiuWest, Obstacle, Resampling, Wanted};
use pyo3::prelude::*;
use pyo3::types::PyDict;

type Array<'py> = Bound<'py, PyArray1<f64>>;

#[pyfunction]
#[expect(clippy::too_many_arguments, reason = "those of pfilter, and two more")]
fn wpfilter<'py>(
    run: &Bound<'py, PyRun>,
    dmeasure: &PyComponent,
    counts: Vec<usize>,
    keep: Vec<String>,
    levels: Vec<f64>,
    seed: (u64, u64),
    trigger: f64,
    target: f64,
) -> PyResult<Bound<'py, PyDict>> {
    let (resampling, keep) = (Resampling { trigger, target }, keep_of(&keep, &levels));
    let found = run.get().execute(run.py(), |run| {
        sequential::wpfilter(run, &dmeasure.0, &counts, resampling, &keep, key(seed))
    })?;
    filtered_to_dict(run.py(), found)
}

/// `start` has a row for each particle. The result's "swarm" has the final columns.
#[pyfunction]
fn liu_west<'py>(
    run: &Bound<'py, PyRun>,
    dmeasure: &PyComponent,
    from_est: &PyComponent,
    start: PyReadonlyArray2<f64>,
    counts: Vec<usize>,
    bandwidth: f64,
    seed: (u64, u64),
) -> PyResult<Bound<'py, PyDict>> {
    let (py, swarm) = (run.py(), swarm_of(&start)?);
    let filter = LiuWest { from_est: &from_est.0, dmeasure: &dmeasure.0, bandwidth };
    let (filtered, swarm) = run.get().execute(py, |run| filter.run(run, swarm, &counts, key(seed)))?;
    let result = filtered_to_dict(py, filtered)?;
    result.set_item("swarm", columns(py, &swarm))?;
    Ok(result)
}

/// For each filter, its log likelihood, where it collapsed, and a path or else `final_states` particles.
#[pyfunction]
fn replicate_filters<'py>(
    run: &Bound<'py, PyRun>,
    dmeasure: &PyComponent,
    sets: PyReadonlyArray2<f64>,
    filters: usize,
    particles: usize,
    final_states: Option<usize>,
    seed: (u64, u64),
) -> PyResult<Vec<(f64, Option<usize>, Array<'py>)>> {
    let (py, sets) = (run.py(), sets.as_array());
    if sets.nrows() == 0 || sets.ncols() != run.get().params.values.len() {
        return Err(ModelError::new_err("Each filter needs a value for every parameter."));
    }
    let sets: Vec<Params> = sets.outer_iter().map(|row| Params::shared(row.to_vec())).collect();
    let wanted = final_states.map_or(Wanted::Path, Wanted::FinalStates);
    let found = run.get().execute(py, |run| {
        sequential::replicates(run, &dmeasure.0, &sets, filters, particles, wanted, key(seed))
    })?;
    Ok(found.into_iter().map(|one| (one.loglik, one.collapse, one.states.into_pyarray(py))).collect())
}

/// The observation that a transition density cannot reach, and the steps that lead to it, or None for a pulse.
#[pyfunction]
fn backward_obstacle(py: Python, run: &PyRun, any_span: bool) -> PyResult<Option<(usize, Option<u64>)>> {
    Ok(run.execute(py, |run| Ok(sequential::obstacle(run, any_span)))?.map(|(n, obstacle)| match obstacle {
        Obstacle::Pulse => (n, None),
        Obstacle::Steps(count) => (n, Some(count)),
    }))
}

/// The paths, the number of particles that they pass through at each time, and where the filter collapsed.
#[pyfunction]
fn backward_sample<'py>(
    py: Python<'py>,
    run: &PyRun,
    dmeasure: &PyComponent,
    dprocess: &PyComponent,
    particles: usize,
    draws: u32,
    seed: (u64, u64),
) -> PyResult<(Array<'py>, Vec<usize>, Option<usize>)> {
    let found = run.execute(py, |run| {
        sequential::backward_sample(run, &dmeasure.0, &dprocess.0, particles, draws, key(seed))
    })?;
    Ok((found.paths.into_pyarray(py), found.distinct, found.collapse))
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(backward_obstacle, module)?)?;
    module.add_function(wrap_pyfunction!(backward_sample, module)?)?;
    module.add_function(wrap_pyfunction!(liu_west, module)?)?;
    module.add_function(wrap_pyfunction!(replicate_filters, module)?)?;
    module.add_function(wrap_pyfunction!(wpfilter, module)?)
}
