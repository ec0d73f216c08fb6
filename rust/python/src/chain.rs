//! Markov chains, and their diagnostics.

use crate::model::PyComponent;
use crate::run::{ModelError, PyRun, by_row, from_python, key, to_python};
use crate::summary::{PyProbe, option};
use numpy::{IntoPyArray, PyArray2, PyArrayMethods, PyReadonlyArray2, PyUntypedArrayMethods};
use pomprs_core::chain::{
    self, Adaptive, Chain, Distance, Evidence, Filter, Memory, Prior, Proposal, Rule, Scale, State,
    Summarise, Walk,
};
use pomprs_core::kalman::linalg::Matrix;
use pomprs_core::model::Evaluator;
use pomprs_core::random::{Key, Stream};
use pomprs_core::swarm::Swarm;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use std::collections::HashMap;

type SavedMemory = (f64, f64, Vec<f64>, Vec<f64>);
/// The fields of Python's `ChainState`.
type SavedState = (u64, u64, Vec<f64>, Option<f64>, Vec<f64>, Option<f64>, Option<SavedMemory>);

fn square(matrix: &PyReadonlyArray2<f64>) -> PyResult<Matrix> {
    match *matrix.shape() {
        [rows, columns] if rows == columns => Ok(Matrix::from_rows(rows, rows, by_row(matrix))),
        _ => Err(ModelError::new_err("rw_var must be a square matrix.")),
    }
}

fn prior(parts: &Bound<PyAny>) -> PyResult<Prior> {
    let scale: Option<(PyRef<PyComponent>, _, _)> = option(parts, "scale")?;
    let density: Option<(PyRef<PyComponent>, _)> = option(parts, "dprior")?;
    Ok(Prior {
        moving: option(parts, "moving")?,
        scale: scale.map(|(from_est, ranges, custom)| Scale {
            from_est: Evaluator::new(&from_est.0),
            ranges,
            custom,
            lanes: Vec::new(),
        }),
        density: density.map(|(dprior, terms)| (Evaluator::new(&dprior.0), terms)),
    })
}

fn evidence(parts: &Bound<PyAny>, states: usize) -> PyResult<Evidence> {
    let component = |name| option::<Py<PyComponent>>(parts, name).map(|component| component.get().0.clone());
    if parts.contains("particles")? {
        return Ok(Evidence::Filter(Box::new(Filter {
            dmeasure: component("dmeasure")?,
            particles: option(parts, "particles")?,
            keep_path: option(parts, "keep_path")?,
            work: Default::default(),
        })));
    }
    let probes = parts.get_item("probes")?;
    let summarise = if probes.is_callable() {
        let function = probes.unbind();
        Summarise::Callback(Box::new(move |series| {
            Python::attach(|py| function.bind(py).call1((crate::engine::arrays(py, series),))?.extract())
                .map_err(from_python)
        }))
    } else {
        let probes: Vec<(PyRef<PyProbe>, usize, usize)> = probes.extract()?;
        Summarise::Basic(probes.into_iter().map(|(probe, a, b)| (probe.probe.clone(), a, b)).collect())
    };
    Ok(Evidence::Distance(Box::new(Distance {
        rmeasure: component("rmeasure")?,
        gaps: option(parts, "gaps")?,
        summarise,
        observed: option(parts, "observed")?,
        scale: option(parts, "probe_scale")?,
        epsilon: option(parts, "epsilon")?,
        swarm: Swarm::new(1, states).map_err(to_python)?,
        scratch: Default::default(),
    })))
}

fn proposal(parts: &Bound<PyAny>, memory: Option<SavedMemory>) -> PyResult<Proposal> {
    if parts.contains("propose")? {
        let function = parts.get_item("propose")?.unbind();
        return Ok(Proposal::Custom(Box::new(move |position: &[f64], iteration, accepts, key: Key| {
            let mut stream = Stream::new(key);
            let seed = (stream.uniform().to_bits(), stream.uniform().to_bits());
            Python::attach(|py| {
                function.bind(py).call1((position.to_vec(), iteration, accepts, seed))?.extract()
            })
            .map_err(from_python)
        })));
    }
    let rule = match (option::<Option<Bound<PyAny>>>(parts, "adaptation")?, option(parts, "tuning")?) {
        (Some(rule), _) => Rule::Adaptive(Adaptive {
            scale_start: option(&rule, "scale_start")?,
            scale_cooling: option(&rule, "scale_cooling")?,
            shape_start: option(&rule, "shape_start")?,
            target: option(&rule, "target")?,
            max_scaling: option(&rule, "max_scaling")?,
        }),
        (None, Some(warmup)) => Rule::Tuned { warmup },
        (None, None) => Rule::Fixed,
    };
    let memory = memory.map(|(scale, count, mean, covariance)| Memory { scale, count, mean, covariance });
    Walk::new(rule, &square(&option(parts, "covariance")?)?, memory).map(Proposal::Walk).map_err(to_python)
}

/// Takes one chain on by some iterations. `parts` has its prior, its evidence and its proposal.
#[pyfunction]
fn advance_chain<'py>(
    py: Python<'py>,
    run: &PyRun,
    parts: &Bound<PyAny>,
    state: SavedState,
    iterations: u64,
    seed: (u64, u64),
) -> PyResult<(Bound<'py, PyDict>, SavedState)> {
    let (iteration, accepts, position, score, path, peer, memory) = state;
    let mut chain = Chain {
        prior: prior(parts)?,
        evidence: evidence(parts, run.model.get().0.states)?,
        proposal: proposal(parts, memory)?,
        state: State { iteration, accepts, position, score, path, peer },
        key: key(seed),
    };
    let trace = run.execute(py, |run| chain.advance(run, iterations))?;
    let rows = PyDict::new(py);
    rows.set_item("values", trace.values.into_pyarray(py))?;
    rows.set_item("scores", trace.scores.into_pyarray(py))?;
    rows.set_item("log_priors", trace.log_priors.into_pyarray(py))?;
    rows.set_item("accepted", trace.accepted.into_pyarray(py))?;
    rows.set_item("paths", trace.paths.into_pyarray(py))?;
    let memory = match chain.proposal {
        Proposal::Walk(Walk { memory: m, .. }) => Some((m.scale, m.count, m.mean, m.covariance)),
        Proposal::Custom(_) => None,
    };
    let State { iteration, accepts, position, score, path, peer } = chain.state;
    Ok((rows, (iteration, accepts, position, score, path, peer, memory)))
}

#[pyfunction]
fn proposal_root<'py>(
    py: Python<'py>,
    covariance: PyReadonlyArray2<f64>,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let root = chain::root_of(&square(&covariance)?).map_err(to_python)?;
    root.values().to_vec().into_pyarray(py).reshape([root.rows(); 2])
}

/// `draws` has a row for each chain.
#[pyfunction]
fn diagnose(py: Python, draws: PyReadonlyArray2<f64>) -> HashMap<&'static str, f64> {
    let (len, draws) = (draws.shape()[1], by_row(&draws));
    let found = py.detach(|| chain::diagnose(&draws, len));
    HashMap::from([
        ("r_hat", found.r_hat),
        ("ess_bulk", found.ess_bulk),
        ("ess_tail", found.ess_tail),
        ("ess_mean", found.ess_mean),
    ])
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(advance_chain, module)?)?;
    module.add_function(wrap_pyfunction!(diagnose, module)?)?;
    module.add_function(wrap_pyfunction!(proposal_root, module)?)
}
