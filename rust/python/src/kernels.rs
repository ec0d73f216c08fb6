//! The functions and samplers of the engine, on NumPy arrays.

use crate::run::{guarded, to_python};
use numpy::{PyArray1, PyReadonlyArray1};
use pomprs_core::block::{Arg, Block, LANES};
use pomprs_core::error::allocate;
use pomprs_core::function::{Function, along_arrays};
use pomprs_core::random::{Key, Law, Sampler, Stream};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

/// Signals are checked after this many values.
const STRETCH: usize = 64 * LANES;

/// Checks the arguments, and runs `kernel` along them.
fn run<'py>(
    py: Python<'py>,
    (name, arity): (&str, usize),
    arrays: &[PyReadonlyArray1<f64>],
    count: usize,
    mut kernel: impl FnMut(&[Arg], usize, &mut Block) + Send,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let arrays = arrays.iter().map(|array| array.as_slice()).collect::<Result<Vec<_>, _>>()?;
    if arrays.len() != arity {
        return Err(PyValueError::new_err(format!("{name} takes {arity} arguments, not {}", arrays.len())));
    }
    if arrays.iter().any(|array| array.len() != 1 && array.len() != count) {
        return Err(PyValueError::new_err(format!("each argument of {name} must have 1 or {count} values")));
    }
    let mut out = allocate(count, 0.0).map_err(to_python)?;
    for start in (0..count).step_by(STRETCH) {
        let end = count.min(start + STRETCH);
        let parts: Vec<_> = arrays.iter().map(|&a| if a.len() == 1 { a } else { &a[start..end] }).collect();
        let mut work = || guarded(|| along_arrays(&parts, &mut out[start..end], &mut kernel));
        // Beside a busy Python thread, taking the GIL back costs milliseconds.
        if count < STRETCH { work() } else { py.detach(work) }?;
        py.check_signals()?;
    }
    Ok(PyArray1::from_vec(py, out))
}

#[pyfunction]
fn apply<'py>(
    py: Python<'py>,
    name: &str,
    arrays: Vec<PyReadonlyArray1<f64>>,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let function = Function::from_name(name)
        .ok_or_else(|| PyValueError::new_err(format!("no function is called {name:?}")))?;
    let count = arrays.iter().map(|array| array.as_array().len()).find(|&len| len != 1).unwrap_or(1);
    run(py, (name, function.arity()), &arrays, count, |args, len, out| match count {
        1 => out[0] = function.scalar(&args.iter().map(|arg| arg.at(0)).collect::<Vec<_>>()),
        _ => function.block(args, len, out),
    })
}

#[pyfunction]
fn draw<'py>(
    py: Python<'py>,
    law: &str,
    arrays: Vec<PyReadonlyArray1<f64>>,
    count: usize,
    key: (u64, u64),
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let law =
        Law::from_name(law).ok_or_else(|| PyValueError::new_err(format!("no law is called {law:?}")))?;
    let (mut sampler, mut stream) = (Sampler::default(), Stream::new(Key::new(key.0, key.1)));
    run(py, (law.name(), law.arity()), &arrays, count, |args, len, out| {
        sampler.draw(law, args, len, &mut stream, out)
    })
}

#[pyfunction]
fn simd_level() -> &'static str {
    pomprs_core::simd::level()
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(apply, module)?)?;
    module.add_function(wrap_pyfunction!(draw, module)?)?;
    module.add_function(wrap_pyfunction!(simd_level, module)?)
}
