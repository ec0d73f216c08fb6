//! `pomprs._core`: conversion, GIL release, signals and errors. The mathematics is in `pomprs-core`.

mod callback;
mod chain;
mod engine;
mod hmm;
mod kalman;
mod kernels;
mod mif2;
mod model;
mod run;
mod sequential;
mod summary;

use pyo3::prelude::*;

#[pymodule]
fn _core(module: &Bound<PyModule>) -> PyResult<()> {
    model::register(module)?;
    run::register(module)?;
    engine::register(module)?;
    chain::register(module)?;
    hmm::register(module)?;
    kalman::register(module)?;
    kernels::register(module)?;
    mif2::register(module)?;
    sequential::register(module)?;
    summary::register(module)
}
