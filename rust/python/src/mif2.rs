//! Iterated filtering.

use crate::engine::arrays;
use crate::model::PyComponent;
use crate::run::{PyRun, by_row, key};
use numpy::{PyArray1, PyReadonlyArray2};
use pomprs_core::mif2::{Cooling, Iteration, Mif2, Walk};
use pyo3::prelude::*;

/// `cooling` is the factor left after 50 iterations, and whether it is hyperbolic. `iterations` is a range.
/// The result has each iteration's estimate, centre and log likelihood, the last one's conditional log
/// likelihoods and effective sample sizes, and the particles' parameters.
#[pyfunction]
#[expect(clippy::too_many_arguments)]
fn mif2<'py>(
    py: Python<'py>,
    run: &PyRun,
    dmeasure: &PyComponent,
    from_est: &PyComponent,
    sd: PyReadonlyArray2<f64>,
    cooling: (f64, bool),
    start: PyReadonlyArray2<f64>,
    particles: usize,
    iterations: (u64, u64),
    seed: (u64, u64),
) -> PyResult<Vec<Bound<'py, PyArray1<f64>>>> {
    let cooling = match cooling {
        (left, false) => Cooling::Geometric(left),
        (left, true) => Cooling::Hyperbolic(left),
    };
    let (walk, start) = (Walk { from_est: from_est.0.clone(), sd: by_row(&sd), cooling }, by_row(&start));
    let found = run.execute(py, |run| {
        let mut mif2 = Mif2::new(*run, &walk, &dmeasure.0, &start, particles)?;
        let (mut estimates, mut centres, mut logliks) = (Vec::new(), Vec::new(), Vec::new());
        let mut last = Iteration::default();
        for iteration in iterations.0..iterations.1 {
            last = mif2.iterate(iteration, key(seed))?;
            estimates.extend(&last.estimate);
            centres.extend(&last.centre);
            logliks.push(last.cond_loglik.iter().sum());
        }
        Ok(vec![estimates, centres, logliks, last.cond_loglik, last.ess, mif2.into_positions()?])
    })?;
    Ok(arrays(py, found))
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(mif2, module)?)
}
